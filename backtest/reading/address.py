"""Web addresses, any part of which may be a key or a password."""

import re
from pathlib import Path
from urllib.parse import unquote, unquote_plus

_ADDRESS = re.compile(r"([a-z][a-z0-9+.-]+)://([^/?#]*)([^?#]*)(.*)", re.IGNORECASE | re.DOTALL)
_FILE_NAME = re.compile(r"[\w-]{1,12}(\.(csv|tsv|txt|gz|zip|xlsx?|parquet))+", re.IGNORECASE)
_SECRET_NAME = re.compile(r"key|token|secret|pass|pwd|auth|sig|cred|session", re.IGNORECASE)
_SHORTEST_KEY = 16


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


def without_secrets(text: str) -> str:
    """Any text, with each address in it as it may be shown."""
    return re.sub(
        r"""[a-zA-Z][\w+.-]+://[^\s'"]*""", lambda match: shown(address_in(match[0]) or "x-://"), text
    )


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
    spellings = set()
    for piece in pieces:
        spellings.update((piece, unquote(piece), unquote_plus(piece)))
    return sorted((text for text in spellings if len(text) >= 4), key=len, reverse=True)
