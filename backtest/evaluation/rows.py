"""The rows that metrics and tests give on one sample. A plugin that raises costs only its own."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import nan
from typing import Any

import numpy as np

from backtest.api.evaluator import Metric, Sample, Test
from backtest.errors import describe
from backtest.study.pickling import from_parent
from backtest.workers.pool import import_modules

Row = Sequence[Any]


@dataclass(frozen=True, eq=False)
class Scoring:
    """Work that stays in one process, where tests share their bootstrap draws."""

    sample: Sample
    plugins: list[tuple[str, Metric | Test]]
    """With their labels."""


@dataclass(frozen=True)
class Rows:
    rows: list[Row]
    failure: str = ""


def _score(label: str, metric: Metric, sample: Sample) -> Rows:
    where = (sample.target, sample.horizon)
    rows: list[Row] = []
    try:
        for score in metric.compute(sample) if len(sample) else ():
            level = nan if score.level is None else float(score.level)
            n = len(sample) if score.n is None else int(score.n)
            name = f"{label}_{score.part}" if score.part else label
            rows.append((name, score.forecaster, score.benchmark, *where, level, float(score.value), n))
    except Exception as error:
        return Rows([(label, None, None, *where, nan, nan, len(sample))], describe(error))
    return Rows(rows)


def _test(label: str, test: Test, sample: Sample) -> Rows:
    where = (sample.target, sample.horizon)
    n = len(sample)
    flags = []
    if sample.apart:
        flags.append("compared apart")
    if 0 < n < 3 * sample.span:
        flags.append("few independent observations (n < 3h)")
    rows: list[Row] = []
    try:
        for outcome in test.compute(sample):
            figures = (float(outcome.statistic), float(outcome.p_value), n)
            note = "; ".join(filter(None, [outcome.note, *flags]))
            rows.append((label, outcome.forecaster, outcome.benchmark, *where, outcome.loss, *figures, note))
    except Exception as error:
        cause = describe(error)
        return Rows([(label, None, None, *where, None, nan, nan, n, f"failed: {cause}")], cause)
    return Rows(rows)


def compute_rows(task: Scoring) -> list[Rows]:
    """For each of its plugins."""
    computed = []
    with np.errstate(all="ignore"):
        for label, plugin in task.plugins:
            if isinstance(plugin, Metric):
                computed.append(_score(label, plugin, task.sample))
            else:
                computed.append(_test(label, plugin, task.sample))
    return computed


def _loaded(pickled: bytes) -> Scoring:
    task: Scoring = from_parent(pickled)
    for _, plugin in task.plugins:
        import_modules(getattr(plugin, "__backtest_imports__", ()))
    return task


def load_in_worker(pickled: bytes) -> Iterator[None]:
    """Import what a task needs, and answer once that is done."""
    with suppress(Exception):  # its tasks then fail too, and are done by the main process
        _loaded(pickled)
    yield None


def compute_in_worker(pickled: bytes) -> Iterator[list[Rows] | None]:
    """One answer: None if this worker cannot load the plugins, or one of them fails here."""
    try:
        computed = compute_rows(_loaded(pickled))
    except Exception:
        yield None
    else:
        yield None if any(rows.failure for rows in computed) else computed
