"""How the prices behind a target have moved, contract by contract."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backtest.api.figures import logs
from backtest.api.history import Days, Floats
from backtest.market.calendar import DAYS_PER_YEAR
from backtest.market.dating import latest_known
from backtest.market.market import Market
from backtest.targets.daily import daily_legs
from backtest.targets.definitions import Definition, Leg

CHANGE_SPAN = np.timedelta64(7, "D")
"""A change is taken over a week, so that stale quotes and different closing times count for little."""
LARGEST_CHANGE = 6.0
"""Times the mean size of the target's changes so far. A larger one counts as this large."""
LONGEST_HOLE = np.timedelta64(14, "D")
"""After so long without a price, a contract is taken to move as spot does."""
CROSSES_ZERO = 0.01
"""A series with a larger share of prices that are not positive is a spread, whatever it is called."""


@dataclass(frozen=True, eq=False)
class Changes:
    starts: Days
    ends: Days
    """Ascending, like `starts`: the days between which each change was taken."""
    values: Floats
    """(days, columns), scaled to a year. The columns are the target's markets' curves, side by side."""


def _days_in_holes(definition: Definition, markets: Mapping[str, Market]) -> Days:
    """Where a curve has lost its near contracts, as one from a source of live contracts has.

    Without these days, the recent variance after a hole would rest on the one or two changes since.
    """
    leg, *other_legs = definition.legs
    daily = markets[leg.market].daily
    if other_legs or leg.column == 0:
        return daily.days[:0]
    is_priced = ~np.isnan(daily.prices)
    has_near = is_priced[:, 1 : leg.column + 1].any(axis=1)
    last_near = np.maximum.accumulate(np.where(has_near, np.arange(len(daily.days)), -1))
    is_long_gone = (last_near >= 0) & (daily.days - daily.days[last_near] > LONGEST_HOLE)
    return np.asarray(daily.days[is_long_gone & is_priced[:, 0] & is_priced[:, 1:].any(axis=1)])


def _curve_changes(market: Market, starts: Days, ends: Days, *, in_logs: bool, across_rolls: bool) -> Floats:
    """(days, 1 + contracts): the change of the contract that holds each rank at the end."""
    days = market.daily.days
    prices = market.daily.prices
    if in_logs:
        prices = logs(prices)
    first = latest_known(days, starts)
    last = latest_known(days, ends)
    width = prices.shape[1]
    ranks = np.tile(np.arange(width), (len(ends), 1))
    if not across_rolls:
        rolls = np.rint(market.daily.fronts[last] - market.daily.fronts[first]).astype(np.int64)
        ranks[:, 1:] += rolls[:, None]
    earlier = np.where(ranks < width, prices[first[:, None], np.minimum(ranks, width - 1)], np.nan)
    return np.asarray(prices[last] - earlier)


def _filled(curve: Floats) -> Floats:
    """A gap takes the change of the next nearer rank."""
    sources = np.maximum.accumulate(np.where(np.isnan(curve), 0, np.arange(curve.shape[1])), axis=1)
    return np.take_along_axis(curve, sources, axis=1)


def _winsorising_factors(changes: Floats) -> Floats:
    """A factor for each day, below 1 for a freak such as 20 April 2020, which would rule for years."""
    size = np.abs(changes)
    limit = LARGEST_CHANGE * size.cumsum() / np.maximum((size > 0).cumsum(), 1)
    return np.asarray(np.divide(limit, size, out=np.ones(len(size)), where=size > limit))


def weight_in_changes(leg: Leg) -> float:
    """The front stands for every strip, so strips that are set against each other must not cancel."""
    return abs(leg.weight) if leg.strip else leg.weight


def changes_of(
    definition: Definition, markets: Mapping[str, Market], *, in_logs: bool, across_rolls: bool
) -> Changes:
    """Changes within each contract; or, `across_rolls`, of each rank."""
    holes = _days_in_holes(definition, markets)
    quoted_days, _ = daily_legs(definition, markets)
    days = np.union1d(quoted_days, holes)
    before = latest_known(days, days - CHANGE_SPAN)
    starts = days[before[before >= 0]]
    ends = days[before >= 0]
    curves = {
        name: _curve_changes(markets[name], starts, ends, in_logs=in_logs, across_rolls=across_rolls)
        for name in definition.markets
    }
    in_hole = np.isin(ends, holes)
    for curve in curves.values():
        curve[in_hole] = _filled(curve[in_hole])
    target_changes = np.zeros(len(ends))
    for leg in definition.legs:
        target_changes += weight_in_changes(leg) * curves[leg.market][:, leg.column]
    complete = ~np.isnan(target_changes)
    root_years = np.sqrt((ends - starts)[complete].astype(float) / DAYS_PER_YEAR)
    values = np.hstack([_filled(curve[complete]) for curve in curves.values()])
    factors = _winsorising_factors(target_changes[complete] / root_years) / root_years
    return Changes(starts[complete], ends[complete], values * factors[:, None])


def crosses_zero(definition: Definition, markets: Mapping[str, Market], origins: Days) -> NDArray[np.bool_]:
    """(origins,): whether the target is a spread, by its weights or by its prices so far."""
    days, prices = daily_legs(definition, markets)
    below = (prices <= 0).any(axis=0)
    seen = latest_known(days, origins) + 1
    seen_below = np.append(0, below.cumsum())[seen]
    return np.asarray(definition.signed | (seen_below > CROSSES_ZERO * seen))
