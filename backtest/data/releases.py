"""Files that hold every release of a series: ALFRED's, long or wide, and the Philadelphia Fed's."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.errors import InputError, listing
from backtest.reading.settings import setting
from backtest.reading.table import Column, Table

RELEASE_NAMES = (
    "realtime start", "realtime start date", "real time start", "vintage", "vintage date", "release",
    "release date", "released", "published", "publication date", "pub date", "as of", "as of date", "asof",
    "edition",
)  # fmt: skip
_END_NAMES = ("realtime end", "realtime end date", "real time end")
_YEAR = r"(?:19|20)\d\d"
_ON_DAY = re.compile(rf"(.*?)[\s_.-]*({_YEAR})[-_./]?([01]\d)[-_./]?([0-3]\d)")
_IN_PERIOD = re.compile(rf"(.*?)[\s_.-]*({_YEAR}|\d\d)[\s:_-]?([mq])(\d\d?)", re.IGNORECASE)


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
    try:
        if match := _ON_DAY.fullmatch(header):
            return match[1], np.datetime64("-".join(match.groups()[1:]))
        if match := _IN_PERIOD.fullmatch(header):
            year, latest = int(match[2]), date.today().year + 1
            year = year if year > 99 else latest - (latest - year) % 100
            month = int(match[4]) * (3 if match[3] in "qQ" else 1)
            return match[1], np.datetime64(pd.Period(f"{year}-{month:02}", "M").end_time.date())
    except ValueError:
        pass
    return None


def _wide_columns(table: Table) -> dict[str, list[tuple[np.datetime64, Column]]]:
    """The columns of each series, with their days of release."""
    found: dict[str, list[tuple[np.datetime64, Column]]] = {}
    for column in table.columns:
        if named := next(filter(None, map(_named_release, column.headers)), None):
            found.setdefault(named[0], []).append((named[1], column))
    return found


def _from_wide(table: Table) -> tuple[str, pd.DataFrame]:
    found, wanted = _wide_columns(table), table.settings.column
    if not found:
        raise InputError(
            f"its columns ({listing((c.name for c in table.columns), 5)}) give no dates of release. Vintages "
            "need a column realtime_start or vintage, or one column a release, like CPI_20200213 or CPI20M2."
        )
    names = [name for name in found if not wanted or name.lower() == wanted.lower()]
    if len(names) != 1:
        raise InputError(f"it holds the releases of {listing(found)}. Choose one with {setting('column')}.")
    parts = [
        pd.DataFrame({"date": table.dates, "released": day, "value": table.numbers(c), "line": table.lines})
        for day, c in sorted(found[names[0]], key=lambda pair: pair[0])
    ]
    rows = pd.concat([part for part in parts if part["value"].notna().any()] or parts, ignore_index=True)
    # A file of new and revised figures alone repeats none, and its empty cells withdraw nothing.
    given = rows.dropna(subset="value")
    repeats = (given.groupby("date")["value"].diff() == 0).any()
    return names[0] or "value", rows if repeats else given


def release_rows(table: Table) -> tuple[str, pd.DataFrame]:
    """The series' name, and the columns `date`, `released`, `value` and `line`."""
    released = table.find(*RELEASE_NAMES)
    if released is None:
        return _from_wide(table)
    column = table.value_column([c for c in table.columns if not c.is_called(*RELEASE_NAMES, *_END_NAMES)])
    days = table.days(released)
    if np.isnat(days).any():
        raise InputError(f"{table.place(int(np.isnat(days).argmax()))} has no {released.name}. Mend it.")
    rows = {"date": table.dates, "released": days, "value": table.numbers(column), "line": table.lines}
    return column.name, pd.DataFrame(rows)


def changes(rows: pd.DataFrame) -> Releases:
    """The rows that say something new, so that every shape of a file gives the same releases."""
    rows = rows.sort_values(["released", "date"])
    before = rows.groupby("date")["value"].shift()
    rows = rows[(rows["value"] != before) & (rows["value"].notna() | before.notna())]
    return Releases(
        rows["date"].to_numpy("M8[D]"), rows["released"].to_numpy("M8[D]"), rows["value"].to_numpy()
    )
