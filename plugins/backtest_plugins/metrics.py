"""The built-in metrics. An error is actual minus forecast, on the study's scale."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Literal

import numpy as np

from backtest import Floats, Metric, Sample, Score
from backtest_plugins.figures import logs, mean_over_targets, same_but_for_rounding

Anchor = Literal["last_close", "last_bar"]


def _change(prices: Floats, start: Floats) -> Floats:
    """Exactly zero where they differ only by rounding."""
    return np.where(same_but_for_rounding(prices, start), 0.0, prices - start)


def change(sample: Sample, prices: Floats) -> Floats:
    """Prices minus the target at the origin."""
    return _change(prices, sample.last)


def _forecasts_of(sample: Sample, role: str) -> Floats | None:
    """Those of a forecaster with this role, if the sample has one."""
    for label, its_role in sample.roles.items():
        if its_role == role:
            return sample.forecasts[label]
    return None


def _latest_known(sample: Sample, anchor: Anchor) -> Floats:
    """The target as far as it was known at the origin; NaN if no forecaster tells.

    From a bar's average, or from the latest price to an average that is partly known, the direction is
    known in advance. So this is the no-change forecast that knows the latest price.
    """
    last_close = _forecasts_of(sample, "last_close")
    if anchor == "last_close" and last_close is not None:
        return last_close
    if sample.horizon > 0:
        return sample.last
    no_change = _forecasts_of(sample, "no_change")
    return np.full(sample.last.shape, np.nan) if no_change is None else no_change


def moves(sample: Sample, forecaster: str, anchor: Anchor) -> tuple[Floats, Floats]:
    """The actual and the forecast change from what was known at the origin, for judging direction."""
    start = _latest_known(sample, anchor)
    forecast_change = _change(sample.forecasts[forecaster], start)
    if sample.roles.get(forecaster) == "no_change":  # a bar's average is no view on the last daily price
        forecast_change = np.zeros(start.shape)
    return _change(sample.actual, start), forecast_change


def relative_loss(sample: Sample, forecaster: str, benchmark: str, loss: str) -> float:
    """NaN where the benchmark has no loss."""
    benchmark_total = np.nansum(sample.loss(benchmark, loss, benchmark))
    losses = sample.loss(forecaster, loss, benchmark)
    if not benchmark_total > 0 or np.isnan(losses).all():
        return np.nan
    return float(np.nansum(losses) / benchmark_total)


def mean_score(forecaster: str, values: Floats, level: float | None = None) -> Score:
    """Over targets and then origins, without gaps."""
    means = mean_over_targets(values)
    return Score(forecaster, float(means.mean()) if len(means) else np.nan, level=level, n=len(means))


class Average(Metric):
    @abstractmethod
    def values(self, sample: Sample, forecaster: str) -> Floats:
        """(origins, targets); NaN where the metric is undefined."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        return (mean_score(name, self.values(sample, name)) for name in sample.forecasters)


class Me(Average):
    """Mean error. Above zero, the forecasts were too low."""

    def values(self, sample: Sample, forecaster: str) -> Floats:
        return sample.loss(forecaster, "error")[:, None]


class Mse(Average):
    """Mean squared error."""

    def values(self, sample: Sample, forecaster: str) -> Floats:
        return sample.loss(forecaster, "squared")[:, None]


class Rmse(Metric):
    """Root mean squared error."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        return (Score(name, sample.loss(name, "squared").mean() ** 0.5) for name in sample.forecasters)


class Mae(Average):
    """Mean absolute error."""

    def values(self, sample: Sample, forecaster: str) -> Floats:
        return sample.loss(forecaster, "absolute")[:, None]


class Mase(Average):
    """MAE over the mean absolute one-bar change up to the first origin."""

    _scale: ClassVar[str] = "change"

    def values(self, sample: Sample, forecaster: str) -> Floats:
        scale = sample.scales[self._scale]
        return np.abs(sample.error(forecaster)) / (np.nan if np.isnan(scale).any() else scale)


class MaseLastReturn(Mase):
    """MAE over that of repeating the last return, up to the first origin, as in Kearney and Shang."""

    _scale: ClassVar[str] = "return_change"


class MmeUnder(Average):
    """Mean mixed error of log prices: forecasts that are too low count by the error's square root."""

    _sign: ClassVar[int] = 1

    def values(self, sample: Sample, forecaster: str) -> Floats:
        actual = sample.actual
        forecast = sample.forecasts[forecaster]
        if sample.scale == "level":
            actual = logs(actual)
            forecast = logs(forecast)
        size = np.abs(actual - forecast)
        return np.where(self._sign * (actual - forecast) > 0, np.sqrt(size), size)


class MmeOver(MmeUnder):
    """Mean mixed error of log prices: forecasts that are too high count by the error's square root."""

    _sign: ClassVar[int] = -1


class Direction(Average):
    """The share of right directions of change, where the forecast has one."""

    anchor: Anchor = "last_close"
    """On mean bars, `last_bar` measures changes from the bar's average instead of its last price."""

    def values(self, sample: Sample, forecaster: str) -> Floats:
        actual, forecast = moves(sample, forecaster, self.anchor)
        return np.where(np.abs(forecast) > 0, forecast * actual > 0, np.nan)


class MseRatio(Metric):
    """MSE over the benchmark's. Below 1 is better."""

    _loss: ClassVar[str] = "squared"

    def compute(self, sample: Sample) -> Iterator[Score]:
        return (
            Score(name, relative_loss(sample, name, benchmark, self._loss), benchmark)
            for name, benchmark in sample.pairs
        )


class MaeRatio(MseRatio):
    """MAE over the benchmark's. Below 1 is better."""

    _loss: ClassVar[str] = "absolute"


class WinRate(Metric):
    """The share of origins with a smaller absolute error than the benchmark's. A tie counts half."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        for name, benchmark in sample.pairs:
            wins = np.sign(
                sample.loss(benchmark, "absolute", benchmark) - sample.loss(name, "absolute", benchmark)
            )
            yield Score(name, (wins.mean() + 1) / 2, benchmark)
