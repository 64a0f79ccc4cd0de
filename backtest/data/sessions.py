"""From timestamps to trading days, for markets whose session opens on the evening before."""

import numpy as np
import pandas as pd

from backtest.errors import counted, listing
from backtest.market.dating import frequency_of
from backtest.notices import Notice, caution, note
from backtest.reading.entries import Entries
from backtest.reading.fields import are_of_bars

_MONDAY = 0
_FRIDAY = 4
_SATURDAY = 5
_SUNDAY = 6
_RARE = 0.1
"""Days of one weekday are strays if they are at most this share of the Sundays."""


def by_trading_day(entries: Entries, notices: list[Notice]) -> Entries:
    """Bars that are stamped with their opening move to their own day, and Sunday evening is no bar."""
    rows = entries.frame
    notices += _about_midnights_elsewhere(rows)
    if not (rows["date"].unique().day_of_week == _SUNDAY).any():
        notices += _about_few_evenings(entries)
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


def dated_by_their_start(entries: Entries, effect: str) -> list[Notice]:
    """A caution on weekly or monthly bars that bear the date of their open, as charts export them."""
    if not _holds_bars(entries):
        return []
    days = pd.DatetimeIndex(entries.frame["date"].unique()).sort_values()
    frequency = frequency_of(days.to_numpy("M8[D]"))
    at_start = days.day_of_week == _MONDAY if frequency == "weekly" else days.day <= 4
    if frequency == "daily" or at_start.mean() < 0.75:
        return []
    return [
        caution(
            f"Its {frequency} bars are dated by their first days, though they close on their last. "
            f"So {effect}.",
            "Export daily bars, or date each bar on its last trading day.",
        )
    ]


def _holds_bars(entries: Entries) -> bool:
    columns = (column for table in entries.tables.values() for column in table.columns)
    return are_of_bars(header for column in columns for header in column.headers)


def _about_few_evenings(entries: Entries) -> list[Notice]:
    """Only a Sunday shows that evening stamps are of the open, and only a Friday that they are not."""
    rows = entries.frame
    if "evening" not in rows:
        return []
    undecided = _flag(rows, "evening") & (rows["date"].dt.day_of_week < _FRIDAY)
    if not undecided.all() or _is_intraday(rows) or not _holds_bars(entries):
        return []
    return [
        caution(
            "Its bars are stamped on evenings from Monday to Thursday. If those are their opens, as in "
            "TradingView, each is dated a day early.",
            "Export daily bars of a whole week or more, or give plain dates.",
        )
    ]


def _about_midnights_elsewhere(rows: pd.DataFrame) -> list[Notice]:
    """No market closes on a Saturday evening in UTC, but further east a day or a month starts then."""
    if "evening" not in rows:
        return []
    evening = _flag(rows, "evening") & _flag(rows, "zoneless")
    dates = rows["date"][evening]
    if not (dates.dt.day_of_week == _SATURDAY).any() or evening.mean() < 0.25:
        return []
    if _is_intraday(rows) or _stamped_at_opening(rows).any():
        return []
    return [
        caution(
            "Its rows are stamped on evenings in UTC, also on Saturdays. If that is midnight in the market's "
            "own zone, each is dated a day early, and a month's row falls in the month before.",
            'Set `timezone` to that zone, or to "UTC" if the dates are right.',
        )
    ]


def _about_evening_sessions(rows: pd.DataFrame) -> list[Notice]:
    """Of the hours of a market whose Monday starts on Sunday, and so its Tuesday on Monday."""
    if not _is_intraday(rows):
        return []
    last_times = rows.groupby("date")["clock"].max()
    on_fridays = last_times.index.day_of_week == _FRIDAY
    if not last_times[~on_fridays].median() > last_times[on_fridays].median():
        return []
    return [
        caution(
            "From Monday to Thursday its rows run on into the next day's session. A day's last price is then "
            "hours newer than its settlement, and looks ahead beside settlements.",
            "Remove the rows after each day's close, or export daily bars.",
        )
    ]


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
        entries = entries.without(sundays, "Sunday evening")
        if next(iter(entries.tables.values())).settings.duplicates == "last":
            notices += _about_evening_sessions(entries.frame)
    elif days[_SUNDAY] > 2:
        notices.append(
            caution(
                f"It has {counted(days[_SUNDAY], 'Sunday')} among its weekdays ({examples}).",
                "If they hold only the first hours of Monday's session, remove them.",
            )
        )
    return entries
