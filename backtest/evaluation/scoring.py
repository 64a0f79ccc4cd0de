"""The tables of metrics and tests, from the rows that a folder has kept and those that are new."""

from collections.abc import Callable, Sequence

import pandas as pd
from threadpoolctl import threadpool_limits

from backtest.api.evaluator import Metric, Sample, Test
from backtest.errors import counted
from backtest.evaluation.kept import KeptRows, plugin_key, sample_key
from backtest.evaluation.rows import Row, Rows, Scoring
from backtest.evaluation.sharing import Scorers
from backtest.notices import Notice, caution
from backtest.store.tables import from_rows
from backtest.study.study import Entry

Evaluator = Entry[Metric] | Entry[Test]
Place = tuple[int, int]
"""The number of an evaluator and that of a sample."""


def _keys(evaluators: Sequence[Evaluator], samples: Sequence[Sample]) -> dict[Place, str]:
    """Of the rows that can be kept."""
    sample_keys = [sample_key(sample) for sample in samples]
    keys: dict[Place, str] = {}
    for evaluator, prefix in enumerate(map(plugin_key, evaluators)):
        if prefix:
            keys |= {(evaluator, sample): prefix + key for sample, key in enumerate(sample_keys)}
    return keys


def _compute_missing(
    evaluators: Sequence[Evaluator],
    samples: Sequence[Sample],
    known: dict[Place, Rows],
    scorers: Scorers,
    advance: Callable[[int], None],
) -> None:
    """Add to `known` what it lacks."""
    tasks = []
    places = []
    for number, sample in enumerate(samples):
        missing = {index: entry for index, entry in enumerate(evaluators) if (index, number) not in known}
        if missing:
            tasks.append(Scoring(sample, [(entry.label, entry.plugin) for entry in missing.values()]))
            places.append([(evaluator, number) for evaluator in missing])
    advance(len(samples) - len(tasks))
    with threadpool_limits(1):
        for task, computed in scorers.compute(tasks):
            known.update(zip(places[task], computed, strict=True))
            advance(1)


def score_samples(
    metrics: Sequence[Entry[Metric]],
    tests: Sequence[Entry[Test]],
    samples: Sequence[Sample],
    kept: KeptRows | None,
    scorers: Scorers,
    advance: Callable[[int], None],
) -> tuple[pd.DataFrame, pd.DataFrame, list[Notice]]:
    """The two tables, and cautions about plugins that failed. `advance` counts finished samples."""
    evaluators: list[Evaluator] = [*metrics, *tests]
    keys: dict[Place, str] = {}
    known: dict[Place, Rows] = {}
    if kept:
        keys = _keys(evaluators, samples)
        known = {place: Rows(kept.rows[key]) for place, key in keys.items() if key in kept.rows}
    _compute_missing(evaluators, samples, known, scorers, advance)
    if kept:
        kept.replace({key: known[place].rows for place, key in keys.items() if not known[place].failure})

    tables: dict[str, list[Row]] = {"metrics": [], "tests": []}
    cautions = []
    for number, entry in enumerate(evaluators):
        parts = [known[number, sample] for sample in range(len(samples))]
        for part in parts:
            tables["metrics" if number < len(metrics) else "tests"] += part.rows
        failures = [part.failure for part in parts if part.failure]
        if failures:
            cause = (
                f"{entry.label} could not be computed on {counted(len(failures), 'sample')}: {failures[0]}."
            )
            cautions.append(caution(cause, "Mend that plugin, or name it in [evaluation] skip."))
    return from_rows("metrics", tables["metrics"]), from_rows("tests", tables["tests"]), cautions
