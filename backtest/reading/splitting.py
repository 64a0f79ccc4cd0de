"""Finds where the cells and rows of delimited text end, in array operations on its bytes.

The rules are those of the strict `csv.reader`. A cell that starts with a quotation mark runs to the next
single one, and within it two marks stand for one. Elsewhere a mark is text. Spaces before a cell, and after
its closing mark, do not count.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backtest.errors import InputError
from backtest.reading.ledger import Places
from backtest.reading.settings import MAX_CELLS, MAX_ROWS, check_limit, check_size

Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]
Numbers = NDArray[np.int32]
_QUOTE = ord('"')
_SPACE = ord(" ")
_RETURN = ord("\r")
_NEWLINE = ord("\n")
_LINE_BREAK = re.compile(rb"\r\n?|\n")
_CHUNK_BYTES = 2**17  # its arrays stay in the processor's cache
_LONGEST_CELL = 2**17
_LONGEST_LINE = 2**24  # a chunk takes many times its size before its cells can be counted


@dataclass(frozen=True, eq=False)
class Split:
    offsets: Numbers
    """Cell n, with the delimiter or line break after it, is the bytes from `offsets[n]` to the next.

    The last cell has no bytes, and is in no row.
    """
    firsts: Numbers
    """The first cell of each row, and then that last one."""
    lines: Places
    """The line on which each row starts."""


def split(content: bytes, delimiter: int) -> Split:
    """Of UTF-8 that ends with a line break. A run of spaces is one delimiter."""
    # Room for the most that there can be. Only what is written takes memory.
    offsets = np.zeros(min(len(content), MAX_CELLS) + 2, np.int32)
    firsts = np.zeros(min(len(content), MAX_ROWS) + 1, np.int32)
    lines = np.zeros(len(firsts), np.int64)
    lines[0] = 1
    cells = 0
    rows = 0
    line = 1
    in_quotes = False
    for start, chunk in _chunks(content):
        quoted, stray = _quoted(chunk, delimiter, in_quotes)
        breaks = _line_breaks(chunk[:stray])
        cell_ends = np.flatnonzero((breaks | _delimiters(chunk[:stray], delimiter)) & ~quoted[:stray])
        line_ends = np.flatnonzero(breaks)
        last_cells = np.flatnonzero(breaks.take(cell_ends))
        check_size(rows + len(last_cells), cells + len(cell_ends))
        new_rows = slice(rows + 1, rows + 1 + len(last_cells))
        offsets[cells + 1 : cells + 1 + len(cell_ends)] = cell_ends + (start + 1)
        firsts[new_rows] = last_cells + (cells + 1)
        lines[new_rows] = np.flatnonzero(~quoted.take(line_ends)) + (line + 1)
        too_long = np.diff(offsets[cells : cells + 1 + len(cell_ends)]) > _LONGEST_CELL + 1
        if too_long.any():  # two stray marks make one cell of all the lines between them
            raise InputError(
                f"line {lines[rows + np.searchsorted(last_cells, too_long.argmax())]} has a cell of over "
                f"{_LONGEST_CELL:,} bytes. Remove it, or any stray quotation mark."
            )
        cells += len(cell_ends)
        rows += len(last_cells)
        line += len(line_ends)
        if stray is not None:
            raise _stray_mark(lines[rows], "text follows the closing one")
        in_quotes = bool(quoted[-1])
    if in_quotes:
        raise _stray_mark(lines[rows], "it is never closed")
    offsets[cells + 1] = offsets[cells]
    return Split(offsets[: cells + 2], firsts[: rows + 1], lines[:rows])


def _stray_mark(line: int, why: str) -> InputError:
    return InputError(f"line {line} has a stray quotation mark ({why}). Remove it.")


def _chunks(content: bytes) -> Iterator[tuple[int, Bytes]]:
    """Runs of whole lines, each with its offset."""
    start = 0
    while start < len(content):
        line_break = _LINE_BREAK.search(content, start + _CHUNK_BYTES)
        stop = line_break.end() if line_break else len(content)
        check_limit(stop - start - _CHUNK_BYTES, _LONGEST_LINE, "bytes a line")
        yield start, np.frombuffer(content, np.uint8, stop - start, start)
        start = stop


def _line_breaks(chunk: Bytes) -> Flags:
    """The last byte of each."""
    newlines = chunk == _NEWLINE
    returns = chunk == _RETURN
    returns[:-1] &= ~newlines[1:]
    return np.asarray(newlines | returns)


def _delimiters(chunk: Bytes, delimiter: int) -> Flags:
    delimiters = chunk == delimiter
    if delimiter == _SPACE:
        delimiters[1:] &= chunk[:-1] != _SPACE
    return np.asarray(delimiters)


def _quoted(chunk: Bytes, delimiter: int, in_quotes: bool) -> tuple[Flags, int | None]:
    """Which bytes lie between quotation marks, and the first closing mark that does not end its cell.

    An even run of marks changes nothing. An odd run closes any open quotes; if there are none, and it is
    at the start of a cell, it opens them. So the quotes are open after an odd number of odd runs, counted
    from the last one that could only close.
    """
    marks = chunk == _QUOTE
    if not marks.any():
        return np.full(len(chunk), in_quotes), None
    edges = np.flatnonzero(np.diff(marks, prepend=False))
    starts = edges[::2]
    stops = edges[1::2]
    is_odd = ((stops - starts) & 1).astype(bool)
    may_open = _meets_boundary(chunk, delimiter, starts - 1, backwards=True)
    odd_runs = np.cumsum(is_odd, dtype=np.int32) + in_quotes
    when_last_closed = np.maximum.accumulate(odd_runs * (is_odd & ~may_open))
    is_open = np.concatenate([[in_quotes], ((odd_runs - when_last_closed) & 1).astype(bool)])
    closes = (is_open[:-1] | may_open) & ~is_open[1:]
    strays = closes & ~_meets_boundary(chunk, delimiter, stops, backwards=False)
    quoted = np.repeat(is_open, np.diff(starts, prepend=0, append=len(chunk)))
    return quoted, int(starts[strays.argmax()]) if strays.any() else None


def _meets_boundary(chunk: Bytes, delimiter: int, positions: Places, backwards: bool) -> Flags:
    """Whether a delimiter or line break comes first from each position on, spaces aside.

    The position -1 is that of the chunk's last line break, which stands in for the one before the chunk.
    """
    met = chunk[positions]
    at_space = met == _SPACE
    if delimiter != _SPACE and at_space.any():
        others = np.flatnonzero(chunk != _SPACE)
        met[at_space] = chunk[others[np.searchsorted(others, positions[at_space]) - backwards]]
    return np.asarray((met == delimiter) | (met == _NEWLINE) | (met == _RETURN))
