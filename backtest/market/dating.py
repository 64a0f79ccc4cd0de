"""The rules for dates: what was known on a day, and which bar or origin a date means.

Positions that are returned are -1 where there is no answer.
"""

from datetime import date

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest.api.history import Days, Frequency

DAY = np.timedelta64(1, "D")
MONTH = np.timedelta64(1, "M")
NO_DAY = np.datetime64("NaT", "D")
WEEKDAYS = "1111100"
MAX_AGE = 10
"""Days by which prices may precede their round or their bar's end: enough for Golden Week."""
LONG_WEEKEND = 4
"""Days that a round may wait for the next daily bar as a matter of course."""


def spacing(days: Days) -> float:
    """The usual number of days between observations."""
    return float(np.median(np.diff(days).astype(int))) if len(days) > 1 else 1.0


def frequency_of(days: Days) -> Frequency:
    """The finest bars that these days can fill."""
    days_apart = spacing(days)
    if days_apart <= 4.5:
        return "daily"
    return "weekly" if days_apart <= 15 else "monthly"


def week_of(days: Days) -> str:
    """The days of the week that have prices, as numpy's weekmask. Power and gas may have all seven."""
    counts = np.bincount((days.astype(np.int64) + 3) % 7, minlength=7)  # day 0 was a Thursday
    is_usual = 2 * counts > counts.max()
    if frequency_of(days) != "daily" or is_usual.sum() < 5:
        return WEEKDAYS
    return "".join(map(str, is_usual.astype(int)))


def days_to_period_end(days: Days) -> int:
    """How long months, quarters or years usually go on after their rows' dates.

    It is 0 unless all rows are dated on the 1st, as FRED's are, or the first trading day, or on the 15th, as
    the EIA's are.
    """
    months = days.astype("M8[M]")
    days_into_month = set((days - months).astype(int))
    months_apart = round(spacing(days) / 30.4)
    is_early = days_into_month <= set(range(LONG_WEEKEND)) or days_into_month == {14}
    if not is_early or months_apart not in (1, 3, 12):
        return 0
    months_left = months_apart - months.astype(np.int64) % months_apart
    ends = (months + months_left * MONTH).astype("M8[D]") - DAY
    return int(np.median((ends - days).astype(int)))


def latest_known(published: Days, days: Days, max_age: ArrayLike | None = None) -> NDArray[np.int64]:
    """What was known on each day: the last of the ascending `published` that is on or before it.

    `max_age` is in days, for all of `published` or for each. Anything older counts as unknown.
    """
    latest = np.searchsorted(published, days, side="right") - 1
    if max_age is None or not len(published):
        return np.asarray(latest)
    ages = (days - published[latest]).astype(np.int64)
    return np.where(ages <= np.broadcast_to(max_age, published.shape)[latest], latest, -1)


def count_known(published: Days, day: np.datetime64) -> int:
    """How many of the ascending `published` were known on a day."""
    return int(published.searchsorted(day, side="right"))


def bar_date(days: Days, frequency: Frequency, ahead: NDArray[np.int64] | int = 0) -> Days:
    """The Friday or month's end of the bar that holds each day, or of the bar `ahead` of that one."""
    if frequency == "weekly":
        to_friday = (1 - days.astype(np.int64)) % 7  # day 1 was a Friday
        return np.asarray(days + (to_friday + 7 * ahead) * DAY)
    if frequency == "monthly":
        return np.asarray((days.astype("M8[M]") + (1 + ahead) * MONTH).astype("M8[D]") - DAY)
    return days


def bar_start(days: Days, frequency: Frequency) -> Days:
    """The first day of the weekly or monthly bar that holds each day."""
    return bar_date(days, frequency, -1) + DAY


def last_date_known(day: date, frequency: Frequency) -> np.datetime64:
    """The latest date that a bar can have and be over on this day. A month is over on its last weekday."""
    today = np.datetime64(day)
    bar_end: np.datetime64 = bar_date(np.array([today]), frequency)[0]
    return today if np.busday_count(today + DAY, bar_end + DAY) else bar_end


def bars_within(
    dates: Days, first: date | None, last: date | None, frequency: Frequency
) -> NDArray[np.bool_]:
    """Which of the bars of these dates lie from one day to another, such as first_origin to last_origin."""
    inside = np.ones(len(dates), bool)
    if first:
        inside &= dates >= np.datetime64(first)
    if last:
        inside &= dates <= last_date_known(last, frequency)
    return inside


def day_known(labels: Days, dates: Days, last_days: Days) -> Days:
    """The day from which rows count that are dated by their week or month, rather than by a day of their own.

    One dated on the weekend or holiday that ends its bar belongs to that bar, and so counts from the bar's
    last trading day. `dates` and `last_days` are those of the bars that have prices up to their close.
    """
    if not len(dates):
        return labels
    bars = latest_known(last_days, labels)
    return np.where((bars >= 0) & (labels <= dates[bars]), last_days[bars], labels)


def bar_meant(days: Days, dates: Days, frequency: Frequency) -> NDArray[np.int64]:
    """Which bar each day means, among the bars of these ascending `dates`: the one that holds it."""
    return latest_known(dates, bar_date(days, frequency), max_age=0)


def weeks_are_ambiguous(days: Days, frequency: Frequency) -> bool:
    """Whether these are weeks that are dated on weekends, which may start or end them."""
    return frequency == "weekly" and bool(np.is_busday(days).mean() < 0.5)


def within_month(days: Days, trading_days: Days) -> Days:
    """A month's last day without trading becomes the trading day before, so that its round keeps its month.

    Between the two may lie a weekend and one holiday. Other days stay as they are.
    """
    latest = latest_known(trading_days, days)
    is_near = np.busday_count(trading_days[latest] + DAY, days + DAY) <= 1
    return np.where((days == bar_date(days, "monthly")) & (latest >= 0) & is_near, trading_days[latest], days)


def origin_met(days: Days, origins: Days, longest_wait: int | None = None) -> NDArray[np.int64]:
    """Which of the ascending `origins` a round of each day meets: the first on or after it.

    A round that is over `longest_wait` days before the first origin would have met an earlier one.
    """
    met = np.searchsorted(origins, days)
    missed = met == len(origins)
    if longest_wait is not None:
        missed |= days < origins[0] - longest_wait * DAY
    return np.where(missed, -1, met)
