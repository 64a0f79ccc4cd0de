"""Tests of all forecasters at once."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Literal, TypedDict

import numpy as np
from pydantic import Field, PositiveInt

from backtest import Floats, Outcome, Sample
from backtest_plugins import statistics
from backtest_plugins.significance.base import (
    NEVER_MET,
    NO_QUANTILES,
    CalibratedTest,
    SampleNeeds,
    lacks_quantiles,
    outcome,
)
from backtest_plugins.statistics import Result
from backtest_plugins.statistics.multiple import BlockRule

MANY_MARKETS = 4


class BootstrapArguments(TypedDict):
    """The keywords that all tests of a set take."""

    h: int
    block: BlockRule
    reps: int
    seed: int


def _losses(sample: Sample, labels: Sequence[str], loss: str, benchmark: str | None = None) -> Floats:
    """(origins, labels). For `pinball`, without the origins that come before any interval."""
    columns = [sample.loss(label, loss, benchmark) for label in labels]
    table = np.array(columns).reshape(len(labels), len(sample)).T
    return table[~np.isnan(table).all(axis=1)] if loss == "pinball" else table


class SetTest(CalibratedTest):
    reps: Annotated[int, Field(ge=100, le=100_000)] = 1000
    """Bootstrap draws."""
    block: PositiveInt | Literal["ar"] | None = None
    """The mean block length, or "ar" for Kearney and Shang's rule; by default sqrt(n). Never below h."""
    each_market: bool = False
    """With four markets or more, test each target as well as the pooled samples."""

    @abstractmethod
    def outcomes(self, sample: Sample, loss: str, arguments: BootstrapArguments) -> Iterator[Outcome]: ...

    def compute(self, sample: Sample) -> Iterator[Outcome]:
        for loss in sample.losses:
            if loss == "error":  # a lower signed error is no better
                continue
            if sample.apart:
                note = "lacks too many origins to be among the set"
                yield from (Outcome(label, loss=loss, note=note) for label in sample.forecasters)
            elif sample.markets >= MANY_MARKETS and not (sample.pooled or self.each_market):
                yield Outcome(loss=loss, note="run on the pooled samples only; set each_market = true")
            else:
                arguments = BootstrapArguments(
                    h=sample.span, block=self.block, reps=self.reps, seed=sample.seed
                )
                yield from self.outcomes(sample, loss, arguments)


class Mcs(SetTest):
    """Hansen, Lunde and Nason's model confidence set, by the range statistic."""

    needs: ClassVar[SampleNeeds] = NEVER_MET
    _method: ClassVar[Literal["range", "max"]] = "range"

    def outcomes(self, sample: Sample, loss: str, arguments: BootstrapArguments) -> Iterator[Outcome]:
        labels = [label for label in sample.forecasters if not lacks_quantiles(sample, label, loss)]
        results = statistics.mcs(_losses(sample, labels, loss), method=self._method, **arguments)
        result_of = dict(zip(labels, results))
        for label in sample.forecasters:
            yield outcome(sample, label, None, loss, result_of.get(label, Result(note=NO_QUANTILES)))


class McsMax(Mcs):
    """The model confidence set, by the max statistic."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(spans=15)
    _method: ClassVar[Literal["range", "max"]] = "max"


class ChallengersTest(SetTest):
    @abstractmethod
    def on(
        self, benchmark: Floats, challengers: Floats, arguments: BootstrapArguments
    ) -> Result | list[Result]:
        """One result for all challengers, or one for each."""

    def outcomes(self, sample: Sample, loss: str, arguments: BootstrapArguments) -> Iterator[Outcome]:
        if not sample.pairs:
            yield Outcome(loss=loss, note="no other forecaster shares the benchmark's origins")
        for benchmark in dict.fromkeys(benchmark for _, benchmark in sample.pairs):
            challengers = [label for label, other in sample.pairs if other == benchmark]
            challengers = [label for label in challengers if not lacks_quantiles(sample, label, loss)]
            if not challengers or lacks_quantiles(sample, benchmark, loss):
                yield Outcome(benchmark=benchmark, loss=loss, note=NO_QUANTILES)
                continue
            losses = _losses(sample, [benchmark, *challengers], loss, benchmark)
            results = self.on(losses[:, 0], losses[:, 1:], arguments)
            if isinstance(results, Result):
                yield outcome(sample, None, benchmark, loss, results)
                continue
            for challenger, result in zip(challengers, results):
                yield outcome(sample, challenger, benchmark, loss, result)


class Spa(ChallengersTest):
    """Hansen's test of whether any forecaster beats the benchmark."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(origins=100, spans=8)

    def on(self, benchmark: Floats, challengers: Floats, arguments: BootstrapArguments) -> Result:
        return statistics.spa(benchmark, challengers, **arguments)


class RealityCheck(ChallengersTest):
    """White's test of whether any forecaster beats the benchmark."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(spans=8)

    def on(self, benchmark: Floats, challengers: Floats, arguments: BootstrapArguments) -> Result:
        return statistics.reality_check(benchmark, challengers, **arguments)


class StepM(ChallengersTest):
    """Romano and Wolf's stepwise search for the forecasters that beat the benchmark."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(origins=100, spans=8)

    level: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The chance of naming even one wrongly."""

    def on(self, benchmark: Floats, challengers: Floats, arguments: BootstrapArguments) -> list[Result]:
        return statistics.stepm(benchmark, challengers, level=self.level, **arguments)
