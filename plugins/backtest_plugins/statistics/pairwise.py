"""Tests on one forecaster, or on one against a benchmark. g(k) is the autocovariance of d, over n."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct
from scipy.special import chdtrc, fdtrc, ndtr, stdtr

from backtest import Floats
from backtest_plugins.statistics.result import (
    ROUNDING,
    TINY,
    Result,
    as_floats,
    cosine_terms,
    cosine_variance,
    is_constant,
    untestable,
    unusable,
)

_NO_VARIANCE = Result(note="the long-run variance is not positive")


def _newey_west(scores: Floats, lags: int) -> Floats:
    """The long-run covariance of the columns, about zero, with Bartlett weights 1 - k / (lags + 1)."""
    from statsmodels.stats.sandwich_covariance import S_hac_simple  # slow to import

    return as_floats(S_hac_simple(scores, lags) / len(scores))


def _t_test(d: Floats, variance: float, degrees: int | None = None, note: str = "") -> Result:
    if not variance > ROUNDING * d.var():
        return _NO_VARIANCE
    statistic = float(d.mean() / np.sqrt(variance / len(d)))
    tail = ndtr(-abs(statistic)) if degrees is None else stdtr(degrees, -abs(statistic))
    return Result(statistic, max(2 * float(tail), TINY), note)


def upper_tail(two_sided: Result) -> Result:
    half = two_sided.p_value / 2
    return Result(two_sided.statistic, half if two_sided.statistic > 0 else 1 - half, two_sided.note)


def _wald(mean: Floats, covariance: Floats) -> Result:
    scale = np.sqrt(np.diag(covariance))
    if not scale.all() or np.linalg.cond(covariance / np.outer(scale, scale)) > 1 / ROUNDING:
        return Result(note="the covariance is singular")
    statistic = float(mean @ np.linalg.solve(covariance, mean))
    return Result(statistic, max(float(chdtrc(len(mean), statistic)), TINY))


def _truncated_variance(d: Floats, h: int) -> tuple[float, str]:
    centred = d - d.mean()
    g = np.array([centred[k:] @ centred[: len(d) - k] for k in range(h)]) / len(d)
    variance = 2 * g.sum() - g[0]
    if variance > ROUNDING * g[0]:
        return variance, ""
    return 2 * g @ (1 - np.arange(h) / h) - g[0], "Bartlett weights, as the plain variance is not positive"


def dm(d: ArrayLike, h: int = 1) -> Result:
    """Diebold and Mariano (1995): mean(d) / sqrt(V / n), with V = g(0) + 2 sum of g(k) for k < h; normal."""
    d = as_floats(d)
    reason = untestable(d, h)
    if reason:
        return Result(note=reason)
    variance, note = _truncated_variance(d, h)
    return _t_test(d, variance, note=note)


def modified_dm(d: ArrayLike, h: int = 1) -> Result:
    """Harvey, Leybourne and Newbold (1997): `dm` times sqrt((n + 1 - 2h + h(h - 1)/n) / n); t with n - 1."""
    d = as_floats(d)
    reason = untestable(d, h)
    if reason:
        return Result(note=reason)
    n = len(d)
    variance, note = _truncated_variance(d, h)
    return _t_test(d, variance * n / (n + 1 - 2 * h + h * (h - 1) / n), n - 1, note)


def fixed_smoothing_dm(d: ArrayLike, h: int = 1) -> Result:
    """`dm` with an equal-weighted cosine variance, which keeps its size when forecasts overlap.

    V is the mean square of the first B cosine transforms of d, sum of sqrt(2/n) cos(pi j (t - 1/2)/n) d(t).
    B = max(2, floor(min(0.4 n^(2/3), n / 2h))); t with B degrees of freedom.
    """
    d = as_floats(d)
    reason = untestable(d, h)
    if reason:
        return Result(note=reason)
    terms = cosine_terms(len(d), h)
    return _t_test(d, cosine_variance(d, terms), terms)


def gw_unconditional(d: ArrayLike, h: int = 1, lags: int | None = None) -> Result:
    """Giacomini and White (2006): mean(d) over its Newey-West error, by default with h - 1 lags; normal."""
    d = as_floats(d)
    reason = untestable(d, h)
    if reason:
        return Result(note=reason)
    if lags is None:
        lags = h - 1
    if lags >= len(d):
        return Result(note=f"too few origins for {lags} lags")
    return _t_test(d, _newey_west(d - d.mean(), lags).item())


def gw_conditional(d: ArrayLike, h: int = 1) -> Result:
    """Giacomini and White (2006): a Wald test that (1, d(t - h)) d(t) has mean zero; chi-squared with 2.

    The covariance is Newey-West's with h - 1 lags, uncentred. A rejection says that the better forecaster
    can be predicted, not which one it is.
    """
    d = as_floats(d)
    reason = untestable(d, h) or unusable(d[h:], h)
    if reason:
        return Result(note=reason)
    z = np.column_stack([d[h:], d[:-h] * d[h:]])
    return _wald(z.mean(axis=0), _newey_west(z, h - 1) / len(z))


def _error_times_gap(actual: ArrayLike, forecast: ArrayLike, benchmark: ArrayLike) -> Floats:
    """By origin: the benchmark's error, times the forecast's distance from the benchmark."""
    benchmark = as_floats(benchmark)
    product = (as_floats(actual) - benchmark) * (as_floats(forecast) - benchmark)
    return product.mean(axis=1) if product.ndim == 2 else product


def clark_west(actual: ArrayLike, forecast: ArrayLike, benchmark: ArrayLike, h: int = 1) -> Result:
    """Clark and West (2007), for a model that nests the benchmark. One-sided; large favours the model.

    The mean of (actual - benchmark)^2 - (actual - forecast)^2 + (forecast - benchmark)^2 over its
    Newey-West error with h - 1 lags; normal. Columns, if there are several, are averaged.
    """
    return upper_tail(gw_unconditional(2 * _error_times_gap(actual, forecast, benchmark), h))


def encompassing(actual: ArrayLike, forecast: ArrayLike, benchmark: ArrayLike, h: int = 1) -> Result:
    """Harvey, Leybourne and Newbold (1998). One-sided; large says that the forecast adds to the benchmark.

    `modified_dm` on e0 (e0 - e1), where e0 is the benchmark's error and e1 the forecast's.
    """
    return upper_tail(modified_dm(_error_times_gap(actual, forecast, benchmark), h))


def _no_regression(y: Floats, x: Floats, h: int) -> str:
    """Why the actual change cannot be regressed on the forecast change; empty if it can."""
    reason = unusable(x + y, h)
    if not reason and is_constant(x):
        return "the forecast change is constant"
    return reason


def mincer_zarnowitz(actual_change: ArrayLike, forecast_change: ArrayLike, h: int = 1) -> Result:
    """Mincer and Zarnowitz (1969): a Wald test of intercept 0 and slope 1; chi-squared with 2.

    The actual change is regressed on the forecast change, with Newey-West errors and h - 1 lags.
    """
    y = as_floats(actual_change)
    x = as_floats(forecast_change)
    reason = _no_regression(y, x, h)
    if reason:
        return Result(note=reason)
    design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std()])  # orthonormal; same statistic
    excess = design.T @ (y - x) / len(x)
    residuals = y - x - design @ excess
    if np.abs(residuals).max() <= ROUNDING * np.abs(x).max():
        return Result(note="the regression fits exactly")
    return _wald(excess, _newey_west(design * residuals[:, None], h - 1) / len(x))


def fixed_smoothing_mz(actual_change: ArrayLike, forecast_change: ArrayLike, h: int = 1) -> Result:
    """`mincer_zarnowitz` with the cosine covariance of `fixed_smoothing_dm`, which keeps its size.

    Hotelling's test that the error, and its product with the forecast change, have mean zero. The statistic
    is T^2 (B - 1) / 2B; F with 2 and B - 1 degrees of freedom.
    """
    y = as_floats(actual_change)
    x = as_floats(forecast_change)
    reason = _no_regression(y, x, h)
    if reason:
        return Result(note=reason)
    if np.abs(y - x).max() <= ROUNDING * np.abs(x).max():
        return Result(note="the regression fits exactly")
    terms = cosine_terms(len(x), h)
    scores = np.column_stack([y - x, (y - x) * (x - x.mean())])
    transforms = dct(scores, axis=0, norm="ortho")[: terms + 1]
    wald = _wald(transforms[0], transforms[1:].T @ transforms[1:] / terms)
    if wald.note:
        return wald
    statistic = wald.statistic * (terms - 1) / (2 * terms)
    return Result(statistic, max(float(fdtrc(2, terms - 1, statistic)), TINY))


@cache
def _fluctuation_limit(share: float) -> Floats:
    """20,000 draws of the largest |W(t + share) - W(t)| / sqrt(share), for Brownian motion on 500 steps."""
    random = np.random.default_rng(0)
    width = max(1, round(500 * share))
    largest = []
    for _ in range(200):
        paths = np.pad(random.standard_normal((100, 500)).cumsum(axis=1), ((0, 0), (1, 0)))
        largest.append(np.abs(paths[:, width:] - paths[:, :-width]).max(axis=1) / width**0.5)
    return np.concatenate(largest)


def fluctuation(d: ArrayLike, h: int = 1, share: float = 0.3) -> Result:
    """Giacomini and Rossi (2010): whether the losses were equal at all times, not only on average.

    The largest |sum of d| / sqrt(m V) over windows of m = `share` n origins, where V is the uncentred
    Newey-West variance with h - 1 lags. The p-value comes from a seeded simulation of its limit.
    """
    d = as_floats(d)
    reason = untestable(d, h)
    if reason:
        return Result(note=reason)
    width = max(1, round(share * len(d)))
    sums = np.append(0.0, d.cumsum())
    largest_sum = np.abs(sums[width:] - sums[:-width]).max()
    statistic = float(largest_sum / np.sqrt(width * _newey_west(d, h - 1).item()))
    draws = _fluctuation_limit(share)
    p_value = float(((draws >= statistic).sum() + 1) / (len(draws) + 1))
    noiseless_statistic = np.sqrt(width / h)
    if (draws >= noiseless_statistic).mean() > 0.05:
        return Result(statistic, p_value, "too few origins to find even a steady gain")
    return Result(statistic, p_value)
