"""Arithmetic on prices that must be the same everywhere: their logs, and when two count as equal."""

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Floats

_ROUNDING = 1e-12


def logs(prices: Floats) -> Floats:
    """A price that is not positive has no log, and is missing."""
    return np.log(np.where(prices > 0, prices, np.nan))


def same_but_for_rounding(first: Floats, second: Floats) -> NDArray[np.bool_]:
    """Of figures that were computed. Two gaps are the same."""
    return np.asarray(np.isclose(first, second, rtol=_ROUNDING, atol=0, equal_nan=True))
