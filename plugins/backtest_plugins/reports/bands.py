"""How often each forecaster's bands held."""

from dataclasses import dataclass

import numpy as np

from backtest import Floats, Sample
from backtest_plugins.intervals import inside_bands
from backtest_plugins.metrics import mean_score


@dataclass(frozen=True, eq=False)
class BandRecord:
    """Of one band of one forecaster, in one cell or pool."""

    sample: Sample
    inside: Floats
    """(origins, targets): 1 where the band held the actual, 0 where not, and NaN without a band."""
    coverage: float
    n: int


def band_records(samples: list[Sample]) -> dict[tuple[str, int], BandRecord]:
    """By forecaster and the band's percent, for the bands that met any actual."""
    records = {}
    for sample in samples:
        for label, level, inside in inside_bands(sample):
            if not np.isnan(inside).all():
                score = mean_score(label, inside)
                records[label, round(100 * level)] = BandRecord(sample, inside, score.value, score.n or 0)
    return records
