"""Charts of how well the bands held."""

from calendar import month_abbr
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr

from backtest import Floats, Sample
from backtest_plugins.reports.bands import BandRecord
from backtest_plugins.reports.charts.style import (
    GREY,
    PALETTE,
    Chart,
    band,
    forecaster_line,
    name_axis,
    rule,
    translucent,
)
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.league import sample_with
from backtest_plugins.reports.wording import count, listed

_SHADES = ("#1d4f9c", "#5b8fd0", "#a9c9ef", "#e4eefa", "#fdf1e4", "#f6c592", "#e8964a", "#b3560f")
_MARKERS: dict[int, dict[str, object]] = {
    50: {"symbol": "circle", "color": _SHADES[2]},
    80: {"symbol": "diamond", "color": _SHADES[1]},
    90: {"symbol": "square", "color": _SHADES[0]},
}
"""By the band's percent. An outside series may have others."""
_MONTHS = list(range(1, 13))
_MONTHLY_BAND = 80


def _labels_with_bands(index: RunIndex, chosen: Selection) -> list[str]:
    measured = {label for label, _ in index.band_records(chosen.target, chosen.horizon)}
    return [label for label in index.first_league(chosen.target).shown_labels if label in measured]


def coverage(index: RunIndex, chosen: Selection) -> Chart | None:
    labels = _labels_with_bands(index, chosen)
    if not labels:
        return None
    shares = {
        key: record.coverage for key, record in index.band_records(chosen.target, chosen.horizon).items()
    }
    percents = sorted({percent for _, percent in shares})
    traces = [
        {
            "x": np.array([shares.get((label, percent), np.nan) for label in labels]),
            "y": list(range(len(labels))),
            "name": f"{percent}% interval",
            "mode": "markers",
            "marker": {"size": 10}
            | _MARKERS.get(percent, {"symbol": "x", "color": PALETTE[place % len(PALETTE)]}),
            "hoverinfo": "x+name",
        }
        for place, percent in enumerate(percents)
    ]
    layout = {
        "xaxis": {"range": [0, 1.03], "tickformat": ".0%", "hoverformat": ".1%"},
        "yaxis": name_axis(labels),
        "shapes": [rule("x", percent / 100, "dot") for percent in percents],
        "showlegend": True,
    }
    return Chart(index.caption(chosen.target, chosen.horizon), traces, layout)


def _by_month(record: BandRecord) -> tuple[Floats, list[int], list[int]]:
    """By the calendar month of the actual: the coverage, the outcomes, and how many are about independent.

    Outcomes of different years are, and so are those whose forecasts do not overlap.
    """
    assert record.sample.dates is not None
    months_since_1970 = record.sample.dates.astype("M8[M]").astype(np.int64)
    shares = np.full(len(_MONTHS), np.nan)
    outcomes = []
    independent = []
    for month in _MONTHS:
        in_month = ~np.isnan(record.inside) & (months_since_1970 % 12 == month - 1)
        years = len(np.unique(months_since_1970[in_month]))
        origins = int(in_month.any(axis=1).sum())
        outcomes.append(int(in_month.sum()))
        independent.append(max(years, origins // record.sample.span))
        if years:
            shares[month - 1] = record.inside[in_month].mean()
    return shares, outcomes, independent


def _range_by_luck(outcomes: int) -> Floats:
    """Where the coverage of a sound band falls nine times in ten, by the binomial law."""
    if not outcomes:
        return np.full(2, np.nan)
    cumulative = bdtr(np.arange(outcomes + 1), outcomes, _MONTHLY_BAND / 100)
    return np.searchsorted(cumulative, [0.05, 0.95]) / outcomes


def coverage_by_month(index: RunIndex, chosen: Selection) -> Chart | None:
    records = index.band_records(chosen.target, chosen.horizon)
    labels = _labels_with_bands(index, chosen)
    lines = []
    most_independent = np.zeros(len(_MONTHS), int)
    for label in labels:
        if (label, _MONTHLY_BAND) not in records:
            continue
        shares, outcomes, independent = _by_month(records[label, _MONTHLY_BAND])
        most_independent = np.maximum(most_independent, independent)
        trace = forecaster_line(label, _MONTHS, shares, index.styles[label])
        trace["mode"] = "lines+markers"
        trace["connectgaps"] = True
        trace["hovertext"] = [count(number, "outcome") for number in outcomes]
        trace["visible"] = True if label in (chosen.forecaster, index.benchmarks[0]) else "legendonly"
        lines.append(trace)
    if np.count_nonzero(most_independent > 1) < 2:  # there is no season to see
        return None
    months = np.flatnonzero(most_independent)
    low, high = np.array([_range_by_luck(outcomes) for outcomes in most_independent[months]]).T
    luck = band((months + 1).tolist(), low, high, translucent(GREY, 0.13), "range of luck")
    layout = {
        "xaxis": {"tickvals": _MONTHS, "ticktext": list(month_abbr)[1:], "range": [0.6, 12.4]},
        "yaxis": {"range": [0, 1.03], "tickformat": ".0%", "hoverformat": ".0%"},
        "shapes": [rule("y", _MONTHLY_BAND / 100, "dot")],
        "showlegend": True,
        "legend": {"traceorder": "normal"},
    }
    without = [label for label in labels if (label, _MONTHLY_BAND) not in records]
    warning = f"Not shown, for lack of an {_MONTHLY_BAND}% interval: {listed(without)}." if without else ""
    return Chart(index.caption(chosen.target, chosen.horizon), luck + lines, layout, warning)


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
    without = [label for label in _labels_with_bands(index, chosen) if label not in shares]
    warning = f"Not shown, for lack of some quantiles: {listed(without)}." if without else ""
    return Chart(index.caption(chosen.target, chosen.horizon), traces, layout, warning)
