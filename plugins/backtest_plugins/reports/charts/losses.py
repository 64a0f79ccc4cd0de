"""Charts of one horizon's errors: over time, and each forecaster against each."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from backtest import Floats, Sample
from backtest_plugins.reports.charts.gains import ratio_layout
from backtest_plugins.reports.charts.style import DATES, Chart, name_axis, rival_line, text, thinned, titled
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import paired_losses, sample_with
from backtest_plugins.statistics import fixed_smoothing_dm
from backtest_plugins.verdict.pooling import Days

_MOST_POINTS = 200
"""Of a running or moving sum, which is smooth."""
_ALPHA = 0.05
_SHADES = [[0, "#6fa3e0"], [0.25, "#e4eefa"], [0.5, "#ffffff"], [0.75, "#fdf1e4"], [1, "#f0a457"]]


def _pairs(index: RunIndex, chosen: Selection) -> Iterator[tuple[str, Days, Floats, Floats]]:
    """Each rival's origins and losses, and the benchmark's on those."""
    samples = index.samples(chosen.target, chosen.horizon)
    for row in index.league(chosen.target, chosen.loss, chosen.benchmark).shown:
        sample = sample_with(samples, row.name, chosen.benchmark)
        if sample is not None and row.name != chosen.benchmark:
            own, base = paired_losses(sample, row.name, chosen.benchmark, chosen.loss)
            known = ~np.isnan(own)
            if known.sum() > 1:
                yield row.name, sample.origins[known], own[known], base[known]


def _window(sample: Sample) -> int:
    return max(1, min(max(2 * sample.span, round(len(sample) / 5)), len(sample) // 2))


def _moving(values: Floats, width: int) -> Floats:
    """The mean of each `width` values in a row."""
    totals = np.concatenate([[0], values.cumsum()])
    return np.asarray((totals[width:] - totals[:-width]) / width)


def _smooth_line(index: RunIndex, name: str, origins: Days, values: Floats) -> dict[str, object]:
    """The values belong to the last of the origins."""
    kept = thinned(len(values), _MOST_POINTS)
    return rival_line(name, origins[len(origins) - len(values) :][kept], values[kept], index.styles[name])


def cumulative(index: RunIndex, chosen: Selection) -> Chart | None:
    traces = [
        _smooth_line(index, name, origins, (own - base).cumsum())
        for name, origins, own, base in _pairs(index, chosen)
    ]
    if not traces:
        return None
    caption = f"{index.about(chosen.target, chosen.horizon)}, against {chosen.benchmark}"
    return Chart(caption, traces, {"xaxis": DATES, "showlegend": True})


def rolling(index: RunIndex, chosen: Selection) -> Chart | None:
    width = _window(index.samples(chosen.target, chosen.horizon)[0])
    traces = []
    for name, origins, own, base in _pairs(index, chosen):
        if len(own) > width:
            means = _moving(base, width)
            ratios = _moving(own, width) / np.where(means > 0, means, np.nan)
            traces.append(_smooth_line(index, name, origins, ratios))
    if not traces:
        return None
    caption = f"{index.about(chosen.target, chosen.horizon)}, against {chosen.benchmark} over {width} origins"
    return Chart(caption, traces, ratio_layout(traces, DATES))


def bias(index: RunIndex, chosen: Selection) -> Chart | None:
    # Errors in different units have no mean.
    target = index.priced(chosen.target) if index.record.get("pooled") else index.sampled(chosen.target)
    samples = index.samples(target.name, chosen.horizon)
    if not samples:
        return None
    width = _window(samples[0])
    traces = []
    for row in index.first_league(target.name).shown:
        sample = sample_with(samples, row.name)
        if sample is not None and len(sample) > width:
            errors = _moving(sample.error(row.name).mean(axis=1), width)
            traces.append(_smooth_line(index, row.name, sample.origins, errors))
    if not traces:
        return None
    unit = "log price" if samples[0].scale == "log" else target.unit
    caption = f"{index.about(target.name, chosen.horizon)}, over {width} origins"
    return Chart(caption, traces, {"xaxis": DATES, "yaxis": titled(unit), "showlegend": True})


def _short(p_value: float) -> str:
    if np.isnan(p_value):
        return ""
    return text("<.01") if p_value < 0.005 else f"{p_value:.2f}".removeprefix("0")


def pairwise(index: RunIndex, chosen: Selection) -> Chart | None:
    sample = index.samples(chosen.target, chosen.horizon)[0]
    league = index.league(chosen.target, chosen.loss, index.benchmarks[0])
    names = [row.name for row in league.shown if row.name in sample.forecasters]
    if len(names) < 2 or len(sample) < 3 * sample.span:
        return None
    weights = league.benchmark if league.benchmark in names else names[0]
    losses = [sample.loss(name, chosen.loss, weights) for name in names]
    p_values, signs = np.full((2, len(names), len(names)), np.nan)
    for i, j in combinations(range(len(names)), 2):
        differences = losses[i] - losses[j]
        differences = differences[~np.isnan(differences)]
        if len(differences) >= 3 * sample.span:
            p_values[i, j] = p_values[j, i] = fixed_smoothing_dm(differences, sample.span).p_value
            signs[i, j] = np.sign(differences.mean())
            signs[j, i] = -signs[i, j]
    shades = np.nan_to_num(signs * np.where(p_values < _ALPHA, 2, 1) * ~np.isnan(p_values))
    heatmap = {
        "type": "heatmap",
        "x": list(range(1, len(names) + 1)),
        "z": shades.astype(int).tolist(),
        "text": [[_short(p_value) for p_value in row] for row in p_values.tolist()],
        "texttemplate": "%{text}",
        "textfont": {"color": "#1c2330"},
        "hoverinfo": "skip",
        "colorscale": _SHADES,
        "showscale": False,
        "xgap": 2,
        "ygap": 2,
        "zmin": -2,
        "zmax": 2,
    }
    layout = {
        "xaxis": {"side": "top", "dtick": 1, "showgrid": False, "tickangle": 0},
        "yaxis": name_axis([f"{name}  {n}" for n, name in enumerate(names, 1)]) | {"showgrid": False},
    }
    return Chart(index.about(chosen.target, chosen.horizon), [heatmap], layout)
