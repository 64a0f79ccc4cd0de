"""The price at which the contract that will be a target could be traded at the origin."""

from collections.abc import Mapping

import numpy as np

from backtest.api.history import Floats
from backtest.market.market import Market
from backtest.targets.target import Target


def _obstacle(market: Market) -> str:
    if market.aggregate == "mean":
        return 'a bar\'s mean is no price to trade at. Set aggregate = "last"'
    if market.real:
        return "a trade is settled in nominal money, and these prices are real. Remove `deflate`"
    if market.calendar.schedule is None:
        return (
            "maturities are nominal, so a roll would pass for a gain. Give the curve a calendar or expiries"
        )
    return ""


def contract_prices(target: Target, markets: Mapping[str, Market]) -> tuple[Floats, str]:
    """(origins, horizons), for an `Fn` target with an actual; and the reason, if its market has none.

    It is the very contract that gave the actual, and a quote, never an interpolation. Only the calendar is
    read with hindsight, and no forecast or interval depends on it.
    """
    prices = np.full(target.known.shape, np.nan)
    leg, *others = target.definition.legs
    if others or target.definition.average or not leg.rank or leg.weight != 1:
        return prices, ""
    market = markets[leg.market]
    obstacle = _obstacle(market)
    if obstacle:
        return prices, obstacle
    origin, horizon = np.nonzero(~np.isnan(target.actual))
    bars = target.bars[leg.market][origin]
    ends = np.searchsorted(market.dates, target.dates[origin, horizon])
    ranks = leg.rank + (market.fronts[ends] - market.fronts[bars]).astype(np.int64)
    inside = ranks < market.curve.shape[1]
    prices[origin[inside], horizon[inside]] = market.curve[bars[inside], ranks[inside]]
    return prices, ""
