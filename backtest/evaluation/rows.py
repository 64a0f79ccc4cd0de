"""The rows that metrics and tests give on one sample. A plugin that raises costs only its own."""

from collections.abc import Iterator, Sequence
from math import nan
from typing import Any, NamedTuple

import numpy as np

from backtest.api.evaluator import Metric, Sample, Test
from backtest.errors import describe
from backtest.study.pickling import from_parent

Row = Sequence[Any]


class Scoring(NamedTuple):
    """Work that stays in one process, where tests share their bootstrap draws."""

    sample: Sample
    plugins: list[tuple[str, Metric | Test]]
    """With their labels."""


class Rows(NamedTuple):
    rows: list[Row]
    failure: str = ""


def _score(label: str, metric: Metric, sample: Sample) -> Rows:
    where, rows = (sample.target, sample.horizon), []
    try:
        for one in metric.compute(sample) if len(sample) else ():
            level = nan if one.level is None else float(one.level)
            n = len(sample) if one.n is None else int(one.n)
            name = f"{label}_{one.part}" if one.part else label
            rows.append((name, one.forecaster, one.benchmark, *where, level, float(one.value), n))
    except Exception as error:
        return Rows([(label, None, None, *where, nan, nan, len(sample))], describe(error))
    return Rows(list(rows))


def _test(label: str, test: Test, sample: Sample) -> Rows:
    where, n, rows = (sample.target, sample.horizon), len(sample), []
    flags = []
    if sample.apart:
        flags.append("compared apart")
    if 0 < n < 3 * sample.span:
        flags.append("few independent observations (n < 3h)")
    try:
        for one in test.compute(sample):
            figures = (float(one.statistic), float(one.p_value), n)
            note = "; ".join(filter(None, [one.note, *flags]))
            rows.append((label, one.forecaster, one.benchmark, *where, one.loss, *figures, note))
    except Exception as error:
        cause = describe(error)
        return Rows([(label, None, None, *where, None, nan, nan, n, f"failed: {cause}")], cause)
    return Rows(list(rows))


def compute_rows(task: Scoring) -> list[Rows]:
    """For each of its plugins."""
    with np.errstate(all="ignore"):
        return [
            _score(label, plugin, task.sample)
            if isinstance(plugin, Metric)
            else _test(label, plugin, task.sample)
            for label, plugin in task.plugins
        ]


def compute_in_worker(pickled: bytes) -> Iterator[list[Rows] | None]:
    """One answer: None if this worker cannot load the plugins, or one of them fails here."""
    try:
        found = compute_rows(from_parent(pickled))
    except Exception:
        yield None
    else:
        yield None if any(one.failure for one in found) else found
