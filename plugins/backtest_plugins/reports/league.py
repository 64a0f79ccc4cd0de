"""The league table for one target, loss and benchmark: the verdict's rows, with the ratio at each horizon."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isnan, nan

import numpy as np
import pandas as pd

from backtest import Floats, Sample
from backtest_plugins.metrics import change
from backtest_plugins.reports.wording import LOSS_NAMES, Target
from backtest_plugins.verdict import Judgement

_MOST_OF_A_GRID = 3
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Row:
    name: str
    judgement: Judgement
    ratios: list[float]
    """Its loss over the benchmark's, by horizon."""
    apart: bool
    """Whether it is judged on fewer origins or markets than the benchmark, and so is not ranked."""
    grid: str

    @property
    def merit(self) -> float:
        """The gain, or where there is no verdict what the ratios say; NaN if neither is known."""
        if not isnan(self.judgement.gain):
            return self.judgement.gain
        known = [ratio for ratio in self.ratios if not isnan(ratio)]
        return 1 - sum(known) / len(known) if known else nan


@dataclass(frozen=True)
class League:
    target: Target
    loss: str
    benchmark: str
    no_change: bool
    """Whether the benchmark is the price at the origin."""
    samples: list[Sample]
    """The main one for each horizon; none for `all` over targets whose horizons count different steps."""
    rows: list[Row]
    """Best first; those compared apart last."""
    scale: str

    @property
    def horizons(self) -> list[int]:
        return [sample.horizon for sample in self.samples]

    @property
    def loss_name(self) -> str:
        name = LOSS_NAMES.get(self.loss, self.loss)
        return f"{name} of log prices" if self.scale == "log" else name

    @property
    def base_name(self) -> str:
        return "no change" if self.no_change else self.benchmark

    @property
    def title(self) -> str:
        return f"{self.loss_name.capitalize()} for {self.target.title}, relative to {self.benchmark}"

    @property
    def rivals(self) -> list[Row]:
        return [row for row in self.rows if row.name != self.benchmark]

    @cached_property
    def shown(self) -> list[Row]:
        """As many rows as a reader can take in: the best few of each grid, and of a crowd the best."""
        taken: Counter[str] = Counter()
        rows: list[Row] = []
        for row in self.rows:
            taken[row.grid] += 1
            crowded = len(rows) >= _MOST_SHOWN and not row.apart
            surplus = bool(row.grid) and taken[row.grid] > _MOST_OF_A_GRID
            if row.name == self.benchmark or not (crowded or surplus):
                rows.append(row)
        return rows

    def frame(self) -> pd.DataFrame:
        index = pd.Index([row.name for row in self.rows], name="forecaster")
        table = pd.DataFrame([row.judgement._asdict() | {"apart": row.apart} for row in self.rows], index)
        table.loc[self.benchmark, ["p_value", "finding"]] = [nan, "benchmark"]
        ratios = {f"h={h}": [row.ratios[k] for row in self.rows] for k, h in enumerate(self.horizons)}
        return table.assign(**ratios)


def paired_losses(sample: Sample, name: str, benchmark: str, loss: str) -> tuple[Floats, Floats]:
    """(origins,): a forecaster's losses and the benchmark's, both NaN wherever either is."""
    own, base = sample.loss(name, loss, benchmark), sample.loss(benchmark, loss, benchmark)
    gaps = np.isnan(own + base)
    return np.where(gaps, np.nan, own), np.where(gaps, np.nan, base)


def sample_with(samples: Sequence[Sample], *names: str) -> Sample | None:
    """Of one target and horizon, the largest sample that holds all these forecasters."""
    holding = (one for one in samples if len(one) and all(name in one.forecasts for name in names))
    return next(holding, None)


def loss_ratio(sample: Sample | None, name: str, benchmark: str, loss: str) -> float:
    if sample is None:
        return nan
    if sample.pooled and not sample.weighed:  # as in the verdict, every target counts the same
        sample = replace(sample, weighed=True)
    own, base = map(np.nansum, paired_losses(sample, name, benchmark, loss))
    return float(own / base) if base > 0 else nan


def is_no_change(samples: Sequence[Sample], name: str) -> bool:
    moves = [change(one, one.forecasts[name]) for one in samples if name in one.forecasts and len(one)]
    return bool(moves) and not any(np.nan_to_num(move).any() or np.isnan(move).all() for move in moves)


def ranked_rows(
    judgements: Mapping[str, Judgement],
    ratios: Mapping[str, list[float]],
    *,
    benchmark: str,
    apart: Collection[str],
    grids: Mapping[str, str],
) -> list[Row]:
    def place(row: Row) -> tuple[bool, bool, float, bool]:
        unknown = isnan(row.merit)
        return unknown, row.apart, 0 if unknown else -round(row.merit, 9), row.name != benchmark

    rows = [
        Row(name, judgements.get(name, Judgement()), own, name in apart, grids.get(name, ""))
        for name, own in ratios.items()
    ]
    return sorted(rows, key=place)
