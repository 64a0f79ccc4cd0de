"""Which contracts make a strip."""

from collections.abc import Mapping, Sequence
from math import ceil

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError, listing
from backtest.market.calendar import Ints
from backtest.market.market import Market
from backtest.study.targets import MONTHS
from backtest.targets.definitions import Leg


def _offsets(strip: tuple[int, ...]) -> Ints:
    """Months from the strip's first delivery to each of its deliveries."""
    steps = (np.diff(strip) - 1) % 12 + 1
    return np.cumsum([0, *steps])


def _listed(market: Market, bar: int) -> tuple[Ints, Days]:
    """Delivery months since 1970 and their expiries, as known at a bar."""
    schedule = market.calendar.known_on(market.days[bar]).schedule
    if schedule is None:
        raise InputError(
            "a strip needs the contracts' delivery months. Give the curve a calendar or expiries."
        )
    return schedule.months.astype(np.int64), schedule.expiry


def furthest_rank(strip: tuple[int, ...], wait: int, market: Market, bar: int) -> int:
    """The highest rank of a strip that may `wait` so many months for another. Refuses one not listed."""
    if market.aggregate == "mean":
        raise InputError('a mean bar mixes contracts, so it has no strip. Set aggregate = "last".')
    months, _ = _listed(market, bar)
    cycle = np.unique(months % 12)
    if absent := [MONTHS[month] for month in strip if month not in cycle]:
        raise InputError(
            f"this market has no contract for {listing(absent)}, only for "
            f"{listing(MONTHS[month] for month in cycle)}. Name those."
        )
    spanned = np.isin((strip[0] + np.arange(_offsets(strip)[-1] + 1)) % 12, cycle).sum()
    return ceil(len(cycle) * (12 + wait) / 12) + int(spanned) - 1


def strip_ranks(
    legs: Sequence[Leg], markets: Mapping[str, Market], bars: Mapping[str, int], days: Mapping[str, Days]
) -> dict[Leg, tuple[Ints, Ints]]:
    """(days, contracts) by leg: the ranks of the next wholly live run, on each day and at the bar."""
    strips = [leg for leg in legs if leg.strip]
    listed = {leg: _listed(markets[leg.market], bars[leg.market]) for leg in strips}
    fronts = {leg: np.searchsorted(listed[leg][1], days[leg.market]) for leg in strips}
    earliest = np.max([listed[leg][0][fronts[leg]] - leg.later for leg in strips], axis=0)
    first = earliest + (strips[0].strip[0] - earliest) % 12
    found = {}
    for leg, (months, expiries) in listed.items():
        places = np.searchsorted(months, first[:, None] + leg.later + _offsets(leg.strip))
        front_now = np.searchsorted(expiries, markets[leg.market].days[bars[leg.market]])
        found[leg] = places - fronts[leg][:, None] + 1, places - front_now + 1
    return found


def delivery_months(market: Market, bar: int, ranks: Ints) -> Days:
    """Of the contracts that have these ranks at a bar."""
    months, expiries = _listed(market, bar)
    return np.asarray(months[np.searchsorted(expiries, market.days[bar]) + ranks - 1], "M8[M]")
