"""A target by day, on the days when every leg has a price. The front contract stands for a strip."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from backtest.api.history import Days, Floats
from backtest.market.market import Market
from backtest.targets.definitions import Definition


def daily_legs(definition: Definition, markets: Mapping[str, Market]) -> tuple[Days, Floats]:
    """The days, and the prices (legs, days) without their weights."""
    tables = [markets[leg.market].daily for leg in definition.legs]
    days = reduce(np.intersect1d, [table.days for table in tables])
    prices = np.empty((len(tables), len(days)))
    for row, (leg, table) in enumerate(zip(definition.legs, tables)):
        prices[row] = table.prices[np.searchsorted(table.days, days), leg.column]
    priced = ~np.isnan(prices).any(axis=0)
    return days[priced], prices[:, priced]


def daily_sum(definition: Definition, markets: Mapping[str, Market]) -> tuple[Days, Floats]:
    """The days, and the weighted sum of the legs on each."""
    days, prices = daily_legs(definition, markets)
    total = np.zeros(len(days))
    for leg, leg_prices in zip(definition.legs, prices):
        total += leg.weight * leg_prices
    return days, total
