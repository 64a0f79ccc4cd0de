"""A target by day, on the days when every leg has a price. The front contract stands for a strip."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from backtest.api.history import Days, Floats
from backtest.errors import InputError
from backtest.market.dating import bar_date, frequency_of, latest_known
from backtest.market.market import Market
from backtest.targets.definitions import Definition


def _dated_alike(days_by_leg: list[Days]) -> list[Days]:
    """Files that date their weeks or months differently, as FRED and the World Bank do, meet by bar."""
    frequencies = {frequency_of(days) for days in days_by_leg}
    if len(frequencies) > 1 or "daily" in frequencies:
        return days_by_leg
    [frequency] = frequencies
    by_bar = [bar_date(days, frequency) for days in days_by_leg]
    mostly_differ = 2 * len(reduce(np.intersect1d, days_by_leg)) < len(reduce(np.intersect1d, by_bar))
    return by_bar if mostly_differ else days_by_leg


def daily_legs(definition: Definition, markets: Mapping[str, Market]) -> tuple[Days, Floats]:
    """The days, and the prices (legs, days) without their weights."""
    days_by_leg = []
    prices_by_leg = []
    for leg in definition.legs:
        table = markets[leg.market].daily
        is_priced = ~np.isnan(table.prices[:, leg.column])
        days_by_leg.append(table.days[is_priced])
        prices_by_leg.append(table.prices[is_priced, leg.column])
    days_by_leg = _dated_alike(days_by_leg)
    days = reduce(np.intersect1d, days_by_leg)
    prices = [prices[latest_known(priced, days)] for priced, prices in zip(days_by_leg, prices_by_leg)]
    return days, np.array(prices)


def daily_sum(definition: Definition, markets: Mapping[str, Market]) -> tuple[Days, Floats]:
    """The days, and the weighted sum of the legs on each."""
    days, prices = daily_legs(definition, markets)
    if not len(days):
        raise InputError(
            f"the legs of {definition.name} never have a price on the same day. Supply daily prices of all."
        )
    total = np.zeros(len(days))
    for leg, leg_prices in zip(definition.legs, prices):
        total += leg.weight * leg_prices
    return days, total
