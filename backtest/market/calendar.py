"""Trading days, bar dates and contract expiries, and the projection of horizons onto them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days, Frequency

Ints = NDArray[np.int64]
DAYS_PER_YEAR = 365.25


def bar_date(days: Days, frequency: Frequency, ahead: Ints | int = 0) -> Days:
    """The Friday or month's end of the bar that holds each day, or of the bar `ahead` of that one."""
    if frequency == "weekly":
        return np.asarray(days + (1 - days.astype(np.int64)) % 7 + 7 * ahead)  # day 1 was a Friday
    if frequency == "monthly":
        return np.asarray((days.astype("M8[M]") + 1 + ahead).astype("M8[D]") - 1)
    return days


@dataclass(frozen=True, eq=False)
class Schedule:
    """The listed delivery months in order, and what is known of their expiries."""

    months: Days
    stated: Days
    """The expiry that a file or table gives; NaT if none does."""
    listed: Days
    """The first day on which `stated` may be used: a file shows an expiry only once it quotes it."""
    by_rule: Days
    """The expiry by the exchange's rule; NaT without a calendar."""

    def expiries(self, day: np.datetime64) -> Days:
        """Each month's expiry as known on `day`.

        An unknown one lies as far from its delivery month as the last known one before it.
        """
        known = np.where(~np.isnat(self.stated) & (self.listed <= day), self.stated, self.by_rule)
        usable = ~np.isnat(known)
        source = np.maximum.accumulate(np.where(usable, np.arange(len(known)), usable.argmax()))
        starts = self.months.astype("M8[D]")
        return np.asarray(starts + (known - starts)[source])


@dataclass(frozen=True, eq=False)
class Calendar:
    """When a market trades and its contracts expire. It holds no price."""

    holidays: Days
    schedule: Schedule | None
    """None if maturities are nominal: `Fn` matures in n months."""

    @cached_property
    def _open(self) -> np.busdaycalendar:
        return np.busdaycalendar(holidays=self.holidays)

    def __reduce__(self) -> tuple[type, tuple[Days, Schedule | None]]:
        return Calendar, (self.holidays, self.schedule)  # a busdaycalendar cannot be pickled

    def known_on(self, day: np.datetime64) -> "Calendar":
        """The calendar as it was known on a day."""
        return self

    def count_days(self, first: Days, last: Days) -> Ints:
        """The trading days after `first`, up to and including `last`."""
        day = np.timedelta64(1, "D")
        return np.asarray(np.busday_count(first + day, last + day, busdaycal=self._open))

    def dates_ahead(self, origins: Days, horizons: Ints, frequency: Frequency) -> Days:
        """The dates of the bars `horizons` after `origins`; the two broadcast."""
        if frequency == "daily":
            return np.busday_offset(origins, horizons, roll="backward", busdaycal=self._open)
        return bar_date(origins, frequency, horizons)

    def last_trading_days(self, dates: Days) -> Days:
        """The last trading day on or before each date."""
        return np.busday_offset(dates, 0, roll="backward", busdaycal=self._open)

    def digest(self, first: np.datetime64, last: np.datetime64, until: np.datetime64, ranks: int) -> bytes:
        """All that origins from `first` to `last` can learn of the first `ranks` contracts up to `until`."""
        parts = [self.holidays[(first <= self.holidays) & (self.holidays <= until)]]
        if self.schedule:
            expiries, listed = self.schedule.expiries(last), self.schedule.listed
            live = slice(np.searchsorted(expiries, first), np.searchsorted(expiries, until) + ranks + 1)
            known_since = np.where(listed <= last, listed, last)
            parts += [expiries[live], known_since[live], self.schedule.expiries(first)[live]]
        return b"|".join(part.tobytes() for part in parts)

    def trading_days(self, dates: Days, frequency: Frequency) -> tuple[Days, NDArray[np.bool_]]:
        """(bars, 31): the days up to each bar's date, and which of them are that bar's trading days."""
        days = dates[:, None] - np.arange(31)
        inside = bar_date(days, frequency) == dates[:, None]
        return days, inside & np.is_busday(days, busdaycal=self._open)
