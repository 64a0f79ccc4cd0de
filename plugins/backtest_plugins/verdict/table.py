"""The table `results.verdict`, from a run's samples."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, fields
from itertools import product

import numpy as np
import pandas as pd

from backtest import Floats, Results, RunDescription, Sample
from backtest_plugins.figures import same_but_for_rounding
from backtest_plugins.verdict.findings import Judgement, judge
from backtest_plugins.verdict.pooling import Losses, Omission, by_shared_origins, counted_cells, why_omitted

KEYS = ("period", "target", "loss", "benchmark", "forecaster")
FIGURES = tuple(field.name for field in fields(Judgement))
_TYPES = (
    dict.fromkeys(KEYS, "str")
    | dict.fromkeys(FIGURES, "float64")
    | {"in_set": "bool", "n": "int64", "finding": "str"}
)

_MAKER = "made_by"
"""The key in a table's `attrs` that tells this verdict from a plugin's."""

CellKey = tuple[str, int]
"""A target and a horizon."""
Cells = dict[CellKey, Losses]


def judged_losses(run: RunDescription) -> list[str]:
    """The study's, without the signed error: a lower one is no better."""
    return [loss for loss in run.evaluation.losses if loss != "error"]


def _benchmarks(run: RunDescription) -> list[str]:
    """The study's, and the futures curve: the forecast that anyone can have for nothing."""
    benchmarks = list(run.evaluation.benchmarks)
    if run.curve is not None and run.curve not in benchmarks:
        benchmarks.append(run.curve)
    return benchmarks


def _losses(sample: Sample, label: str, loss: str) -> Floats:
    """(origins,). Rounding is no error."""
    with np.errstate(over="ignore"):
        losses = sample.loss(label, loss)
    if loss == "pinball":
        return losses
    is_exact = same_but_for_rounding(sample.forecasts[label], sample.actual)
    return np.where(is_exact[:, 0], 0.0, losses)


def _cell(samples: Sequence[Sample], labels: Sequence[str], loss: str) -> Losses:
    """From a cell's main sample, and those of the incomplete forecasters, which lie inside it."""
    main = samples[0]
    assert main.dates is not None
    values = np.full((len(main), len(labels)), np.nan)
    for sample in samples:
        rows = np.searchsorted(main.origins, sample.origins)
        for label in sample.forecasters:
            values[rows, labels.index(label)] = _losses(sample, label, loss)
    return Losses(main.origins, main.dates[:, 0], values)


def cells_by_target(results: Results, loss: str) -> dict[str, Cells]:
    """With `all` first, if there are several targets."""
    samples_by_cell = defaultdict(list)
    for sample in results.samples:
        if not sample.pooled:
            samples_by_cell[sample.target, sample.horizon].append(sample)
    by_target: dict[str, Cells] = defaultdict(dict)
    for (target, horizon), samples in samples_by_cell.items():
        by_target[target][target, horizon] = _cell(samples, results.description.labels, loss)
    if len(by_target) < 2:
        return dict(by_target)
    every_cell: Cells = {}
    for cells in by_target.values():
        every_cell |= cells
    return {"all": every_cell, **by_target}


def in_period(cells: Cells, run: RunDescription, period: str) -> Cells:
    if period == "all":
        return cells
    holds = run.periods[period].holds
    return {key: cell.at(holds(cell.origins)) for key, cell in cells.items()}


def with_hindsight(run: RunDescription, cells: Sequence[Losses]) -> list[int]:
    """The forecasters that are judged here on an origin before their training date."""
    columns = []
    for column, forecaster in enumerate(run.forecasters.values()):
        if forecaster.trained_until:
            origins = np.concatenate([cell.origins[~np.isnan(cell.values[:, column])] for cell in cells])
            if (origins < np.datetime64(forecaster.trained_until)).any():
                columns.append(column)
    return columns


def make_table(results: Results) -> pd.DataFrame:
    run = results.description
    by_loss = {loss: cells_by_target(results, loss) for loss in judged_losses(run)}
    targets = next(iter(by_loss.values()), {})
    rows = []
    for period, target, loss in product(["all", *run.periods], targets, by_loss):
        cells = list(in_period(by_loss[loss][target], run, period).values())
        hindsight = with_hindsight(run, cells)
        for benchmark in _benchmarks(run):
            judgements = judge(cells, run.labels.index(benchmark), loss, run.evaluation.seed, hindsight)
            for label, judgement in zip(run.labels, judgements):
                keys = dict(zip(KEYS, (period, target, loss, benchmark, label)))
                rows.append(keys | asdict(judgement))
    table = pd.DataFrame(rows, columns=[*KEYS, *FIGURES]).astype(_TYPES)
    table.attrs[_MAKER] = __name__
    return table


def is_built_in(verdict: pd.DataFrame) -> bool:
    """Whether `make_table` made it. Of a plugin's verdict, nothing is known but its rows."""
    return bool(verdict.attrs.get(_MAKER) == __name__)


def omissions(run: RunDescription, cells: Cells, forecaster: str, benchmark: str) -> dict[CellKey, Omission]:
    """The cells that do not count towards this forecaster's gain, each with the reason."""
    columns = (run.labels.index(forecaster), run.labels.index(benchmark))
    counted = counted_cells(list(cells.values()), *columns)
    return {key: why_omitted(cells[key], *columns) for place, key in enumerate(cells) if place not in counted}


def unranked_forecasters(run: RunDescription, cells: Cells, target: str, benchmark: str) -> list[str]:
    """The incomplete forecasters, but for those that lack only what the benchmark lacks too."""
    with_all_its_origins = by_shared_origins(list(cells.values()), run.labels.index(benchmark))[0]
    return [
        label
        for column, (label, forecaster) in enumerate(run.forecasters.items())
        if not forecaster.is_complete(target) and column not in with_all_its_origins
    ]
