"""Runs metrics and tests on samples. A plugin that raises costs only its own rows."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from math import nan
from time import process_time
from typing import NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from threadpoolctl import threadpool_limits

from backtest.api.evaluator import Metric, Sample, Test
from backtest.errors import describe
from backtest.evaluation.kept import KeptRows, Row, plugin_key, sample_key
from backtest.store.tables import from_rows
from backtest.study.digest import Sources
from backtest.study.study import Entry

Evaluator = Entry[Metric] | Entry[Test]
_WORTH_WORKERS = 12.0
"""Seconds of work. Below that, workers spend what they save on their imports."""


class _Task(NamedTuple):
    sample: Sample
    evaluators: list[Evaluator]


class _Rows(NamedTuple):
    rows: list[Row]
    failure: str = ""


def _score(label: str, metric: Metric, sample: Sample) -> _Rows:
    where, rows = (sample.target, sample.horizon), []
    try:
        for one in metric.compute(sample) if len(sample) else ():
            level = nan if one.level is None else float(one.level)
            n = len(sample) if one.n is None else int(one.n)
            name = f"{label}_{one.part}" if one.part else label
            rows.append((name, one.forecaster, one.benchmark, *where, level, float(one.value), n))
    except Exception as error:
        return _Rows([(label, None, None, *where, nan, nan, len(sample))], describe(error))
    return _Rows(list(rows))


def _test(label: str, test: Test, sample: Sample) -> _Rows:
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
        return _Rows([(label, None, None, *where, None, nan, nan, n, f"failed: {cause}")], cause)
    return _Rows(list(rows))


def _score_sample(task: _Task) -> list[_Rows]:
    """All of a sample's tests run in one process, where they share their bootstrap draws."""
    with np.errstate(all="ignore"):
        return [
            _score(one.label, one.plugin, task.sample)
            if isinstance(one.plugin, Metric)
            else _test(one.label, one.plugin, task.sample)
            for one in task.evaluators
        ]


def _score_pickled(pickled: bytes) -> list[_Rows] | None:
    """None if this worker cannot load the plugins, or one of them fails here."""
    try:
        found = _score_sample(pickle.loads(pickled))
    except Exception:
        return None
    return None if any(one.failure for one in found) else found


def _pickled(task: _Task) -> bytes:
    """Not left to joblib: before 1.6 it has a cloudpickle of its own, which knows nothing of local files."""
    try:
        return bytes(cloudpickle.dumps(task))
    except Exception:
        return b""


def _in_workers(tasks: Sequence[_Task], jobs: int) -> Iterator[list[_Rows]]:
    """What a worker cannot do is done here, so the number of workers changes no result."""
    with parallel_config("loky", inner_max_num_threads=1):
        parallel = Parallel(jobs, return_as="generator", batch_size=1)
        for done, found in enumerate(parallel(delayed(_score_pickled)(_pickled(task)) for task in tasks)):
            yield _score_sample(tasks[done]) if found is None else found


def _each(tasks: Sequence[_Task], jobs: int | None) -> Iterator[list[_Rows]]:
    """In order, and in workers once the pace shows that they would pay."""
    with parallel_config("loky"):
        workers = effective_n_jobs(jobs or -1)
    seconds = []
    for done, task in enumerate(tasks, 1):
        began = process_time()
        found = _score_sample(task)
        seconds.append(process_time() - began)
        yield found
        # The slowest sample so far has paid for imports.
        pace = (sum(seconds) - max(seconds)) / (done - 1) if done > 1 else 0
        if workers > 1 and pace * (len(tasks) - done) > _WORTH_WORKERS:
            yield from _in_workers(tasks[done:], workers)
            return


def score_samples(
    metrics: Sequence[Entry[Metric]],
    tests: Sequence[Entry[Test]],
    samples: Sequence[Sample],
    kept: KeptRows | None,
    jobs: int | None,
    advance: Callable[[int], None],
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The tables of metrics and tests, and cautions about plugins that failed. Only new rows are computed."""
    evaluators: list[Evaluator] = [*metrics, *tests]
    keys: dict[tuple[int, int], str] = {}
    found: dict[tuple[int, int], _Rows] = {}
    if kept:
        classes: Sources = {}
        by_plugin = [plugin_key(entry, classes) for entry in evaluators]
        by_sample = [sample_key(sample) for sample in samples]
        keys = {
            (e, s): one + key for e, one in enumerate(by_plugin) if one for s, key in enumerate(by_sample)
        }
        found = {place: _Rows(kept.rows[key]) for place, key in keys.items() if key in kept.rows}
    lacking = {s: [e for e in range(len(evaluators)) if (e, s) not in found] for s in range(len(samples))}
    due = {s: own for s, own in lacking.items() if own}
    advance(len(samples) - len(due))
    tasks = [_Task(samples[s], [evaluators[e] for e in own]) for s, own in due.items()]
    with threadpool_limits(1):
        for computed, (s, own) in zip(_each(tasks, jobs), due.items(), strict=True):
            found.update(((e, s), one) for e, one in zip(own, computed))
            advance(1)
    if kept:
        kept.replace({key: found[place].rows for place, key in keys.items() if not found[place].failure})

    rows: dict[str, list[Row]] = {"metrics": [], "tests": []}
    cautions = []
    for e, entry in enumerate(evaluators):
        parts = [found[e, s] for s in range(len(samples))]
        rows["metrics" if e < len(metrics) else "tests"] += [row for one in parts for row in one.rows]
        if failures := [one.failure for one in parts if one.failure]:
            cautions.append(
                f"{entry.label} could not be computed on {len(failures):,} samples: {failures[0]}."
            )
    return from_rows("metrics", rows["metrics"]), from_rows("tests", rows["tests"]), cautions
