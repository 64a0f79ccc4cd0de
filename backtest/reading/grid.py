"""Cells as a file holds them, before anything is known of the table among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.accounts import USED
from backtest.errors import InputError
from backtest.notices import Notice
from backtest.reading.clock import SERIAL_ZERO_1900
from backtest.reading.dates import looks_like_date
from backtest.reading.ledger import Axis, Ledger, Places
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.settings import check_size
from backtest.reading.text_cells import TextCells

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
    is_text: bool = False
    """Whether the file had to be decoded."""

    @property
    def along(self) -> Axis:
        """What the grid's rows are in the file."""
        return "columns" if self.unit == "column" else "rows"

    @property
    def across(self) -> Axis:
        """What the grid's columns are in the file."""
        return "rows" if self.unit == "column" else "columns"


@dataclass(frozen=True, eq=False)
class CellGrid:
    stored: Cells | TextCells
    """The `cells`, which those of a text file become only when they are asked for."""
    lines: Places
    """The place of each row in the file."""
    places: Places
    """The place of each column in the file."""
    ledger: Ledger
    dialect: Dialect = Dialect()
    notices: tuple[Notice, ...] = ()
    sheet: str = ""
    hidden: bool = False

    @classmethod
    def of(
        cls, cells: Cells | TextCells, dialect: Dialect | None = None, lines: Places | None = None
    ) -> "CellGrid":
        """All the cells of a sheet. A row whose line is not positive holds the names of a frame's columns."""
        dialect = dialect or Dialect()
        lines = np.arange(cells.shape[0]) + 1 if lines is None else lines
        places = np.arange(cells.shape[1]) + 1
        rows = lines[np.searchsorted(lines, 1) :]
        return cls(cells, lines, places, Ledger(rows, places, dialect.unit), dialect)

    @cached_property
    def cells(self) -> Cells:
        """(rows, columns) of text, or of numbers and dates where the format has types. Empty ones are ""."""
        return self.stored.decoded() if isinstance(self.stored, TextCells) else self.stored

    def decoded(self) -> "CellGrid":
        """The same grid, whose parts need no more decoding."""
        return replace(self, stored=self.cells)

    def coded_column(self, position: int) -> tuple[NDArray[np.integer], Cells]:
        """Each row's place among a few cells, and those cells."""
        if isinstance(self.stored, TextCells):
            return self.stored[:, position : position + 1].coded()
        codes, distinct = pd.factorize(self.stored[:, position], use_na_sentinel=False)
        return codes, distinct

    def place(self, row: int) -> str:
        return f"{self.dialect.unit} {self.lines[row]}"

    def rows(self, kept: Mask | slice) -> "CellGrid":
        """A view of some rows. Those that are to be left out for good need `without`."""
        if not isinstance(kept, slice) and kept.all():
            return self
        return replace(self, stored=self.stored[kept, :], lines=self.lines[kept])

    def without(self, unwanted: Mask, reason: str, names: Cells | None = None) -> "CellGrid":
        """Without these rows, which are counted under the reason. `names` has one for each row."""
        if not unwanted.any():
            return self
        examples = None if names is None else names[unwanted]
        ledger = self.ledger.noting(self.dialect.along, self.lines[unwanted], reason, examples)
        return replace(self.rows(~unwanted), ledger=ledger)

    def noting_columns(self, columns: Sequence[int] | Mask, fate: str) -> "CellGrid":
        return replace(self, ledger=self.ledger.noting(self.dialect.across, self.places[columns], fate))

    def with_cells(self, cells: Cells) -> "CellGrid":
        """After some cells were joined to others. A row or column that this has emptied counts as used."""
        emptied = (self.cells != "") & (cells == "")
        is_empty = cells == ""
        rows = emptied.any(axis=1) & is_empty.all(axis=1)
        columns = np.asarray(emptied.any(axis=0) & is_empty.all(axis=0))
        ledger = self.ledger.noting(self.dialect.along, self.lines[rows], USED)
        return replace(self, stored=cells, ledger=ledger).noting_columns(columns, USED).trimmed()

    def trimmed(self) -> "CellGrid":
        """Without empty rows and columns, and with "" for each cell of mere spaces."""
        cells = self.stored if isinstance(self.stored, TextCells) else _without_spaces(self.stored)
        grid = replace(self, stored=cells).without(_empty_rows(cells), "empty")
        empty = empty_columns(cells)
        if not empty.any():
            return grid
        grid = grid.noting_columns(empty, "empty")
        return replace(grid, stored=grid.stored[:, ~empty], places=grid.places[~empty])

    def turned(self) -> "CellGrid":
        dialect = replace(self.dialect, unit="column")
        return replace(self, stored=self.cells.T, lines=self.places, places=self.lines, dialect=dialect)


def _are_blank(cells: Cells | TextCells) -> Mask:
    return cells.are_blank() if isinstance(cells, TextCells) else np.asarray(cells == "")


def _empty_rows(cells: Cells | TextCells) -> Mask:
    empty = np.asarray(_are_blank(cells[:, :1]).all(axis=1))  # the first column settles nearly all
    empty[empty] = _are_blank(cells[empty, :]).all(axis=1)
    return empty


def empty_columns(cells: Cells | TextCells) -> Mask:
    empty = np.asarray(_are_blank(cells[:HEAD, :]).all(axis=0))
    empty[empty] = _are_blank(cells[:, empty]).all(axis=0)
    return empty


def _without_spaces(cells: Cells) -> Cells:
    spaces = {cell for cell in cells.flat if isinstance(cell, str) and cell.isspace()}
    return np.where(cells_where(spaces.__contains__, cells), "", cells) if spaces else cells


def rectangle(rows: Sequence[Sequence[Any]]) -> Cells:
    width = max(map(len, rows), default=0)
    check_size(len(rows), len(rows) * width)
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
