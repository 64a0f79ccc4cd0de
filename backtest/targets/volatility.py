"""How far a target may move from each origin, by the prices known there.

In each slice of the wait, a contract moves as those of its rank at that time have moved. So a far contract is
calm until it nears the front, a spread's legs offset each other, and a day that is past adds nothing.
The level of those moves is measured without their seasons, and each slice gets the season in which it falls.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from backtest.api.history import Days, Floats
from backtest.market.calendar import DAYS_PER_YEAR
from backtest.market.dating import latest_known
from backtest.market.market import Market
from backtest.market.schedule import Ints
from backtest.targets.changes import Changes, changes_of, crosses_zero, weight_in_changes
from backtest.targets.definitions import Definition
from backtest.targets.holdings import SLICES, Basket
from backtest.targets.seasons import Seasons, estimate_seasons, years_since_1970
from backtest.targets.target import Target

RECENT = 1 / 6
"""Years: the half-life of the weights behind the recent variance, and of its say in what lies ahead."""
LONG_RUN = 5.0
"""Years: the half-life of the weights behind the long-run variance."""
FEWEST_CHANGES = 3


@dataclass(frozen=True, eq=False)
class _Slice:
    """One part of each forecast's wait. Arrays run over the basket's rows; times are in years."""

    origins: Floats
    """Since 1970."""
    seen: Ints
    """The number of changes that were known at the origin."""
    elapsed: Floats
    """From the origin to the slice's middle."""
    length: Floats


def _rising_weights(days: Days, half_life: float) -> Floats:
    """They double with each half-life. Starting at 2^-900, they stay finite for three centuries."""
    doublings = (days - days[0]).astype(float) / round(half_life * DAYS_PER_YEAR)
    return np.asarray(np.exp2(doublings - 900))


class _Moments:
    """The seasons of a basket's columns, and their covariances without them. Each is computed on demand."""

    def __init__(self, changes: Changes, spread: Floats | None = None) -> None:
        """A spread has seasons that its legs do not show. Given its changes, every column takes those."""
        self._values = changes.values
        self._starts = years_since_1970(changes.starts)
        self._ends = years_since_1970(changes.ends)
        self._weights = {
            half_life: _rising_weights(changes.ends, half_life) for half_life in (RECENT, LONG_RUN)
        }
        self._shared_seasons = None
        if spread is not None:
            self._shared_seasons = estimate_seasons(self._starts, self._ends, spread)
        self._seasons = cache(self._estimate_seasons)
        self._adjusted = cache(self._without_seasons)
        self._covariance = cache(self._weighted_covariance)

    def _estimate_seasons(self, column: int) -> Seasons:
        return self._shared_seasons or estimate_seasons(self._starts, self._ends, self._values[:, column])

    def _without_seasons(self, column: int) -> Floats:
        factors = self._seasons(column).mean_factor(self._ends, self._starts, self._ends)
        return np.asarray(self._values[:, column] / np.sqrt(factors))

    def _weighted_covariance(self, first: int, second: int, half_life: float) -> Floats:
        """(days,): the weighted mean up to each."""
        products = self._adjusted(first) * self._adjusted(second)
        is_known = ~np.isnan(products)
        weights = self._weights[half_life] * is_known
        with np.errstate(invalid="ignore"):  # before the first known product
            return np.asarray(np.cumsum(weights * np.where(is_known, products, 0)) / np.cumsum(weights))

    def variance(self, amounts: Floats, part: _Slice) -> Floats:
        """(rows,): the variance a year of holding `amounts` (columns, rows) in a slice."""
        held = amounts != 0
        columns = np.flatnonzero(held.any(axis=1)).tolist()
        in_season = {}
        for column in columns:
            rows = np.flatnonzero(held[column])
            start = part.origins[rows] + part.elapsed[rows] - part.length[rows] / 2
            factors = self._seasons(column).mean_factor(part.origins[rows], start, start + part.length[rows])
            in_season[column] = amounts[column].copy()
            in_season[column][rows] *= np.sqrt(factors)

        recent_weight = 0.5 ** (part.elapsed / RECENT)
        total = np.zeros(len(part.origins))
        for first, second in combinations_with_replacement(columns, 2):
            rows = np.flatnonzero(held[first] & held[second])
            if len(rows):
                recent = self._covariance(first, second, RECENT)[part.seen[rows] - 1]
                long_run = self._covariance(first, second, LONG_RUN)[part.seen[rows] - 1]
                both = in_season[first][rows] * in_season[second][rows] * (1 if first == second else 2)
                total[rows] += both * (long_run + recent_weight[rows] * (recent - long_run))
        return total


def _rolls_to_come(definition: Definition, basket: Basket, amounts: Floats) -> Ints:
    """(rows,): how many ranks further out than its legs a spread is held. Zero where it has no fixed rank."""
    ranked = [leg for leg in definition.legs if leg.rank]
    if not ranked or definition.has_strip:
        return np.zeros(amounts.shape[1], np.int64)
    nearest = min(ranked, key=lambda leg: leg.rank)
    held = amounts[basket.columns[nearest.market][nearest.rank :]] != 0
    return np.asarray(held.argmax(axis=0))


def _spread_changes(definition: Definition, basket: Basket, changes: Changes, rolls: int) -> Floats:
    """(days,): of the same spread, so many ranks further out."""
    total = np.zeros(len(changes.ends))
    for leg in definition.legs:
        columns = basket.columns[leg.market]
        rank = 0 if leg.is_spot else min(leg.column + rolls, len(columns) - 1)
        total += weight_in_changes(leg) * changes.values[:, columns[rank]]
    return total


def _variance(target: Target, basket: Basket, changes: Changes, logs: bool) -> Floats:
    """(rows,)"""
    if len(changes.ends) < FEWEST_CHANGES:
        return np.full(target.known.size, np.nan)
    definition = target.definition
    horizons = target.known.shape[1]
    origins = np.repeat(years_since_1970(target.origins), horizons)
    seen = np.repeat(latest_known(changes.ends, target.origins) + 1, horizons)
    moments_of_price = _Moments(changes)

    @cache
    def moments_of_spread(rolls: int) -> _Moments:
        return _Moments(changes, _spread_changes(definition, basket, changes, rolls))

    total = np.zeros(target.known.size)
    for elapsed, amounts in basket.slices(logs=logs):
        part = _Slice(origins, seen, elapsed, basket.slice_years)
        if definition.signed:
            rolls_by_row = _rolls_to_come(definition, basket, amounts)
            for rolls in np.unique(rolls_by_row).tolist():
                total += moments_of_spread(rolls).variance(amounts * (rolls_by_row == rolls), part)
        else:
            total += moments_of_price.variance(amounts, part)
    return np.where(seen >= FEWEST_CHANGES, np.maximum(total, 0) * basket.slice_years, np.nan)


def _deviation(target: Target, markets: Mapping[str, Market], basket: Basket, *, logs: bool) -> Floats:
    """(rows,). A short curve may never show one contract on two days; its changes then span the rolls."""
    variance = np.full(target.known.size, np.nan)
    for across_rolls in (False, True):
        if np.isnan(variance).any():
            changes = changes_of(target.definition, markets, in_logs=logs, across_rolls=across_rolls)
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
