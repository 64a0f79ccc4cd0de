"""Which contracts make a strip."""

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError, listing
from backtest.market.calendar import Ints
from backtest.market.market import Market
from backtest.study.targets import MONTHS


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
    return schedule.months.astype(np.int64), schedule.expiries(market.days[bar])


def furthest_rank(strip: tuple[int, ...], market: Market, bar: int) -> int:
    """The highest rank that a contract of the strip can have. Refuses a strip that the market lacks."""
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
    return len(cycle) + int(spanned) - 1


def strip_ranks(strip: tuple[int, ...], market: Market, bar: int, days: Days) -> tuple[Ints, Ints]:
    """(days, contracts): the ranks of the next run that is wholly live on each day; then, and at the bar."""
    months, expiries = _listed(market, bar)
    fronts = np.searchsorted(expiries, days)
    first = months[fronts] + (strip[0] - months[fronts]) % 12
    places = np.searchsorted(months, first[:, None] + _offsets(strip))
    return places - fronts[:, None] + 1, places - np.searchsorted(expiries, market.days[bar]) + 1
