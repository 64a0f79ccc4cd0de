"""Metrics and statistical tests, and the sample that they judge."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Literal

import numpy as np

from backtest.api.history import Days, Floats
from backtest.api.plugin import Plugin
from backtest.api.roles import Role

Loss = Literal["squared", "absolute", "error", "pinball"]
Scale = Literal["level", "log"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """Forecasts of one target at one horizon, on the origins that its forecasters have in common.

    Arrays are (origins, targets) on the study's scale: one column, or several if `target` is "all".
    In a `weighed` sample they are NaN where a target lacks an origin.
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
    dates: Days | None = None
    """(origins, targets): the day on which each actual is settled."""
    weighed: bool = False
    """Whether `loss` weighs each target by the benchmark's mean loss, as it must where units differ."""
    markets: int = 1
    """The number of markets in the pooled sample that also holds these forecasts; 1 if there is none."""
    pinball_levels: tuple[float, ...] = ()
    """Those that the loss `pinball` averages over, if not all: the levels that every forecaster gives."""
    contract: Floats | None = None
    """(origins, targets), never in logs: the origin's price of the contract that will be the target."""
    no_contract: str = ""
    """Why there is no such price, if a user should be told."""
    roles: Mapping[str, Role] = field(default_factory=dict)
    """What each of `forecasts` is, as its class declares."""

    def __len__(self) -> int:
        return len(self.origins)

    def error(self, forecaster: str) -> Floats:
        """(origins, targets): actual minus forecast."""
        return self.actual - self.forecasts[forecaster]

    @property
    def pooled(self) -> bool:
        """Whether it stands for several targets, though only one may have its horizon."""
        return self.targets != (self.target,)

    @cached_property
    def _pinball(self) -> dict[str, Floats]:
        """By forecaster, where all have quantiles. NaN throughout for one that leaves out a level."""
        levels = np.array(self.pinball_levels or self.levels)
        losses, gaps = {}, np.isnan(self.actual)
        for name, bands in self.quantiles.items():
            above = self.actual[:, :, None] - bands[:, :, np.isin(self.levels, levels)]
            own = np.maximum(levels * above, (levels - 1) * above).mean(axis=2)
            if not np.isnan(own).all() and np.isnan(bands[np.isnan(own)]).all():
                losses[name], gaps = own, gaps | np.isnan(own)
        return {name: np.where(gaps, np.nan, losses.get(name, np.nan)) for name in self.quantiles}

    def target_losses(self, forecaster: str, loss: str) -> Floats:
        """(origins, targets). `pinball` is the mean over the levels, where all forecasters have quantiles."""
        if loss == "pinball":
            return self._pinball[forecaster].copy()
        error = self.error(forecaster)
        return np.asarray({"squared": np.square, "absolute": np.abs, "error": np.positive}[loss](error))

    def weights(self, loss: str, benchmark: str | None = None) -> Floats:
        """(targets,): what each target's loss is multiplied by, before the mean over targets.

        In a `weighed` sample they give every target the same share of the benchmark's loss, whose mean
        becomes 1. A target of which the benchmark makes no error gets none.
        """
        if not self.weighed or not len(self):
            return np.ones(len(self.targets))
        if benchmark is None:
            benchmark = self.pairs[0][1] if self.pairs else next(iter(self.forecasts))
        losses = np.abs(self.target_losses(benchmark, loss))
        exact = np.isclose(self.actual, self.forecasts[benchmark], rtol=1e-12, atol=0, equal_nan=True)
        totals = np.nansum(losses, axis=0)
        counted = (totals > 0) & ~exact.all(axis=0)
        origins = (~np.isnan(losses).all(axis=1)).sum()
        weights = np.zeros(len(self.targets))
        weights[counted] = origins / totals[counted] / counted.mean()
        return weights

    def loss(self, forecaster: str, loss: str, benchmark: str | None = None) -> Floats:
        """(origins,): the loss, averaged over targets with `weights`; by default the first benchmark's."""
        losses = self.target_losses(forecaster, loss)
        if not self.weighed:
            return np.asarray(losses.mean(axis=1))
        weights = self.weights(loss, benchmark)
        means = np.nansum(losses * weights, axis=1) / len(weights)
        return np.where(np.isnan(losses).all(axis=1) | ~weights.any(), np.nan, means)


@dataclass(frozen=True)
class Score:
    """A row of `metrics.csv`. `n` defaults to the sample's length."""

    forecaster: str
    value: float
    benchmark: str | None = None
    level: float | None = None
    n: int | None = None
    part: str = ""
    """Of a metric with several figures: the row's `metric` is `LABEL_part`."""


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
