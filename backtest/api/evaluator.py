"""Metrics and statistical tests, and the sample that they judge."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import nan
from typing import Literal

import numpy as np

from backtest.api.figures import same_but_for_rounding
from backtest.api.history import Days, Floats
from backtest.api.plugin import Plugin
from backtest.api.roles import Role

Loss = Literal["squared", "absolute", "error", "pinball"]
Scale = Literal["level", "log"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """Forecasts of one target at one horizon, on the origins that its forecasters have in common.

    Metrics and tests are handed one at a time, and `results.samples` has them all. Arrays are read-only,
    (origins, targets), on the study's scale: one column, or several if `target` is "all". In a `weighed`
    sample they are NaN where a target lacks an origin.

    Attributes:
        actual: What the target turned out to be.
        forecasts: By label. It holds the benchmarks too, also where they are not to be scored.
        forecasters: The labels to be scored.
        pairs: The (forecaster, benchmark) comparisons to be made.
        span: The number of origins that one forecast overlaps.

    Examples:
        >>> sample = backtest.run(study).samples[0]
        >>> sample.target, sample.horizon, sample.pairs
        ('F1', 1, (('futures', 'random_walk'),))
        >>> sample.error("futures").shape
        (47, 1)
        >>> sample.loss("futures", "squared").shape
        (47,)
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
    """Whether this is a smaller sample, for an incomplete forecaster."""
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
    other_quantiles: Mapping[str, Mapping[float, Floats]] = field(default_factory=dict)
    """(origins, targets) by outside series and level: its quantiles at levels that are not among `levels`."""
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
        losses = {}
        gaps = np.isnan(self.actual)
        for label, quantiles in self.quantiles.items():
            excess = self.actual[:, :, None] - quantiles[:, :, np.isin(self.levels, levels)]
            loss = np.maximum(levels * excess, (levels - 1) * excess).mean(axis=2)
            is_missing = np.isnan(loss)
            leaves_out_a_level = not np.isnan(quantiles[is_missing]).all()
            if not is_missing.all() and not leaves_out_a_level:
                losses[label] = loss
                gaps |= is_missing
        return {label: np.where(gaps, np.nan, losses.get(label, np.nan)) for label in self.quantiles}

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
        exact = same_but_for_rounding(self.actual, self.forecasts[benchmark])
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
    """A row of `metrics.csv`, as a `Metric` yields it.

    Args:
        forecaster: The label that is scored.
        value: The figure.
        benchmark: The label that it is compared with, if any.
        level: That of a quantile or a band, if the figure is about one.
        n: The origins behind the figure; by default the sample's length.
        part: For a metric with several figures. The row's `metric` is then `LABEL_part`.

    Examples:
        >>> backtest.Score("futures", 0.93, benchmark="random_walk").value
        0.93
    """

    forecaster: str
    value: float
    benchmark: str | None = None
    level: float | None = None
    n: int | None = None
    part: str = ""


@dataclass(frozen=True)
class Outcome:
    """A row of `tests.csv`, as a `Test` yields it.

    Args:
        forecaster: The label that is tested; None for a test of the whole set.
        benchmark: The label that it is compared with, if any.
        loss: The loss that the test is about, if any.
        statistic: Negative should favour the forecaster.
        p_value: Leave it out if the test cannot be computed, and give the reason as the note.
        note: What a reader should know about this row.

    Examples:
        >>> backtest.Outcome("futures", "random_walk", "squared", note="the losses never differ").p_value
        nan
    """

    forecaster: str | None = None
    benchmark: str | None = None
    loss: str | None = None
    statistic: float = nan
    p_value: float = nan
    note: str = ""


class Metric(Plugin):
    """Scores forecasts. Its annotated fields are its options, and it gives rows of `results.metrics`.

    Examples:
        >>> class WorstError(backtest.Metric):
        ...     def compute(self, sample):
        ...         for label in sample.forecasters:
        ...             yield backtest.Score(label, np.abs(sample.error(label)).max())
        >>> metrics = backtest.run(study | {"metrics": {"worst": WorstError}}).metrics
        >>> metrics.query("metric == 'worst' and horizon == 1")["forecaster"].tolist()
        ['random_walk', 'futures']
    """

    @abstractmethod
    def compute(self, sample: Sample) -> Iterable[Score]:
        """Scores for `sample.forecasters`, or for `sample.pairs`."""


class Test(Plugin):
    """Tests a hypothesis. Its annotated fields are its options, and it gives rows of `results.tests`.

    Examples:
        >>> from scipy.stats import wilcoxon
        >>> class SignedRanks(backtest.Test):
        ...     def compute(self, sample):
        ...         for label, benchmark in sample.pairs:
        ...             gaps = sample.loss(label, "absolute") - sample.loss(benchmark, "absolute")
        ...             statistic, p_value = wilcoxon(gaps[:: sample.span])
        ...             yield backtest.Outcome(label, benchmark, "absolute", statistic, p_value)
        >>> tests = backtest.run(study | {"tests": {"ranks": SignedRanks}}).tests
        >>> tests.query("test == 'ranks'")["p_value"].between(0, 1).tolist()
        [True, True]
    """

    __test__ = False  # not one of pytest's

    @abstractmethod
    def compute(self, sample: Sample) -> Iterable[Outcome]:
        """Outcomes for `sample.pairs`, for `sample.forecasters`, or for the set as a whole."""
