"""Tests of each forecaster on its own: the forecast change against the actual one."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from backtest import Floats, Outcome, Sample
from backtest_plugins import statistics
from backtest_plugins.metrics import Anchor, change, moves
from backtest_plugins.significance.base import CalibratedTest, SampleNeeds, outcome
from backtest_plugins.statistics import Result


class ChangeTest(CalibratedTest):
    _assumes_no_overlap: ClassVar[bool] = False

    @abstractmethod
    def on(self, actual: Floats, forecast: Floats, h: int) -> Result: ...

    def changes(self, sample: Sample, forecaster: str) -> tuple[Floats, Floats]:
        return change(sample, sample.actual), change(sample, sample.forecasts[forecaster])

    def compute(self, sample: Sample) -> Iterator[Outcome]:
        if sample.pooled:  # these have no loss to average over targets
            return
        for forecaster in sample.forecasters:
            actual, forecast = self.changes(sample, forecaster)
            known = ~np.isnan(actual[:, 0])
            if len(sample) and not known.any():
                lacking = "the column `last`" if np.isnan(sample.last).all() else "random_walk at horizon 0"
                result = Result(note=f"needs {lacking}")
            elif len(sample) and known.sum() <= sample.span:
                result = Result(note="too few origins for this horizon")
            else:
                result = self.on(actual[known, 0], forecast[known, 0], sample.span)
            remarks = []
            if self._assumes_no_overlap and sample.span > 1:
                remarks.append("assumes that forecasts do not overlap")
            if not known.all():
                remarks.append(f"without {(~known).sum()} origins that lack `last`")
            yield outcome(sample, forecaster, None, None, result, "; ".join(remarks))


class MincerZarnowitz(ChangeTest):
    """Mincer and Zarnowitz's test that forecast changes are unbiased and of the right size."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(origins=100, no_overlap=True)

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.mincer_zarnowitz(actual, forecast, h)


class FixedSmoothingMz(ChangeTest):
    """`mincer_zarnowitz` in a form that keeps its size when forecasts overlap."""

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.fixed_smoothing_mz(actual, forecast, h)


class DirectionTest(ChangeTest):
    anchor: Anchor = "last_close"
    """On mean bars, `last_bar` measures changes from the bar's average instead of its last price."""

    def changes(self, sample: Sample, forecaster: str) -> tuple[Floats, Floats]:
        return moves(sample, forecaster, self.anchor)


class PesaranTimmermann(DirectionTest):
    """Pesaran and Timmermann's one-sided test of the direction of change."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(no_overlap=True)
    _assumes_no_overlap: ClassVar[bool] = True

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.pesaran_timmermann(actual, forecast)


class FisherExact(DirectionTest):
    """Fisher's exact one-sided test of the direction of change."""

    needs: ClassVar[SampleNeeds] = SampleNeeds(no_overlap=True)
    __backtest_imports__ = ("scipy.stats",)
    _assumes_no_overlap: ClassVar[bool] = True

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.fisher_exact(actual, forecast)


class FixedSmoothingDirection(DirectionTest):
    """A one-sided test of the direction of change that keeps its size when forecasts overlap."""

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.fixed_smoothing_direction(actual, forecast, h)
