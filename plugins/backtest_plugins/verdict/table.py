"""The table `results.verdict`, from a run's samples."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest import Results, Sample
from backtest_plugins.verdict.findings import Judgement, judge
from backtest_plugins.verdict.pooling import Days, Losses, by_coverage

KEYS = ("period", "target", "loss", "benchmark", "forecaster")
_TYPES = dict.fromkeys(KEYS, "str") | {"in_set": "bool", "n": "int64", "finding": "str"}


def _cell(samples: Sequence[Sample], labels: Sequence[str], loss: str) -> Losses:
    """From the main sample of a target and horizon, and those of the forecasters apart, which lie in it."""
    main = samples[0]
    assert main.dates is not None
    values = np.full((len(main), len(labels)), np.nan)
    for sample in samples:
        rows = np.searchsorted(main.origins, sample.origins)
        for name in sample.forecasters:
            losses = sample.loss(name, loss)
            if loss != "pinball":  # rounding is no error
                exact = np.abs(sample.error(name)) <= 1e-12 * np.abs(sample.actual)
                losses = np.where(exact[:, 0], 0.0, losses)
            values[rows, labels.index(name)] = losses
    return Losses(main.origins, main.dates[:, 0], values)


def _cells(results: Results, loss: str, only: str = "all") -> dict[str, list[Losses]]:
    """By target, with `all` first if there are several."""
    samples, cells = defaultdict(list), defaultdict(list)
    for sample in results.samples:
        if not sample.pooled and only in ("all", sample.target):
            samples[sample.target, sample.horizon].append(sample)
    for (target, _), own in samples.items():
        cells[target].append(_cell(own, results.record["labels"], loss))
    if len(cells) > 1:
        return {"all": [cell for own in cells.values() for cell in own], **cells}
    return dict(cells)


def _benchmarks(record: Mapping[str, Any]) -> list[str]:
    """The study's, and the futures curve: the forecast that anyone can have for nothing."""
    named, tables = record["study"]["evaluation"]["benchmarks"], record["study"].get("forecasters", {})
    uses = {label: tables.get(label, {}).get("use", "") for label in record["labels"]}
    curves = [label for label, use in uses.items() if use == "futures" or use.endswith(":Futures")]
    if "futures" in uses:
        curves = ["futures"]
    return list(named) if set(named) & set(curves) else [*named, *curves[:1]]


def _within(origins: Days, period: Mapping[str, Any]) -> NDArray[np.bool_]:
    inside = np.ones(len(origins), bool)
    if period.get("start"):
        inside &= origins >= np.datetime64(period["start"])
    if period.get("end"):
        inside &= origins <= np.datetime64(period["end"])
    for first, last in period.get("exclude", ()):
        inside &= (origins < np.datetime64(first)) | (origins > np.datetime64(last))
    return inside


def make_table(results: Results) -> pd.DataFrame:
    settings, labels = results.record["study"]["evaluation"], results.record["labels"]
    periods = {"all": {}} | settings.get("periods", {})
    # A lower signed error is no better.
    with np.errstate(over="ignore"):
        by_loss = {loss: _cells(results, loss) for loss in settings["losses"] if loss != "error"}
    targets = list(next(iter(by_loss.values()), {}))
    rows = []
    for period, target, loss in product(periods, targets, by_loss):
        cells = [cell.at(_within(cell.origins, periods[period])) for cell in by_loss[loss][target]]
        for benchmark in _benchmarks(results.record):
            judgements = judge(cells, labels.index(benchmark), loss, settings["seed"])
            rows += [(period, target, loss, benchmark, name, *one) for name, one in zip(labels, judgements)]
    types = dict.fromkeys(Judgement._fields, "float64") | _TYPES
    return pd.DataFrame(rows, columns=[*KEYS, *Judgement._fields]).astype(types)


def partial_forecasters(results: Results, target: str, benchmark: str) -> list[str]:
    """Those judged on fewer targets, horizons or origins than the benchmark, and so not to be ranked."""
    labels = results.record["labels"]
    cells = next(iter(_cells(results, "absolute", target).values()))
    complete = by_coverage(cells, labels.index(benchmark))[0]
    return [label for column, label in enumerate(labels) if column not in complete]
