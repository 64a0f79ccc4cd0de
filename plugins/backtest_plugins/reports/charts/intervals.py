"""Charts of how well the intervals held."""

from itertools import pairwise

import numpy as np

from backtest import Floats
from backtest_plugins.reports.charts.losses import about
from backtest_plugins.reports.charts.style import Chart, name_axis, rule
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import sample_with
from backtest_plugins.reports.outlook import outcome_counts

_SYMBOLS = ("circle", "diamond", "square")
_SHADES = ("#1d4f9c", "#5b8fd0", "#a9c9ef", "#e4eefa", "#fdf1e4", "#f6c592", "#e8964a", "#b3560f")


def _shares(index: RunIndex, chosen: Selection) -> dict[str, Floats]:
    """By forecaster: the share of outcomes below its first quantile, between each two, and above."""
    samples, shares = index.samples(chosen.target, chosen.horizon), {}
    for row in index.first_league(chosen.target).shown:
        sample = sample_with(samples, row.name)
        if sample is not None and (counts := outcome_counts(sample, row.name)).any():
            shares[row.name] = counts / counts.sum()
    return shares


def coverage(index: RunIndex, chosen: Selection) -> Chart | None:
    shares, levels = _shares(index, chosen), index.results.samples[0].levels
    if not shares:
        return None
    table, traces, rules = np.array(list(shares.values())), [], []
    for k in reversed(range(len(levels) // 2)):
        nominal = levels[-1 - k] - levels[k]
        rules.append(rule("x", nominal, "dot"))
        traces.append(
            {
                "x": table[:, k + 1 : -k - 1].sum(axis=1),
                "y": list(range(len(shares))),
                "name": f"{nominal:.0%} interval",
                "mode": "markers",
                "marker": {"size": 10, "symbol": _SYMBOLS[k % len(_SYMBOLS)], "color": _SHADES[k]},
                "hoverinfo": "x+name",
            }
        )
    xaxis = {"range": [0, 1.03], "tickformat": ".0%", "hoverformat": ".1%"}
    layout = {"xaxis": xaxis, "yaxis": name_axis(list(shares)), "shapes": rules}
    return Chart(about(index, chosen.target, chosen.horizon), traces, layout)


def quantiles(index: RunIndex, chosen: Selection) -> Chart | None:
    shares, levels = _shares(index, chosen), index.results.samples[0].levels
    if not shares:
        return None
    table = np.array([np.diff([0, *levels, 1]), *shares.values()])
    between = [f"{100 * low:.0f} to {high:.0%}" for low, high in pairwise(levels)]
    names = [f"below {levels[0]:.0%}", *between, f"above {levels[-1]:.0%}"]
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "x": table[:, k],
            "name": name,
            "marker": {"color": _SHADES[k % len(_SHADES)]},
            "hoverinfo": "x+name",
        }
        for k, name in enumerate(names)
    ]
    layout = {
        "barmode": "stack",
        "xaxis": {"range": [0, 1], "tickformat": ".0%", "hoverformat": ".1%", "showgrid": False},
        "yaxis": name_axis(["(ideal)", *shares]),
        "legend": {"traceorder": "normal"},
    }
    return Chart(about(index, chosen.target, chosen.horizon), traces, layout)
