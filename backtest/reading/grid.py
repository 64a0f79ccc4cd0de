"""Cells as a file holds them, before anything is known of the table among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.errors import InputError
from backtest.notices import Notice
from backtest.reading.clock import SERIAL_ZERO_1900
from backtest.reading.dates import looks_like_date
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.settings import MAX_CELLS, MAX_ROWS, check_limit

Cells = NDArray[np.object_]
Mask = NDArray[np.bool_]
HEAD = 100  # rows searched for a header


class NoTableError(InputError):
    """This grid holds no table, though another sheet may."""


@dataclass(frozen=True)
class Dialect:
    unit: str = "row"
    """What `CellGrid.lines` counts in the file: line, row, or column once the grid is turned."""
    delimiter: str = ""
    serial_zero: date = SERIAL_ZERO_1900


@dataclass(frozen=True, eq=False)
class CellGrid:
    cells: Cells
    """(rows, columns) of text, or of numbers and dates where the format has types; an empty cell is ""."""
    lines: NDArray[np.int64]
    """The place of each row in the file."""
    dialect: Dialect = Dialect()
    notices: tuple[Notice, ...] = ()
    sheet: str = ""
    hidden: bool = False

    def place(self, row: int) -> str:
        return f"{self.dialect.unit} {self.lines[row]}"

    def rows(self, kept: Mask | slice) -> "CellGrid":
        return replace(self, cells=self.cells[kept], lines=self.lines[kept])

    def trimmed(self) -> "CellGrid":
        """Without empty rows and columns, and with "" for each cell of mere spaces."""
        cells = self.cells
        texts = self.cells.ravel().tolist()
        if pd.api.types.infer_dtype(texts, skipna=False) != "string":
            texts = [cell for cell in texts if isinstance(cell, str)]
        spaces = set(filter(str.isspace, texts))
        if spaces:
            cells = np.where(cells_where(spaces.__contains__, cells), "", cells)
        blank = cells == ""
        rows = np.asarray(~blank.all(axis=1))
        columns = ~blank.all(axis=0)
        return replace(self, cells=cells[rows][:, columns], lines=self.lines[rows])

    def turned(self) -> "CellGrid":
        lines = np.arange(self.cells.shape[1]) + 1
        return replace(self, cells=self.cells.T, lines=lines, dialect=replace(self.dialect, unit="column"))


def rectangle(rows: Sequence[Sequence[Any]]) -> Cells:
    width = max(map(len, rows), default=0)
    check_limit(len(rows), MAX_ROWS, "rows")
    check_limit(len(rows) * width, MAX_CELLS, "cells")
    cells = np.empty((len(rows), width), dtype=object)
    if rows:
        cells[:] = [row if len(row) == width else (*row, *[""] * (width - len(row))) for row in rows]
    return cells


def cells_where(test: Callable[[object], bool], cells: Cells) -> Mask:
    """A test of every cell, made once for each distinct one."""
    codes, distinct = pd.factorize(cells.ravel(), use_na_sentinel=False)
    return np.asarray(np.array([test(cell) for cell in distinct], dtype=bool)[codes].reshape(cells.shape))


def spread(cells: NDArray[Any], most: int = 60) -> NDArray[Any]:
    """Up to about `most` rows, from top to bottom."""
    return cells[:: max(1, len(cells) // most)]


def sample(column: Cells, most: int = 60) -> list[Any]:
    """Some of a column's distinct cells that are not missing."""
    distinct = pd.unique(spread(column, 10 * most))
    if len(distinct) < most:  # a short series may lie between the rows that were tried
        distinct = pd.unique(column)
    return [cell for cell in spread(distinct, most) if not is_missing(cell)]


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_words(cell: object) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell))


def is_figure(cell: object) -> bool:
    """A number that is not spelt as a date."""
    return looks_like_number(cell) and not looks_like_date(cell)


def is_value(cell: object) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def title(column: Cells) -> object:
    """The last text above a column's first date or number."""
    last_text: object = ""
    for cell in column[:HEAD]:
        if is_value(cell):
            break
        if not is_missing(cell):
            last_text = cell
    return last_text
