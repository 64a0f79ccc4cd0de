"""The tables of metrics and tests, from the rows that a folder has kept and those that are new."""

from collections.abc import Callable, Iterator, Sequence

import pandas as pd
from threadpoolctl import threadpool_limits

from backtest.api.evaluator import Metric, Sample, Test
from backtest.evaluation.kept import KeptRows, plugin_key, sample_key
from backtest.evaluation.rows import Row, Rows, Scoring
from backtest.evaluation.sharing import Scorers, slow_imports
from backtest.store.tables import from_rows
from backtest.study.study import Entry

Evaluator = Entry[Metric] | Entry[Test]
Place = tuple[int, int]
"""The number of an evaluator and that of a sample."""


def _keys(evaluators: Sequence[Evaluator], samples: Sequence[Sample]) -> dict[Place, str]:
    """Of the rows that can be kept."""
    by_plugin = [plugin_key(entry) for entry in evaluators]
    by_sample = [sample_key(sample) for sample in samples]
    return {(e, s): one + key for e, one in enumerate(by_plugin) if one for s, key in enumerate(by_sample)}


def _due(
    evaluators: Sequence[Evaluator], samples: int, found: dict[Place, Rows]
) -> Iterator[tuple[int, list[int]]]:
    """Each sample with the quick evaluators that it lacks, and with the slow ones."""
    for s in range(samples):
        lacking = [e for e in range(len(evaluators)) if (e, s) not in found]
        slow = [e for e in lacking if slow_imports([evaluators[e].plugin])]
        quick = [e for e in lacking if e not in slow]
        yield from ((s, group) for group in (quick, slow) if group)


def score_samples(
    metrics: Sequence[Entry[Metric]],
    tests: Sequence[Entry[Test]],
    samples: Sequence[Sample],
    kept: KeptRows | None,
    scorers: Scorers,
    advance: Callable[[int], None],
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The two tables, and cautions about plugins that failed. `advance` counts finished samples."""
    evaluators: list[Evaluator] = [*metrics, *tests]
    keys: dict[Place, str] = {}
    found: dict[Place, Rows] = {}
    if kept:
        keys = _keys(evaluators, samples)
        found = {place: Rows(kept.rows[key]) for place, key in keys.items() if key in kept.rows}
    due = list(_due(evaluators, len(samples), found))
    advance(len(samples) - len({s for s, _ in due}))
    plugins = [(entry.label, entry.plugin) for entry in evaluators]
    tasks = [Scoring(samples[s], [plugins[e] for e in group]) for s, group in due]
    with threadpool_limits(1):
        for number, computed in scorers.compute(tasks):
            s, group = due[number]
            found.update(((e, s), one) for e, one in zip(group, computed, strict=True))
            if all((e, s) in found for e in range(len(evaluators))):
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
