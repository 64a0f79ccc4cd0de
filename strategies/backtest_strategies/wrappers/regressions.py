"""Direct regressions by any scikit-learn estimator, over one market or several."""

import warnings
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from pydantic import NonNegativeInt

from backtest import Fit, Floats, History, InputError, Request
from backtest_strategies.transforms import NamedSeries, transformed
from backtest_strategies.wrappers import features
from backtest_strategies.wrappers.libraries import Wrapper, create, is_recipe, library
from backtest_strategies.wrappers.seeds import SEED, repeat_message, seed_parts, seeded

FEWEST_PAIRS = 10
_ROWS_COMPARED = 3
_ROUNDING = 1e-12
"""Log changes below this size are those of a price that stands still."""


@dataclass(frozen=True)
class _Regression:
    """One market's. Its estimator may serve others too."""

    estimator: Any
    mean: Floats
    """Of each feature over this market's pairs, like `deviation`."""
    deviation: Floats
    scale: float
    """The log change that the estimator takes for 1. At 0, the market neither teaches it nor asks it."""

    def scores(self, rows: Floats) -> Floats:
        """A missing feature is taken at its mean."""
        return np.nan_to_num((rows - self.mean) / self.deviation)

    def predict(self, row: Floats) -> float:
        if not self.scale:
            return 0.0
        with seeded():
            return self.scale * float(np.asarray(self.estimator.predict(self.scores(row[None]))).item())


@dataclass(frozen=True)
class _RegressorEstimate:
    slope_ranks: dict[str, int | None]
    """By market: the contract to which the curve's slope runs."""
    regressions: dict[tuple[int, int], dict[str, _Regression]]
    """By rank and horizon, then by market. A market with too few pairs has none."""


def _root_mean_square(changes: Floats) -> float:
    size = float(np.sqrt(np.mean(changes**2)))
    return size if size > _ROUNDING else 0.0


def _regress(
    estimator: Any, pairs: Mapping[str, tuple[Floats, Floats]], scales_changes: bool
) -> dict[str, _Regression]:
    """One fit to all markets' pairs without a gap. Features are standardised within each market."""
    regressions = {}
    scores = []
    changes = []
    for market, (x, y) in pairs.items():
        complete = ~np.isnan(x).any(axis=1) & ~np.isnan(y)
        if complete.sum() < FEWEST_PAIRS:
            continue
        x = x[complete]
        y = y[complete]
        deviation = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1.0)
        scale = _root_mean_square(y) if scales_changes else 1.0
        regressions[market] = _Regression(estimator, x.mean(axis=0), deviation, scale)
        if scale:
            scores.append(regressions[market].scores(x))
            changes.append(y / scale)
    if scores:
        with seeded():
            estimator.fit(np.concatenate(scores), np.concatenate(changes))
    return regressions


def warn_of(market: str, message: str) -> None:
    """A global forecaster's warning is recorded for every market of its date, so it names the one meant."""
    warnings.warn(f"in {market}, {message}" if market else message, stacklevel=1)


class DirectRegressions(Wrapper):
    """The options and the method of `regressor` and `global_regressor`."""

    scales_changes: ClassVar[bool] = False
    """Whether each market's changes are divided by their root mean square."""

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

    def _features(
        self, history: History, market: str, rank: int, slope_ranks: Mapping[str, int | None]
    ) -> Floats:
        """(bars, features). Beside markets that have a curve, one without counts as flat."""
        columns = []
        if self.lags:
            columns.append(features.lagged_returns(history, rank, self.lags))
        slope_rank = slope_ranks[market]
        if slope_rank:
            columns.append(features.slopes(history, slope_rank))
        elif any(slope_ranks.values()):
            columns.append(np.zeros(len(history)))
        if self.season:
            columns.append(features.seasons(history))
        columns += [transformed(history.series[name], transform) for name, transform in self.series.items()]
        if not columns:
            raise InputError("it has no feature. Set lags, season or series, or supply a curve.")
        return np.column_stack(columns)

    def check(self, history: History, request: Request) -> None:
        history.require(*self.series)
        shortest = request.horizons[0]
        estimate = self._estimate({"": history}, {rank: {shortest} for rank in request.columns})
        if not any(estimate.regressions.values()):
            raise InputError(
                f"the first window has fewer than {FEWEST_PAIRS} complete pairs of features and the change "
                f"over {shortest} bars. Raise `size`, or lower `lags`."
            )

    def _estimate(
        self, histories: Mapping[str, History], horizons_by_rank: Mapping[int, set[int]]
    ) -> _RegressorEstimate:
        """Each market teaches the estimators of every rank that it quotes, also of those not its targets."""
        slope_ranks = {}
        for market, history in histories.items():
            slope_ranks[market] = features.slope_rank(history) if self.slope else None
        template = self._new()
        clone = library("sklearn.base", "sklearn").clone
        regressions = {}
        for rank, horizons in horizons_by_rank.items():
            rows = {}
            for market, history in histories.items():
                if rank < history.curve.shape[1]:
                    rows[market] = self._features(history, market, rank, slope_ranks)
            for horizon in sorted(horizons):
                pairs = {}
                for market, x in rows.items():
                    pairs[market] = x[:-horizon], features.changes(histories[market], rank, horizon)
                regressions[rank, horizon] = _regress(clone(template), pairs, self.scales_changes)
        return _RegressorEstimate(slope_ranks, regressions)

    def _repeat_message(self, histories: Mapping[str, History], estimate: _RegressorEstimate) -> str:
        """Fits the first regression again, to find random numbers that no seed reaches."""
        for (rank, horizon), by_market in estimate.regressions.items():
            for market, first in by_market.items():
                if not first.scale:
                    continue
                second = self._estimate(histories, {rank: {horizon}}).regressions[rank, horizon][market]
                rows = self._features(histories[market], market, rank, estimate.slope_ranks)[-_ROWS_COMPARED:]
                return repeat_message(list(map(first.predict, rows)), list(map(second.predict, rows)))
        return ""

    def _fit(
        self, histories: Mapping[str, History], requests: Mapping[str, Request], previous: Fit | None
    ) -> Fit:
        horizons_by_rank: dict[int, set[int]] = defaultdict(set)
        for request in requests.values():
            for rank in request.columns:
                horizons_by_rank[rank].update(request.horizons)
        estimate = self._estimate(histories, horizons_by_rank)
        message = previous.message if previous else self._repeat_message(histories, estimate)
        return Fit(estimate, message=message)

    def _stale_series(self, history: History) -> str:
        """Why a series bars a forecast at this origin; empty if none does."""
        for name, transform in self.series.items():
            if np.isnan(transformed(history.series[name][-2:], transform)[-1]):
                return f"{name} has no {transform} at this origin: it is stale, or not positive."
        return ""

    def _prices(
        self, history: History, request: Request, market: str, estimate: _RegressorEstimate
    ) -> Floats:
        prices = np.full((len(request.columns), len(request.horizons)), np.nan)
        for row, rank in enumerate(request.columns):
            now = self._features(history, market, rank, estimate.slope_ranks)[-1]
            if np.isnan(now).any():
                warn_of(market, "a return or the slope is missing, so its mean is used")
            starts = np.full(len(request.horizons), history.curve[-1, 0])
            if rank:
                starts = features.on_curves(history.curve[[-1] * len(starts)], request.ranks[row])
            if (starts <= 0).any():
                warn_of(market, "a price that is not positive has no log change, so it is kept")
            for column, (horizon, start) in enumerate(zip(request.horizons, starts)):
                regression = estimate.regressions[rank, horizon].get(market)
                if start <= 0:
                    prices[row, column] = start
                elif regression:
                    prices[row, column] = start * np.exp(regression.predict(now))
        return prices
