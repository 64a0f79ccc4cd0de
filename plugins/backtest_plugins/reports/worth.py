"""What the forecasts were worth, from the rows of the metrics `trade` and `hedge`: a table and a chart."""

from collections.abc import Iterator
from math import isnan, nan
from typing import NamedTuple

import numpy as np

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


def _rules(index: RunIndex) -> Iterator[tuple[str, str, float]]:
    """The title, stem of the metrics' names and cost of each rule that the study asks for."""
    for label, table in index.record["study"].get("metrics", {}).items():
        for stem, words in _RULES.get(table["use"], {}).items():
            yield f"{label}{words}", f"{label}_{stem}", table["cost"]


def _worths(index: RunIndex, chosen: Selection) -> dict[str, dict[str, Worth]]:
    """By rule, then forecaster, best first. One that never leaves the curve has no view, and is left out."""
    target, found = index.sampled(chosen.target).name, {}
    names = [row.name for row in index.first_league(target).shown if row.name != index.futures]
    for title, stem, _ in _rules(index):
        parts = [
            {name: value for name, _, value, _ in index.scores(f"{stem}{part}", target, chosen.horizon)}
            for part in Worth._fields
        ]
        if worths := {n: Worth(*(part.get(n, nan) for part in parts)) for n in names if n in parts[0]}:
            found[title] = worths
    return found


def _names(worths: dict[str, dict[str, Worth]]) -> list[str]:
    return list(dict.fromkeys(name for own in worths.values() for name in own))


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
    rows = [
        [Cell(name, forecaster=name), *(cell for own in worths.values() for cell in _cells(own.get(name)))]
        for name in _names(worths)
    ]
    costs = " and ".join(dict.fromkeys(f"{100 * cost:g}%" for _, _, cost in _rules(index)))
    origins = count(len(index.samples(chosen.target, chosen.horizon)[0]), "origin")
    note = f"Over {origins}, at a cost of {costs} a round trip."
    return Table(index.about(chosen.target, chosen.horizon), head, rows, note=note)


def worth_chart(index: RunIndex, chosen: Selection) -> Chart | None:
    worths = _worths(index, chosen)
    if not worths:
        return None
    names = _names(worths)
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
