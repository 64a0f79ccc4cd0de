"""Metrics of quantiles and intervals."""

from collections.abc import Iterator

import numpy as np

from backtest import Floats, Metric, Sample, Score
from backtest_plugins.metrics import mean_score


def _quantiles(sample: Sample) -> Iterator[tuple[str, Floats]]:
    """Each forecaster's quantiles, on the origins at which all who have any have them."""
    has = [~np.isnan(values).any(axis=(1, 2)) for values in sample.quantiles.values()]
    common = np.all([rows for rows in has if rows.any()] or has, axis=0)
    for name in sample.forecasters:
        yield name, np.where(common[:, None, None], sample.quantiles[name], np.nan)


class Pinball(Metric):
    """The mean pinball loss of each quantile."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        for name, quantiles in _quantiles(sample):
            for k, level in enumerate(sample.levels):
                miss = sample.actual - quantiles[..., k]
                yield mean_score(name, np.maximum(level * miss, (level - 1) * miss), level)


class Coverage(Metric):
    """The share of actuals inside each central interval."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        for name, quantiles in _quantiles(sample):
            for k in reversed(range(len(sample.levels) // 2)):
                low, high = quantiles[..., k], quantiles[..., -1 - k]
                inside = np.where(np.isnan(low), np.nan, (low <= sample.actual) & (sample.actual <= high))
                yield mean_score(name, inside, round(sample.levels[-1 - k] - sample.levels[k], 9))


METRICS: dict[str, type[Metric]] = {"pinball": Pinball, "coverage": Coverage}
