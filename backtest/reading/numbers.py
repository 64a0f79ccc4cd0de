"""Columns of numbers, with either decimal mark, thousands separators and missing values."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.history import Floats
from backtest.errors import InputError
from backtest.reading.settings import setting

_MISSING = re.compile(
    r"|[-.?*:_ \u2013\u2014\u2026\u00b7]+|[(\[]?(n[./]?\s?[admq]\.?|[wx])[)\]]?|\([dsz]\)"
    r"|nan|nat|null|none|nil|missing|no data|not (available|applicable|reported)"
    r"|<na>|\\n|=?na\(\)|#n/?[ad].*|#nv|#[a-z/0]+[!?]"
)
# The full-width forms of East Asian keyboards, and typeset minus signs.
TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-"), 0x2013: ord("-")}
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_BARE = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_ALL_PLAIN = re.compile(r"(?:-?+[0-9]{1,20}+\.[0-9]++\||\||-?+[0-9]{1,20}+\|)*+")
# Barchart marks a settlement with s, and Eurostat an estimated or provisional figure with e or p.
_ORNAMENTS = re.compile(r"^(?:us\$|usd|eur|gbp)|(?:usd|eur|gbp|%|(?<=\d)(?:s| b?d?[ep]))$|[$€£¥]|^=|\"")
# Grains trade in eighths of a cent. With a hyphen, 2024-6 is a month and 10-2 no price.
_EIGHTHS = re.compile(r"(-?\d+(?=['\u2019^])|1[0-7]\d\d|[1-9]\d\d)['\u2019^-]([0-7])")
_THIRTY_SECONDS = re.compile(r"\s*\d{2,3}['\u2019]([0-2]\d|3[01])[0-35-8]?s?\s*")
_FRACTION = re.compile(r"(-?\d+)(?: ([1-7])/([248])| ?([¼½¾⅛⅜⅝⅞]))")
_SPELLINGS = {
    ".": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"),
    ",": re.compile(r"[+-]?(?:(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?|,\d+)(?:e[+-]?\d+)?"),
}


def is_missing(cell: object) -> bool:
    """Whether a cell is one of the usual spellings of no value."""
    return isinstance(cell, str) and _MISSING.fullmatch(cell.strip().lower()) is not None


def _without_fraction(text: str) -> str:
    """452'6, 452-6 and 452 3/4 as 452.7500, whose four places show that the point is a decimal one."""
    match = _EIGHTHS.fullmatch(text) or _FRACTION.fullmatch(text)
    if not match:
        return text
    if match.re is _EIGHTHS:
        fraction = int(match[2]) / 8
    elif match[4]:
        fraction = unicodedata.numeric(match[4])
    else:
        fraction = int(match[2]) / int(match[3])
    return match[1] + f"{fraction:.4f}"[1:] if fraction < 1 else text


def _bare(cell: str) -> str:
    """A number's text without currency, unit, grouping by spaces or apostrophes, or an odd minus."""
    if _BARE.fullmatch(cell):
        return cell
    text = _ORNAMENTS.sub("", cell.translate(TO_ASCII).strip().lower()).strip()
    text = _without_fraction(text)
    text = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))|(?<=^[+-])\s+|^'", "", text)
    return re.sub(r"^\((.+)\)$|^([^-]+)-$", lambda match: f"-{(match[1] or match[2]).strip()}", text)


def _marks(cell: object) -> set[str]:
    """The decimal marks under which a cell is a number."""
    if not isinstance(cell, str):
        return set(_SPELLINGS) if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) else set()
    if len(cell) > 100:
        return set()
    text = _bare(cell)
    return {mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)}


def looks_like_number(cell: object) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return (isinstance(cell, str) and _PLAIN.fullmatch(cell) is not None) or bool(_marks(cell))


def _evidence(cells: Iterable[object]) -> str | None:
    """The decimal mark shown by the first cell that is a number under only one."""
    texts = (cell for cell in cells if isinstance(cell, str))
    return next((marks.pop() for marks in map(_marks, texts) if len(marks) == 1), None)


def _all_plain(cells: Any) -> bool:
    """Whether each cell is empty or a plain number, and some show that the point is a decimal one."""
    try:
        text = "|".join(cells.tolist())
    except TypeError:
        return False
    plain = text.count("|") == len(cells) - 1 and _ALL_PLAIN.fullmatch(f"{text}|")
    return bool(plain and re.search(r"\.(\d\d?|\d{4,})(\||$)", text))


def _typed_numbers(cells: Any) -> Floats | None:
    """All at once, if each cell is empty or a finite number that is typed as one."""
    given = cells != ""
    if pd.api.types.infer_dtype(cells[given]) not in ("floating", "integer", "mixed-integer-float"):
        return None
    numbers = np.where(given, cells, np.nan).astype(float)
    return None if np.isinf(numbers).any() else numbers


def _refuse_doubtful_mark(cells: Any, delimiter: str, place: Callable[[int], str]) -> None:
    # A file that is split by semicolons may well use points for thousands; others do not.
    doubtful = re.compile(r"\d[.,]\d" if delimiter == ";" else r"\d,\d")
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and doubtful.search(cell) and _marks(cell):
            raise InputError(
                f"{place(row)}: {cell!r:.60} is ambiguous: its mark may be "
                f"decimal or separate thousands. Set {setting('decimal', '.', ',')}."
            )


def _refuse_thirty_seconds(cells: Any, place: Callable[[int], str]) -> None:
    """Bonds are quoted as 112'125, which is also how the Swiss write thousands."""
    figures = (row for row, cell in enumerate(cells) if not is_missing(cell))
    first = next(figures, None)
    if first is not None and all(
        _THIRTY_SECONDS.fullmatch(str(cells[row])) for row in chain([first], figures)
    ):
        raise InputError(
            f"{place(first)}: {cells[first]!r} may be in 32nds, which are not read. Export decimal prices. "
            f"If the apostrophe separates thousands, set {setting('decimal', '.')}."
        )


def _number(cell: Any, decimal: str) -> float | None:
    """NaN for a missing value, and None for what is no number with this decimal mark."""
    if isinstance(cell, float) or (decimal == "." and isinstance(cell, str) and _PLAIN.fullmatch(cell)):
        return float(cell)
    if decimal not in _marks(cell):
        return np.nan if is_missing(cell) else None
    if not isinstance(cell, str):
        return float(cell)
    grouping = "," if decimal == "." else "."
    return float(_bare(cell).replace(grouping, "").replace(",", "."))


def parse_numbers(
    cells: Any, decimal: str | None, delimiter: str, place: Callable[[int], str], hints: Iterable[object]
) -> Floats:
    """A column of cells as floats. `hints` are the file's other cells, in case this column is ambiguous."""
    if pd.api.types.infer_dtype(cells) == "floating":
        numbers: Floats = cells.astype(float)
        if not np.isinf(numbers).any():
            return numbers
    codes, distinct = pd.factorize(cells)
    if decimal != "," and _all_plain(distinct):  # by far the most common, and quick
        return np.asarray(np.where(distinct == "", "nan", distinct).astype(float)[codes])
    typed = _typed_numbers(distinct)
    if typed is not None:
        return np.asarray(typed[codes])

    def first_place(code: int) -> str:
        return place(int((codes == code).argmax()))

    if decimal is None:
        _refuse_thirty_seconds(distinct, first_place)
    decimal = decimal or _evidence(distinct) or _evidence(hints)
    if decimal is None:
        _refuse_doubtful_mark(distinct, delimiter, first_place)
    values = np.empty(len(distinct))
    for code, cell in enumerate(distinct):
        number = _number(cell, decimal or ".")
        if number is None:
            how = f" with the decimal mark {decimal or '.'!r} of the other rows" if _marks(cell) else ""
            raise InputError(
                f"{first_place(code)}: {cell!r:.60} is not a number{how}. Mend it, or leave the cell empty."
            )
        if math.isinf(number):
            raise InputError(f"{first_place(code)}: the value is infinite. Mend it or leave it empty.")
        values[code] = number
    return np.asarray(values[codes])
