"""Charts of forecasts beside the prices that came."""

import numpy as np

from backtest import Floats
from backtest_plugins.reports.charts.style import (
    DATES,
    Chart,
    Trace,
    band,
    line,
    rival_line,
    text,
    thinned,
    titled,
    translucent,
)
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.outlook import coverage_warning, made_on, partial_warning
from backtest_plugins.reports.wording import Target, sentences
from backtest_plugins.verdict.pooling import Days

_BANDS = ((5, 95, 0.12), (10, 90, 0.16), (25, 75, 0.22))
"""The lower and upper percent, and the opacity."""
_MOST_PATHS = 48
_PERIODS = {"month": (15, "%b %Y"), "quarter": (45, "%YQ%q"), "year": (182, "%Y")}
"""Of an average: the days from its middle to its end, and the format of its name."""


def _anchored(target: Target) -> bool:
    """Whether a path starts from the target's price at the origin. An average or a strip has no one such."""
    return target.kind in ("price", "spread")


def _actual(target: Target, dates: Days, prices: Floats) -> Trace:
    trace = line("actual", dates, prices, {"color": "#000000"}, width=1.6)
    if target.kind == "average" and len(dates) < 60:
        return trace | {"mode": "lines+markers", "marker": {"size": 5}}
    return trace


def _chart(target: Target, caption: str, traces: list[Trace], warning: str = "") -> Chart:
    """An average is dated by its period's last day, but stands in the middle."""
    xaxis = DATES
    if target.kind == "average" and target.step in _PERIODS:
        days, name = _PERIODS[target.step]
        traces = [trace | {"x": trace["x"] - np.timedelta64(days, "D")} for trace in traces]
        xaxis = DATES | {"hoverformat": name}
    return Chart(caption, traces, {"xaxis": xaxis, "yaxis": titled(target.unit), "showlegend": True}, warning)


def _earlier_forecast(index: RunIndex, target: Target, label: str, traces: list[Trace]) -> Chart:
    """For one that has no forecast at the last origin, as a staff forecast often has not."""
    track = index.tracks[target.name]
    if label not in track.forecasts:
        return _chart(target, target.title, traces, f"{label} has no forecast of {target.title}.")
    made = ~np.isnan(track.forecasts[label])
    row = np.flatnonzero(made.any(axis=1))[-1]
    own = line(
        label, track.dates[row, made[row]], track.forecasts[label][row, made[row]], index.styles[label], 3
    )
    warning = f"The last forecast of {label} is older than the others': its origin is {track.origins[row]}."
    return _chart(target, target.title, [*traces, own | {"mode": "lines+markers"}], warning)


def fan(index: RunIndex, chosen: Selection) -> Chart:
    target, label = index.priced(chosen.target), chosen.forecaster
    track, today = index.tracks[target.name], np.datetime64(made_on(index, target))

    def path(name: str, values: Floats) -> tuple[Days, Floats]:
        made = ~np.isnan(track.latest(name))
        if not _anchored(target) or np.isnan(track.start[-1]):
            return track.dates[-1, made], values[made]
        return np.append(today, track.dates[-1, made]), np.append(track.start[-1], values[made])

    dates, prices = track.outcomes(with_origins=_anchored(target))
    if _anchored(target):
        dates = np.where(dates == track.origins[-1], today, dates)
    reach = track.dates[-1][~np.isnat(track.dates[-1])].max() - today
    recent = dates >= today - max(2 * reach, np.timedelta64(45, "D"))
    traces = [_actual(target, dates[recent], prices[recent])]

    others = [row.name for row in index.first_league(target.name).shown if row.name != label]
    for n, name in enumerate(filter(track.has_latest, others)):
        trace = line("the others", *path(name, track.latest(name)), {"color": "#9aa3b2"}, width=1)
        hover = {"hovertext": text(name), "hoverinfo": "x+y+text"}
        traces.append(trace | hover | {"legendgroup": "others", "showlegend": n == 0, "legendrank": 2000})
    if not track.has_latest(label):
        return _earlier_forecast(index, target, label, traces)

    style = index.styles[label]
    for low, high, opacity in _BANDS:
        if not np.isnan(track.quantile(label, low)).all():
            x, lower = path(label, track.quantile(label, low))
            _, upper = path(label, track.quantile(label, high))
            traces += band(x, lower, upper, translucent(style["color"], opacity), f"{high - low}%")
    own = line(label, *path(label, track.latest(label)), style, width=3)
    traces.append(own | {"mode": "lines+markers", "legendrank": 1})
    if not _anchored(target) and (~np.isnan(track.latest(label))).sum() == 1:  # a band needs two points
        centre = np.nanmax(track.latest(label))
        upper, lower = (
            track.quantile(label, percent)[~np.isnan(track.latest(label))] for percent in (90, 10)
        )
        traces[-1]["error_y"] = {"array": upper - centre, "arrayminus": centre - lower}
    warning = sentences(coverage_warning(index, target, label), partial_warning(index, target))
    caption = f"{target.title}, made on {made_on(index, target)}"
    return _chart(target, caption, traces, warning)


def paths(index: RunIndex, chosen: Selection) -> Chart:
    """One thin line from each origin, as central banks draw their past forecasts."""
    target, label = index.priced(chosen.target), chosen.forecaster
    track = index.tracks[target.name]
    traces = [_actual(target, *track.outcomes(with_origins=_anchored(target)))]
    if label not in track.forecasts:
        return _chart(target, target.title, traces, f"{label} has no forecast of {target.title}.")
    made = np.flatnonzero(~np.isnan(track.forecasts[label]).all(axis=1))
    rows = made[thinned(len(made), _MOST_PATHS)]
    x, y = track.dates[rows], track.forecasts[label][rows]
    if _anchored(target):
        x, y = np.column_stack([track.origins[rows], x]), np.column_stack([track.start[rows], y])
    # One trace holds all paths: each ends in a gap, and has none inside.
    x, y = np.column_stack([x, track.origins[rows]]), np.column_stack([y, np.full(len(rows), np.nan)])
    kept = ~np.isnan(y)
    kept[:, -1] = True
    own = line(label, x[kept], y[kept], {"color": index.styles[label]["color"]}, width=1.1)
    traces.append(own | {"mode": "lines+markers", "marker": {"size": 3}})
    share = "" if len(rows) == len(made) else f", from {len(rows)} of its {len(made):,} origins"
    return _chart(target, f"{target.title}, by {label}{share}", traces)


def against_actuals(index: RunIndex, chosen: Selection) -> Chart | None:
    target = index.priced(chosen.target)
    track = index.tracks[target.name]
    if chosen.horizon not in track.horizons:
        return None
    k = track.horizons.index(chosen.horizon)
    dated = ~np.isnat(track.dates[:, k])
    traces = [_actual(target, track.dates[dated, k], track.actual[dated, k])]
    for row in index.first_league(target.name).shown:
        if row.name in track.forecasts:
            made = ~np.isnan(track.forecasts[row.name][:, k])
            trace = rival_line(
                row.name, track.dates[made, k], track.forecasts[row.name][made, k], index.styles[row.name]
            )
            if target.kind == "average":  # several origins forecast each period
                trace |= {"mode": "markers", "marker": {"size": 5, "color": trace["line"]["color"]}}
            visible = row.name in (chosen.forecaster, index.benchmarks[0])
            traces.append(trace | {"visible": True if visible else "legendonly"})
    return _chart(target, f"{target.title}, {target.ahead(chosen.horizon)}", traces)
