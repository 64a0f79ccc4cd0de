"""The targets and horizons that a gain is a mean of, and those that it leaves out, in words."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.wording import listed
from backtest_plugins.verdict.pooling import Omission
from backtest_plugins.verdict.table import CellKey

_LONGEST_IN_HEADLINE = 40
"""In letters."""
_MOST_HORIZONS_NAMED = 6


def _horizons_by_target(cells: Iterable[CellKey]) -> dict[str, tuple[int, ...]]:
    horizons = defaultdict(list)
    for target, horizon in cells:
        horizons[target].append(horizon)
    return {target: tuple(sorted(horizons[target])) for target in horizons}


@dataclass(frozen=True)
class GainScope:
    """Of one forecaster against one benchmark."""

    targets: Mapping[str, ShownTarget]
    cells: Sequence[CellKey]
    omissions: Mapping[CellKey, Omission]
    forecaster: str
    benchmark: str
    loss: str

    @property
    def counted(self) -> list[CellKey]:
        return [cell for cell in self.cells if cell not in self.omissions]

    def leaves_out_horizon(self, horizon: int) -> bool:
        """Whether it does so for every target."""
        return all(counted != horizon for _, counted in self.counted)

    def _named(self, cells: Iterable[CellKey]) -> str:
        """Such as "tin.spot; 12 months ahead for oil.F1 and gas.F1". No list is cut short."""
        all_horizons = _horizons_by_target(self.cells)
        whole_targets = []
        targets_by_phrase = defaultdict(list)
        for name, horizons in _horizons_by_target(cells).items():
            if horizons == all_horizons[name] and len(all_horizons) > 1:
                whole_targets.append(name)
            else:
                targets_by_phrase[self.targets[name].horizons_ahead(horizons)].append(name)
        parts = [listed(whole_targets, len(whole_targets))] if whole_targets else []
        for phrase, names in targets_by_phrase.items():
            is_everywhere = len(names) + len(whole_targets) == len(all_horizons)
            parts.append(phrase if is_everywhere else f"{phrase} for {listed(names, len(names))}")
        return "; ".join(parts)

    def _reason(self, omission: Omission) -> str:
        lacking = "intervals" if self.loss == "pinball" else "forecast"
        return {
            "unanswered": "no forecast by anyone",
            "no_outcome": "no outcome to judge",
            "no_benchmark": f"no {lacking} by {self.benchmark}",
            "no_forecast": f"no {lacking} by {self.forecaster}",
            "no_error": f"{self.benchmark} made no error",
            "short": "too few origins",
        }[omission]

    @property
    def left_out(self) -> str:
        """Such as "12 months ahead (too few origins)"; empty if everything counts."""
        by_omission = defaultdict(list)
        for cell, omission in self.omissions.items():
            by_omission[omission].append(cell)
        parts = [
            f"{self._named(cells)} ({self._reason(omission)})" for omission, cells in by_omission.items()
        ]
        return "; ".join(parts)

    @property
    def headline_limit(self) -> str:
        """To follow a headline, which must not seem to speak of what is left out."""
        if not self.omissions:
            return ""
        named = self._named(self.omissions)
        if len(named) > _LONGEST_IN_HEADLINE:
            named = f"{len(self.omissions)} of {len(self.cells)} pairs of target and horizon"
        return f" (leaving out {named})"

    def subject(self, target: ShownTarget) -> str:
        """The target's title, or how many of its targets count."""
        counted = len(_horizons_by_target(self.counted))
        total = len(_horizons_by_target(self.cells))
        return target.title if counted == total else f"{counted} of the {total} targets"

    @property
    def average(self) -> str:
        """To follow a gain, such as ", on average over 1 and 3 months ahead"."""
        by_target = _horizons_by_target(self.counted)
        phrases = {self.targets[name].horizons_ahead(horizons) for name, horizons in by_target.items()}
        most_horizons = max(map(len, by_target.values()), default=0)
        if len(phrases) != 1 or most_horizons > _MOST_HORIZONS_NAMED:
            return (
                ", on average over the horizons that count"
                if self.omissions
                else ", on average over the horizons"
            )
        if most_horizons > 1:
            return f", on average over {phrases.pop()}"
        return f", counting only {phrases.pop()}" if self.omissions else ""
