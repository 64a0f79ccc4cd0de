"""Metrics and statistical tests, and the sample that they judge."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import nan
from typing import Literal

import numpy as np

from backtest.api.history import Days, Floats
from backtest.api.plugin import Plugin

Loss = Literal["squared", "absolute", "error"]
Scale = Literal["level", "log"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """Forecasts of one target at one horizon, on the origins that its forecasters have in common.

    Arrays are (origins, targets) on the study's scale: one column, or several if `target` is "all".
    """

    target: str
    targets: tuple[str, ...]
    horizon: int
    origins: Days
    span: int
    """The number of origins that one forecast spans: the h of the tests."""
    actual: Floats
    last: Floats
    """The target at the origin; NaN if an outside file leaves it out."""
    forecasts: Mapping[str, Floats]
    quantiles: Mapping[str, Floats]
    """(origins, targets, levels) by forecaster; NaN where it had no interval yet."""
    levels: tuple[float, ...]
    forecasters: tuple[str, ...]
    """Those to be scored on this sample."""
    pairs: tuple[tuple[str, str], ...]
    """The (forecaster, benchmark) comparisons to be made on this sample."""
    apart: bool
    """Whether this is a smaller sample, for a forecaster that lacks over a tenth of the origins."""
    expanding: frozenset[str]
    """Forecasters known to be estimated on an expanding window."""
    scales: Mapping[str, Floats]
    """(targets,): the mean absolute `change` and `return_change` up to the first origin; NaN if unknown."""
    scale: Scale
    losses: tuple[Loss, ...]
    seed: int

    def __len__(self) -> int:
        return len(self.origins)

    def error(self, forecaster: str) -> Floats:
        """(origins, targets): actual minus forecast."""
        return self.actual - self.forecasts[forecaster]

    def loss(self, forecaster: str, loss: str) -> Floats:
        """(origins,): the loss, averaged over targets."""
        error = self.error(forecaster)
        values = {"squared": np.square, "absolute": np.abs, "error": np.positive}[loss](error)
        return np.asarray(values.mean(axis=1))


@dataclass(frozen=True)
class Score:
    """A row of `metrics.csv`. `n` defaults to the sample's length."""

    forecaster: str
    value: float
    benchmark: str | None = None
    level: float | None = None
    n: int | None = None


@dataclass(frozen=True)
class Outcome:
    """A row of `tests.csv`. One that could not be computed has no p-value, and the reason as its note."""

    forecaster: str | None = None
    benchmark: str | None = None
    loss: str | None = None
    statistic: float = nan
    p_value: float = nan
    note: str = ""


class Metric(Plugin):
    """Scores forecasts."""

    @abstractmethod
    def compute(self, sample: Sample) -> Iterable[Score]:
        """Scores for `sample.forecasters`, or for `sample.pairs`."""


class Test(Plugin):
    """Tests a hypothesis about forecasts."""

    __test__ = False  # not one of pytest's

    @abstractmethod
    def compute(self, sample: Sample) -> Iterable[Outcome]:
        """Outcomes for `sample.pairs`, for `sample.forecasters`, or for the set as a whole."""
