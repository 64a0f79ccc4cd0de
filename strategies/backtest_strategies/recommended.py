"""One forecast for those who want one answer. `benchmarks/recommended.py` has the search behind it."""

import numpy as np

from backtest import Fit, Floats, Forecaster, History, Request
from backtest_strategies.naive import Futures

_YEARS = 10
"""Of prices in the mean, if the window holds as many."""
_SPEED = 0.1
"""A year: the mean's weight is 1 - exp(-speed * years ahead)."""


def _beyond(wanted: Floats, maturities: Floats, prices: Floats) -> Floats:
    """Prices outside a curve. Its last year repeats without its trend, so that seasons go on."""
    end = maturities[-1]
    if end - maturities[0] < 1:
        return np.asarray(np.interp(wanted, maturities, prices))
    into_year = (wanted - end) % 1
    trend = prices[-1] - np.interp(end - 1, maturities, prices)
    repeated = np.interp(end - 1 + into_year, maturities, prices) + (1 - into_year) * trend
    return np.where(wanted > end, repeated, np.interp(wanted, maturities, prices))


def latest_curve(history: History, request: Request) -> Floats:
    """(targets, horizons): what `futures` says, also beyond the curve; without one, the last price."""
    prices = np.array(Futures().forecast(history, request, Fit()), dtype=float)
    closes = history.closes[-1]
    maturities = history.close_maturities[-1]
    quoted = ~np.isnan(closes)
    missing = np.isnan(prices)
    if missing.any() and quoted.any():
        wanted = request.from_close.years + request.from_close.maturities
        prices[missing] = _beyond(wanted[missing], maturities[quoted], closes[quoted])
    return prices


class Recommended(Forecaster):
    """The latest curve, drawn mildly towards the mean price of the last ten years. It serves any market."""

    __backtest_inline__ = True
    __backtest_role__ = "recommended"

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        curve = latest_curve(history, request)
        past = history.curve[-_YEARS * history.bars_per_year :, list(request.columns)]
        counts = (~np.isnan(past)).sum(axis=0)
        means = np.nansum(past, axis=0) / np.where(counts, counts, np.nan)
        weights = 1 - np.exp(-_SPEED * request.years)
        return np.asarray(curve + weights * (means[:, None] - curve))
