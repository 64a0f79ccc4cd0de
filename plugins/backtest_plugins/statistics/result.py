"""What a test returns, and when there is nothing to test."""

from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct

from backtest import Floats

ROUNDING = 1e-9
"""Relative differences below this are taken for rounding."""
TINY = 1e-300
"""The least p-value: a tail that underflows is still not zero."""


class Result(NamedTuple):
    """A test that could not be computed has NaN for both figures, and the reason as its note."""

    statistic: float = nan
    p_value: float = nan
    note: str = ""


def as_floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=float)


def loss_difference(losses: Floats, other_losses: Floats) -> Floats:
    """With no trace of rounding where the two are equal."""
    return np.where(np.isclose(losses, other_losses, rtol=ROUNDING, atol=0), 0.0, losses - other_losses)


def cosine_terms(n: int, h: float) -> int:
    """B: how many cosine transforms of n values that overlap by h are nearly independent."""
    return max(2, int(min(0.4 * n ** (2 / 3), n / (2 * h)) + ROUNDING))


def cosine_variance(values: Floats, terms: int) -> float:
    """The long-run variance: the mean square of the first cosine transforms."""
    return float(np.mean(dct(values, norm="ortho")[1 : terms + 1] ** 2))


def is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= ROUNDING * np.abs(values).max())


def unusable(values: Floats, h: int) -> str:
    """Why no test can use these values, one row an origin; empty if one can."""
    if h < 1:
        raise ValueError(f"h counts origins from 1, and cannot be {h}")
    if not len(values):
        return "no origin has an actual and these forecasts"
    if len(values) <= max(h, 2):
        return "too few origins for this horizon"
    return "" if np.isfinite(values).all() else "some values are missing or infinite"


def untestable(d: Floats, h: int) -> str:
    """Why a loss differential cannot be tested; empty if it can."""
    if d.ndim != 1:
        raise ValueError(f"expected one value for each origin, not an array of shape {d.shape}")
    reason = unusable(d, h)
    if reason:
        return reason
    if not d.any():
        return "the losses are identical"
    return "the loss difference is constant" if is_constant(d) else ""
