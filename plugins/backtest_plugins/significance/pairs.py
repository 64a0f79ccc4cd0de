"""Tests of each forecaster against each benchmark."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt

from backtest import Floats, Outcome, Sample
from backtest_plugins import statistics
from backtest_plugins.significance.base import (
    NO_QUANTILES,
    CalibratedTest,
    SampleNeeds,
    alike,
    lacks_quantiles,
    outcome,
)
from backtest_plugins.statistics import Result
from backtest_plugins.statistics.multiple import NO_OTHER
from backtest_plugins.statistics.result import loss_difference


def _weighted_prices(sample: Sample, forecaster: str, benchmark: str) -> list[Floats]:
    """Actuals and both forecasts, scaled so that their squared errors carry the targets' weights."""
    prices = [sample.actual, sample.forecasts[forecaster], sample.forecasts[benchmark]]
    if not sample.weighed:
        return prices
    scale = np.sqrt(sample.weights("squared", benchmark))
    return [np.nan_to_num(values) * scale for values in prices]


class PairTest(CalibratedTest):
    _losses: ClassVar[tuple[str, ...]] = ()
    """The losses that it is defined for, if not any."""
    _needs_rolling: ClassVar[bool] = False

    @abstractmethod
    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result: ...

    def compute(self, sample: Sample) -> Iterator[Outcome]:
        if not sample.pairs and len(sample.forecasts) == 1:
            yield Outcome(next(iter(sample.forecasts)), note=NO_OTHER)
        for loss in self._losses or sample.losses:
            for forecaster, benchmark in sample.pairs:
                result = self._result(sample, forecaster, benchmark, loss)
                remark = self._remark(sample, forecaster, benchmark, loss)
                yield outcome(sample, forecaster, benchmark, loss, result, remark)

    def _result(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        if lacks_quantiles(sample, forecaster, loss) or lacks_quantiles(sample, benchmark, loss):
            return Result(note=NO_QUANTILES)
        judged = sample.quantiles if loss == "pinball" else sample.forecasts
        if alike(judged[forecaster], judged[benchmark]):
            return Result(note="the forecasts are identical")
        return self.test(sample, forecaster, benchmark, loss)

    def _remark(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> str:
        remarks = []
        if self._needs_rolling and sample.expanding & {forecaster, benchmark}:
            remarks.append("assumes a rolling window, not an expanding one")
        if loss == "pinball":
            lacking = np.isnan(sample.loss(forecaster, loss)).sum()
            if lacking:
                remarks.append(f"without {lacking} origins that lack quantiles")
        return "; ".join(remarks)


class LossTest(PairTest):
    @abstractmethod
    def on(self, d: Floats, h: int) -> Result: ...

    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        d = loss_difference(sample.loss(forecaster, loss, benchmark), sample.loss(benchmark, loss, benchmark))
        if loss == "pinball":
            d = d[~np.isnan(d)]
        return self.on(d, sample.span)


class Dm(LossTest):
    """Diebold and Mariano's test of equal loss."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(spans=20)

    def on(self, d: Floats, h: int) -> Result:
        return statistics.dm(d, h)


class ModifiedDm(LossTest):
    """`dm` with Harvey, Leybourne and Newbold's small-sample correction."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(spans=15)

    def on(self, d: Floats, h: int) -> Result:
        return statistics.modified_dm(d, h)


class FixedSmoothingDm(LossTest):
    """A test of equal loss that keeps its size when forecasts overlap."""

    def on(self, d: Floats, h: int) -> Result:
        return statistics.fixed_smoothing_dm(d, h)


class GwUnconditional(LossTest):
    """Giacomini and White's test of equal loss on average."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(no_overlap=True)
    _needs_rolling: ClassVar[bool] = True

    lags: NonNegativeInt | None = None
    """Of the Newey-West variance; by default h - 1."""

    def on(self, d: Floats, h: int) -> Result:
        return statistics.gw_unconditional(d, h, self.lags)


class GwConditional(LossTest):
    """Giacomini and White's test of whether the last known loss difference predicts the next."""

    _needs_rolling: ClassVar[bool] = True

    def on(self, d: Floats, h: int) -> Result:
        return statistics.gw_conditional(d, h)


class Fluctuation(LossTest):
    """Giacomini and Rossi's test of equal loss at all times."""

    _needs_rolling: ClassVar[bool] = True

    share: Annotated[float, Field(gt=0, lt=1)] = 0.3
    """The moving window, as a share of the origins."""

    def on(self, d: Floats, h: int) -> Result:
        return statistics.fluctuation(d, h, self.share)


class ClarkWest(PairTest):
    """Clark and West's one-sided test, for a model that nests the benchmark."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(no_overlap=True)
    _losses: ClassVar[tuple[str, ...]] = ("squared",)

    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        actual, forecasts, benchmark_forecasts = _weighted_prices(sample, forecaster, benchmark)
        return statistics.clark_west(actual, forecasts, benchmark_forecasts, sample.span)


class Encompassing(PairTest):
    """Harvey, Leybourne and Newbold's one-sided test of whether a forecast adds to the benchmark."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(spans=8)
    _losses: ClassVar[tuple[str, ...]] = ("squared",)

    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        actual, forecasts, benchmark_forecasts = _weighted_prices(sample, forecaster, benchmark)
        return statistics.encompassing(actual, forecasts, benchmark_forecasts, sample.span)
