"""Web addresses, any part of which may be a key or a password."""

import os
import re
from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path
from urllib.parse import quote, unquote, unquote_plus

SCHEMES = ("http", "https")
_ADDRESS = re.compile(r"([a-z][a-z0-9+.-]+)://([^/?#]*)([^?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_FILE_NAME = re.compile(r"[\w-]{1,12}(\.(csv|tsv|txt|gz|zip|xlsx?|parquet))+", re.IGNORECASE)
_SECRET_NAME = re.compile(r"key|token|secret|pass|pwd|auth|sig|cred|session", re.IGNORECASE)
_SHORTEST_KEY = 16
_SECRET_SETTING = re.compile(r"(api_?key|access_?key|token|secret|password|passwd)s?$", re.IGNORECASE)
_SECRET_VARIABLE = re.compile(r"_(KEY|PASS|PWD)$")
_SHORTEST_SECRET = 6


def address_in(path: object) -> str | None:
    """The address that a `path` holds, if it is one. A `Path` has lost one of the two slashes."""
    if isinstance(path, Path):
        path = re.sub(r"^(https?|ftps?):/", r"\1://", path.as_posix(), flags=re.IGNORECASE)
    return path.strip() if isinstance(path, str) and _ADDRESS.fullmatch(path.strip()) else None


def _parts(address: str) -> tuple[str, ...]:
    """The scheme, the host with any user and password, the path, and the rest."""
    match = _ADDRESS.fullmatch(address)
    assert match
    return match.groups()


def shown(address: str) -> str:
    """All that messages and records may tell of an address: its host, and a short file name."""
    scheme, host, path, rest = _parts(address)
    if "@" in path + rest and ":" in host and "@" not in host:  # a password with a slash or the like in it
        return f"{scheme}://..."
    *folders, name = path.lstrip("/").split("/")
    if not _FILE_NAME.fullmatch(name):
        name = "..." if name or folders else ""
    elif folders:
        name = f".../{name}"
    return f"{scheme}://{host.rpartition('@')[2]}/{name}{'?...' if rest else ''}"


def without_secrets(text: str, also: Iterable[str] = ()) -> str:
    """Any text, with each address in it as it may be shown, and without the environment's keys."""
    text = re.sub(
        r"""[a-zA-Z][\w+.-]+://[^\s'"]+""", lambda match: shown(address_in(match[0]) or "x-://"), text
    )
    return without_keys(text, also)


def without_keys(text: str, also: Iterable[str] = ()) -> str:
    """Without the keys and passwords that the environment holds, nor the secrets in `also`."""
    keys = list(also)
    for name, value in os.environ.items():
        is_secret = _SECRET_SETTING.search(name) or _SECRET_VARIABLE.search(name)
        if is_secret and len(value.strip()) >= _SHORTEST_SECRET:
            keys.append(value.strip())
    for key in _spellings([*keys, *(quote(key, safe="", errors="replace") for key in keys)]):
        if key[:_SHORTEST_SECRET] not in text:
            continue
        for length in range(len(key), min(len(key), 8) - 1, -1):  # a message may have cut it short
            text = text.replace(key[:length], "...")
    return text


def secrets_among(options: Mapping[str, object]) -> list[str]:
    """Of a plugin's options: those that are called a password or the like, and the secrets of addresses."""
    hidden = []
    for name, value in options.items():
        address = address_in(value)
        if isinstance(value, Mapping):
            hidden += secrets_among(value)
        elif address:
            hidden += secrets(address)[0]
        elif isinstance(value, str) and (_SECRET_SETTING.search(str(name)) or name == "Authorization"):
            hidden.append(value)
        elif isinstance(value, str):  # a connection string
            hidden += re.findall(r"(?i)\b(?:pwd|password)\s*=\s*([^;\s]+)", value)
    return hidden


def shown_options(options: Mapping[str, object]) -> dict[str, object]:
    """A plugin's options as plain values that a record may hold."""
    hidden = secrets_among(options)

    def plain(value: object) -> object:
        if isinstance(value, Mapping):
            return {str(name): plain(item) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if value is None or isinstance(value, int | float):
            return value
        if isinstance(value, str | Path | date):
            return without_secrets(str(value), hidden)
        return f"<{getattr(value, '__name__', type(value).__name__)}>"

    return {str(name): plain(value) for name, value in options.items()}


def secrets(address: str) -> tuple[list[str], list[str]]:
    """The parts that are certainly secret, and those long enough to be, which may also name a series."""
    _, host, path, rest = _parts(address)
    user, _, password = host.rpartition("@")[0].partition(":")
    certain = [password or user]
    others = [user, *path.split("/")]
    for parameter in re.split(r"[?&#;]", rest):
        name, _, value = parameter.partition("=")
        if _SECRET_NAME.search(name):
            certain.append(value)
        others.append(value or name)
    possible = [piece for piece in others if len(piece) >= _SHORTEST_KEY]
    return _spellings(certain), _spellings(possible)


def _spellings(pieces: list[str]) -> list[str]:
    """As written and as decoded, the longest first, so that no secret is replaced only in part."""
    spellings: set[str] = set()
    for piece in pieces:
        spellings.update((piece, unquote(piece), unquote_plus(piece)))
    return sorted((text for text in spellings if len(text) >= 4), key=len, reverse=True)
