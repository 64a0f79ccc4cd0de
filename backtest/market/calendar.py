"""Trading days and contracts, as they were known on any day."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from backtest.api.history import Days, Frequency
from backtest.market.dating import DAY, WEEKDAYS, bar_date, count_known
from backtest.market.schedule import Flags, Ints, Listing, Schedule

DAYS_PER_YEAR = 365.25
_MOST_CACHED = 64


@dataclass(frozen=True, eq=False)
class Calendar:
    """When a market trades and its contracts expire. It holds no price.

    A market's calendar has hindsight. Whatever serves an origin takes `known_on` first.
    """

    holidays: Days
    """Weekdays without a settlement; empty if they are unknown."""
    schedule: Schedule | None
    """None if maturities are nominal: `Fn` matures in n months."""
    closures: Days = field(default_factory=lambda: np.array([], "M8[D]"))
    """Those of the holidays that nobody could foresee."""
    listing: Listing | None = None
    """How the schedule became known; None if it always was."""
    week: str = WEEKDAYS
    """The days of the week that have prices. Only a market without a curve has others than weekdays."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        # Without the caches: a busdaycalendar cannot be pickled.
        return Calendar, (self.holidays, self.schedule, self.closures, self.listing, self.week)

    @property
    def days_a_week(self) -> int:
        return self.week.count("1")

    @cached_property
    def _open(self) -> np.busdaycalendar:
        return np.busdaycalendar(self.week, self.holidays)

    @cached_property
    def _changes(self) -> Days:
        return np.union1d(self.closures, self.listing.changes) if self.listing else self.closures

    @cached_property
    def _cache(self) -> dict[int, "Calendar"]:
        return {}

    def known_on(self, day: np.datetime64) -> "Calendar":
        """The calendar as it was known on a day. Nothing that was learnt later can be reached from it."""
        if not len(self._changes):
            return self
        changes_known = count_known(self._changes, day)
        known = self._cache.get(changes_known)
        if known is None:
            if len(self._cache) >= _MOST_CACHED:
                self._cache.clear()
            schedule = self.listing.on(day) if self.schedule and self.listing else self.schedule
            unforeseen = np.searchsorted(self.holidays, self.closures[self.closures > day])
            known = Calendar(np.delete(self.holidays, unforeseen), schedule)
            self._cache[changes_known] = known
        return known

    def spells(self, days: Days) -> Iterator[tuple[slice, "Calendar"]]:
        """The runs of some ascending days in which nothing was learnt, each with its calendar."""
        bounds = np.union1d(np.searchsorted(days, self._changes), [0, len(days)]).tolist()
        for first, end in pairwise(bounds):
            yield slice(first, end), self.known_on(days[first])

    def rolls(self, days: Days) -> Ints:
        """How often the front contract has changed since the first of some ascending days."""
        counts = np.zeros(len(days), np.int64)
        front = None
        so_far = 0
        for spell, known in self.spells(days):
            assert known.schedule
            places = np.searchsorted(known.schedule.expiry, days[spell])
            before = places[0] if front is None else np.searchsorted(known.schedule.months, front)
            counts[spell] = so_far + places - before
            front = known.schedule.months[places[-1]]
            so_far = int(counts[spell][-1])
        return counts

    def is_open(self, days: Days) -> Flags:
        return np.asarray(np.is_busday(days, busdaycal=self._open))

    def count_days(self, first: Days, last: Days) -> Ints:
        """The trading days after `first`, up to and including `last`."""
        return np.asarray(np.busday_count(first + DAY, last + DAY, busdaycal=self._open))

    def dates_ahead(self, origins: Days, horizons: Ints, frequency: Frequency) -> Days:
        """The dates of the bars `horizons` after `origins`; the two broadcast."""
        if frequency == "daily":
            return np.busday_offset(origins, horizons, roll="backward", busdaycal=self._open)
        return bar_date(origins, frequency, horizons)

    def last_trading_days(self, dates: Days) -> Days:
        """The last trading day on or before each date."""
        return np.busday_offset(dates, 0, roll="backward", busdaycal=self._open)

    def trading_days(self, dates: Days, frequency: Frequency) -> tuple[Days, Flags]:
        """(bars, 31): the days up to each bar's date, and which of them are that bar's trading days."""
        days = dates[:, None] - np.arange(31) * DAY
        return days, (bar_date(days, frequency) == dates[:, None]) & self.is_open(days)

    def digest(self, days: Days, until: np.datetime64, ranks: int) -> bytes:
        """All that origins on some ascending days can learn of the first `ranks` contracts up to `until`."""
        parts: list[Days] = []
        for spell, known in self.spells(days):
            today = days[spell.start]
            parts.append(np.array([today]))
            parts.append(known.holidays[(today <= known.holidays) & (known.holidays <= until)])
            if known.schedule:
                first, last = np.searchsorted(known.schedule.expiry, np.array([today, until]))
                parts.append(known.schedule.expiry[first : last + ranks + 1])
        return self.week.encode() + b"|".join(part.tobytes() for part in parts)
