"""A yearly cycle in log prices by the date of delivery, for which a contract's expiry stands.

s(p) = sum over k of season_cos_k cos(2 pi k p) + season_sin_k sin(2 pi k p),    p the fraction of the year
"""

from typing import Any

import numpy as np

from backtest import Floats, History
from backtest_strategies.contracts import logs

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_MONTH_ENDS = np.cumsum([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365
_NEW_YEAR = np.datetime64("2002-01-01")
_YEAR = np.timedelta64(31_557_600, "s")
_SAMPLED_BARS = 60
_AGREEMENT = 0.5  # three bends in four; over five years crude oil has about 0.1, and gas 0.9
_LEAST_RANGE = 0.025  # from trough to peak, in logs


def expiry_phases(dates: Any, maturities: Floats) -> Floats:
    """In years since a first of January."""
    return np.asarray((dates - _NEW_YEAR) / _YEAR + maturities)


def waves(phases: Floats, harmonics: int) -> Floats:
    """The shape of `phases`, with a last axis for the cosine and sine of each harmonic in turn."""
    turns = np.empty((*phases.shape, harmonics), complex)
    turns[...] = np.exp(2j * np.pi * (phases - np.floor(phases)))[..., None]
    for k in range(1, harmonics):
        turns[..., k] *= turns[..., k - 1]
    return turns.view(float)


def cycle(weights: Floats, dates: Any, maturities: Floats) -> Floats:
    """What the season adds to the log of a price that has these `maturities` on these `dates`."""
    if not len(weights):
        return np.zeros(maturities.shape)
    return waves(expiry_phases(dates, maturities), len(weights) // 2) @ weights


def by_month(weights: Floats) -> Floats:
    """The cycle at the end of each month."""
    return waves(_MONTH_ENDS, len(weights) // 2) @ weights


def named(weights: Floats) -> dict[str, float]:
    names = []
    for k in range(1, len(weights) // 2 + 1):
        names += [f"season_cos_{k}", f"season_sin_{k}"]
    return dict(zip(names, weights.tolist()))


def _sample(history: History, columns: list[int]) -> tuple[Floats, Floats, Floats]:
    """(bars, columns) of log prices, maturities and phases, on some bars spread over the history."""
    bars = np.linspace(0, len(history) - 1, min(len(history), _SAMPLED_BARS)).astype(int)
    prices = logs(history.curve[bars][:, columns])
    maturities = np.where(np.isnan(prices), np.nan, history.maturities[bars][:, columns])
    return prices, maturities, expiry_phases(history.dates[bars, None], maturities)


def most_harmonics(history: History, columns: list[int]) -> int:
    """How many harmonics the times of year at which these contracts expire can tell apart."""
    phases = _sample(history, columns)[2].ravel()
    phases = phases[~np.isnan(phases)]
    design = np.column_stack([np.full(len(phases), 0.5**0.5), waves(phases, 5)])
    for harmonics in range(5, 0, -1):
        part = design[:, : 2 * harmonics + 1]
        values = np.linalg.eigvalsh(part.T @ part)
        if values[0] > 0.02 * values[-1]:
            return harmonics
    return 0


def _bends(history: History, columns: list[int], harmonics: int) -> tuple[Floats, Floats, Floats]:
    """Changes in slope along each curve, of log prices and of the waves, and the phases at which they lie.

    Level and slope drop out, so what is left of a curve without seasons is small and has no time of year.
    """
    prices, maturities, phases = _sample(history, columns)
    # Quotes first, so that a contract's neighbours are the nearest that have a price.
    order = np.argsort(np.isnan(prices), axis=1, kind="stable")
    prices = np.take_along_axis(prices, order, axis=1)
    maturities = np.take_along_axis(maturities, order, axis=1)
    phases = np.take_along_axis(phases, order, axis=1)
    prices_and_waves = np.concatenate([prices[..., None], waves(phases, harmonics)], axis=2)
    with np.errstate(all="ignore"):
        slopes = np.diff(prices_and_waves, axis=1) / np.diff(maturities, axis=1)[..., None]
        bends = np.diff(slopes, axis=1)
    known = np.isfinite(bends).all(axis=2)
    return bends[known, 0], bends[known, 1:], phases[:, 1:-1][known]


def first_guess(history: History, columns: list[int], harmonics: int) -> Floats:
    """The waves' weights, from the shape of the curves alone."""
    if not harmonics:
        return np.empty(0)
    bends, design, _ = _bends(history, columns, harmonics)
    return np.asarray(np.linalg.lstsq(design, bends, rcond=0.01)[0])


def is_seasonal(history: History) -> bool:
    """Whether a yearly cycle of some size gives the direction of most bends in the curves.

    Within one year a cycle cannot be told from any other shape, so the contracts must span two.
    """
    bends, design, phases = _bends(history, list(range(1, history.curve.shape[1])), 2)
    if len(bends) < 40 or np.ptp(phases) < 2:
        return False
    weights = np.linalg.lstsq(design, bends, rcond=0.01)[0]
    agreement = np.mean(np.sign(design @ weights) * np.sign(bends))
    return bool(agreement > _AGREEMENT and np.ptp(waves(phases, 2) @ weights) > _LEAST_RANGE)
