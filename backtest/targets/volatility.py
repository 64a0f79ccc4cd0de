"""How far a target may move from each origin, by the prices known there.

In each slice of the wait, a contract moves as those of its rank at that time have moved. So a far contract is
calm until it nears the front, a spread's legs offset each other, and a day that is past adds nothing.
"""

from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from backtest.api.history import Floats
from backtest.market.calendar import DAYS_PER_YEAR
from backtest.market.market import Market
from backtest.targets.changes import Changes, changes_of, crosses_zero
from backtest.targets.holdings import SLICES, Basket
from backtest.targets.target import Target

RECENT = 1 / 6
"""Years: the half-life of the weights behind the recent variance, and of its say in what lies ahead."""
LONG_RUN = 5.0
"""Years: the half-life of the weights behind the long-run variance."""
FEWEST_CHANGES = 3


def _variance(target: Target, basket: Basket, changes: Changes, logs: bool) -> Floats:
    """(rows,)"""
    if len(changes.days) < FEWEST_CHANGES:
        return np.full(target.known.size, np.nan)
    seen = np.repeat(np.searchsorted(changes.days, target.origins, side="right"), target.known.shape[1])
    times = pd.DatetimeIndex(changes.days.astype("M8[ns]"))

    @cache
    def covariance(first: int, second: int, half_life: float) -> Floats:
        """(days,): the weighted mean up to each."""
        products = pd.Series(changes.values[:, first] * changes.values[:, second])
        weighted = products.ewm(halflife=pd.Timedelta(days=round(half_life * DAYS_PER_YEAR)), times=times)
        return np.asarray(weighted.mean(), dtype=float)

    total = np.zeros(target.known.size)
    for elapsed, amounts in basket.slices(logs=logs):
        recent_weight = 0.5 ** (elapsed / RECENT)
        held = amounts != 0
        columns = np.flatnonzero(held.any(axis=1)).tolist()
        for place, first in enumerate(columns):
            for second in columns[place:]:
                rows = np.flatnonzero(held[first] & held[second])
                if len(rows):
                    recent = covariance(first, second, RECENT)[seen[rows] - 1]
                    long_run = covariance(first, second, LONG_RUN)[seen[rows] - 1]
                    both = amounts[first, rows] * amounts[second, rows] * (1 if first == second else 2)
                    total[rows] += both * (long_run + recent_weight[rows] * (recent - long_run))
    return np.where(seen >= FEWEST_CHANGES, np.maximum(total, 0) * basket.slice_years, np.nan)


def _deviation(target: Target, markets: Mapping[str, Market], basket: Basket, *, logs: bool) -> Floats:
    """(rows,). A short curve may never show one contract on two days; its changes then span the rolls."""
    variance = np.full(target.known.size, np.nan)
    for across_rolls in (False, True):
        if np.isnan(variance).any():
            changes = changes_of(target.definition, markets, logs=logs, across_rolls=across_rolls)
            variance = np.where(np.isnan(variance), _variance(target, basket, changes, logs), variance)
    return np.asarray(np.sqrt(variance))


def volatility_of(target: Target, markets: Mapping[str, Market]) -> dict[str, Floats]:
    """The columns of the table `volatility` that intervals need, by origin and horizon."""
    basket = Basket(target, markets)
    relative = np.full(target.known.size, np.nan)
    is_price = np.repeat(~crosses_zero(target.definition, markets, target.origins), target.known.shape[1])
    if is_price.any():
        relative[is_price] = _deviation(target, markets, basket, logs=True)[is_price]
    deviation = _deviation(target, markets, basket, logs=False)
    return {
        "years": basket.slice_years * SLICES,
        "known": target.known.ravel(),
        "deviation": deviation,
        "relative": relative,
    }
