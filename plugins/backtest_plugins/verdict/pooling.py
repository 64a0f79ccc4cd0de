"""Sums the losses of many targets and horizons by origin, which keeps the dependence between them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backtest import Floats

Days = NDArray[np.datetime64]
_LARGEST_RATIO = 1e50
"""Keeps a forecast that has exploded from overflowing the variances."""


@dataclass(frozen=True, eq=False)
class Losses:
    """Those of one target at one horizon."""

    origins: Days
    dates: Days
    """When each actual is settled."""
    values: Floats
    """(origins, forecasters); NaN where a forecaster is not judged."""

    def at(self, rows: NDArray[np.bool_]) -> "Losses":
        return self if rows.all() else Losses(self.origins[rows], self.dates[rows], self.values[rows])

    def spans(self, origins: Days) -> NDArray[np.intp]:
        """How many of these origins each forecast spans, its own included."""
        spanned = np.searchsorted(origins, self.dates) - np.searchsorted(origins, self.origins)
        return np.asarray(np.maximum(spanned, 1))


@dataclass(frozen=True, eq=False)
class Pool:
    origins: Days
    shares: Floats
    """(origins, forecasters): a column's sum is that forecaster's mean loss ratio to the benchmark."""
    weights: Floats
    """(origins,): each one's part in that sum, which is greater where more targets have it."""
    periods: float
    """The number of origins over the mean span: how many forecasts would fit without overlap."""


def _judged(cells: Sequence[Losses], forecaster: int, benchmark: int) -> list[Losses]:
    """Where both have losses, and the benchmark's are not all zero.

    A ratio from a handful of origins would swamp the others, so those count only if there are no others.
    """
    common = [cell.at(~np.isnan(cell.values[:, forecaster] + cell.values[:, benchmark])) for cell in cells]
    usable = [cell for cell in common if cell.values[:, benchmark].any()]
    return [cell for cell in usable if len(cell.origins) > cell.spans(cell.origins).max(initial=2)] or usable


def pool(cells: Sequence[Losses], forecaster: int, benchmark: int) -> Pool | None:
    """On the origins that this forecaster shares with the benchmark, if any. Each cell counts the same."""
    judged = _judged(cells, forecaster, benchmark)
    if not judged:
        return None
    origins = np.unique(np.concatenate([cell.origins for cell in judged]))
    shares = np.zeros((len(origins), judged[0].values.shape[1]))
    weights = np.zeros(len(origins))
    for cell in judged:
        rows = np.searchsorted(origins, cell.origins)
        weights[rows] += 1 / len(rows)
        shares[rows] += np.minimum(cell.values / cell.values[:, benchmark].sum(), _LARGEST_RATIO)
    # The upper quartile, since the forecasts near the end of the sample would pull a mean down.
    span = np.mean([np.sort(cell.spans(origins))[3 * len(cell.origins) // 4] for cell in judged])
    return Pool(origins, shares / len(judged), weights / len(judged), float(len(origins) / span))


def by_coverage(cells: Sequence[Losses], benchmark: int) -> list[list[int]]:
    """Forecasters that have the same of the benchmark's origins. The first group has all of them."""
    judged = _judged(cells, benchmark, benchmark) or cells
    gaps = np.isnan(np.concatenate([cell.values for cell in judged]))
    groups = defaultdict(list)
    for column, own in enumerate(gaps[~gaps[:, benchmark]].T):
        groups[own.tobytes()].append(column)
    return sorted(groups.values(), key=lambda group: benchmark not in group)
