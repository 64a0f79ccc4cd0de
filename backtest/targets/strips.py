"""Which contracts make a strip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError, listing
from backtest.market.market import Market
from backtest.market.schedule import Ints, Schedule
from backtest.reading.periods import MONTHS
from backtest.targets.definitions import Leg


@dataclass(frozen=True, eq=False)
class LegRanks:
    """The ranks of a leg's contracts, which run along the last axis."""

    then: Ints
    """On the day that is forecast."""
    now: Ints
    """Of those same contracts, at the origin."""


def _offsets(strip: tuple[int, ...]) -> Ints:
    """Months from the strip's first delivery to each of its deliveries."""
    steps = (np.diff(strip) - 1) % 12 + 1
    return np.cumsum([0, *steps])


def _schedule(market: Market, bar: int) -> Schedule:
    """As known at a bar."""
    schedule = market.calendar_at(bar).schedule
    if schedule is None:
        raise InputError(
            "a strip needs the contracts' delivery months. Give the curve a calendar or expiries."
        )
    return schedule


def furthest_rank(strip: tuple[int, ...], wait: int, market: Market, bar: int) -> int:
    """The highest rank of a strip that may `wait` so many months for another. Refuses one not listed."""
    if market.aggregate == "mean":
        raise InputError('a mean bar mixes contracts, so it has no strip. Set aggregate = "last".')
    cycle = np.unique(_schedule(market, bar).months.astype(np.int64) % 12)
    absent = [MONTHS[month] for month in strip if month not in cycle]
    if absent:
        raise InputError(
            f"this market has no contract for {listing(absent)}, only for "
            f"{listing(MONTHS[month] for month in cycle)}. Name those."
        )
    months_spanned = (strip[0] + np.arange(_offsets(strip)[-1] + 1)) % 12
    contracts_spanned = int(np.isin(months_spanned, cycle).sum())
    return ceil(len(cycle) * (12 + wait) / 12) + contracts_spanned - 1


def strip_ranks(
    legs: Sequence[Leg], markets: Mapping[str, Market], bars: Mapping[str, int], days: Mapping[str, Days]
) -> dict[Leg, LegRanks]:
    """(days, contracts) for each strip: the next run that is wholly live on each day."""
    strips = [leg for leg in legs if leg.strip]
    schedules = {leg: _schedule(markets[leg.market], bars[leg.market]) for leg in strips}
    months = {leg: schedules[leg].months.astype(np.int64) for leg in strips}
    fronts = {leg: np.searchsorted(schedules[leg].expiry, days[leg.market]) for leg in strips}
    # The first strip starts in the first of its months that leaves every strip live.
    earliest = np.max([months[leg][fronts[leg]] - leg.later for leg in strips], axis=0)
    first_delivery = earliest + (strips[0].strip[0] - earliest) % 12
    ranks = {}
    for leg in strips:
        places = np.searchsorted(months[leg], first_delivery[:, None] + leg.later + _offsets(leg.strip))
        front_now = np.searchsorted(schedules[leg].expiry, markets[leg.market].days[bars[leg.market]])
        ranks[leg] = LegRanks(then=places - fronts[leg][:, None] + 1, now=places - front_now + 1)
    return ranks


def delivery_months(market: Market, bar: int, ranks: Ints) -> Days:
    """Of the contracts that have these ranks at a bar."""
    schedule = _schedule(market, bar)
    front = np.searchsorted(schedule.expiry, market.days[bar])
    return np.asarray(schedule.months[front + ranks - 1], "M8[M]")
