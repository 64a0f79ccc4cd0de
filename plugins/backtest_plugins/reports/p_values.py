"""The rows of `tests.csv` in the compact form from which run.js makes its table."""

from collections import defaultdict
from math import isnan
from typing import Any

from backtest_plugins.reports import wording
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.significance.levels import cries_wolf

_ALPHA = 0.05
_WOLF = "raises too many false alarms with so few origins for this horizon"
_COLUMNS = [
    "test",
    "forecaster",
    "benchmark",
    "target",
    "horizon",
    "loss",
    "statistic",
    "p_value",
    "n",
    "note",
]


def _words(statistic: float, p_value: float) -> str:
    """A test without a p-value, such as StepM, answers by its statistic."""
    if not isnan(p_value):
        return wording.p_value(p_value)
    if isnan(statistic):
        return "n/a"
    return {0.0: "no", 1.0: "yes"}.get(statistic, f"{statistic:.4g}")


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
    table = index.results.tests[_COLUMNS].fillna(
        dict.fromkeys(("forecaster", "benchmark", "loss", "note"), "")
    )
    for test, name, benchmark, target, horizon, loss, statistic, p_value, n, note in zip(
        *(table[column].tolist() for column in _COLUMNS)
    ):
        if name not in forecasters or benchmark not in benchmarks:
            continue
        style = "sure" if p_value < _ALPHA else ""
        words, use = _words(statistic, p_value), tables.get(test, {}).get("use", test)
        if words != "n/a" and cries_wolf(use, n, spans[target, horizon, n]):
            style, note = "muted", "; ".join(filter(None, [_WOLF, note]))
        if loss not in losses:  # one that the page cannot choose, such as a third party's own
            test, loss = f"{test} ({loss})", ""
        places = [tests.setdefault(test, len(tests)), forecasters[name], benchmarks[benchmark], losses[loss]]
        found[target, horizon].append([*places, words, style, notes.setdefault(note, len(notes))])
    rows = {
        f"{t},{k}": found[index.sampled(target).name, horizon]
        for t, target in enumerate(index.targets)
        for k, horizon in enumerate(index.horizons(target))
    }
    return {"names": list(tests), "notes": list(notes), "rows": rows}
