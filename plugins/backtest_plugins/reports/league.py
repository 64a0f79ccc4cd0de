"""The league table for one target, loss and benchmark."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isnan, nan

import numpy as np

from backtest import Floats, Results, Sample
from backtest_plugins.metrics import change, relative_loss
from backtest_plugins.significance.pairs import differential
from backtest_plugins.statistics import fixed_smoothing_dm

ALPHA = 0.05
SET_LEVEL = 0.10
LOSS_NAMES = {"squared": "mean squared error", "absolute": "mean absolute error"}


@dataclass
class Cell:
    ratio: float = nan
    p_value: float = nan
    """NaN where the test cannot be computed, or cannot be trusted (n < 3h)."""
    adjusted: float = nan
    """By Holm's method, over the whole table."""
    in_set: bool = False

    @property
    def text(self) -> str:
        return (
            "n/a" if isnan(self.ratio) else f"{self.ratio:.3f}" if self.ratio < 100 else f"{self.ratio:.3g}"
        )

    @property
    def mark(self) -> str:
        return "" if not self.adjusted < ALPHA else "*" if self.ratio < 1 else "!"


@dataclass(frozen=True)
class Row:
    name: str
    apart: bool
    cells: list[Cell]

    @property
    def overall(self) -> float:
        """The geometric mean of its ratios."""
        ratios = [cell.ratio for cell in self.cells if not isnan(cell.ratio)]
        return float(np.prod(np.power(ratios, 1 / len(ratios)))) if ratios else nan


@dataclass(frozen=True)
class League:
    target: str
    loss: str
    benchmark: str
    no_change: bool
    """Whether the benchmark is the price at the origin."""
    unit: str
    """Of the horizons; empty if unknown."""
    samples: list[Sample]
    """The main one for each horizon."""
    rows: list[Row]
    """Best first; those compared apart last."""

    @property
    def horizons(self) -> list[int]:
        return [sample.horizon for sample in self.samples]

    @property
    def subject(self) -> str:
        return "all targets" if self.target == "all" else self.target

    @property
    def title(self) -> str:
        logs = " of log prices" * (self.samples[0].scale == "log")
        return f"{LOSS_NAMES[self.loss].capitalize()}{logs} for {self.subject}, relative to {self.benchmark}"

    @property
    def base_losses(self) -> list[float]:
        """The benchmark's own loss at each horizon."""
        return [
            float(s.loss(self.benchmark, self.loss).mean())
            if len(s) and self.benchmark in s.forecasts
            else nan
            for s in self.samples
        ]


def choices(results: Results) -> tuple[list[str], list[str], list[str]]:
    """The targets, losses and benchmarks that a league can be made for, the default of each first."""
    evaluation, added = results.record["study"]["evaluation"], results.record["added_benchmarks"]
    targets = dict.fromkeys(sample.target for sample in results.samples)
    return (
        sorted(targets, key=lambda target: target != "all"),
        [loss for loss in evaluation["losses"] if loss in LOSS_NAMES] or ["squared"],
        sorted(evaluation["benchmarks"], key=lambda name: name not in added),  # an added one is the harder
    )


def holm(p_values: Sequence[float]) -> Floats:
    """Holm's (1979) adjustment, valid under any dependence between the tests."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def trusted_p_value(sample: Sample, forecaster: str, benchmark: str, loss: str) -> float:
    if len(sample) < 3 * sample.span:
        return nan
    return fixed_smoothing_dm(differential(sample, forecaster, benchmark, loss), sample.span).p_value


def make_league(results: Results, target: str, loss: str, benchmark: str) -> League:
    samples = [sample for sample in results.samples if sample.target == target]
    main = [sample for sample in samples if not sample.apart]
    cells = {name: {sample.horizon: Cell() for sample in main} for name in results.record["labels"]}
    for sample in filter(len, samples):
        if benchmark in sample.forecasters:
            cells[benchmark][sample.horizon].ratio = relative_loss(sample, benchmark, benchmark, loss)
        for name in (name for name, base in sample.pairs if base == benchmark):
            ratio = relative_loss(sample, name, benchmark, loss)
            cells[name][sample.horizon] = Cell(ratio, trusted_p_value(sample, name, benchmark, loss))
    tested = [cell for row in cells.values() for cell in row.values() if not isnan(cell.p_value)]
    for cell, adjusted in zip(tested, holm([cell.p_value for cell in tested])):
        cell.adjusted = float(adjusted)
    tests = results.tests
    members = tests[(tests["test"] == "mcs") & (tests["target"] == target) & (tests["loss"] == loss)]
    for name, horizon in members.loc[members["p_value"] >= SET_LEVEL, ["forecaster", "horizon"]].to_numpy():
        cells[name][horizon].in_set = True
    apart = {name for sample in samples if sample.apart for name in sample.forecasters}
    rows = [Row(name, name in apart, list(row.values())) for name, row in cells.items()]
    rows.sort(key=lambda row: (row.apart, isnan(row.overall), round(row.overall, 9), row.name != benchmark))
    moves = [change(s, s.forecasts[benchmark]) for s in samples if benchmark in s.forecasts and len(s)]
    no_change = bool(moves) and not any(np.nan_to_num(move).any() or np.isnan(move).all() for move in moves)
    frequency = results.record["study"].get("data", {}).get("frequency")
    unit = {"daily": "day", "weekly": "week", "monthly": "month"}.get(frequency, "")
    return League(target, loss, benchmark, no_change, unit, main, rows)
