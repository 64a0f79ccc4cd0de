"""The one rule for a forecaster that lacks origins: it is judged on its own, and costs the others none."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from backtest.api.description import RunDescription

Mask = NDArray[np.bool_]

_MOST_LACKING = 0.1
"""The share of origins that a model may fail at and still be ranked. All are then compared without those."""


@dataclass(frozen=True, eq=False)
class Presence:
    """Where each forecaster can be judged, in one cell or pool. Masks are (origins, targets)."""

    targets: tuple[str, ...]
    judged: Mapping[str, Mask]
    """By label: where it has a forecast and there is an actual."""
    absent: frozenset[str]
    """Those without any forecast here."""
    fullest: Mask
    """The mask of the forecaster that has most."""

    def lacks_any(self, label: str) -> bool:
        return label in self.absent or bool((self.fullest & ~self.judged[label]).any())

    def lacks_many(self, label: str) -> bool:
        lacking = (self.fullest & ~self.judged[label]).sum(axis=0)
        return label in self.absent or bool((lacking > _MOST_LACKING * self.fullest.sum(axis=0)).any())


def fullest_mask(judged: Mapping[str, Mask], benchmarks: Sequence[str]) -> Mask:
    """Among equals a benchmark's, and then that with the earliest origins, so that order decides nothing."""

    def fullness(label: str) -> tuple[int, bool, list[int]]:
        by_origin = judged[label].sum(axis=1)
        return int(by_origin.sum()), label in benchmarks, by_origin.tolist()

    return judged[max(judged, key=fullness)]


def incomplete_forecasters(cells: Sequence[Presence], run: RunDescription) -> dict[str, set[str]]:
    """By target: the models that lack over a tenth of the origins at some horizon.

    An outside series beside a model is incomplete if it lacks any, so that it costs a run no origin.
    """
    outside = {label for label, forecaster in run.forecasters.items() if forecaster.role == "outside"}
    incomplete: dict[str, set[str]] = defaultdict(set)
    for cell in cells:
        [target] = cell.targets
        lacking = {label for label in cell.judged if cell.lacks_many(label)}
        has_model = bool(set(cell.judged) - lacking - outside)
        if has_model:
            lacking |= {label for label in outside if cell.lacks_any(label)}
        incomplete[target] |= lacking
    return incomplete


def compared_together(presence: Presence, incomplete: Mapping[str, set[str]]) -> list[str]:
    """Those in the main sample: the complete forecasters, and any other that lacks nothing here."""
    unranked = set().union(*(incomplete[target] for target in presence.targets))
    nearly_whole = [label for label in presence.judged if not presence.lacks_many(label)]
    return [label for label in nearly_whole if label not in unranked or not presence.lacks_any(label)]
