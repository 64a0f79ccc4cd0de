"""One forecast for those who want one answer."""

import numpy as np

from backtest import Fit, Floats, Forecaster, History, Request
from backtest_strategies.naive import Futures


def latest_curve(history: History, request: Request) -> Floats:
    """(targets, horizons): what `futures` says, and beyond the curve its last price."""
    closes = history.closes[-1]
    quoted = closes[~np.isnan(closes)]
    prices = np.asarray(Futures().forecast(history, request, Fit()), dtype=float)
    return np.where(np.isnan(prices), quoted[-1] if len(quoted) else np.nan, prices)


class Recommended(Forecaster):
    """One answer for any market, from the latest curve, or from the last price where there is none."""

    __backtest_inline__ = True

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        return latest_curve(history, request)
