"""One-sided tests that the direction of change is forecast better than by chance.

All leave out origins at which either change is zero. The first two assume that forecasts do not overlap.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from backtest import Floats
from backtest_plugins.statistics.pairwise import fixed_smoothing_dm, upper_tail
from backtest_plugins.statistics.result import TINY, Result, as_floats, unusable


def _table(actual_change: ArrayLike, forecast_change: ArrayLike) -> tuple[Floats, str]:
    """Counts by forecast (rows) and outcome (columns), up first; and why they cannot be tested."""
    actual = as_floats(actual_change)
    forecast = as_floats(forecast_change)
    table = np.zeros((2, 2))
    for row, predicted in enumerate((forecast > 0, forecast < 0)):
        table[row] = (predicted & (actual > 0)).sum(), (predicted & (actual < 0)).sum()
    reason = unusable(forecast + actual, 1)
    if reason:
        return table, reason
    if not forecast.any():
        return table, "a no-change forecast has no direction"
    if not (table.sum(axis=0).all() and table.sum(axis=1).all()):
        return table, "the forecast or the price never changes direction"
    return table, ""


def pesaran_timmermann(actual_change: ArrayLike, forecast_change: ArrayLike) -> Result:
    """Pesaran and Timmermann (1992): (P - P*) / sqrt(var(P) - var(P*)); normal.

    P is the share of right directions, and P* the share that independence would give.
    """
    table, reason = _table(actual_change, forecast_change)
    if reason:
        return Result(note=reason)
    n = table.sum()
    px = table[0].sum() / n
    py = table[:, 0].sum() / n
    chance = px * py + (1 - px) * (1 - py)
    variance = 4 * px * py * (1 - px) * (1 - py) * (n - 1) / n**2  # what the difference reduces to
    statistic = float((np.trace(table) / n - chance) / np.sqrt(variance))
    return Result(statistic, max(float(ndtr(-statistic)), TINY))


def fisher_exact(actual_change: ArrayLike, forecast_change: ArrayLike) -> Result:
    """Fisher's exact test on the two-by-two table of directions. The statistic is the odds ratio."""
    from scipy import stats  # slow to import

    table, reason = _table(actual_change, forecast_change)
    if reason:
        return Result(note=reason)
    odds, p_value = stats.fisher_exact(table.astype(int), alternative="greater")
    return Result(float(odds), max(float(p_value), TINY))


def fixed_smoothing_direction(actual_change: ArrayLike, forecast_change: ArrayLike, h: int = 1) -> Result:
    """Whether the two signs have a positive covariance, by `fixed_smoothing_dm` on their centred product.

    It asks what `pesaran_timmermann` does, and keeps its size when forecasts overlap.
    """
    signs = np.sign(np.array([actual_change, forecast_change], dtype=float))
    _, reason = _table(actual_change, forecast_change)
    reason = reason or unusable(signs[0], h)
    if reason:
        return Result(note=reason)
    moved = signs.all(axis=0)
    centred = np.where(moved, signs - signs[:, moved].mean(axis=1, keepdims=True), 0)
    result = fixed_smoothing_dm(centred[0] * centred[1], h)
    if result.note:
        return Result(note="the signs' product does not vary")
    return upper_tail(result)
