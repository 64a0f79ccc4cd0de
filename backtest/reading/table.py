"""A table, whose columns are parsed only when asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from backtest.accounts import USED
from backtest.api.history import Days, Floats
from backtest.errors import InputError
from backtest.notices import Notice, note
from backtest.reading.candidates import closing_column, columns_called, with_figures
from backtest.reading.clock import (
    is_evening,
    is_universal,
    seconds_into_day,
    stamped_time,
    starts_utc_day,
    zone_named,
)
from backtest.reading.column import Column
from backtest.reading.dates import parse_dates
from backtest.reading.fields import field_of
from backtest.reading.grid import Dialect, Mask, cells_where
from backtest.reading.ledger import Ledger
from backtest.reading.names import CLOCK_NAMES, few, label, nearest, short
from backtest.reading.numbers import is_missing, parse_numbers
from backtest.reading.settings import Reading, setting


@dataclass(frozen=True, eq=False)
class DataTable:
    """The data rows of a file, in the file's order."""

    date_columns: Sequence[Column]
    """One, or one for each series that stands beside the others. A plain table has none."""
    columns: Sequence[Column]
    """All the others."""
    dialect: Dialect
    settings: Reading
    notices: list[Notice]
    """What was left out or assumed."""
    ledger: Ledger
    """What became of the rows and columns that are not in the table."""
    sheet: str = ""
    neighbours: list[Column] = field(default_factory=list, repr=False)
    """Columns of other files in its folder, which may show how its dates and numbers are spelt."""
    _fates: dict[int, str] = field(default_factory=dict, repr=False)
    _dated: dict[int, pd.DataFrame] = field(default_factory=dict, repr=False)

    def blocks(self) -> list["DataTable"]:
        """The table once for each column of dates, with only the columns that it dates."""
        blocks = dict.fromkeys(column.block for column in self.columns)
        return [replace(self, columns=self._dated_by(block)) for block in blocks] or [self]

    def _dated_by(self, block: int) -> list[Column]:
        return [column for column in self.columns if column.block == block]

    def use(self, *columns: Column) -> None:
        """Count these columns as used."""
        self.leave_out(USED, *columns)

    def leave_out(self, reason: str, *columns: Column) -> None:
        """Give the reason why these columns are not used."""
        self._fates.update({column.place: reason for column in columns})

    def ledger_with_columns(self) -> Ledger:
        """With the fate of each column. One that nobody has asked for is "not the price"."""
        by_fate: dict[str, list[Column]] = {}
        for column in (*self.date_columns, *self.columns):
            fate = self._fates.get(column.place) or ("not the price" if column.filled else "empty")
            by_fate.setdefault(fate, []).append(column)
        ledger = self.ledger
        for fate, columns in by_fate.items():
            names = [short(column.name) for column in columns]
            ledger = ledger.noting(self.dialect.across, [column.place for column in columns], fate, names)
        return ledger

    def place(self, column: Column, row: int) -> str:
        return f"{self.dialect.unit} {column.lines[row]}"

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that any has."""
        return next((column for name in names for column in self.columns if column.is_called(name)), None)

    def days(self, column: Column) -> Days:
        """A column as dates, NaT where it is missing."""
        others = (
            c for c in (*self.date_columns, *self.columns, *self.neighbours) if c is not column and c.is_dated
        )
        codes, cells = column.coded
        if column not in self.date_columns:
            cells = np.where(cells_where(is_missing, cells), "", cells)
        hints = (cell for other in others for cell in other.filled)

        def place(code: int) -> str:
            return self.place(column, int((codes == code).argmax()))

        return parse_dates(cells, self.settings, place, hints, self.dialect.serial_zero)[codes]

    def header_days(self, headers: Sequence[str]) -> Days:
        """Headers as dates."""
        hints = (cell for column in self.date_columns for cell in column.filled)
        cells = np.array(headers, object)
        return parse_dates(cells, self.settings, lambda _: "the header", hints, self.dialect.serial_zero)

    def numbers(self, column: Column) -> Floats:
        """A column as numbers, NaN where it is missing."""
        hints = (cell for c in (*self.columns, *self.neighbours) if c.is_numeric for cell in c.filled)

        def place(row: int) -> str:
            across = "row" if self.dialect.unit == "column" else "column"
            return f"{self.place(column, row)}, {across} {column.name!r:.60}"

        return parse_numbers(column.cells, self.settings.decimal, self.dialect.delimiter, place, hints)

    def dates(self, column: Column) -> Days:
        """The dates of a column's rows."""
        return np.asarray(self._dated_rows(column.block)["date"].to_numpy("M8[D]"))

    def rows(self, *columns: Column) -> pd.DataFrame:
        """Column after column: each `value` with its `date`, `line`, `column` and `block`.

        Rows with times of day also have `clock`, if those differ, and the `_session_flags`.
        """
        self.use(*(self.date_columns[column.block] for column in columns))
        dated = pd.concat([self._dated_rows(column.block) for column in columns], ignore_index=True)
        places = np.repeat([column.place for column in columns], [len(column.cells) for column in columns])
        return dated.assign(value=np.concatenate([self.numbers(column) for column in columns]), column=places)

    def _dated_rows(self, block: int) -> pd.DataFrame:
        if block not in self._dated:
            dated = self.date_columns[block]
            days = self.days(dated).astype("M8[s]")  # pandas would do the same, ten times slower
            rows = pd.DataFrame({"date": days, "line": dated.lines, "block": block})
            for column in (dated, *self._dated_by(block)):
                clock = _clock(column, is_date=column is dated)
                if clock is not None:
                    if column is not dated and column.is_dated:  # a session may span midnight
                        clock = clock + (self.days(column) - rows["date"]).dt.total_seconds().to_numpy()
                    rows["clock"] = clock
                    self.use(column)
                    break
            self._dated[block] = rows.assign(**self._session_flags(block, rows["date"]))
        return self._dated[block]

    def _session_flags(self, block: int, days: pd.Series) -> dict[str, Mask]:
        """Which rows are stamped in the evening, at midnight in UTC, and in UTC with no `timezone` set."""
        clocks = [c for c in self._dated_by(block) if c.is_called(*CLOCK_NAMES) and c.is_clock]
        stamps = (clocks or [self.date_columns[block]])[0]
        moments = filter(None, map(stamped_time, stamps.filled))
        if not any(moment.hour or moment.tzinfo for moment in moments) or days.isna().any():
            return {}
        zone = zone_named(self.settings.timezone)
        codes, distinct = stamps.coded
        first_days = days.iloc[np.unique(codes, return_index=True)[1]].dt.date
        evening = np.array([is_evening(cell, day, zone) for cell, day in zip(distinct, first_days)])
        utc_day = np.array([starts_utc_day(stamped_time(cell)) for cell in distinct])
        zoneless = np.array([not zone and is_universal(stamped_time(cell)) for cell in distinct])
        return {"evening": evening[codes], "utc_day": utc_day[codes], "zoneless": zoneless[codes]}

    def value_column(self, among: Sequence[Column] | None = None) -> Column:
        """The column that the settings name, or else the only one that holds numbers."""
        columns = self.columns if among is None else among
        wanted = self.settings.column
        candidates = columns_called(columns, wanted) if wanted else with_figures(columns)
        if len(candidates) == 1:
            return candidates[0]
        closing = None if wanted else closing_column(columns)
        if closing:
            field_name = next(name for name in closing.headers if field_of(name))
            taken = note(f'Took the column "{field_name}" as the price. Set `column` for another.')
            if taken not in self.notices:
                self.notices.append(taken)
            return closing
        what = "row" if self.dialect.unit == "column" else "column"
        if candidates:
            raise InputError(
                f"several {what}s could hold the price: {few((c.name for c in candidates), 8)}. "
                f"Choose one with {setting('column')}."
            )
        if wanted:
            known = [*(c.name for c in columns), *(header for c in columns for header in c.headers)]
            raise InputError(f"there is no {what} {wanted!r}. {nearest(wanted, known)}")
        if len(columns) == 1:
            return columns[0]  # parsing it will say what is wrong
        raise InputError(f"no {what} holds numbers. It has: {few(c.name for c in columns)}.")


def _clock(column: Column, is_date: bool) -> Floats | None:
    """Numbers that order the rows of one day, if the column holds more than one time."""
    if not (is_date or column.is_called(*CLOCK_NAMES) or column.is_clock):
        return None

    def read(cell: object) -> float:
        if not is_date and re.fullmatch(r"\d{1,13}(\.\d+)?", label(cell)):  # 16, 1600, or a part of the day
            return float(label(cell))
        return seconds_into_day(cell) or 0.0

    codes, distinct = column.coded
    if not any(map(read, [*distinct[:5], *column.filled])):
        return None
    times = np.array([read(cell) for cell in distinct])
    return np.asarray(times[codes]) if np.ptp(times) else None
