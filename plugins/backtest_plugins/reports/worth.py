"""What the forecasts were worth, from the rows of the metrics `trade` and `hedge`: tables and a chart."""

from collections.abc import Iterator
from math import isnan
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest_plugins.reports.charts.style import PALETTE, SYMBOLS, Chart, name_axis, rule, text
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.tables import Cell, Table
from backtest_plugins.reports.wording import count, signed_percent, span

_RULES = {
    "trade": {"": ""},
    "hedge": {"vs_always_": " against always", "vs_never_": " against never"},
}
"""By metric: the stems of its rows, and how each continues its label."""


class Worth(NamedTuple):
    gain: float
    low: float
    high: float
    hit_rate: float
    worst_run: float
    n: int
    """The origins at which there was a forecast and a price to deal at."""


def _rules(index: RunIndex) -> Iterator[tuple[str, str, float]]:
    """The title, stem of the metrics' names and cost of each rule that the study asks for."""
    for label, table in index.record["study"].get("metrics", {}).items():
        for stem, words in _RULES.get(table["use"], {}).items():
            yield f"{label}{words}", f"{label}_{stem}", table["cost"]


def _by_forecaster(index: RunIndex, stem: str, target: str, horizon: int) -> dict[str, Worth]:
    def values(part: str) -> dict[str, float]:
        return {one.forecaster: one.value for one in index.scores(f"{stem}{part}", target, horizon)}

    low, high, hit_rate, worst_run = map(values, ("low", "high", "hit_rate", "worst_run"))
    return {
        name: Worth(gain, low[name], high[name], hit_rate[name], worst_run[name], n)
        for name, _, gain, n in index.scores(f"{stem}gain", target, horizon)
    }


def _worths(index: RunIndex, chosen: Selection) -> dict[str, dict[str, Worth]]:
    """By rule, then forecaster, best first. One that never leaves the curve has no view, and is left out."""
    target = index.sampled(chosen.target).name
    names = [row.name for row in index.first_league(target).shown]
    if not index.record["study"]["forecasters"].get(index.futures, {}).get("bars_per_contract"):
        names = [name for name in names if name != index.futures]
    found = {}
    for title, stem, _ in _rules(index):
        every = _by_forecaster(index, stem, target, chosen.horizon)
        if worths := {name: every[name] for name in names if name in every}:
            found[title] = worths
    return found


def _cells(worth: Worth | None) -> list[Cell]:
    if worth is None:
        return [Cell()] * 3
    style = ""
    if worth.low > 0:
        style = "good"
    elif worth.high < 0:
        style = "bad"
    return [
        Cell(signed_percent(worth.gain, 1), span(worth.low, worth.high, 1), style),
        Cell("" if isnan(worth.hit_rate) else f"{worth.hit_rate:.0%}"),
        Cell(signed_percent(worth.worst_run)),
    ]


def worth_table(index: RunIndex, chosen: Selection) -> Table | None:
    worths = _worths(index, chosen)
    if not worths:
        return None
    head = [Cell("forecaster")]
    for title in worths:
        head += [Cell(title, "mean gain"), Cell(small="hit rate"), Cell(small="worst run")]
    origins = {name: worth.n for own in worths.values() for name, worth in own.items()}
    most = max(origins.values())
    rows = []
    for name, n in origins.items():
        label = Cell(name, count(n, "origin") if n < most else "", forecaster=name)
        rows.append([label, *(cell for own in worths.values() for cell in _cells(own.get(name)))])
    costs = " and ".join(dict.fromkeys(f"{100 * cost:g}%" for _, _, cost in _rules(index)))
    note = f"Over {count(most, 'origin')}, at a cost of {costs} a round trip."
    return Table(index.about(chosen.target, chosen.horizon), head, rows, note=note)


def worth_frame(index: RunIndex) -> pd.DataFrame:
    """Every rule, target, horizon and forecaster; empty if neither metric gave a figure."""
    places = dict.fromkeys((sample.target, sample.horizon) for sample in index.results.samples)
    rows = []
    for title, stem, cost in _rules(index):
        for target, horizon in places:
            step = index.targets[target].step if target in index.targets else ""
            keys = {"rule": title, "cost": cost, "target": target, "horizon": horizon, "step": step}
            for name, worth in _by_forecaster(index, stem, target, horizon).items():
                rows.append(keys | {"forecaster": name} | worth._asdict())
    return pd.DataFrame(rows)


def worth_chart(index: RunIndex, chosen: Selection) -> Chart | None:
    worths = _worths(index, chosen)
    if not worths:
        return None
    names = list(dict.fromkeys(name for own in worths.values() for name in own))
    traces = []
    for n, (title, own) in enumerate(worths.items()):
        gain, low, high, *_ = np.array(list(own.values())).T
        offset = 0.6 * (n - (len(worths) - 1) / 2) / len(worths)
        traces.append(
            {
                "x": gain,
                "y": np.array([names.index(name) + offset for name in own]),
                "name": text(title),
                "mode": "markers",
                "marker": {"size": 8, "color": PALETTE[n % len(PALETTE)], "symbol": SYMBOLS[n % 3]},
                "error_x": {"array": high - gain, "arrayminus": gain - low, "width": 0},
                "hoverinfo": "x+name",
            }
        )
    layout = {
        "xaxis": {"tickformat": ".1~%", "hoverformat": "+.2%", "zeroline": False},
        "yaxis": name_axis(names),
        "shapes": [rule("x", 0)],
        "showlegend": True,
        "height": 110 + len(names) * (14 + 8 * len(worths)),
    }
    return Chart(index.about(chosen.target, chosen.horizon), traces, layout)
