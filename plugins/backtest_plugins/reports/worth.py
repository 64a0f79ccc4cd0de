"""What the forecasts were worth, from the rows of the metrics `trade` and `hedge`: tables and a chart."""

from dataclasses import asdict, dataclass
from itertools import product
from math import isnan

import numpy as np
import pandas as pd

from backtest_plugins.reports.charts.style import PALETTE, SYMBOLS, Chart, chart_text, name_axis, rule
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.markup import ReportTable, TableCell, blank_cells
from backtest_plugins.reports.wording import count, percent_range, signed_percent

_PARTS = ("gain", "low", "high", "hit_rate", "worst_run")
_COMPARISONS = {"": "", "vs_always_": " against always", "vs_never_": " against never"}
"""What precedes the parts in the names of a metric's rows, and how that reads after its label."""


@dataclass(frozen=True)
class DealingRule:
    title: str
    stem: str
    """Of the names of its rows in `metrics.csv`."""
    cost: float


@dataclass(frozen=True)
class Worth:
    gain: float
    low: float
    high: float
    hit_rate: float
    worst_run: float
    n: int
    """The origins at which there was a forecast and a price to deal at."""


def _rules(index: RunIndex) -> list[DealingRule]:
    """Those of every metric that has a `cost`, and gives all the parts of a worth."""
    rules = []
    for label, table in index.run.metrics.items():
        for comparison, words in _COMPARISONS.items():
            stem = f"{label}_{comparison}"
            if "cost" in table and all(stem + part in index.metric_names for part in _PARTS):
                rules.append(DealingRule(label + words, stem, table["cost"]))
    return rules


def _by_forecaster(index: RunIndex, dealing: DealingRule, target: str, horizon: int) -> dict[str, Worth]:
    values = {}
    for part in _PARTS:
        for row in index.metric_rows(dealing.stem + part, target, horizon):
            values[row.forecaster, part] = row.value
    worths = {}
    for row in index.metric_rows(f"{dealing.stem}gain", target, horizon):
        figures = {part: values[row.forecaster, part] for part in _PARTS}
        worths[row.forecaster] = Worth(**figures, n=row.n)
    return worths


def _worths(index: RunIndex, chosen: Selection) -> dict[DealingRule, dict[str, Worth]]:
    """By rule, then forecaster, best first. The curve itself has no view to act on, and is left out."""
    target = index.with_samples(chosen.target).name
    shown = index.first_league(target).shown_labels
    labels = [label for label in shown if index.run.forecasters[label].role != "curve"]
    by_rule = {}
    for dealing in _rules(index):
        everyone = _by_forecaster(index, dealing, target, chosen.horizon)
        worths = {label: everyone[label] for label in labels if label in everyone}
        if worths:
            by_rule[dealing] = worths
    return by_rule


def _cells(worth: Worth | None) -> list[TableCell]:
    if worth is None:
        return blank_cells(3)
    style = ""
    if worth.low > 0:
        style = "good"
    elif worth.high < 0:
        style = "bad"
    return [
        TableCell(signed_percent(worth.gain, 1), percent_range(worth.low, worth.high, 1), style),
        TableCell("" if isnan(worth.hit_rate) else f"{worth.hit_rate:.0%}"),
        TableCell(signed_percent(worth.worst_run)),
    ]


def worth_table(index: RunIndex, chosen: Selection) -> ReportTable | None:
    by_rule = _worths(index, chosen)
    if not by_rule:
        return None
    head = [TableCell("forecaster")]
    origins: dict[str, int] = {}
    for dealing, worths in by_rule.items():
        head += [
            TableCell(dealing.title, "mean gain"),
            TableCell(small="hit rate"),
            TableCell(small="worst run"),
        ]
        origins |= {label: worth.n for label, worth in worths.items()}
    most = max(origins.values())
    rows = []
    for label, n in origins.items():
        row = [TableCell(label, count(n, "origin") if n < most else "", forecaster=label)]
        for worths in by_rule.values():
            row += _cells(worths.get(label))
        rows.append(row)
    costs = dict.fromkeys(f"{100 * dealing.cost:g}%" for dealing in by_rule)
    note = f"Over {count(most, 'origin')}, at a cost of {' and '.join(costs)} a round trip."
    return ReportTable(index.caption(chosen.target, chosen.horizon), head, rows, note=note)


def worth_frame(index: RunIndex) -> pd.DataFrame:
    """Every rule, target, horizon and forecaster; empty if neither metric gave a figure."""
    cells = dict.fromkeys((sample.target, sample.horizon) for sample in index.results.samples)
    rows = []
    for dealing, (target, horizon) in product(_rules(index), cells):
        step = index.targets[target].step if target in index.targets else ""
        keys = {
            "rule": dealing.title,
            "cost": dealing.cost,
            "target": target,
            "horizon": horizon,
            "step": step,
        }
        for label, worth in _by_forecaster(index, dealing, target, horizon).items():
            rows.append(keys | {"forecaster": label} | asdict(worth))
    return pd.DataFrame(rows)


def worth_chart(index: RunIndex, chosen: Selection) -> Chart | None:
    by_rule = _worths(index, chosen)
    if not by_rule:
        return None
    labels = list(dict.fromkeys(label for worths in by_rule.values() for label in worths))
    traces = []
    for number, (dealing, worths) in enumerate(by_rule.items()):
        gain, low, high = np.array([(worth.gain, worth.low, worth.high) for worth in worths.values()]).T
        offset = 0.6 * (number - (len(by_rule) - 1) / 2) / len(by_rule)
        color = PALETTE[number % len(PALETTE)]
        traces.append(
            {
                "x": gain,
                "y": np.array([labels.index(label) + offset for label in worths]),
                "name": chart_text(dealing.title),
                "mode": "markers",
                "marker": {"size": 8, "color": color, "symbol": SYMBOLS[number % len(SYMBOLS)]},
                "error_x": {"array": high - gain, "arrayminus": gain - low, "width": 0},
                "hoverinfo": "x+name",
            }
        )
    layout = {
        "xaxis": {"tickformat": ".1~%", "hoverformat": "+.2%", "zeroline": False},
        "yaxis": name_axis(labels),
        "shapes": [rule("x", 0)],
        "showlegend": True,
        "height": 110 + len(labels) * (14 + 8 * len(by_rule)),
    }
    return Chart(index.caption(chosen.target, chosen.horizon), traces, layout)
