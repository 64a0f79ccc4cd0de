"""Tests of all forecasters at once."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from backtest import Floats, Outcome, Sample, Test
from backtest_plugins import statistics
from backtest_plugins.significance.pairs import NO_QUANTILES, lacks_quantiles, outcome
from backtest_plugins.statistics import Result

MANY_MARKETS = 4


def _losses(sample: Sample, names: Sequence[str], loss: str, benchmark: str | None = None) -> Floats:
    """(origins, names). For `pinball`, without the origins that come before any interval."""
    columns = [sample.loss(name, loss, benchmark) for name in names]
    table = np.array(columns).reshape(len(names), len(sample)).T
    return table[~np.isnan(table).all(axis=1)] if loss == "pinball" else table


class SetTest(Test):
    __backtest_imports__ = ("backtest_plugins.statistics.resampling",)

    reps: Annotated[int, Field(ge=100, le=100_000)] = 1000
    """Bootstrap draws."""
    block: PositiveInt | Literal["ar"] | None = None
    """The mean block length, or "ar" for Kearney and Shang's rule; by default sqrt(n). Never below h."""
    each_market: bool = False
    """With four markets or more, test each target as well as the pooled samples."""

    @abstractmethod
    def under(self, sample: Sample, loss: str, settings: dict[str, Any]) -> Iterator[Outcome]: ...

    def compute(self, sample: Sample) -> Iterator[Outcome]:
        for loss in sample.losses:
            if loss == "error":  # a lower signed error is no better
                continue
            if sample.apart:
                note = "lacks too many origins to be among the set"
                yield from (Outcome(name, loss=loss, note=note) for name in sample.forecasters)
            elif sample.markets >= MANY_MARKETS and not (sample.pooled or self.each_market):
                yield Outcome(loss=loss, note="run on the pooled samples only; set each_market = true")
            else:
                settings = {"h": sample.span, "block": self.block, "reps": self.reps, "seed": sample.seed}
                yield from self.under(sample, loss, settings)


class Mcs(SetTest):
    """Hansen, Lunde and Nason's model confidence set, by the range statistic."""

    _method: ClassVar[Literal["range", "max"]] = "range"

    def under(self, sample: Sample, loss: str, settings: dict[str, Any]) -> Iterator[Outcome]:
        names = [name for name in sample.forecasters if not lacks_quantiles(sample, name, loss)]
        found = dict(
            zip(names, statistics.mcs(_losses(sample, names, loss), method=self._method, **settings))
        )
        for name in sample.forecasters:
            yield outcome(sample, name, None, loss, found.get(name, Result(note=NO_QUANTILES)))


class McsMax(Mcs):
    """The model confidence set, by the max statistic."""

    _method: ClassVar[Literal["range", "max"]] = "max"


class RivalsTest(SetTest):
    @abstractmethod
    def on(self, benchmark: Floats, rivals: Floats, settings: dict[str, Any]) -> Result | list[Result]:
        """One result for all rivals, or one for each."""

    def under(self, sample: Sample, loss: str, settings: dict[str, Any]) -> Iterator[Outcome]:
        if not sample.pairs:
            yield Outcome(loss=loss, note="no other forecaster shares the benchmark's origins")
        for benchmark in dict.fromkeys(benchmark for _, benchmark in sample.pairs):
            rivals = [name for name, other in sample.pairs if other == benchmark]
            rivals = [name for name in rivals if not lacks_quantiles(sample, name, loss)]
            if not rivals or lacks_quantiles(sample, benchmark, loss):
                yield Outcome(benchmark=benchmark, loss=loss, note=NO_QUANTILES)
                continue
            losses = _losses(sample, [benchmark, *rivals], loss, benchmark)
            found = self.on(losses[:, 0], losses[:, 1:], settings)
            if isinstance(found, Result):
                yield outcome(sample, None, benchmark, loss, found)
            else:
                yield from (outcome(sample, name, benchmark, loss, one) for name, one in zip(rivals, found))


class Spa(RivalsTest):
    """Hansen's test of whether any forecaster beats the benchmark."""

    def on(self, benchmark: Floats, rivals: Floats, settings: dict[str, Any]) -> Result:
        return statistics.spa(benchmark, rivals, **settings)


class RealityCheck(RivalsTest):
    """White's test of whether any forecaster beats the benchmark."""

    def on(self, benchmark: Floats, rivals: Floats, settings: dict[str, Any]) -> Result:
        return statistics.reality_check(benchmark, rivals, **settings)


class StepM(RivalsTest):
    """Romano and Wolf's stepwise search for the forecasters that beat the benchmark."""

    level: Annotated[float, Field(gt=0, lt=1)] = 0.05
    """The chance of naming even one wrongly."""

    def on(self, benchmark: Floats, rivals: Floats, settings: dict[str, Any]) -> list[Result]:
        return statistics.stepm(benchmark, rivals, level=self.level, **settings)
