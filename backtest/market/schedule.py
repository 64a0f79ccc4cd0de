"""Which contracts a market has and when they expire, as that became known day by day."""

from dataclasses import dataclass
from functools import cached_property
from statistics import median_low

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days
from backtest.market.dating import count_known

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
ALWAYS = np.datetime64("1800-01-01")
"""The day since which a table or a rule has been known."""
RECENT = 12
"""An unknown expiry is estimated from so many known ones."""


def cycle_of(known: Ints) -> Flags:
    """(12,): the calendar months in which a market delivers, judged by some of its contracts.

    `known` are ascending months since 1970. A month that is seen far less than the others is a stray.
    """
    unbroken = len(known) < 2 or known[-1] - known[0] < len(known)
    if unbroken or (known[5:] - known[:-5] == 5).any():  # no sparse cycle has six months in a row
        return np.ones(12, bool)
    counts = np.bincount(known % 12, minlength=12)
    return np.asarray(2 * counts >= median_low(counts[counts > 0].tolist()))


def weekdays_into(months: Days, days: Days) -> Ints:
    """How many weekdays after the start of each month a day lies; negative before it."""
    firsts = np.busday_offset(months.astype("M8[D]"), 0, roll="forward")
    return np.asarray(np.busday_count(firsts, np.busday_offset(days, 0, roll="backward")))


def weekday_of(months: Days, offset: int) -> Days:
    """The inverse of `weekdays_into`."""
    return np.asarray(np.busday_offset(months.astype("M8[D]"), offset, roll="forward"))


@dataclass(frozen=True, eq=False)
class Schedule:
    """The delivery months in order, as known on one day."""

    months: Days
    expiry: Days
    """Each one's last trading day."""
    estimated: Flags
    """Where neither the data nor a rule gives it."""


@dataclass(frozen=True, eq=False)
class ExpiryNews:
    """What became known of expiries, by ascending day. Later news of a month replaces earlier news."""

    since: Days
    months: Days
    expiry: Days
    firm: Flags
    """Whether it tells how this market's contracts expire, unlike "it still traded today"."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Listing:
    """All that the data and the calendar ever tell of the contracts. Only `on` may read it."""

    months: Days
    """Every month of a long span, whether or not it has a contract."""
    seen: Days
    """The day since which each is known to have one; NaT if it never is."""
    cycle: Flags | None
    """(12,), if it was declared. Otherwise each day infers it from the contracts seen by then."""
    by_rule: Days
    """NaT without a calendar."""
    news: ExpiryNews
    usual_offset: int
    """In weekdays from the start of the delivery month: the expiry assumed until one is known."""

    @cached_property
    def changes(self) -> Days:
        """The days on which something was learnt."""
        return np.union1d(self.seen[~np.isnat(self.seen)], self.news.since)

    def on(self, day: np.datetime64) -> Schedule:
        """The contracts and their expiries, as they were known on a day."""
        numbers = self.months.astype(np.int64)
        seen = self.seen <= day
        cycle = cycle_of(numbers[seen]) if self.cycle is None else self.cycle
        listed = seen | cycle[numbers % 12]

        known = count_known(self.news.since, day)
        months_in_news, from_the_end = np.unique(self.news.months[:known][::-1], return_index=True)
        latest = known - 1 - from_the_end
        places = np.searchsorted(self.months, months_in_news)
        expiry = self.by_rule.copy()
        expiry[places] = self.news.expiry[latest]
        firm = ~np.isnat(self.by_rule)
        firm[places] = self.news.firm[latest]

        unknown = listed & np.isnat(expiry)
        if unknown.any():
            guides = np.flatnonzero(firm)[-RECENT:]
            offsets = weekdays_into(self.months[guides], expiry[guides]).tolist()
            expiry[unknown] = weekday_of(self.months[unknown], median_low(offsets or [self.usual_offset]))
        return Schedule(self.months[listed], np.maximum.accumulate(expiry[listed]), ~firm[listed])
