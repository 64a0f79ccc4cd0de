"""The names of quantiles, and what is wrong with them. Levels run along the last axis; NaN is a gap."""

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Floats

Flags = NDArray[np.bool_]

_LEAST_DISTANCE = 0.05
"""As a share of the forecast. A narrow band may miss its forecast by that much and still be prices."""


def quantile_name(level: float) -> str:
    """Such as `q10` and `q2.5`."""
    return f"q{100 * level:g}"


def _lowest(quantiles: Floats) -> Floats:
    return np.asarray(np.fmin.reduce(quantiles, axis=-1))


def _highest(quantiles: Floats) -> Floats:
    return np.asarray(np.fmax.reduce(quantiles, axis=-1))


def crossing(quantiles: Floats) -> Flags:
    """Where a higher level has a lower value."""
    return np.asarray((quantiles < np.fmax.accumulate(quantiles, axis=-1)).any(axis=-1))


def upside_down(quantiles: Floats) -> Flags:
    """Where they cross and never rise. That is a mistake about the levels, and no noise of estimation."""
    return crossing(quantiles) & ~crossing(-quantiles)


def in_order(quantiles: Floats) -> Floats:
    """Sorted, which never raises the pinball loss (Chernozhukov, Fernandez-Val and Galichon, 2010)."""
    ordered = quantiles.copy()
    ascending = np.sort(quantiles, axis=-1)
    ordered[~np.isnan(quantiles)] = ascending[~np.isnan(ascending)]
    return ordered


def not_prices(quantiles: Floats, forecasts: Floats) -> Flags:
    """Where the forecast lies far outside its own band, as when the band holds logs, changes or cents."""
    low = _lowest(quantiles)
    high = _highest(quantiles)
    distance = np.maximum(low - forecasts, forecasts - high)
    return np.asarray(distance > np.maximum((high - low) / 2, _LEAST_DISTANCE * np.abs(forecasts)))


def describe_band(quantiles: Floats, forecast: float) -> str:
    return f"{np.nanmin(quantiles):.4g} to {np.nanmax(quantiles):.4g} for a forecast of {forecast:.4g}"
