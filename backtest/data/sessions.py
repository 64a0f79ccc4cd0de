"""From timestamps to trading days, for markets whose session opens on the evening before."""

import numpy as np
import pandas as pd

from backtest.errors import counted, listing
from backtest.market.dating import frequency_of
from backtest.notices import Notice, caution, note
from backtest.reading.entries import Entries

_FRIDAY = 4
_SATURDAY = 5
_SUNDAY = 6
_RARE = 0.1
"""Days of one weekday are strays if they are at most this share of the Sundays."""


def by_trading_day(entries: Entries, notices: list[Notice]) -> Entries:
    """Bars that are stamped with their opening move to their own day, and Sunday evening is no bar."""
    rows = entries.frame
    if not (rows["date"].dt.day_of_week == _SUNDAY).any():
        return entries
    opening = _stamped_at_opening(rows)
    if opening.any():
        dates = rows["date"].mask(opening, rows["date"] + pd.Timedelta(days=1))
        notices.append(
            note(
                f"Dated {counted(opening.sum(), 'price')} a day later: a bar that is stamped on an evening "
                "from Sunday to Thursday is that of the next trading day."
            )
        )
        return entries.with_frame(rows.assign(date=dates.astype(rows["date"].dtype)))
    return _without_sunday_evenings(entries, notices)


def _flag(rows: pd.DataFrame, name: str) -> pd.Series:
    return rows[name].eq(True) if name in rows else pd.Series(False, rows.index)


def _days_by_weekday(dates: pd.Series) -> list[int]:
    """How many distinct days there are of each weekday, Monday first."""
    return list(np.bincount(dates.drop_duplicates().dt.day_of_week, minlength=7))


def _is_daily(dates: pd.Series) -> bool:
    days = np.unique(dates.to_numpy("M8[D]"))
    return len(days) > 1 and frequency_of(days) == "daily"


def _is_intraday(rows: pd.DataFrame) -> bool:
    """Whether a day usually has several times."""
    return "clock" in rows and bool(rows.groupby(["file", "date"])["clock"].nunique().median() > 2)


def _stamped_at_opening(rows: pd.DataFrame) -> pd.Series:
    """Evening stamps, if there are some on Sundays and hardly any on Fridays and Saturdays."""
    evening = _flag(rows, "evening")
    days = _days_by_weekday(rows["date"][evening])
    opens_the_week = days[_SUNDAY] > 0 and days[_FRIDAY] + days[_SATURDAY] <= _RARE * days[_SUNDAY]
    no_accident = days[_SUNDAY] > 2 or _is_daily(rows["date"])
    return evening & (opens_the_week and no_accident and not _is_intraday(rows))


def _without_sunday_evenings(entries: Entries, notices: list[Notice]) -> Entries:
    """Where days are cut by the clock, the first hours of Monday's session make a short bar on Sunday."""
    rows = entries.frame
    priced = rows["date"][rows["value"].notna()]
    days = _days_by_weekday(priced)
    if not days[_SUNDAY] or not _is_daily(priced) or days[_SATURDAY] > _RARE * days[_SUNDAY]:
        return entries
    sundays = rows["date"].dt.day_of_week == _SUNDAY
    examples = listing(np.unique(rows["date"][sundays].to_numpy("M8[D]")), 3)
    lacks_fridays = days[_SUNDAY] > 2 and days[_FRIDAY] <= _RARE * days[_SUNDAY]
    if lacks_fridays:
        notices.append(
            caution(
                "Its days run from Sunday to Thursday. If the market trades from Monday to Friday, each "
                "price is dated a day early, and looks ahead.",
                "Export it with its times of day, set `timezone`, or add a day to each date.",
            )
        )
    elif _flag(rows, "utc_day")[sundays].all() or _is_intraday(rows):
        notices.append(
            note(
                f"Left out {counted(days[_SUNDAY], 'Sunday')} ({examples}), whose few hours of trading "
                "belong to Monday's session."
            )
        )
        return entries.without(sundays, "Sunday evening")
    elif days[_SUNDAY] > 2:
        notices.append(
            caution(
                f"It has {counted(days[_SUNDAY], 'Sunday')} among its weekdays ({examples}).",
                "If they hold only the first hours of Monday's session, remove them.",
            )
        )
    return entries
