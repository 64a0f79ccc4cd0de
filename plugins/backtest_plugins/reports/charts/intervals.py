"""Charts of how well the intervals held."""

from itertools import pairwise
from math import isnan

import numpy as np
from numpy.typing import NDArray

from backtest import Sample
from backtest_plugins.reports.charts.style import SYMBOLS, Chart, name_axis, rule
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import sample_with

_SHADES = ("#1d4f9c", "#5b8fd0", "#a9c9ef", "#e4eefa", "#fdf1e4", "#f6c592", "#e8964a", "#b3560f")


def coverage(index: RunIndex, chosen: Selection) -> Chart | None:
    rows = index.metric_rows("coverage", index.with_samples(chosen.target).name, chosen.horizon)
    shares = {(row.forecaster, row.level): row.value for row in rows if not isnan(row.value)}
    measured = {label for label, _ in shares}
    levels = sorted({level for _, level in shares})
    names = [label for label in index.first_league(chosen.target).shown_labels if label in measured]
    if not names:
        return None
    traces = [
        {
            "x": np.array([shares.get((name, level), np.nan) for name in names]),
            "y": list(range(len(names))),
            "name": f"{level:.0%} interval",
            "mode": "markers",
            "marker": {"size": 10, "symbol": SYMBOLS[place % 3], "color": _SHADES[2 - place % 3]},
            "hoverinfo": "x+name",
        }
        for place, level in enumerate(levels)
    ]
    layout = {
        "xaxis": {"range": [0, 1.03], "tickformat": ".0%", "hoverformat": ".1%"},
        "yaxis": name_axis(names),
        "shapes": [rule("x", level, "dot") for level in levels],
    }
    return Chart(index.caption(chosen.target, chosen.horizon), traces, layout)


def _outcome_counts(sample: Sample, label: str) -> NDArray[np.intp]:
    """(levels + 1,): how many outcomes fell below the first quantile, between each two, and above."""
    bands = sample.quantiles[label]
    actual = sample.actual[..., None]
    # A band of no width is around an average whose days were all known.
    known = ~np.isnan(bands + actual).any(axis=2) & (bands[..., 0] < bands[..., -1])
    return np.bincount((actual > bands).sum(axis=2)[known], minlength=len(sample.levels) + 1)


def quantiles(index: RunIndex, chosen: Selection) -> Chart | None:
    samples = index.samples(chosen.target, chosen.horizon)
    shares = {}
    for label in index.first_league(chosen.target).shown_labels:
        sample = sample_with(samples, label)
        if sample is None:
            continue
        counts = _outcome_counts(sample, label)
        if counts.any():
            shares[label] = counts / counts.sum()
    if not shares:
        return None
    levels = samples[0].levels
    table = np.array([np.diff([0, *levels, 1]), *shares.values()])
    between = [f"{100 * low:.0f} to {high:.0%}" for low, high in pairwise(levels)]
    names = [f"below {levels[0]:.0%}", *between, f"above {levels[-1]:.0%}"]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "x": table[:, place],
            "name": name,
            "marker": {"color": _SHADES[place % len(_SHADES)]},
            "hoverinfo": "x+name",
        }
        for place, name in enumerate(names)
    ]
    layout = {
        "barmode": "stack",
        "xaxis": {"range": [0, 1], "tickformat": ".0%", "hoverformat": ".1%", "showgrid": False},
        "yaxis": name_axis(["(ideal)", *shares]),
        "legend": {"traceorder": "normal"},
    }
    return Chart(index.caption(chosen.target, chosen.horizon), traces, layout)
