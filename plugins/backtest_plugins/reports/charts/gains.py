"""Charts of who did better: overall, by horizon and along the curve."""

from collections.abc import Sequence
from math import isnan
from typing import Any

import numpy as np

from backtest_plugins.reports.charts.style import Chart, Trace, name_axis, rival_line, rule, text, titled
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import Row
from backtest_plugins.reports.wording import FINDINGS, series, signed_percent, span

_COLORS = {"better": "#1d5fb8", "undecided": "#4a5568", "no_useful_gain": "#a9b1bf", "worse": "#d9791c"}
_WORST = -0.6
"""Where the axis of gains ends, so that one wild forecaster does not squash the others."""


def _gain_trace(finding: str, places: Sequence[int], rows: Sequence[Row], edge: float) -> Trace:
    gain, low, high = np.array(
        [(one.judgement.gain, one.judgement.low, one.judgement.high) for one in rows]
    ).T
    symbols = [
        ("triangle-left" if row.judgement.gain < edge else "circle") + ("-open" if row.apart else "")
        for row in rows
    ]
    x = np.maximum(gain, edge)
    return {
        "x": x,
        "y": list(places),
        "name": FINDINGS[finding],
        "mode": "markers",
        "marker": {"size": 10, "color": _COLORS[finding], "symbol": symbols},
        "error_x": {"array": np.maximum(high - x, 0), "arrayminus": x - low, "width": 0, "thickness": 2.5},
        "hovertext": [
            f"{text(row.name)}: {signed_percent(gain[k], 1)} ({span(low[k], high[k]) or 'not testable'})"
            for k, row in enumerate(rows)
        ],
        "hoverinfo": "text",
    }


def gains(index: RunIndex, chosen: Selection) -> Chart | None:
    league = index.league(chosen.target, chosen.loss, chosen.benchmark)
    rows = [row for row in league.shown if row.name != league.benchmark and not isnan(row.judgement.gain)]
    if not rows:
        return None
    ends = [0, *(end for row in rows for end in (row.judgement.low, row.judgement.gain, row.judgement.high))]
    edge = max(float(np.nanmin(ends)), min(_WORST, 1.5 * max(row.judgement.gain for row in rows)))
    top = float(np.nanmax(ends))
    margin = 0.04 * max(top - edge, 0.01)
    traces = []
    for finding in FINDINGS:
        if places := [k for k, row in enumerate(rows) if row.judgement.finding == finding]:
            traces.append(_gain_trace(finding, places, [rows[k] for k in places], edge))
    layout = {
        "xaxis": {"range": [edge - margin, top + margin], "tickformat": ".1~%", "zeroline": False},
        "yaxis": name_axis([row.name for row in rows]),
        "shapes": [rule("x", 0)],
        "showlegend": True,
        "height": max(130 + 22 * len(rows), 200),
    }
    caption = f"{league.loss_name} for {league.target.title}, against {league.base_name}"
    if hidden := len(league.rows) - len(league.shown):
        caption += f"; the league table has {hidden} more"
    return Chart(caption, traces, layout)


def ratio_layout(traces: Sequence[Trace], xaxis: dict[str, Any]) -> dict[str, Any]:
    wild = any((np.asarray(trace["y"]) > 5).any() for trace in traces)
    return {
        "xaxis": xaxis,
        "yaxis": {"type": "log" if wild else "linear"},
        "shapes": [rule("y", 1)],
        "showlegend": True,
    }


def _marked(index: RunIndex, name: str, x: Sequence[Any], ratios: Sequence[float]) -> Trace:
    return rival_line(name, list(x), np.array(ratios), index.styles[name]) | {"mode": "lines+markers"}


def by_horizon(index: RunIndex, chosen: Selection) -> Chart | None:
    league = index.league(index.sampled(chosen.target).name, chosen.loss, chosen.benchmark)
    rows = [row for row in league.shown if row.name != league.benchmark and not np.isnan(row.ratios).all()]
    if not rows:
        return None
    traces = [_marked(index, row.name, league.horizons, row.ratios) for row in rows]
    ticks = {"tickvals": league.horizons, "ticktext": [league.target.heading(h) for h in league.horizons]}
    xaxis = titled(league.target.steps) | ticks | {"zeroline": False}
    caption, warning = f"{league.target.title}, against {league.benchmark}", ""
    if apart := [row.name for row in rows if row.apart]:
        warning = f"Measured on fewer origins, so not comparable with the other lines: {series(apart)}."
    return Chart(caption, traces, ratio_layout(traces, xaxis), warning)


def by_contract(index: RunIndex, chosen: Selection) -> Chart | None:
    first = index.priced(chosen.target)
    curve = [one for one in index.singles if one.market == first.market and one.kind == "price"]
    leagues = [index.league(one.name, chosen.loss, chosen.benchmark) for one in curve]
    leagues = [league for league in leagues if chosen.horizon in league.horizons]
    if first.kind != "price" or len(leagues) < 2:
        return None
    ratios = [
        {row.name: row.ratios[league.horizons.index(chosen.horizon)] for row in league.rows}
        for league in leagues
    ]
    names = [text(league.target.name) for league in leagues]
    traces = [
        _marked(index, row.name, names, [one[row.name] for one in ratios])
        for row in index.league(chosen.target, chosen.loss, chosen.benchmark).shown
        if row.name != chosen.benchmark
    ]
    if not traces:
        return None
    caption = f"{first.ahead(chosen.horizon)}, against {chosen.benchmark}"
    return Chart(caption, traces, ratio_layout(traces, {"type": "category"}))
