"""Runs metrics and tests on samples. A plugin that raises costs only its own rows."""

from collections.abc import Callable, Iterator, Sequence
from math import nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

from backtest.api.evaluator import Metric, Sample, Test
from backtest.errors import describe
from backtest.store.tables import from_rows
from backtest.study.study import Entry

Row = tuple[Any, ...]
_WORTH_WORKERS = 12.0
"""Seconds of work. Below that, workers spend what they save on their imports."""
_IMPORTS = 1.5
"""Seconds of the first sample's time."""


class _Rows(NamedTuple):
    rows: list[Row]
    failure: str = ""


def _score(label: str, metric: Metric, sample: Sample) -> _Rows:
    where, rows = (sample.target, sample.horizon), []
    try:
        for one in metric.compute(sample) if len(sample) else ():
            level = nan if one.level is None else float(one.level)
            n = len(sample) if one.n is None else int(one.n)
            rows.append((label, one.forecaster, one.benchmark, *where, level, float(one.value), n))
    except Exception as error:
        return _Rows([(label, None, None, *where, nan, nan, len(sample))], describe(error))
    return _Rows(list(rows))


def _test(label: str, test: Test, sample: Sample) -> _Rows:
    where, n, rows = (sample.target, sample.horizon), len(sample), []
    flags = ["compared apart"] * sample.apart
    flags += ["few independent observations (n < 3h)"] * (0 < n < 3 * sample.span)
    try:
        for one in test.compute(sample):
            figures = (float(one.statistic), float(one.p_value), n)
            note = "; ".join(filter(None, [one.note, *flags]))
            rows.append((label, one.forecaster, one.benchmark, *where, one.loss, *figures, note))
    except Exception as error:
        cause = describe(error)
        return _Rows([(label, None, None, *where, None, nan, nan, n, f"failed: {cause}")], cause)
    return _Rows(list(rows))


def _score_sample(plugins: Sequence[tuple[str, Metric | Test]], sample: Sample) -> list[_Rows]:
    with np.errstate(all="ignore"):
        return [
            _score(label, plugin, sample) if isinstance(plugin, Metric) else _test(label, plugin, sample)
            for label, plugin in plugins
        ]


def _each(
    plugins: Sequence[tuple[str, Metric | Test]], samples: Sequence[Sample], jobs: int | None
) -> Iterator[list[_Rows]]:
    """In order, and in workers once the pace shows that they would pay."""
    for done, sample in enumerate(samples, 1):
        began = perf_counter()
        yield _score_sample(plugins, sample)
        pace = perf_counter() - began - _IMPORTS * (done == 1)
        if jobs != 1 and pace * (len(samples) - done) > _WORTH_WORKERS:
            with parallel_config("loky", inner_max_num_threads=1):
                parallel = Parallel(jobs or -1, return_as="generator", max_nbytes=None)
                yield from parallel(delayed(_score_sample)(plugins, rest) for rest in samples[done:])
            return


def score_samples(
    metrics: Sequence[Entry[Metric]],
    tests: Sequence[Entry[Test]],
    samples: Sequence[Sample],
    jobs: int | None,
    advance: Callable[[int], None],
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The tables of metrics and tests, and cautions about plugins that failed."""
    plugins: list[tuple[str, Metric | Test]] = [(entry.label, entry.plugin) for entry in metrics]
    plugins += [(entry.label, entry.plugin) for entry in tests]
    by_sample, cautions = [], []
    with threadpool_limits(1):
        for found in _each(plugins, samples, jobs):
            by_sample.append(found)
            advance(1)
    rows: dict[str, list[Row]] = {"metrics": [], "tests": []}
    for (label, plugin), own in zip(plugins, zip(*by_sample)):
        rows["metrics" if isinstance(plugin, Metric) else "tests"] += [row for one in own for row in one.rows]
        if failures := [one.failure for one in own if one.failure]:
            cautions.append(f"{label} could not be computed on {len(failures):,} samples: {failures[0]}.")
    return from_rows("metrics", rows["metrics"]), from_rows("tests", rows["tests"]), cautions
