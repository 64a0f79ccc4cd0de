"""Reads single series."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from backtest.api.history import Days, Floats
from backtest.data.opening import notices_of, place_of, read_source
from backtest.data.releases import Releases, advise_vintages, changes, release_rows
from backtest.data.zeros import lone_zeros
from backtest.errors import InputError, counted, located
from backtest.notices import Notice, note
from backtest.reading.repeats import drop_repeats, mixed_markets
from backtest.reading.source import FileSettings
from backtest.reading.table import DataTable


@dataclass(frozen=True, eq=False)
class Series:
    """Values by ascending date, without gaps or repeats."""

    name: str
    days: Days
    values: Floats
    notices: list[Notice]
    releases: Releases | None = None
    """Of a file of vintages, whose `days` and `values` are those of the last release."""


def series_from(tables: dict[str, DataTable], source: FileSettings) -> Series:
    """The one series in these tables."""
    parts = []
    name = ""
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            advise_vintages(table)
            column = table.value_column()
            parts.append(table.rows(column).assign(file=number))
        name = column.name
    rows = pd.concat(parts, ignore_index=True)
    notices = notices_of(tables)
    gaps = rows["value"].isna().sum()
    if gaps:
        notices.append(note(f"Skipped {counted(gaps, 'row')} with a missing value."))
    with located(place_of(tables, source)):
        if gaps == len(rows):
            raise InputError(f"the column {name!r:.60} has no values.")
        kept = drop_repeats(rows.dropna(subset="value"), ["date"], tables, notices).sort_values("date")
    if not source.duplicates and len(table.date_columns) == 1:
        notices += mixed_markets(table)
    notices += lone_zeros(kept)
    return Series(name, kept["date"].to_numpy("M8[D]"), kept["value"].to_numpy(), notices)


def vintages_from(tables: dict[str, DataTable], source: FileSettings) -> Series:
    """The one series in these tables, with all its releases."""
    parts = []
    name = ""
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            name, rows = release_rows(table)
        parts.append(rows.assign(file=number))
    notices = notices_of(tables)
    with located(place_of(tables, source)):
        releases = changes(
            drop_repeats(pd.concat(parts, ignore_index=True), ["date", "released"], tables, notices)
        )
        latest = pd.Series(releases.values, releases.days).groupby(level=0).tail(1).dropna().sort_index()
        if latest.empty:
            raise InputError(f"the series {name!r:.60} has no values.")
    return Series(name, latest.index.to_numpy("M8[D]"), latest.to_numpy(), notices, releases)


def read_series(source: FileSettings, base: Path, vintages: bool = False) -> Series:
    make = vintages_from if vintages else series_from
    return read_source(source, base, lambda tables: make(tables, source))
