"""Tests of each forecaster against each benchmark."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, NonNegativeInt

from backtest import Floats, Outcome, Sample, Test
from backtest_plugins import statistics
from backtest_plugins.statistics import Result
from backtest_plugins.statistics.result import ROUNDING

NO_QUANTILES = "needs quantiles at the levels that the others give"


def alike(one: Floats, other: Floats) -> bool:
    """Equal but for rounding."""
    if not one.size or abs(one.flat[0] - other.flat[0]) > 1e-12 * abs(other.flat[0]):
        return False  # nearly always, and far quicker
    return bool(np.allclose(one, other, rtol=1e-12, atol=0, equal_nan=True))


def differential(sample: Sample, forecaster: str, benchmark: str, loss: str) -> Floats:
    """The forecaster's loss minus the benchmark's, with no trace of rounding where they are equal."""
    own, other = sample.loss(forecaster, loss, benchmark), sample.loss(benchmark, loss, benchmark)
    d = np.where(np.isclose(own, other, rtol=ROUNDING, atol=0), 0.0, own - other)
    return d[~np.isnan(d)] if loss == "pinball" else d


def lacks_quantiles(sample: Sample, forecaster: str, loss: str) -> bool:
    return loss == "pinball" and len(sample) > 0 and bool(np.isnan(sample.loss(forecaster, loss)).all())


def _weighed_prices(sample: Sample, forecaster: str, benchmark: str) -> list[Floats]:
    """Actuals and both forecasts, scaled so that their squared errors carry the targets' weights."""
    prices = [sample.actual, sample.forecasts[forecaster], sample.forecasts[benchmark]]
    if not sample.weighed:
        return prices
    scale = np.sqrt(sample.weights("squared", benchmark))
    return [np.nan_to_num(values) * scale for values in prices]


def outcome(
    sample: Sample,
    forecaster: str | None,
    benchmark: str | None,
    loss: str | None,
    result: Result,
    remark: str = "",
) -> Outcome:
    perfect = any(alike(sample.forecasts[name], sample.actual) for name in (forecaster, benchmark) if name)
    notes = [result.note]
    if not np.isnan(result.p_value):
        notes.append(remark)
    if perfect:
        notes.append("a forecaster has no error at all")
    return Outcome(
        forecaster, benchmark, loss, result.statistic, result.p_value, "; ".join(filter(None, notes))
    )


class PairTest(Test):
    _losses: ClassVar[tuple[str, ...]] = ()
    """The losses that it is defined for, if not any."""
    _needs_rolling: ClassVar[bool] = False

    @abstractmethod
    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result: ...

    def compute(self, sample: Sample) -> Iterator[Outcome]:
        if not sample.pairs and len(sample.forecasts) == 1:
            yield Outcome(next(iter(sample.forecasts)), note="no other forecaster")
        for loss in self._losses or sample.losses:
            for pair in sample.pairs:
                yield outcome(sample, *pair, loss, *self._result(sample, pair, loss))

    def _result(self, sample: Sample, pair: tuple[str, str], loss: str) -> tuple[Result, str]:
        """With a remark on what it rests on."""
        if any(lacks_quantiles(sample, name, loss) for name in pair):
            return Result(note=NO_QUANTILES), ""
        judged = sample.quantiles if loss == "pinball" else sample.forecasts
        if alike(judged[pair[0]], judged[pair[1]]):
            return Result(note="the forecasts are identical"), ""
        remarks = []
        if self._needs_rolling and not sample.expanding.isdisjoint(pair):
            remarks.append("assumes a rolling window, not an expanding one")
        if loss == "pinball" and (lacking := np.isnan(sample.loss(pair[0], loss)).sum()):
            remarks.append(f"without {lacking} origins that lack quantiles")
        return self.test(sample, *pair, loss), "; ".join(remarks)


class LossTest(PairTest):
    @abstractmethod
    def on(self, d: Floats, h: int) -> Result: ...

    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        return self.on(differential(sample, forecaster, benchmark, loss), sample.span)


class Dm(LossTest):
    """Diebold and Mariano's test of equal loss."""

    def on(self, d: Floats, h: int) -> Result:
        return statistics.dm(d, h)


class ModifiedDm(LossTest):
    """`dm` with Harvey, Leybourne and Newbold's small-sample correction."""

    def on(self, d: Floats, h: int) -> Result:
        return statistics.modified_dm(d, h)


class FixedSmoothingDm(LossTest):
    """A test of equal loss that keeps its size when forecasts overlap."""

    def on(self, d: Floats, h: int) -> Result:
        return statistics.fixed_smoothing_dm(d, h)


class GwUnconditional(LossTest):
    """Giacomini and White's test of equal loss on average."""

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

    _losses: ClassVar[tuple[str, ...]] = ("squared",)

    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        actual, own, other = _weighed_prices(sample, forecaster, benchmark)
        return statistics.clark_west(actual, own, other, sample.span)


class Encompassing(PairTest):
    """Harvey, Leybourne and Newbold's one-sided test of whether a forecast adds to the benchmark."""

    _losses: ClassVar[tuple[str, ...]] = ("squared",)

    def test(self, sample: Sample, forecaster: str, benchmark: str, loss: str) -> Result:
        actual, own, other = _weighed_prices(sample, forecaster, benchmark)
        return statistics.encompassing(actual, own, other, sample.span)
