"""Sums the losses of many targets and horizons by origin, which keeps the dependence between them.

A forecaster is known here by its column in the losses.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from backtest import Floats

Days = NDArray[np.datetime64]
Omission = Literal["unanswered", "no_outcome", "no_benchmark", "no_forecast", "no_error", "short"]
"""Why a cell does not count towards a gain."""
_LARGEST_RATIO = 1e50
"""Keeps a forecast that has exploded from overflowing the variances."""


@dataclass(frozen=True, eq=False)
class Losses:
    """Those of one cell."""

    origins: Days
    dates: Days
    """When each actual is settled."""
    values: Floats
    """(origins, forecasters); NaN where a forecaster is not judged."""

    def at(self, rows: NDArray[np.bool_]) -> "Losses":
        if rows.all():
            return self
        return Losses(self.origins[rows], self.dates[rows], self.values[rows])

    def shared_by(self, forecaster: int, benchmark: int) -> "Losses":
        """On the origins at which both are judged."""
        return self.at(~np.isnan(self.values[:, forecaster] + self.values[:, benchmark]))

    def spans(self, origins: Days) -> NDArray[np.intp]:
        """How many of these origins each forecast spans, its own included."""
        spanned = np.searchsorted(origins, self.dates) - np.searchsorted(origins, self.origins)
        return np.asarray(np.maximum(spanned, 1))

    @property
    def is_short(self) -> bool:
        """Whether it has under three origins, or no more than one forecast spans."""
        return len(self.origins) <= int(self.spans(self.origins).max(initial=2))


@dataclass(frozen=True, eq=False)
class LossShares:
    """The losses of several cells by origin, as shares of the benchmark's. Each cell counts the same."""

    origins: Days
    shares: Floats
    """(origins, forecasters): a column's sum is that forecaster's mean loss ratio to the benchmark."""
    weights: Floats
    """(origins,): each origin's part in that sum, which is greater where more targets have it."""
    stretches: float
    """The number of origins over the mean span: how many forecasts would fit without overlap."""

    def gain(self, forecaster: int) -> float:
        return float(1 - self.shares[:, forecaster].sum())


def counted_cells(cells: Sequence[Losses], forecaster: int, benchmark: int) -> dict[int, Losses]:
    """The cells that count towards a forecaster's gain, by their place, on the origins that both have.

    A cell gives no ratio where the benchmark has no loss. And a ratio from a handful of origins would swamp
    the others, so short cells count only if all are short.
    """
    with_ratio = {}
    for place, cell in enumerate(cells):
        shared = cell.shared_by(forecaster, benchmark)
        if shared.values[:, benchmark].any():
            with_ratio[place] = shared
    long_enough = {place: cell for place, cell in with_ratio.items() if not cell.is_short}
    return long_enough or with_ratio


def why_omitted(cell: Losses, forecaster: int, benchmark: int) -> Omission:
    """Of a cell that does not count."""
    if not len(cell.origins):
        return "no_outcome"
    if np.isnan(cell.values[:, benchmark]).all():
        return "no_benchmark"
    shared = cell.shared_by(forecaster, benchmark)
    if not len(shared.origins):
        return "no_forecast"
    return "short" if shared.values[:, benchmark].any() else "no_error"


def _typical_span(cell: Losses, origins: Days) -> int:
    """The upper quartile, since the forecasts near the end of the sample would pull a mean down."""
    spans = np.sort(cell.spans(origins))
    return int(spans[3 * len(spans) // 4])


def loss_shares(cells: Sequence[Losses], forecaster: int, benchmark: int) -> LossShares | None:
    """On the origins that this forecaster shares with the benchmark; None if no cell counts."""
    counted = list(counted_cells(cells, forecaster, benchmark).values())
    if not counted:
        return None
    origins = np.unique(np.concatenate([cell.origins for cell in counted]))
    shares = np.zeros((len(origins), counted[0].values.shape[1]))
    weights = np.zeros(len(origins))
    for cell in counted:
        rows = np.searchsorted(origins, cell.origins)
        weights[rows] += 1 / len(rows)
        shares[rows] += np.minimum(cell.values / cell.values[:, benchmark].sum(), _LARGEST_RATIO)
    span = np.mean([_typical_span(cell, origins) for cell in counted])
    return LossShares(origins, shares / len(counted), weights / len(counted), float(len(origins) / span))


def by_shared_origins(cells: Sequence[Losses], benchmark: int) -> list[list[int]]:
    """Groups of forecasters that have the same of the benchmark's origins. The first has them all."""
    counted = list(counted_cells(cells, benchmark, benchmark).values()) or cells
    gaps = np.isnan(np.concatenate([cell.values for cell in counted]))
    gaps = gaps[~gaps[:, benchmark]]
    groups = defaultdict(list)
    for forecaster in range(gaps.shape[1]):
        groups[gaps[:, forecaster].tobytes()].append(forecaster)
    return sorted(groups.values(), key=lambda group: benchmark not in group)
