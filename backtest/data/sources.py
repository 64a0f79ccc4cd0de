"""Reads single series."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from backtest.accounts import AccountLine
from backtest.api.history import Days, Floats
from backtest.data.opening import notices_of, place_of, read_source
from backtest.data.releases import Releases, advise_vintages, changes, release_rows
from backtest.data.sessions import by_trading_day
from backtest.data.settings import SeriesSettings
from backtest.data.zeros import lone_zeros, long_negative, missing_codes
from backtest.errors import InputError, counted, located
from backtest.notices import Notice, caution, note
from backtest.reading.entries import Entries
from backtest.reading.idle import idle_settings
from backtest.reading.names import few
from backtest.reading.repeats import (
    drop_repeats,
    flagged_forecasts,
    market_columns,
    mixed_currencies,
    mixed_markets,
)
from backtest.reading.source import FileSettings
from backtest.reading.table import DataTable


@dataclass(frozen=True, eq=False)
class Series:
    """Values by ascending date, without gaps or repeats."""

    name: str
    days: Days
    values: Floats
    notices: list[Notice]
    entries: Entries
    """The rows behind the values, each with its `date`; of vintages, also with the day it was `released`."""
    releases: Releases | None = None
    """Of a file of vintages, whose `days` and `values` are those of the last release."""

    @property
    def accounts(self) -> tuple[AccountLine, ...]:
        return self.entries.accounts("figures" if self.releases else "prices")


def series_entries(
    tables: dict[str, DataTable], source: FileSettings, notices: list[Notice]
) -> tuple[str, Entries]:
    """The name of the one series in these tables, and its `value` for each `date`, in the files' order."""
    parts = []
    names = []
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            advise_vintages(table)
            column = table.value_column()
            parts.append(table.rows(column).assign(file=number))
        names.append(column.name)
        table.notices.extend(mixed_currencies(column))
        if not source.duplicates and len(table.date_columns) == 1:
            table.notices.extend(mixed_markets(table))
        if not isinstance(source, SeriesSettings):  # a forecast may well be a predictor
            table.notices.extend(flagged_forecasts(table))
    name = column.name
    notices += notices_of(tables)
    notices += _mixed_files(tables, names)
    notices += idle_settings(list(tables.values()))
    entries = by_trading_day(Entries(pd.concat(parts, ignore_index=True), tables), notices)
    gaps = entries.frame["value"].isna()
    if gaps.any():
        notices.append(note(f"Skipped {counted(gaps.sum(), 'row')} with a missing value."))
    with located(place_of(tables, source)):
        if gaps.all():
            raise InputError(f"the column {name!r:.60} has no values.")
        entries = drop_repeats(entries.without(gaps, "missing value"), ["date"], notices)
    return name, entries


def _mixed_files(tables: dict[str, DataTable], names: list[str]) -> list[Notice]:
    """A caution if files that were joined call their series, or their market, by different names."""
    calls = set()
    for table, name in zip(tables.values(), names):
        markets = [str(column.filled[0]) for column in market_columns(table)]
        calls.add(" ".join([*markets, name]).casefold())
    if len(calls) == 1:
        return []
    cause = f"One series was made of files that name it differently: {few(sorted(calls), 4)}."
    return [
        caution(cause, "If they are of several markets, name only the files of one. If not, name them alike.")
    ]


def series_from(tables: dict[str, DataTable], source: FileSettings) -> Series:
    """The one series in these tables."""
    notices: list[Notice] = []
    name, entries = series_entries(tables, source, notices)
    rows = entries.frame.sort_values("date")
    days = rows["date"].to_numpy("M8[D]")
    values = rows["value"].to_numpy()
    notices += lone_zeros(rows)
    notices += missing_codes(rows)
    if not isinstance(source, SeriesSettings):  # a rate of interest may well stay negative
        notices += long_negative(days, values)
    return Series(name, days, values, notices, entries)


def vintages_from(tables: dict[str, DataTable], source: FileSettings) -> Series:
    """The one series in these tables, with all its releases."""
    parts = []
    name = ""
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            name, rows = release_rows(table)
        parts.append(rows.assign(file=number))
    notices = notices_of(tables) + idle_settings(list(tables.values()))
    entries = Entries(pd.concat(parts, ignore_index=True), tables)
    entries = entries.without(entries.frame["silent"], "missing value")
    with located(place_of(tables, source)):
        entries = changes(drop_repeats(entries, ["date", "released"], notices))
        rows = entries.frame
        releases = Releases(
            rows["date"].to_numpy("M8[D]"), rows["released"].to_numpy("M8[D]"), rows["value"].to_numpy()
        )
        latest = pd.Series(releases.values, releases.days).groupby(level=0).tail(1).dropna().sort_index()
        if latest.empty:
            raise InputError(f"the series {name!r:.60} has no values.")
    days = latest.index.to_numpy("M8[D]")
    return Series(name, days, latest.to_numpy(), notices, entries, releases)


def read_series(source: FileSettings, base: Path, vintages: bool = False) -> Series:
    make = vintages_from if vintages else series_from
    return read_source(source, base, lambda tables: make(tables, source))
