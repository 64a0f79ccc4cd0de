"""Any scikit-learn estimator, as one direct regression for each target and horizon."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from backtest import Fit, Floats, Forecaster, GlobalForecaster, History, InputError, Request
from backtest_strategies.wrappers.regressions import FEWEST_PAIRS, DirectRegressions, warn_of

_FEW_PAIRS = (
    f"the window has fewer than {FEWEST_PAIRS} complete pairs of features and changes over that horizon"
)


class Regressor(DirectRegressions, Forecaster):
    """A scikit-learn estimator that predicts each horizon's log change. Needs the extra `sklearn`."""

    __backtest_declines__ = (_FEW_PAIRS, "Raise `size`, or lower `lags`.")

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        return self._fit({"": history}, {"": request}, previous)

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        stale = self._stale_series(history)
        if stale:
            raise InputError(stale)
        return self._prices(history, request, "", fit.state)


class GlobalRegressor(DirectRegressions, GlobalForecaster):
    """As `regressor`, with one estimator fitted on all the markets. Needs the extra `sklearn`."""

    __backtest_declines__ = (
        f"{_FEW_PAIRS}, or a series is stale",
        "Raise `size`, or lower `lags`. fits.csv names a stale series.",
    )
    scales_changes: ClassVar[bool] = True

    def fit(
        self, histories: Mapping[str, History], requests: Mapping[str, Request], previous: Fit | None
    ) -> Fit:
        return self._fit(histories, requests, previous)

    def forecast(
        self, histories: Mapping[str, History], requests: Mapping[str, Request], fit: Fit
    ) -> dict[str, Floats]:
        prices = {}
        for market, request in requests.items():
            stale = self._stale_series(histories[market])
            if stale:  # an exception would fail the other markets too
                warn_of(market, stale)
                prices[market] = np.full((len(request.targets), 1), np.nan)
            else:
                prices[market] = self._prices(histories[market], request, market, fit.state)
        return prices
