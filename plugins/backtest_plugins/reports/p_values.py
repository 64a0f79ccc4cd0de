"""The rows of `tests.csv` in the compact form from which run.js makes its table."""

from collections import defaultdict
from math import isnan
from typing import Any

from backtest_plugins.reports import wording
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.significance.catalogue import is_oversized

_ALPHA = 0.05
_WOLF = "raises too many false alarms with so few origins for this horizon"


def _words(statistic: float, p_value: float) -> str:
    """A test without a p-value, such as StepM, answers by its statistic."""
    if not isnan(p_value):
        return wording.p_value(p_value)
    if isnan(statistic):
        return "n/a"
    if statistic in (0, 1):
        return "yes" if statistic else "no"
    return f"{statistic:.4g}"


def every_test(index: RunIndex) -> dict[str, Any]:
    """`rows` by "target,horizon": test, forecaster, benchmark, loss, words, style and note.

    Names are given by their place among the page's choices, and -1 stands for none.
    """
    tables = index.record["study"].get("tests", {})
    forecasters, benchmarks, losses = (
        {"": -1} | {name: n for n, name in enumerate(names)}
        for names in (index.featured, index.benchmarks, index.losses)
    )
    spans = {(one.target, one.horizon, len(one)): one.span for one in index.results.samples}
    tests: dict[str, int] = {}
    notes: dict[str, int] = {}
    found = defaultdict(list)
    table = index.results.tests.fillna({"forecaster": "", "benchmark": "", "loss": "", "note": ""})
    for row in table.astype(object).itertuples(index=False):  # pandas' own strings are slow to iterate
        if row.forecaster not in forecasters or row.benchmark not in benchmarks:
            continue
        test, loss, note = row.test, row.loss, row.note
        words = _words(row.statistic, row.p_value)
        style = "sure" if row.p_value < _ALPHA else ""
        use = tables.get(test, {}).get("use", test)
        if words != "n/a" and is_oversized(use, row.n, spans[row.target, row.horizon, row.n]):
            style = "muted"
            note = f"{_WOLF}; {note}" if note else _WOLF
        if loss not in losses:  # one that the page cannot choose, such as a third party's own
            test, loss = f"{test} ({loss})", ""
        places = [
            tests.setdefault(test, len(tests)),
            forecasters[row.forecaster],
            benchmarks[row.benchmark],
            losses[loss],
        ]
        found[row.target, row.horizon].append([*places, words, style, notes.setdefault(note, len(notes))])
    rows = {
        f"{t},{k}": found[index.sampled(target).name, horizon]
        for t, target in enumerate(index.targets)
        for k, horizon in enumerate(index.horizons(target))
    }
    return {"names": list(tests), "notes": list(notes), "rows": rows}
