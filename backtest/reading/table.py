"""A dated table, whose columns are parsed only when asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.api.history import Days, Floats
from backtest.errors import InputError, counted, listing, suggest
from backtest.reading.dates import looks_like_date, parse_dates
from backtest.reading.numbers import is_missing, looks_like_number, parse_numbers
from backtest.reading.settings import Reading, setting


def key(name: object) -> str:
    """A header without regard to case, spacing or punctuation between words."""
    return " ".join(str(name).lower().replace("_", " ").replace(".", " ").split())


def spread(cells: NDArray[Any], most: int = 60) -> NDArray[Any]:
    """Up to about `most` rows, from top to bottom."""
    return cells[:: max(1, len(cells) // most)]


@dataclass(frozen=True, eq=False)
class Column:
    """A column under one or more header rows."""

    name: str
    headers: tuple[str, ...]
    """Each of its header cells, any of which may be used to choose it."""
    cells: NDArray[np.object_]

    def is_called(self, *names: str) -> bool:
        return not {key(name) for name in names}.isdisjoint(map(key, (self.name, *self.headers)))

    @cached_property
    def filled(self) -> list[Any]:
        """A sample of its distinct cells that are not missing."""
        return [cell for cell in spread(pd.unique(self.cells)) if not is_missing(cell)]

    @property
    def is_numeric(self) -> bool:
        return 0 < len(self.filled) <= 2 * sum(map(looks_like_number, self.filled))

    @property
    def is_dated(self) -> bool:
        return 0 < len(self.filled) <= 2 * sum(map(looks_like_date, self.filled))


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file, in the file's order."""

    dated: Column
    columns: Sequence[Column]
    """All but `dated`."""
    lines: NDArray[np.int64]
    delimiter: str
    settings: Reading
    notes: list[str]
    """What was left out or assumed, a sentence each."""

    @cached_property
    def dates(self) -> Days:
        return self.days(self.dated)

    def place(self, row: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {self.lines[row]}"

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that any has."""
        return next((column for name in names for column in self.columns if column.is_called(name)), None)

    def days(self, column: Column) -> Days:
        """A column as dates, NaT where it is missing."""
        others = [c for c in (self.dated, *self.columns) if c is not column and c.is_dated]
        cells = column.cells
        if column is not self.dated:
            cells = np.where(pd.Series(cells).isin(filter(is_missing, pd.unique(cells))), "", cells)
        return parse_dates(cells, self.settings, self.place, [cell for c in others for cell in c.filled])

    def numbers(self, column: Column) -> Floats:
        """A column as numbers, NaN where it is missing."""
        hints = (cell for c in self.columns if c.is_numeric for cell in c.filled)

        def place(row: int) -> str:
            return f"{self.place(row)}, column {column.name!r}"

        return parse_numbers(column.cells, self.settings.decimal, self.delimiter, place, hints)

    def value_column(self, among: Sequence[Column] | None = None) -> Column:
        """The column that the settings name, or else the only one that holds numbers."""
        columns = self.columns if among is None else among
        wanted = self.settings.column
        found = [c for c in columns if c.name == wanted] or [
            c for c in columns if (c.is_called(wanted) if wanted else c.is_numeric)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"several columns could hold the price: {listing(c.name for c in found)}. "
                f"Choose one with {setting('column')}."
            )
        if wanted:
            raise InputError(f"there is no column {wanted!r}. {suggest(wanted, (c.name for c in columns))}")
        if len(columns) == 1:
            return columns[0]  # parsing it will say what is wrong
        raise InputError(f"no column holds numbers. It has: {listing(c.name for c in columns)}.")


def drop_repeats(rows: pd.DataFrame, keys: list[str], settings: Reading, notes: list[str]) -> pd.DataFrame:
    """Rows with one `value` for each combination of `keys`. Two different ones need `duplicates`."""
    repeated = rows.duplicated(keys, keep=settings.duplicates or "first")
    if not repeated.any():
        return rows
    distinct = rows.drop_duplicates([*keys, "value"])
    clashes = distinct[distinct.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    if len(clashes) and not settings.duplicates:
        one, other = clashes.iloc[0], clashes.iloc[1]
        what = " ".join(str(one[name]).removesuffix(" 00:00:00") for name in keys)
        raise InputError(
            f"{what} has two different values: {one['value']:.10g} on line {one['line']} and "
            f"{other['value']:.10g} on line {other['line']}. Remove one, or keep the one that comes first or "
            f"last in the file with {setting('duplicates', 'first', 'last')}."
        )
    notes.append(f"Dropped {counted(repeated.sum(), 'duplicate row')}.")
    return rows[~repeated]
