"""The forecaster: one autoregression for each target, of its log price and the named series."""

import warnings
from math import ceil

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from backtest import Description, Exhibit, Fit, Floats, Forecaster, History, InputError, Request
from backtest_strategies.contracts import require_a_target
from backtest_strategies.months import months_ahead
from backtest_strategies.transforms import NamedSeries, is_change
from backtest_strategies.var.autoregression import Autoregression, estimate, expect
from backtest_strategies.var.monthly import log_prices, series_by_month

_EXPLOSIVE = 1.02
"""A root at which a deviation grows by over a quarter in a year."""


def _largest_root(model: Autoregression) -> float:
    return float(np.abs(np.linalg.eigvals(model.companion)).max())


class Var(Forecaster):
    """A monthly vector autoregression of the log price and named series, as published at the origin."""

    __backtest_inline__ = True
    __backtest_declines__ = (
        "the window has too few months of that price",
        "Raise `size`, lower `lags`, or start later.",
    )

    series: NamedSeries = {}
    """Names from [data.series], or a table of each one's level, log, change or log_change."""
    lags: PositiveInt = 12
    """In months, whatever the bars."""
    tightness: PositiveFloat | None = None
    """Of the Minnesota prior: 0.2 is customary, and less shrinks more. By default there is no shrinkage."""

    def _tables(self, history: History, request: Request) -> list[Floats]:
        """For each target, (months, variables) with the log price first."""
        prices = [log_prices(history, rank) for rank in request.columns]
        months = len(prices[0])
        series = [series_by_month(history, name, form, months) for name, form in self.series.items()]
        return [np.column_stack([price, *series]) for price in prices]

    def check(self, history: History, request: Request) -> None:
        require_a_target(history, request)
        history.require(*self.series)
        self.fit(history, request, None)

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        # Levels are shrunk towards a random walk, and changes towards noise.
        series_means = [0.0 if is_change(transform) else 1.0 for transform in self.series.values()]
        prior_means = np.array([1.0, *series_means])
        models = {}
        refusals = []
        for target, table in zip(request.targets, self._tables(history, request)):
            try:
                models[target] = estimate(table, self.lags, self.tightness, prior_means)
            except InputError as refusal:
                refusals.append(refusal)
        if not models:
            raise refusals[0]
        root = max(map(_largest_root, models.values()))
        message = ""
        if root > _EXPLOSIVE:
            message = "the autoregression is explosive: raise `size`, lower `lags` or set `tightness`"
        months = min(model.months for model in models.values())
        return Fit(models, {"largest_root": root, "months": float(months)}, message=message)

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        if (history.prices(request.columns)[-1] <= 0).any():
            warnings.warn("a target's price is not positive, so it counts as missing", stacklevel=1)
        ahead = months_ahead(history, request)
        prices = np.full((len(request.targets), len(ahead)), np.nan)
        for row, (target, table) in enumerate(zip(request.targets, self._tables(history, request))):
            if target in fit.state:
                path = expect(fit.state[target], table, ceil(ahead[-1]))[:, 0]
                prices[row] = np.exp(np.interp(ahead, np.arange(len(path)), path))
        return prices

    def describe(self, history: History, fit: Fit) -> Description:
        exhibits = []
        for target, model in fit.state.items():
            names = [f"log {target}"] + [f"{name} ({form})" for name, form in self.series.items()]
            by_lag = model.slopes[0].reshape(self.lags, len(names))
            exhibits.append(
                Exhibit(
                    f"The equation of log {target}",
                    {"lag, months": np.arange(1, self.lags + 1)} | dict(zip(names, by_lag.T)),
                    f"Its coefficient on each variable and lag. The constant is {model.constant[0]:.4g}.",
                )
            )
        meanings = {
            "largest_root": "The share of the slowest shock that is left after a month. Above 1, it grows.",
            "months": "The number of months that each equation was estimated on.",
        }
        return Description(exhibits=exhibits, meanings=meanings)
