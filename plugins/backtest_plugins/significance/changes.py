"""Tests of each forecaster on its own: the forecast change against the actual one."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from backtest import Floats, Outcome, Sample, Test
from backtest_plugins import statistics
from backtest_plugins.metrics import change
from backtest_plugins.significance.pairs import outcome
from backtest_plugins.statistics import Result


class ChangeTest(Test):
    _needs_no_overlap: ClassVar[bool] = True

    @abstractmethod
    def on(self, actual: Floats, forecast: Floats, h: int) -> Result: ...

    def compute(self, sample: Sample) -> Iterator[Outcome]:
        if sample.pooled:  # these have no loss to average over targets
            return
        known = ~np.isnan(sample.last[:, 0])
        for name in sample.forecasters:
            changes = (change(sample, prices)[known, 0] for prices in (sample.actual, sample.forecasts[name]))
            if len(sample) and not known.any():
                result = Result(note="needs the column `last`")
            elif len(sample) and known.sum() <= sample.span:
                result = Result(note="too few origins for this horizon")
            else:
                result = self.on(next(changes), next(changes), sample.span)
            remarks = ["assumes that forecasts do not overlap"] * (self._needs_no_overlap and sample.span > 1)
            remarks += [f"without {(~known).sum()} origins that lack `last`"] * (not known.all())
            yield outcome(sample, name, None, None, result, "; ".join(remarks))


class MincerZarnowitz(ChangeTest):
    """Mincer and Zarnowitz's test that forecast changes are unbiased and of the right size."""

    _needs_no_overlap: ClassVar[bool] = False

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.mincer_zarnowitz(actual, forecast, h)


class PesaranTimmermann(ChangeTest):
    """Pesaran and Timmermann's one-sided test of the direction of change."""

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.pesaran_timmermann(actual, forecast)


class FisherExact(ChangeTest):
    """Fisher's exact one-sided test of the direction of change."""

    def on(self, actual: Floats, forecast: Floats, h: int) -> Result:
        return statistics.fisher_exact(actual, forecast)
