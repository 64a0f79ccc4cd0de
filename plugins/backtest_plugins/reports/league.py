"""The league table for one target, loss and benchmark: the verdict's rows, with the ratio at each horizon."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from math import isnan, nan

import numpy as np
import pandas as pd

from backtest import Floats, Sample
from backtest_plugins.metrics import relative_loss
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.wording import LOSS_NAMES
from backtest_plugins.verdict import Judgement

_MOST_OF_A_GRID = 3
_MOST_SHOWN = 20


@dataclass(frozen=True)
class LeagueRow:
    label: str
    judgement: Judgement
    ratios: list[float]
    """Its loss over the benchmark's, by horizon."""
    incomplete: bool
    """Whether it lacks origins, horizons or markets that the benchmark has, and so is not ranked."""
    grid: str

    @property
    def gain(self) -> float:
        """The verdict's, or where there is no verdict what the ratios say; NaN if neither is known."""
        if not isnan(self.judgement.gain):
            return self.judgement.gain
        known = [ratio for ratio in self.ratios if not isnan(ratio)]
        return 1 - sum(known) / len(known) if known else nan

    @property
    def has_gain(self) -> bool:
        return not isnan(self.gain)


@dataclass(frozen=True)
class League:
    target: ShownTarget
    loss: str
    benchmark: str
    benchmark_role: str
    samples: list[Sample]
    """The main one for each horizon; none for `all` over targets whose horizons count different steps."""
    rows: list[LeagueRow]
    """Best first; the incomplete ones last."""
    scale: str
    hindsight: frozenset[str] = frozenset()
    """The forecasters that may have been trained on some of the prices by which they are judged."""

    @property
    def horizons(self) -> list[int]:
        return [sample.horizon for sample in self.samples]

    @property
    def loss_name(self) -> str:
        name = LOSS_NAMES.get(self.loss, self.loss)
        return f"{name} of log prices" if self.scale == "log" else name

    @property
    def benchmark_name(self) -> str:
        """For a sentence."""
        return "no change" if self.benchmark_role == "no_change" else self.benchmark

    @property
    def title(self) -> str:
        return f"{self.loss_name.capitalize()} for {self.target.title}, relative to {self.benchmark}"

    @property
    def challengers(self) -> list[LeagueRow]:
        return [row for row in self.rows if row.label != self.benchmark]

    @property
    def ranked(self) -> list[LeagueRow]:
        """The challengers that have a gain, on all of the benchmark's origins."""
        return [row for row in self.challengers if row.has_gain and not row.incomplete]

    @property
    def unranked(self) -> list[LeagueRow]:
        """The challengers that have a gain, on only some of them."""
        return [row for row in self.challengers if row.has_gain and row.incomplete]

    @cached_property
    def shown(self) -> list[LeagueRow]:
        """As many rows as a reader can take in: the best few of each grid, and of a crowd the best."""
        seen_of_grid: Counter[str] = Counter()
        rows: list[LeagueRow] = []
        for row in self.rows:
            seen_of_grid[row.grid] += 1
            crowded = len(rows) >= _MOST_SHOWN and not row.incomplete
            surplus = bool(row.grid) and seen_of_grid[row.grid] > _MOST_OF_A_GRID
            if row.label == self.benchmark or not (crowded or surplus):
                rows.append(row)
        return rows

    @property
    def shown_labels(self) -> list[str]:
        return [row.label for row in self.shown]

    @property
    def shown_challengers(self) -> list[LeagueRow]:
        return [row for row in self.shown if row.label != self.benchmark]

    def frame(self) -> pd.DataFrame:
        index = pd.Index([row.label for row in self.rows], name="forecaster")
        table = pd.DataFrame([asdict(row.judgement) | {"apart": row.incomplete} for row in self.rows], index)
        table.loc[self.benchmark, ["p_value", "finding"]] = [nan, "benchmark"]
        for column, horizon in enumerate(self.horizons):
            table[f"h={horizon}"] = [row.ratios[column] for row in self.rows]
        return table


def paired_losses(sample: Sample, label: str, benchmark: str, loss: str) -> tuple[Floats, Floats]:
    """(origins,): a forecaster's losses and the benchmark's, both NaN wherever either is."""
    losses = sample.loss(label, loss, benchmark)
    benchmark_losses = sample.loss(benchmark, loss, benchmark)
    gaps = np.isnan(losses + benchmark_losses)
    return np.where(gaps, np.nan, losses), np.where(gaps, np.nan, benchmark_losses)


def sample_with(samples: Sequence[Sample], *labels: str) -> Sample | None:
    """Of one target and horizon, the largest sample that holds all these forecasters."""
    for sample in samples:
        if len(sample) and all(label in sample.forecasts for label in labels):
            return sample
    return None


def loss_ratio(samples: Sequence[Sample], label: str, benchmark: str, loss: str) -> float:
    """On the largest of these samples that holds both; NaN if none does."""
    sample = sample_with(samples, label, benchmark)
    if sample is None:
        return nan
    if sample.pooled and not sample.weighed:  # as in the verdict, every target counts the same
        sample = replace(sample, weighed=True)
    return relative_loss(sample, label, benchmark, loss)


def best_first(rows: Iterable[LeagueRow], benchmark: str) -> list[LeagueRow]:
    """Then the incomplete ones, and then those without a gain. The benchmark wins a tie."""

    def place(row: LeagueRow) -> tuple[bool, bool, float, bool]:
        gain = round(row.gain, 9) if row.has_gain else 0
        return not row.has_gain, row.incomplete, -gain, row.label != benchmark

    return sorted(rows, key=place)
