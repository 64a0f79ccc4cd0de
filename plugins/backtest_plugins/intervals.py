"""Metrics of quantiles and intervals. An outside file may give only some levels, so each is taken alone."""

from collections.abc import Iterator

import numpy as np

from backtest import Floats, Metric, Sample, Score
from backtest_plugins.figures import ROUNDING, same_but_for_rounding
from backtest_plugins.metrics import mean_score
from backtest_plugins.worth import Hedge, Trade


def _quantiles(sample: Sample) -> Iterator[tuple[str, dict[float, Floats]]]:
    """Each forecaster's, by level. A level counts only where all who give it for that target have it."""
    common = np.repeat(~np.isnan(sample.actual)[..., None], len(sample.levels), axis=2)
    for quantiles in sample.quantiles.values():
        given = ~np.isnan(quantiles)
        common &= given | ~given.any(axis=0)
    if not sample.weighed:  # a mean over targets needs them all
        common &= common.all(axis=1, keepdims=True)
    for forecaster in sample.forecasters:
        quantiles = np.where(common, sample.quantiles[forecaster], np.nan)
        by_level = dict(zip(sample.levels, np.moveaxis(quantiles, 2, 0)))
        for level, values in sample.other_quantiles.get(forecaster, {}).items():
            is_usable = sample.weighed | ~np.isnan(values).any(axis=1, keepdims=True)
            by_level[level] = np.where(is_usable, values, np.nan)
        yield forecaster, by_level


def _central_bands(quantiles: dict[float, Floats]) -> Iterator[tuple[float, Floats, Floats]]:
    """The level and ends of each central interval, the narrowest first."""
    for lower in sorted(quantiles, reverse=True):
        upper = round(1 - lower, 9)
        if lower < upper and upper in quantiles:
            yield round(upper - lower, 9), quantiles[lower], quantiles[upper]


def inside_bands(sample: Sample) -> Iterator[tuple[str, float, Floats]]:
    """By forecaster and level, (origins, targets): 1 where the band held, 0 where not, NaN without one.

    An average whose days were all known at the origin is no trial of a band, and is NaN too.
    """
    slack = ROUNDING * np.abs(sample.actual)  # for a band of no width
    for forecaster, quantiles in _quantiles(sample):
        was_known = (sample.horizon == 0) & same_but_for_rounding(sample.actual, sample.forecasts[forecaster])
        for level, low, high in _central_bands(quantiles):
            inside = (low - slack <= sample.actual) & (sample.actual <= high + slack)
            yield forecaster, level, np.where(np.isnan(low + high) | was_known, np.nan, inside)


def _mean_loss(sample: Sample, forecaster: str, losses: Floats, level: float, units: Floats) -> Score:
    """Where targets are weighted, each counts once, in `units`."""
    if not sample.weighed:
        return mean_score(forecaster, losses, level)
    given = ~np.isnan(losses)
    counted = given.any(axis=0) & (units > 0)
    means = np.nansum(losses, axis=0)[counted] / given.sum(axis=0)[counted] / units[counted]
    value = float(means.mean()) if len(means) else np.nan
    return Score(forecaster, value, level=level, n=int(given.any(axis=1).sum()))


def _units(sample: Sample) -> Floats:
    """(targets,): the benchmark's mean absolute error."""
    benchmark = sample.pairs[0][1] if sample.pairs else next(iter(sample.forecasts))
    errors = np.abs(sample.error(benchmark))
    means = np.nansum(errors, axis=0) / np.maximum((~np.isnan(errors)).sum(axis=0), 1)
    return np.where(sample.weights("absolute") > 0, means, 0.0)


class Pinball(Metric):
    """The mean pinball loss of each quantile."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        units = _units(sample)
        for forecaster, quantiles in _quantiles(sample):
            for level, values in quantiles.items():
                error = sample.actual - values
                losses = np.maximum(level * error, (level - 1) * error)
                yield _mean_loss(sample, forecaster, losses, level, units)


class Coverage(Metric):
    """The share of actuals inside each central interval."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        for forecaster, level, inside in inside_bands(sample):
            yield mean_score(forecaster, inside, level)


class IntervalScore(Metric):
    """Each central interval's width, plus a penalty for actuals outside it. Lower is better.

    The penalty is 2 / (1 - level) times the distance to the nearer end (Winkler's score).
    """

    def compute(self, sample: Sample) -> Iterator[Score]:
        units = _units(sample)
        for forecaster, quantiles in _quantiles(sample):
            for level, low, high in _central_bands(quantiles):
                outside = np.maximum(low - sample.actual, 0) + np.maximum(sample.actual - high, 0)
                scores = high - low + 2 / (1 - level) * outside
                yield _mean_loss(sample, forecaster, scores, level, units)


METRICS: dict[str, type[Metric]] = {
    "pinball": Pinball,
    "coverage": Coverage,
    "interval_score": IntervalScore,
    "trade": Trade,
    "hedge": Hedge,
}
