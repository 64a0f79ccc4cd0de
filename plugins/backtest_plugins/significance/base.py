"""What the built-in tests share: when each is oversized, and how a result becomes a row."""

from dataclasses import dataclass
from math import inf
from typing import ClassVar

import numpy as np

from backtest import Floats, Outcome, Sample, Test
from backtest_plugins.figures import ROUNDING
from backtest_plugins.statistics import Result

NO_QUANTILES = "needs quantiles at the levels that the others give"


@dataclass(frozen=True)
class SampleNeeds:
    """What a test needs to keep its level. The figures follow the first table of `make calibration`."""

    origins: float = 0
    spans: int = 0
    """The fewest origins, as a multiple of the span."""
    no_overlap: bool = False

    def are_met(self, origins: int, span: int) -> bool:
        if self.no_overlap and span > 1:
            return False
        return origins >= self.origins and origins >= self.spans * span


NEVER_MET = SampleNeeds(origins=inf)


class CalibratedTest(Test):
    """A test whose false alarms have been measured."""

    needs: ClassVar[SampleNeeds] = SampleNeeds()


def alike(values: Floats, other_values: Floats) -> bool:
    """Equal but for rounding."""
    if not values.size or abs(values.flat[0] - other_values.flat[0]) > ROUNDING * abs(other_values.flat[0]):
        return False  # nearly always, and far quicker
    return bool(np.allclose(values, other_values, rtol=ROUNDING, atol=0, equal_nan=True))


def lacks_quantiles(sample: Sample, forecaster: str, loss: str) -> bool:
    return loss == "pinball" and len(sample) > 0 and bool(np.isnan(sample.loss(forecaster, loss)).all())


def outcome(
    sample: Sample,
    forecaster: str | None,
    benchmark: str | None,
    loss: str | None,
    result: Result,
    remark: str = "",
) -> Outcome:
    """The `remark` says what a p-value rests on, and is left out where there is none."""
    notes = [result.note]
    if not np.isnan(result.p_value):
        notes.append(remark)
    if any(alike(sample.forecasts[label], sample.actual) for label in (forecaster, benchmark) if label):
        notes.append("a forecaster has no error at all")
    note = "; ".join(filter(None, notes))
    return Outcome(forecaster, benchmark, loss, result.statistic, result.p_value, note)
