"""Text with a delimiter, such as CSV."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from backtest.errors import InputError
from backtest.reading.dates import looks_like_date
from backtest.reading.grid import CellGrid, Dialect, rectangle
from backtest.reading.settings import check_size

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SPACES = " "
_MANY_CELLS = 1_000_000


def cells_in(text: str) -> int:
    """About how many cells a text holds, without building them."""
    return text.count(_delimiter(text)) + _line_breaks(text)


def read_delimited(text: str) -> CellGrid:
    delimiter = _delimiter(text)
    about = text.count(delimiter) + _line_breaks(text)
    check_size(_line_breaks(text), about)
    reader = _reader(_lines(text), delimiter, strict=True)
    rows = []
    lines = [1]
    seen: dict[str, str] = {}
    try:
        for row in reader:
            if about > _MANY_CELLS:  # equal cells share their memory
                row = map(seen.setdefault, row, row)
            rows.append(tuple(row))  # the garbage collector soon stops visiting a tuple of text
            lines.append(reader.line_num + 1)
            if len(seen) > _MANY_CELLS:
                seen.clear()
    except csv.Error as error:
        raise InputError(f"line {lines[-1]} has a stray quotation mark ({error}). Remove it.") from None
    dialect = Dialect("line", delimiter, is_text=True)
    return CellGrid.of(rectangle(rows), dialect, np.array(lines[:-1], np.int64))


def _line_breaks(text: str) -> int:
    return max(text.count("\n"), text.count("\r"))


def _lines(text: str) -> Iterator[str]:
    """One at a time: `io.StringIO` would hold four bytes for each character."""
    return (match[0] for match in _LINE.finditer(text))


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    # Spaces after a closing quotation mark are harmless, and would trip the strict reader.
    stray = re.compile(rf'" +(?={re.escape(delimiter)}|\r|\n|$)' if delimiter != _SPACES else "$^")
    tidy = (stray.sub('"', line) if '" ' in line else line for line in lines)
    if delimiter == _SPACES:
        tidy = (line.strip() for line in lines)
    return csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The one that the text declares, or else that splits the most lines into a date and something else."""
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    if declared:
        return declared[1]
    lines = list(islice(_lines(text[:200_000]), 300))
    scores: Counter[str] = Counter()
    for delimiter in "\t;|,":  # the earlier wins a tie, as a comma may also be a decimal mark
        try:
            rows = [row for row in _reader(lines, delimiter) if len(row) > 1]
        except csv.Error:
            continue
        scores[delimiter] = 2 * sum(any(map(looks_like_date, row[:12])) for row in rows) + len(rows)
    delimiter, score = max(scores.items(), key=lambda item: item[1], default=(",", 0))
    spaced = sum(len(parts) > 1 and looks_like_date(parts[0]) for parts in map(str.split, lines))
    return _SPACES if spaced > score else delimiter
