"""The rows of `tests.csv` in the compact form from which run.js makes its table."""

from collections import defaultdict
from collections.abc import Sequence
from math import isnan
from typing import Any

from backtest_plugins.reports import wording
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.significance.catalogue import is_oversized
from backtest_plugins.verdict.findings import ALPHA

_OVERSIZED = "raises too many false alarms with so few origins for this horizon"


def _outcome_text(statistic: float, p_value: float) -> str:
    """A test without a p-value, such as StepM, answers by its statistic."""
    if not isnan(p_value):
        return wording.p_value(p_value)
    if isnan(statistic):
        return "n/a"
    if statistic in (0, 1):
        return "yes" if statistic else "no"
    return f"{statistic:.4g}"


def _places(options: Sequence[str]) -> dict[str, int]:
    return {"": -1} | {option: place for place, option in enumerate(options)}


def every_test(index: RunIndex) -> dict[str, Any]:
    """`rows` by "target,horizon": test, forecaster, benchmark, loss, text, style and note.

    Names are given by their place among the page's choices, and -1 stands for none.
    """
    forecasters = _places(index.featured)
    benchmarks = _places(index.benchmarks)
    losses = _places(index.losses)
    spans = {(sample.target, sample.horizon, len(sample)): sample.span for sample in index.results.samples}
    tests: dict[str, int] = {}
    notes: dict[str, int] = {}
    by_cell = defaultdict(list)
    table = index.results.tests.fillna({"forecaster": "", "benchmark": "", "loss": "", "note": ""})
    for row in table.astype(object).itertuples(index=False):  # pandas' own strings are slow to iterate
        if row.forecaster not in forecasters or row.benchmark not in benchmarks:
            continue
        text = _outcome_text(row.statistic, row.p_value)
        style = "sure" if row.p_value < ALPHA else ""
        note = row.note
        plugin = index.run.tests[row.test]["use"]
        if text != "n/a" and is_oversized(plugin, row.n, spans[row.target, row.horizon, row.n]):
            style = "muted"
            note = f"{_OVERSIZED}; {note}" if note else _OVERSIZED
        # A loss that the page cannot choose, such as a third party's, goes into the test's name.
        test = row.test if row.loss in losses else f"{row.test} ({row.loss})"
        by_cell[row.target, row.horizon].append(
            [
                tests.setdefault(test, len(tests)),
                forecasters[row.forecaster],
                benchmarks[row.benchmark],
                losses.get(row.loss, -1),
                text,
                style,
                notes.setdefault(note, len(notes)),
            ]
        )
    rows = {}
    for target_place, target in enumerate(index.targets):
        for horizon_place, horizon in enumerate(index.horizons(target)):
            rows[f"{target_place},{horizon_place}"] = by_cell[index.with_samples(target).name, horizon]
    return {"names": list(tests), "notes": list(notes), "rows": rows}
