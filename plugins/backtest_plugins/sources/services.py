"""What the services have in common: keys, extras, addresses, pages and the codes of months."""

import json
import os
from collections.abc import Callable, Iterable
from importlib import import_module
from math import nan
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, StringConstraints

from backtest import InputError

MONTH_CODES = "FGHJKMNQUVXZ"
_MOST_PAGES = 1000


def _scheme_and_host(address: str) -> str:
    parts = urlsplit(address)
    if parts.scheme not in ("http", "https") or not parts.netloc or parts.query:
        raise ValueError("should be a scheme and a host, starting with https:// or http://")
    return address.rstrip("/")


Address = Annotated[str, AfterValidator(_scheme_and_host)]
Root = Annotated[str, StringConstraints(strip_whitespace=True, to_upper=True, pattern=r"^[A-Za-z0-9]{1,6}$")]


def contract_name(root: str, year: int, month: int) -> str:
    """Such as CLZ2026. The reader would not know a root with a digit, so that is left out."""
    prefix = root if root.isalpha() and len(root) <= 4 else ""
    return f"{prefix}{MONTH_CODES[month - 1]}{year}"


def api_key(variable: str, where_to_get: str) -> str:
    key = os.environ.get(variable, "").strip()
    if not key:
        raise InputError(
            f"it needs a key, and {variable} is not set. Get one at {where_to_get}, and set it in the "
            f"environment: export {variable}=... (on Windows, setx {variable} ...)."
        )
    return key


def import_extra(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"it needs the package {module.partition('.')[0]} ({error}). "
            f'Install it with: pip install "commodity-backtest[{extra}]"'
        ) from None


def json_object(content: bytes) -> dict[str, Any]:
    try:
        body = json.loads(content)
    except ValueError:
        body = None
    if not isinstance(body, dict):
        raise InputError("its reply is not the JSON that was asked for, or was cut short. Try again later.")
    return body


def numbers(values: Iterable[object], missing: tuple[str, ...]) -> list[float]:
    """The services send a number as text on one route, and as a number on another."""
    parsed = []
    for value in values:
        if value is None or value in missing:
            parsed.append(nan)
            continue
        try:
            parsed.append(float(str(value)))
        except ValueError:
            raise InputError(f"it sent {value!r:.80} for a number. Try again later.") from None
    return parsed


def all_pages(page_at: Callable[[int], tuple[list[Any], int]], page_size: int) -> list[Any]:
    """Every row, given a function from an offset to that page's rows and the total, which may overstate."""
    rows: list[Any] = []
    previous: list[Any] = []
    for _ in range(_MOST_PAGES):
        page, total = page_at(len(rows))
        if page == previous and len(page) >= page_size:
            raise InputError("it sent the same page twice, so the rest cannot be had. Try again later.")
        if not page or page == previous:
            return rows
        rows += page
        previous = page
        if len(rows) >= total:
            return rows
    raise InputError(f"it has over {_MOST_PAGES:,} pages. Ask for fewer rows.")
