"""Charts of who did better: overall, by horizon and along the curve."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import Any

import numpy as np

from backtest_plugins.reports.charts.style import (
    Chart,
    Trace,
    chart_text,
    forecaster_line,
    name_axis,
    ratio_layout,
    rule,
    titled,
)
from backtest_plugins.reports.gain_words import interval_text, is_too_wide
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import LeagueRow
from backtest_plugins.reports.wording import FINDINGS, listed, sentences, signed_percent

_COLORS = {"better": "#1d5fb8", "undecided": "#4a5568", "no_useful_gain": "#a9b1bf", "worse": "#d9791c"}
_LOWEST_GAIN = -0.6
"""Where the axis of gains ends, so that one wild forecaster does not squash the others."""


def _symbol(row: LeagueRow, left_edge: float) -> str:
    shape = "triangle-left" if row.gain < left_edge else "circle"
    return f"{shape}-open" if row.incomplete else shape


def _bar(row: LeagueRow) -> tuple[float, float]:
    """The ends of the interval, unless it is too wide to inform."""
    if is_too_wide(row.judgement):
        return np.nan, np.nan
    return row.judgement.low, row.judgement.high


def _hover_text(row: LeagueRow) -> str:
    interval = interval_text(row.judgement) or "not testable"
    return f"{chart_text(row.label)}: {signed_percent(row.gain, 1)} ({interval})"


def _gain_trace(finding: str, rows_by_place: Mapping[int, LeagueRow], left_edge: float) -> Trace:
    rows = rows_by_place.values()
    x = np.array([max(row.gain, left_edge) for row in rows])
    low, high = np.array([_bar(row) for row in rows]).T
    return {
        "x": x,
        "y": list(rows_by_place),
        "name": FINDINGS[finding],
        "mode": "markers",
        "marker": {
            "size": 10,
            "color": _COLORS[finding],
            "symbol": [_symbol(row, left_edge) for row in rows],
        },
        "error_x": {"array": np.maximum(high - x, 0), "arrayminus": x - low, "width": 0, "thickness": 2.5},
        "hovertext": [_hover_text(row) for row in rows],
        "hoverinfo": "text",
    }


def gains(index: RunIndex, chosen: Selection) -> Chart | None:
    league = index.chosen_league(chosen)
    rows = [row for row in league.shown_challengers if not isnan(row.judgement.gain)]
    if not rows:
        return None
    ends = [0.0]
    for row in rows:
        ends += [row.gain, *_bar(row)]
    furthest_left = min(_LOWEST_GAIN, 1.5 * max(row.gain for row in rows))
    left_edge = max(float(np.nanmin(ends)), furthest_left)
    right_edge = float(np.nanmax(ends))
    margin = 0.04 * max(right_edge - left_edge, 0.01)
    traces = []
    for finding in FINDINGS:
        rows_by_place = {place: row for place, row in enumerate(rows) if row.judgement.finding == finding}
        if rows_by_place:
            traces.append(_gain_trace(finding, rows_by_place, left_edge))
    layout = {
        "xaxis": {
            "range": [left_edge - margin, right_edge + margin],
            "tickformat": ".1~%",
            "zeroline": False,
        },
        "yaxis": name_axis([row.label for row in rows]),
        "shapes": [rule("x", 0)],
        "showlegend": True,
        "height": max(130 + 22 * len(rows), 200),
    }
    caption = f"{league.loss_name} for {league.target.title}, against {league.benchmark_name}"
    hidden = len(league.rows) - len(league.shown)
    if hidden:
        caption += f"; the league table has {hidden} more"
    too_wide = [row.label for row in rows if is_too_wide(row.judgement)]
    scope = index.scope(league)
    warning = sentences(
        f"The gains leave out {scope.left_out}." if scope and scope.omissions else "",
        f"No interval is drawn for {listed(too_wide)}: it would be too wide to inform." if too_wide else "",
    )
    return Chart(caption, traces, layout, warning)


def _ratio_line(index: RunIndex, label: str, x: Sequence[Any], ratios: Sequence[float]) -> Trace:
    return forecaster_line(label, list(x), np.array(ratios), index.styles[label]) | {"mode": "lines+markers"}


def by_horizon(index: RunIndex, chosen: Selection) -> Chart | None:
    league = index.league(index.with_samples(chosen.target).name, chosen.loss, chosen.benchmark)
    rows = [row for row in league.shown_challengers if not np.isnan(row.ratios).all()]
    if not rows:
        return None
    traces = [_ratio_line(index, row.label, league.horizons, row.ratios) for row in rows]
    xaxis = titled(league.target.steps) | {
        "tickvals": league.horizons,
        "ticktext": [league.target.tick(horizon) for horizon in league.horizons],
        "zeroline": False,
    }
    incomplete = [row.label for row in rows if row.incomplete]
    warning = ""
    if incomplete:
        warning = (
            f"Incomplete, so perhaps measured on other origins than the other lines: {listed(incomplete)}."
        )
    caption = f"{league.target.title}, against {league.benchmark}"
    return Chart(caption, traces, ratio_layout(traces, xaxis), warning)


def by_contract(index: RunIndex, chosen: Selection) -> Chart | None:
    first = index.with_prices(chosen.target)
    ratios_by_contract = {}
    for target in index.single_targets:
        league = index.league(target.name, chosen.loss, chosen.benchmark)
        if target.market == first.market and target.kind == "price" and chosen.horizon in league.horizons:
            column = league.horizons.index(chosen.horizon)
            ratios_by_contract[target.name] = {row.label: row.ratios[column] for row in league.rows}
    challengers = index.chosen_league(chosen).shown_challengers
    if first.kind != "price" or len(ratios_by_contract) < 2 or not challengers:
        return None
    contracts = [chart_text(name) for name in ratios_by_contract]
    traces = []
    for row in challengers:
        along_curve = [ratios[row.label] for ratios in ratios_by_contract.values()]
        traces.append(_ratio_line(index, row.label, contracts, along_curve))
    caption = f"{first.ahead(chosen.horizon)}, against {chosen.benchmark}"
    return Chart(caption, traces, ratio_layout(traces, {"type": "category"}))
