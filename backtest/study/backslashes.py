r"""Windows paths in a study file. In "C:\data\new.csv", TOML refuses \d and reads \n as a line break."""

import re
import secrets
import tomllib
from contextlib import suppress
from typing import Any

from backtest.errors import InputError
from backtest.reading.address import secrets_among, without_secrets

_TOKEN = re.compile(
    r"""
      \#.*                              # a comment
    | \"{3} (?:\\[\s\S]|[^\\])*? \"{3,5}  # text of several lines
    | '{3} [\s\S]*? '{3,5}
    | '[^'\n]*'
    | "(?P<folder>[^"\n]*\\)" (?=[ \t]*(?:\#[^"\n]*)?$)  # a last backslash, which would hide the closing mark
    | "(?P<text>(?:\\.|[^"\\\n])*)"
    """,
    re.VERBOSE | re.MULTILINE,
)
_DELIBERATE_ESCAPE = re.compile(r'\\\\|\\"|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}')
_LIKE_A_PATH = re.compile(r"([A-Za-z]:|\.\.?|~)\\.*|\S*\w\\\w\S*\.[A-Za-z]\w{0,10}")
_PATH_KEYS = frozenset({"path", "archive", "expiries", "use", "spot", "futures"})
_PATH_SETTINGS = frozenset({("backtest", "origins"), ("engine", "files"), ("outlook", "published")})

Keys = tuple[str, ...]


def loads(source: str) -> dict[str, Any]:
    """As `tomllib.loads`, but a setting that is a path keeps its backslashes.

    Any other text follows the rules of TOML, since a plugin's option may mean a tab or a line break.
    """
    mark = secrets.token_hex(8)
    typed: dict[str, str] = {}

    def set_aside(match: re.Match[str]) -> str:
        text = match["folder"] or match["text"] or ""
        if "\\" not in _DELIBERATE_ESCAPE.sub("", text):
            return match[0]
        name = f"{mark}{len(typed)}"
        typed[name] = text
        return f'"{name}"'

    def put_back_key(key: str) -> str:
        return _unescaped(typed[key], ("a key",)) if key in typed else key

    def put_back(value: Any, keys: Keys) -> Any:
        if isinstance(value, dict):
            named = {put_back_key(key): item for key, item in value.items()}
            return {key: put_back(item, (*keys, key)) for key, item in named.items()}
        if isinstance(value, list):
            return [put_back(item, keys) for item in value]
        if isinstance(value, str) and value in typed:
            return typed[value] if _is_path(keys) else _unescaped(typed[value], keys)
        return value

    tables: dict[str, Any] = put_back(tomllib.loads(_TOKEN.sub(set_aside, source)), ())
    return tables


def _is_path(keys: Keys) -> bool:
    is_series = keys[0] in ("data", "markets") and keys[-2:-1] == ("series",)
    return is_series or keys[-1] in _PATH_KEYS or keys[-2:] in _PATH_SETTINGS


def _unescaped(text: str, keys: Keys) -> str:
    if not _LIKE_A_PATH.fullmatch(text):
        with suppress(tomllib.TOMLDecodeError):
            return str(tomllib.loads(f'text = "{text}"')["text"])
    shown = without_secrets(text, secrets_among({keys[-1]: text}))
    mended = '"' + shown.replace("\\", "\\\\") + '"' if "'" in text else f"'{shown}'"
    raise InputError(
        rf"{'.'.join(keys)}: between double quotation marks a backslash starts a code, such as \n for a line "
        f"break. To keep the backslashes, write {mended}."
    )
