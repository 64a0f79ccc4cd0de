"""What forecasters must be asked for, so that a target can be composed. No later bar has a say in it."""

from collections.abc import Mapping
from math import ceil

from backtest.api.history import BARS_PER_YEAR
from backtest.market.market import Market
from backtest.reading.periods import MONTHS_IN
from backtest.targets.definitions import Definition
from backtest.targets.strips import furthest_rank

_EXPIRIES_APART = 2
"""Months by which two markets' contracts for one delivery may differ in expiry."""
EVERY_DAY_UP_TO = 70
"""Daily bars. The path behind an average has every bar this far, and each fifth one beyond."""


def _path(months: int, market: Market) -> list[int]:
    """Horizons that reach the end of so many months from any day of the first."""
    if market.frequency == "monthly":
        return list(range(1, max(months, 2)))
    if market.frequency == "weekly":
        return list(range(1, ceil((30.6 * months + 1) / 7) + 1))
    days = ceil(21.8 * months * (market.calendar.days_a_week / 5)) + 2
    near = range(1, min(days, EVERY_DAY_UP_TO) + 1)
    return [*near, *range(EVERY_DAY_UP_TO + 5, days + 5, 5)]


def same_span(horizon: int, lead: Market, other: Market) -> tuple[int, int]:
    """The fewest and the most daily bars of the other market that may span a horizon of the lead market."""
    slack = 2 + horizon // 25  # for the two exchanges' holidays
    if lead.calendar.week != other.calendar.week:
        horizon = round(horizon * other.calendar.days_a_week / lead.calendar.days_a_week)
        slack += 2
    return horizon - slack, horizon + slack


def horizons_for(definition: Definition, name: str, markets: Mapping[str, Market]) -> list[int]:
    """In bars of the market `name`."""
    market = markets[name]
    lead = definition.markets[0]
    if definition.average:
        return _path(MONTHS_IN[definition.average] * (definition.horizons[-1] + 1), market)
    if market.frequency != "daily" or name == lead:
        return list(definition.horizons)
    horizons: list[int] = []
    for horizon in definition.horizons:
        fewest, most = same_span(horizon, markets[lead], market)
        horizons += range(max(1, fewest), most + 1)
    return horizons


def ranks_for(definition: Definition, name: str, market: Market, first_origin: int) -> list[int]:
    """The ranks of the market `name` that the target may need."""
    ranks: list[int] = []
    for leg in definition.legs:
        if leg.market != name:
            continue
        if not leg.strip:
            ranks.append(leg.rank)
            continue
        # A rank that is off the curve at the shortest horizon has no price today, and is never forecast.
        months = ceil(12 * definition.horizons[0] / BARS_PER_YEAR[market.frequency])
        quoted = int(market.widths[first_origin]) - 1
        wait = leg.later
        if len(definition.markets) > 1:
            wait += _EXPIRIES_APART
        furthest = furthest_rank(leg.strip, wait, market, first_origin)
        ranks += range(1, max(1, min(furthest, quoted - months)) + 1)
    return ranks
