"""Legs whose last prices in a weekly or monthly bar are of different days, as after one market's holiday."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from backtest.api.history import Days, Floats
from backtest.market.dating import MAX_AGE, frequency_of, latest_known
from backtest.market.market import Market
from backtest.market.schedule import Flags, Ints
from backtest.targets.definitions import Definition, Leg

NO_SHARED_DAY = f"its legs share no day within {MAX_AGE} days"
HOLIDAY = 1
"""So many trading days without a price are taken for a holiday. More may yet get their prices."""


def mean_price(curve: Floats, rows: Ints, ranks: Ints) -> Floats:
    """The mean over the last axis of `ranks`; NaN if one is beyond the curve."""
    inside = ranks < curve.shape[1]
    prices = np.where(inside, curve[rows, np.where(inside, ranks, 0)], np.nan)
    return np.asarray(prices.mean(axis=-1))


def days_with_price(leg: Leg, market: Market) -> Days:
    prices = market.daily.prices[:, :1] if leg.is_spot else market.daily.prices[:, 1:]
    return np.asarray(market.daily.days[~np.isnan(prices).all(axis=1)])


def starting_days(
    definition: Definition, markets: Mapping[str, Market], bars: Mapping[str, Ints]
) -> dict[str, Days]:
    """By market: the day after which each origin knows no price of the target.

    That is the bar's last trading day, unless a leg stops earlier than a holiday explains, as a spot price
    does that is published late.
    """
    starts = {name: markets[name].days[bars[name]] for name in definition.markets}
    for leg in definition.legs:
        priced = days_with_price(leg, markets[leg.market])
        if frequency_of(priced) != "daily":
            continue
        newest = priced[np.maximum(latest_known(priced, markets[leg.market].days[bars[leg.market]]), 0)]
        for name, days in starts.items():
            traded = markets[name].daily.days
            missing = latest_known(traded, days) - latest_known(traded, newest)
            starts[name] = np.where(missing > HOLIDAY, newest, days)
    return starts


def _quoted_days(definition: Definition, markets: Mapping[str, Market]) -> dict[Leg, Days]:
    """Of the legs that come from daily files, and enter their bars by their last price."""
    if len({(leg.market, leg.is_spot) for leg in definition.legs}) == 1:
        return {}
    quoted = {}
    for leg in definition.legs:
        market = markets[leg.market]
        if market.aggregate == "mean" or market.frequency == "daily":
            continue
        days = days_with_price(leg, market)
        if frequency_of(days) == "daily":
            quoted[leg] = days
    return quoted


def out_of_step(definition: Definition, markets: Mapping[str, Market], dates: Days) -> Flags:
    """The bars at which the legs' last daily prices are of different days, so that their sum is no price."""
    quoted = _quoted_days(definition, markets)
    if not quoted:
        return np.zeros(len(dates), bool)
    last_days = np.array([days[np.maximum(latest_known(days, dates), 0)] for days in quoted.values()])
    return np.asarray((last_days != last_days[0]).any(axis=0))


def same_day_shift(
    definition: Definition, markets: Mapping[str, Market], bars: Mapping[str, Ints], ranks: Sequence[Ints]
) -> Floats:
    """(origins, horizons): what takes the sum of the bars' prices back to the last day on which all traded.

    It is NaN if that day is too long ago. `ranks` is (origins, horizons, contracts) for each leg.
    """
    lead = definition.markets[0]
    dates = markets[lead].dates[bars[lead]]
    shift = np.zeros(ranks[0].shape[:2])
    rows = np.flatnonzero(out_of_step(definition, markets, dates))
    if not len(rows):
        return shift
    quoted = _quoted_days(definition, markets)
    shared_days = reduce(np.intersect1d, quoted.values())
    newest = np.max(
        [days[np.maximum(latest_known(days, dates[rows]), 0)] for days in quoted.values()], axis=0
    )
    latest = latest_known(shared_days, newest, MAX_AGE)  # an unfinished bar's date may lie weeks ahead
    shift[rows[latest < 0]] = np.nan
    rows = rows[latest >= 0]
    days = shared_days[latest[latest >= 0]]
    for leg, leg_ranks in zip(definition.legs, ranks):
        if leg not in quoted:
            continue
        daily = markets[leg.market].daily
        then = latest_known(daily.days, days)[:, None, None]
        now = latest_known(daily.days, quoted[leg][latest_known(quoted[leg], dates[rows])])[:, None, None]
        rolls = 0 if leg.is_spot else np.rint(daily.fronts[now] - daily.fronts[then]).astype(np.int64)
        earlier = mean_price(daily.prices, then, leg_ranks[rows] + rolls)
        shift[rows] += leg.weight * (earlier - mean_price(daily.prices, now, leg_ranks[rows]))
    return shift
