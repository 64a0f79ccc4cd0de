"""Files that hold every release of a series: ALFRED's, long or wide, and the Philadelphia Fed's."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.errors import InputError
from backtest.reading.column import Column
from backtest.reading.dates import last_day, looks_like_date
from backtest.reading.entries import Entries
from backtest.reading.names import RELEASE_NAMES, few
from backtest.reading.periods import parse_period
from backtest.reading.settings import VINTAGES, setting
from backtest.reading.table import DataTable

_END_NAMES = ("realtime end", "realtime end date")
_YEAR = r"(?:19|20)\d\d"
_ON_DAY = re.compile(rf"(.*?)[\s_.-]*({_YEAR})[-_./]?([01]\d)[-_./]?([0-3]\d)")
_IN_PERIOD = re.compile(rf"(.*?)[\s_.-]*((?:{_YEAR}|\d\d)[\s:_-]?[mq]\d\d?)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Releases:
    """One entry for each figure that was published or revised, ordered by `released` and then `days`."""

    days: Days
    """The date that the figure describes."""
    released: Days
    """The day on which it came out: the last of its month or quarter, if the file tells no more."""
    values: Floats
    """NaN where a release withdrew the figure."""


def _named_release(header: str) -> tuple[str, np.datetime64] | None:
    """The series and the day of release in a header such as CPIAUCSL_20200213, PCPI98M11 or CPI24Q4."""
    on_day = _ON_DAY.fullmatch(header)
    if on_day:
        day = last_day("-".join(on_day.groups()[1:]))
        return (on_day[1], np.datetime64(day)) if day else None
    in_period = _IN_PERIOD.fullmatch(header)
    period = parse_period(in_period[2]) if in_period else None
    return (in_period[1], period.end) if in_period and period else None


def _wide_columns(table: DataTable) -> dict[str, list[tuple[np.datetime64, Column]]]:
    """The columns of each series, with their days of release."""
    by_series: dict[str, list[tuple[np.datetime64, Column]]] = {}
    plain: dict[Column, str] = {}
    for column in table.columns:
        spelt = [header for header in column.headers if looks_like_date(header)]
        named = next(filter(None, map(_named_release, column.headers)), None)
        if spelt:
            plain[column] = spelt[-1]
        elif named:
            name, day = named
            by_series.setdefault(name, []).append((day, column))
    if plain:
        by_series[""] = list(zip(table.header_days(list(plain.values())), plain))
    return by_series


def advise_vintages(table: DataTable) -> None:
    """Refuses a file with a column for each release, unless one of them is chosen."""
    releases = [columns for name, columns in _wide_columns(table).items() if name and len(columns) > 1]
    if releases and not table.settings.column and 2 * sum(map(len, releases)) > len(table.columns):
        raise InputError(
            f"its columns are releases of one series ({few((c.name for _, c in releases[0]), 3)}). "
            f"Read them all with {VINTAGES}, or only one with {setting('column')}."
        )


def _from_wide(table: DataTable) -> tuple[str, pd.DataFrame]:
    by_series = _wide_columns(table)
    wanted = table.settings.column
    if not by_series:
        raise InputError(
            f"its columns ({few(c.name for c in table.columns)}) give no dates of release. Vintages "
            "need a column realtime_start or vintage, or one column a release, like CPI_20200213 or CPI20M2."
        )
    names = [name for name in by_series if not wanted or name.lower() == wanted.lower()]
    if len(names) != 1:
        raise InputError(
            f"it holds the releases of {few(name or 'one series' for name in by_series)}. "
            f"Name the series, not a release, with {setting('column')}."
        )
    rows = pd.concat([table.rows(column).assign(released=day) for day, column in by_series[names[0]]])
    rows = rows.reset_index(drop=True)
    given = rows.dropna(subset="value")
    if not names[0] and (given["released"] < given["date"]).mean() > 0.9:  # each release is a row
        rows = rows.rename(columns={"date": "released", "released": "date"})
    rows = rows.sort_values("released", kind="stable")
    in_empty_release = rows.groupby("released")["value"].transform("count") == 0
    # A file of new and revised figures alone repeats none, and its empty cells withdraw nothing.
    given = rows.dropna(subset="value")
    whole_from = given.loc[given.groupby("date")["value"].diff().to_numpy() == 0, "released"].min()
    speaks = rows["value"].notna() | (rows["released"] >= whole_from)
    return names[0] or "value", rows.assign(silent=in_empty_release | ~speaks)


def release_rows(table: DataTable) -> tuple[str, pd.DataFrame]:
    """The series' name, and its `DataTable.rows` with the day on which each was `released`.

    An empty cell is `silent` unless it withdraws a figure.
    """
    dated = table.date_columns[0]
    released = table.find(*RELEASE_NAMES)
    others = [c for c in table.columns if not c.is_called(*RELEASE_NAMES, *_END_NAMES)]
    described = dated
    if released is None and dated.is_called(*RELEASE_NAMES):
        described = next((column for column in others if column.is_dated), dated)
        released = None if described is dated else dated
    if released is None:
        return _from_wide(table)
    column = table.value_column([c for c in others if c is not described])
    rows = table.rows(column).drop(columns="clock", errors="ignore").assign(silent=False)
    table.use(described, released)
    for name, source in (("date", described), ("released", released)):
        rows[name] = table.days(source)
        if rows[name].isna().any():
            raise InputError(
                f"{table.place(source, rows[name].isna().argmax())} has no {source.name}. Mend it."
            )
    return column.name, rows


def changes(entries: Entries) -> Entries:
    """The rows that say something new, so that every shape of a file gives the same releases."""
    rows = entries.frame.sort_values(["released", "date"])
    before = rows.groupby("date")["value"].shift()
    never_given = rows["value"].isna() & before.isna()
    repeated = rows["value"] == before
    entries = entries.with_frame(rows).without(never_given, "missing value")
    return entries.without(repeated[~never_given], "as in the release before")


def stated_delay(table: DataTable) -> int:
    """The usual days from a row's date to its release; 0 if the file gives none, or that of its download."""
    column = table.find(*RELEASE_NAMES)
    if column is None or not column.is_dated:
        return 0
    try:
        released = table.days(column)
    except InputError:  # a column that the study does not use is no reason to refuse it
        return 0
    given = ~np.isnat(released)
    if 2 * len(np.unique(released[given])) <= len(released):
        return 0
    return int(np.median((released - table.dates(column))[given].astype(int)))
