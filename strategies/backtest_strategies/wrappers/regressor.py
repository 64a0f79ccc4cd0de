"""Any scikit-learn estimator, as one direct regression for each target and horizon."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import NonNegativeInt

from backtest import Fit, Floats, History, InputError, Request
from backtest_strategies.transforms import NamedSeries, transformed
from backtest_strategies.wrappers import features
from backtest_strategies.wrappers.libraries import Wrapper, create, is_recipe, library
from backtest_strategies.wrappers.seeds import SEED, repeat_message, seed_parts, seeded

_FEWEST_PAIRS = 10
_ROWS_COMPARED = 3


@dataclass(frozen=True)
class _Regression:
    estimator: Any
    mean: Floats
    """Of each feature over the pairs that the estimator saw, like `deviation`."""
    deviation: Floats

    def predict(self, row: Floats) -> float:
        """A missing feature is taken at its mean."""
        scores = np.nan_to_num((row - self.mean) / self.deviation)
        with seeded():
            return float(np.asarray(self.estimator.predict(scores[None])).item())


@dataclass(frozen=True)
class _RegressorEstimate:
    slope_rank: int | None
    """The contract to which the curve's slope runs."""
    regressions: dict[tuple[int, int], _Regression | None]
    """By rank and horizon."""


def _regress(estimator: Any, x: Floats, y: Floats) -> _Regression | None:
    """On standardised features, over the pairs without a gap. None if those are too few."""
    complete = ~np.isnan(x).any(axis=1) & ~np.isnan(y)
    if complete.sum() < _FEWEST_PAIRS:
        return None
    x = x[complete]
    y = y[complete]
    mean = x.mean(axis=0)
    deviation = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
    with seeded():
        estimator.fit((x - mean) / deviation, y)
    return _Regression(estimator, mean, deviation)


class Regressor(Wrapper):
    """A scikit-learn estimator that predicts each horizon's log change. Needs the extra `sklearn`."""

    __backtest_declines__ = (
        f"the window has fewer than {_FEWEST_PAIRS} complete pairs of features and changes over that horizon",
        "Raise `size`, or lower `lags`.",
    )

    estimator: Any = "sklearn.linear_model:Ridge"
    """As "module:Class", or from Python an object, which may be a pipeline."""
    settings: dict[str, Any] = {}
    """The estimator's parameters, such as `alpha`."""
    lags: NonNegativeInt = 4
    """The number of the target's latest returns among the features."""
    slope: bool = True
    """Whether the curve's slope over its first year is a feature, in a market that has a curve."""
    season: bool = True
    """Whether the sine and cosine of the time of year are features."""
    series: NamedSeries = {}
    """Names from [data.series], or a table of each one's level, log, change or log_change."""

    def _new(self) -> Any:
        """An estimator that has seen no data, and whose random numbers are seeded."""
        base = library("sklearn.base", "sklearn")
        given = create(self.estimator, self.settings) if is_recipe(self.estimator) else self.estimator
        if not all(hasattr(given, method) for method in ("fit", "predict", "get_params")):
            raise InputError(f"{self.estimator!r:.80} is no regressor: it needs fit, predict and get_params.")
        estimator = base.clone(given)
        if not is_recipe(self.estimator):
            try:
                estimator.set_params(**self.settings)
            except ValueError as error:
                raise InputError(f"settings: {error}") from error
        parameters = estimator.get_params()
        unseeded = [key for key in parameters if key.endswith("random_state") and parameters[key] is None]
        if unseeded:
            estimator.set_params(**dict.fromkeys(unseeded, SEED))
        seed_parts(estimator)  # those that `get_params` does not reach
        return estimator

    def _features(self, history: History, rank: int, slope_rank: int | None) -> Floats:
        """(bars, features). The slope runs to `slope_rank`, and the named series come last."""
        columns = []
        if self.lags:
            columns.append(features.lagged_returns(history, rank, self.lags))
        if slope_rank:
            columns.append(features.slopes(history, slope_rank))
        if self.season:
            columns.append(features.seasons(history))
        columns += [transformed(history.series[name], transform) for name, transform in self.series.items()]
        if not columns:
            raise InputError("it has no feature. Set lags, season or series, or supply a curve.")
        return np.column_stack(columns)

    def check(self, history: History, request: Request) -> None:
        history.require(*self.series)
        shortest = request.horizons[:1]
        if not any(self._fit(history, request.columns, shortest).regressions.values()):
            raise InputError(
                f"the first window has fewer than {_FEWEST_PAIRS} complete pairs of features and the change "
                f"over {shortest[0]} bars. Raise `size`, or lower `lags`."
            )

    def _fit(self, history: History, ranks: tuple[int, ...], horizons: tuple[int, ...]) -> _RegressorEstimate:
        slope_rank = features.slope_rank(history) if self.slope else None
        template = self._new()
        clone = library("sklearn.base", "sklearn").clone
        regressions = {}
        for rank in ranks:
            x = self._features(history, rank, slope_rank)
            for h in horizons:
                regressions[rank, h] = _regress(clone(template), x[:-h], features.changes(history, rank, h))
        return _RegressorEstimate(slope_rank, regressions)

    def _repeat_message(self, history: History, estimate: _RegressorEstimate) -> str:
        """Fits the first regression again, to find random numbers that no seed reaches."""
        for (rank, horizon), regression in estimate.regressions.items():
            if regression:
                again = self._fit(history, (rank,), (horizon,)).regressions[rank, horizon]
                assert again  # it has the same pairs
                rows = self._features(history, rank, estimate.slope_rank)[-_ROWS_COMPARED:]
                return repeat_message(list(map(regression.predict, rows)), list(map(again.predict, rows)))
        return ""

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        estimate = self._fit(history, request.columns, request.horizons)
        message = previous.message if previous else self._repeat_message(history, estimate)
        return Fit(estimate, message=message)

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        for name, transform in self.series.items():
            if np.isnan(transformed(history.series[name][-2:], transform)[-1]):
                raise InputError(f"{name} has no {transform} at this origin: it is stale, or not positive.")
        prices = np.full((len(request.columns), len(request.horizons)), np.nan)
        for row, rank in enumerate(request.columns):
            now = self._features(history, rank, fit.state.slope_rank)[-1]
            if np.isnan(now).any():
                warnings.warn("a return or the slope is missing, so its mean is used", stacklevel=1)
            starts = np.full(len(request.horizons), history.curve[-1, 0])
            if rank:
                starts = features.on_curves(history.curve[[-1] * len(starts)], request.ranks[row])
            if (starts <= 0).any():
                warnings.warn("a price that is not positive has no log change, so it is kept", stacklevel=1)
            for column, (h, start) in enumerate(zip(request.horizons, starts)):
                regression = fit.state.regressions[rank, h]
                if start <= 0:
                    prices[row, column] = start
                elif regression:
                    prices[row, column] = start * np.exp(regression.predict(now))
        return prices
