"""Any model of Nixtla's statsforecast, on each target's prices."""

import warnings
from copy import deepcopy
from typing import Any

import numpy as np

from backtest import Fit, Floats, Forecast, Forecaster, History, InputError, Request
from backtest_strategies.contracts import require_a_target
from backtest_strategies.wrappers.libraries import Wrapper, create, is_recipe, library
from backtest_strategies.wrappers.seeds import repeat_message, seed_parts, seeded


def _without_gaps(prices: Floats) -> Floats:
    """From the first price to the last, with gaps bridged by straight lines: the library takes no NaN."""
    known = np.flatnonzero(~np.isnan(prices))
    if not len(known):
        return prices[:0]
    return np.asarray(np.interp(np.arange(known[0], known[-1] + 1), known, prices[known]))


def _coverage(quantile: float) -> int:
    """The interval, in percent, that has this quantile at one end."""
    return round(200 * abs(quantile - 0.5))


def _levels(request: Request) -> list[int]:
    return sorted({_coverage(quantile) for quantile in request.quantiles} - {0})


def _column(quantile: float) -> str:
    if quantile == 0.5:
        return "mean"
    return f"{'lo' if quantile < 0.5 else 'hi'}-{_coverage(quantile)}"


@seeded()
def _paths(model: Any, prices: Floats, steps: int, levels: list[int] | None, is_fresh: bool) -> Any:
    """The library's columns `mean`, `lo-80`, `hi-80`, ... `is_fresh`: `model` was fitted to `prices`."""
    if is_fresh:
        return model.predict(h=steps, level=levels)
    if hasattr(model, "forward"):
        return model.forward(y=prices, h=steps, level=levels)
    warnings.warn(f"{model} cannot apply old parameters to new prices, so it is fitted again", stacklevel=1)
    return model.forecast(y=prices, h=steps, level=levels)


@seeded()
def _has_intervals(model: Any) -> bool:
    """Some models have them only if given `prediction_intervals`, and say so with a bare `Exception`."""
    try:
        return "lo-80" in model.predict(h=1, level=[80])
    except Exception:
        return getattr(model, "prediction_intervals", None) is not None


class StatsForecast(Wrapper, Forecaster):
    """A model of the statsforecast library, with its intervals. Needs the extra `statsforecast`."""

    model: Any = "AutoARIMA"
    """A name in `statsforecast.models`, "module:Class", or from Python an object."""
    settings: dict[str, Any] = {}
    """The arguments of that class, such as `season_length`."""

    def _new(self) -> Any:
        models = library("statsforecast.models", "statsforecast")
        if isinstance(self.model, str) and ":" not in self.model:
            model = create(f"{models.__name__}:{self.model}", self.settings)
        elif is_recipe(self.model):
            model = create(self.model, self.settings)
        elif self.settings:
            raise InputError("`settings` serve a model given by name. Set those of an object on the object.")
        else:
            model = deepcopy(self.model)
        if not all(hasattr(model, method) for method in ("fit", "predict", "forecast")):
            raise InputError(f'{self.model!r:.80} is no model of statsforecast, such as "AutoETS".')
        seed_parts(model)
        return model

    def check(self, history: History, request: Request) -> None:
        require_a_target(history, request)

    @seeded()
    def _fitted(self, prices: Floats) -> Any:
        return self._new().fit(y=prices)

    def _repeat_message(self, model: Any, prices: Floats, request: Request) -> str:
        """Fits a model again, to find random numbers that no seed reaches."""
        levels = _levels(request) if _has_intervals(model) else None
        first = _paths(model, prices, request.horizons[-1], levels, is_fresh=True)
        second = _paths(self._fitted(prices), prices, request.horizons[-1], levels, is_fresh=True)
        return repeat_message(list(first.values()), list(second.values()))

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        models = {}
        for rank in request.columns:
            prices = _without_gaps(history.prices(rank))
            if len(prices):
                models[rank] = self._fitted(prices), prices
        if previous or not models:
            return Fit(models, message=previous.message if previous else "")
        model, prices = next(iter(models.values()))
        return Fit(models, message=self._repeat_message(model, prices, request))

    def forecast(self, history: History, request: Request, fit: Fit) -> Forecast | Floats:
        steps = np.array(request.horizons) - 1
        points = np.full((len(request.columns), len(steps)), np.nan)
        bands = np.full((*points.shape, len(request.quantiles)), np.nan)
        for row, rank in enumerate(request.columns):
            if rank not in fit.state or np.isnan(history.prices(rank)[-1]):
                continue
            (model, fitted_to) = fit.state[rank]
            prices = _without_gaps(history.prices(rank))
            wanted = _levels(request) if _has_intervals(model) else None
            paths = _paths(model, prices, request.horizons[-1], wanted, np.array_equal(prices, fitted_to))
            points[row] = np.asarray(paths["mean"])[steps]
            if wanted:
                columns = [np.asarray(paths[_column(quantile)])[steps] for quantile in request.quantiles]
                # Where intervals are simulated, the mean may lie outside the innermost.
                bands[row] = np.sort(np.column_stack(columns), axis=1)
        return points if np.isnan(bands).all() else Forecast(points, bands)
