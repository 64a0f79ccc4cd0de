"""Text with a delimiter, such as CSV."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from backtest.reading.dates import looks_like_date
from backtest.reading.grid import CellGrid, Dialect
from backtest.reading.settings import check_size
from backtest.reading.splitting import split
from backtest.reading.text_cells import TextCells

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SPACES = " "


def cells_in(text: str) -> int:
    """About how many cells a text holds, without building them."""
    return text.count(_delimiter(text)) + _line_breaks(text)


def read_delimited(text: str) -> CellGrid:
    """Of text without a NUL."""
    delimiter = _delimiter(text)
    if delimiter == _SPACES:
        check_size(_line_breaks(text), 0)
        text = "".join(f"{line.strip()}\n" for line in _lines(text))
    elif not text.endswith(("\n", "\r")) and text:
        text += "\n"
    one_byte = delimiter if delimiter.isascii() else "\0"
    content = text.replace(delimiter, one_byte).encode(errors="replace")
    found = split(content, ord(one_byte))
    dialect = Dialect("line", delimiter, is_text=True)
    return CellGrid.of(TextCells.of(content, delimiter, found), dialect, found.lines)


def _line_breaks(text: str) -> int:
    return max(text.count("\n"), text.count("\r"))


def _lines(text: str) -> Iterator[str]:
    """One at a time: `io.StringIO` would hold four bytes for each character."""
    return (match[0] for match in _LINE.finditer(text))


def _delimiter(text: str) -> str:
    """The one that the text declares, or else that splits the most lines into a date and something else."""
    declared = re.match(r'"?sep=([^"\r\n])"?[\r\n]', text, re.IGNORECASE)
    if declared:
        return declared[1]
    lines = list(islice(_lines(text[:200_000]), 300))
    scores: Counter[str] = Counter()
    for delimiter in "\t;|,":  # the earlier wins a tie, as a comma may also be a decimal mark
        try:
            rows = [
                row for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True) if len(row) > 1
            ]
        except csv.Error:
            continue
        scores[delimiter] = 2 * sum(any(map(looks_like_date, row[:12])) for row in rows) + len(rows)
    delimiter, score = max(scores.items(), key=lambda item: item[1], default=(",", 0))
    spaced = sum(len(parts) > 1 and looks_like_date(parts[0]) for parts in map(str.split, lines))
    return _SPACES if spaced > score else delimiter
