"""Charts of one horizon's errors: over time, and each forecaster against each."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from backtest import Floats, Sample
from backtest_plugins.reports.charts.style import (
    DATES,
    Chart,
    Trace,
    chart_text,
    forecaster_line,
    name_axis,
    ratio_layout,
    thinned,
    titled,
)
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import paired_losses, sample_with
from backtest_plugins.statistics import fixed_smoothing_dm
from backtest_plugins.verdict.findings import ALPHA, FEWEST_STRETCHES
from backtest_plugins.verdict.pooling import Days

_MOST_POINTS = 200
"""Of a running or moving sum, which is smooth."""
_SHADES = [[0, "#6fa3e0"], [0.25, "#e4eefa"], [0.5, "#ffffff"], [0.75, "#fdf1e4"], [1, "#f0a457"]]


def _challenger_losses(index: RunIndex, chosen: Selection) -> Iterator[tuple[str, Days, Floats, Floats]]:
    """Each challenger's label, origins and losses, and the benchmark's losses on those origins."""
    samples = index.samples(chosen.target, chosen.horizon)
    for row in index.chosen_league(chosen).shown_challengers:
        sample = sample_with(samples, row.label, chosen.benchmark)
        if sample is None:
            continue
        losses, benchmark_losses = paired_losses(sample, row.label, chosen.benchmark, chosen.loss)
        known = ~np.isnan(losses)
        if known.sum() > 1:
            yield row.label, sample.origins[known], losses[known], benchmark_losses[known]


def _moving_width(sample: Sample) -> int:
    """A fifth of the origins or two spans, whichever is more, but at most half of the origins."""
    width = max(2 * sample.span, round(len(sample) / 5))
    return max(1, min(width, len(sample) // 2))


def _moving_mean(values: Floats, width: int) -> Floats:
    totals = np.concatenate([[0], values.cumsum()])
    return np.asarray((totals[width:] - totals[:-width]) / width)


def _smooth_line(index: RunIndex, label: str, origins: Days, values: Floats) -> Trace:
    """The values belong to the last of the origins."""
    origins = origins[len(origins) - len(values) :]
    kept = thinned(len(values), _MOST_POINTS)
    return forecaster_line(label, origins[kept], values[kept], index.styles[label])


def cumulative(index: RunIndex, chosen: Selection) -> Chart | None:
    traces = [
        _smooth_line(index, label, origins, (losses - benchmark_losses).cumsum())
        for label, origins, losses, benchmark_losses in _challenger_losses(index, chosen)
    ]
    if not traces:
        return None
    caption = f"{index.caption(chosen.target, chosen.horizon)}, against {chosen.benchmark}"
    return Chart(caption, traces, {"xaxis": DATES, "showlegend": True})


def rolling(index: RunIndex, chosen: Selection) -> Chart | None:
    width = _moving_width(index.samples(chosen.target, chosen.horizon)[0])
    traces = []
    for label, origins, losses, benchmark_losses in _challenger_losses(index, chosen):
        if len(losses) > width:
            benchmark_means = _moving_mean(benchmark_losses, width)
            ratios = _moving_mean(losses, width) / np.where(benchmark_means > 0, benchmark_means, np.nan)
            traces.append(_smooth_line(index, label, origins, ratios))
    if not traces:
        return None
    against = f"against {chosen.benchmark} over {width} origins"
    return Chart(
        f"{index.caption(chosen.target, chosen.horizon)}, {against}", traces, ratio_layout(traces, DATES)
    )


def bias(index: RunIndex, chosen: Selection) -> Chart | None:
    # Errors in different units have no mean.
    target = index.with_prices(chosen.target) if index.run.weighted else index.with_samples(chosen.target)
    samples = index.samples(target.name, chosen.horizon)
    if not samples:
        return None
    width = _moving_width(samples[0])
    traces = []
    for label in index.first_league(target.name).shown_labels:
        sample = sample_with(samples, label)
        if sample is not None and len(sample) > width:
            errors = _moving_mean(sample.error(label).mean(axis=1), width)
            traces.append(_smooth_line(index, label, sample.origins, errors))
    if not traces:
        return None
    unit = "log price" if samples[0].scale == "log" else target.unit
    caption = f"{index.caption(target.name, chosen.horizon)}, over {width} origins"
    return Chart(caption, traces, {"xaxis": DATES, "yaxis": titled(unit), "showlegend": True})


def _short_p_value(p_value: float) -> str:
    if np.isnan(p_value):
        return ""
    return chart_text("<.01") if p_value < 0.005 else f"{p_value:.2f}".removeprefix("0")


def _each_against_each(losses: Sequence[Floats], span: int) -> tuple[Floats, Floats]:
    """(forecasters, forecasters): p-values, and shades from -2, where the row is surely better, to 2."""
    p_values = np.full((len(losses), len(losses)), np.nan)
    shades = np.zeros(p_values.shape)
    for row, column in combinations(range(len(losses)), 2):
        differences = losses[row] - losses[column]
        differences = differences[~np.isnan(differences)]
        if len(differences) < FEWEST_STRETCHES * span:
            continue
        p_value = fixed_smoothing_dm(differences, span).p_value
        if not np.isnan(p_value):
            p_values[row, column] = p_values[column, row] = p_value
            shades[row, column] = np.sign(differences.mean()) * (2 if p_value < ALPHA else 1)
    return p_values, shades - shades.T


def pairwise(index: RunIndex, chosen: Selection) -> Chart | None:
    sample = index.samples(chosen.target, chosen.horizon)[0]
    league = index.league(chosen.target, chosen.loss, index.benchmarks[0])
    labels = [label for label in league.shown_labels if label in sample.forecasters]
    if len(labels) < 2 or len(sample) < FEWEST_STRETCHES * sample.span:
        return None
    weighted_by = league.benchmark if league.benchmark in labels else labels[0]
    losses = [sample.loss(label, chosen.loss, weighted_by) for label in labels]
    p_values, shades = _each_against_each(losses, sample.span)
    heatmap = {
        "type": "heatmap",
        "x": list(range(1, len(labels) + 1)),
        "z": shades.astype(int).tolist(),
        "text": [list(map(_short_p_value, row)) for row in p_values.tolist()],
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
    numbered = [f"{label}  {number}" for number, label in enumerate(labels, 1)]
    layout = {
        "xaxis": {"side": "top", "dtick": 1, "showgrid": False, "tickangle": 0},
        "yaxis": name_axis(numbered) | {"showgrid": False},
    }
    return Chart(index.caption(chosen.target, chosen.horizon), [heatmap], layout)
