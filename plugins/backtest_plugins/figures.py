"""Arithmetic that the metrics, tests and reports share."""

import numpy as np
from numpy.typing import NDArray

from backtest import Floats

ROUNDING = 1e-12
"""The share by which two figures may differ and still be the same."""


def same_but_for_rounding(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """A gap equals no figure or gap."""
    return np.asarray(np.isclose(first, second, rtol=ROUNDING, atol=0))


def logs(prices: Floats) -> Floats:
    """A price that is not positive has no log, and is missing."""
    return np.log(np.where(prices > 0, prices, np.nan))


def mean_over_targets(values: Floats) -> Floats:
    """From (origins, targets) with gaps: one mean for each origin that has any value."""
    counts = (~np.isnan(values)).sum(axis=1)
    return np.asarray(np.nansum(values, axis=1)[counts > 0] / counts[counts > 0])
