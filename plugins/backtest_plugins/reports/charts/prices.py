"""Charts of forecasts beside the prices that came."""

from dataclasses import replace

import numpy as np

from backtest import Floats
from backtest_plugins.reports.charts.style import (
    DATES,
    Chart,
    Trace,
    band,
    chart_text,
    forecaster_line,
    line,
    thinned,
    titled,
    translucent,
)
from backtest_plugins.reports.index import RunIndex, Selection
from backtest_plugins.reports.latest import coverage_warning, declined_warning, made_on, partial_warning
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.wording import sentences
from backtest_plugins.verdict.pooling import Days

_MOST_TICKS = 8
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_MOST_PATHS = 48
_PERIODS = {"month": (15, "%b %Y"), "quarter": (45, "%YQ%q"), "year": (182, "%Y")}
"""Of an average: the days from its middle to its end, and the format of its name."""


def _actual_line(target: ShownTarget, dates: Days, prices: Floats) -> Trace:
    trace = line("actual", dates, prices, {"color": "#000000"}, width=1.6)
    if target.is_average and len(dates) < 60:
        return trace | {"mode": "lines+markers", "marker": {"size": 5}}
    return trace


def _chart(target: ShownTarget, caption: str, traces: list[Trace], warning: str = "") -> Chart:
    """An average is dated by its period's last day, but stands in the middle."""
    xaxis = DATES
    if target.is_average and target.step in _PERIODS:
        days, date_format = _PERIODS[target.step]
        traces = [trace | {"x": trace["x"] - np.timedelta64(days, "D")} for trace in traces]
        xaxis = DATES | {"hoverformat": date_format}
    return Chart(caption, traces, {"xaxis": xaxis, "yaxis": titled(target.unit), "showlegend": True}, warning)


def _with_named_periods(target: ShownTarget, chart: Chart) -> Chart:
    """An average's axis reads 2024Q4, and not the day in that quarter at which the point stands."""
    if not target.is_average or target.step not in _PERIODS:
        return chart
    middles = np.concatenate([trace["x"] for trace in chart.data]).astype("M8[M]")
    month = np.timedelta64(1, "M")
    months = np.arange(middles.min(), middles.max() + month, _MONTHS_IN[target.step] * month)
    ticks = months[thinned(len(months), _MOST_TICKS)] + np.timedelta64(14, "D")
    xaxis = chart.layout["xaxis"] | {"tickvals": ticks, "ticktext": [target.when(tick) for tick in ticks]}
    return replace(chart, layout=chart.layout | {"xaxis": xaxis})


def _without_forecast(target: ShownTarget, label: str, traces: list[Trace]) -> Chart:
    return _chart(target, target.title, traces, f"{label} has no forecast of {target.title}.")


def _earlier_forecast(index: RunIndex, target: ShownTarget, label: str, traces: list[Trace]) -> Chart:
    """For a forecaster that has no forecast at the last origin, as a staff forecast often has not."""
    track = index.tracks[target.name]
    made = ~np.isnan(track.forecasts[label])
    row = np.flatnonzero(made.any(axis=1))[-1]
    dates = track.dates[row, made[row]]
    forecasts = track.forecasts[label][row, made[row]]
    trace = line(label, dates, forecasts, index.styles[label], width=3) | {"mode": "lines+markers"}
    warning = f"The last forecast of {label} is older than the others': its origin is {track.origins[row]}."
    return _chart(target, target.title, [*traces, trace], warning)


def _latest_path(index: RunIndex, target: ShownTarget, label: str, values: Floats) -> tuple[Days, Floats]:
    """`values` at the horizons of the forecaster's latest forecasts, from today's price if there is one."""
    track = index.tracks[target.name]
    columns = track.latest_columns(label)
    dates = track.dates[-1, columns]
    if not target.starts_from_last or np.isnan(track.start[-1]):
        return dates, values[columns]
    today = np.datetime64(made_on(index, target))
    return np.append(today, dates), np.append(track.start[-1], values[columns])


def _recent_actuals(index: RunIndex, target: ShownTarget) -> Trace:
    """Twice as far back as the forecasts reach ahead."""
    track = index.tracks[target.name]
    today = np.datetime64(made_on(index, target))
    dates, prices = track.outcomes(with_origins=target.starts_from_last)
    if target.starts_from_last:
        dates = np.where(dates == track.origins[-1], today, dates)
    reach = np.nanmax(track.dates[-1]) - today
    recent = dates >= today - max(2 * reach, np.timedelta64(45, "D"))
    return _actual_line(target, dates[recent], prices[recent])


def _other_paths(index: RunIndex, target: ShownTarget, highlighted: str) -> list[Trace]:
    track = index.tracks[target.name]
    traces: list[Trace] = []
    for label in index.first_league(target.name).shown_labels:
        if label != highlighted and track.has_latest(label):
            dates, forecasts = _latest_path(index, target, label, track.latest(label))
            trace = line("the others", dates, forecasts, {"color": "#9aa3b2"}, width=1)
            trace |= {"hovertext": chart_text(label), "hoverinfo": "x+y+text"}
            trace |= {"legendgroup": "others", "showlegend": not traces, "legendrank": 2000}
            traces.append(trace)
    return traces


def _path_with_bands(index: RunIndex, target: ShownTarget, label: str) -> list[Trace]:
    track = index.tracks[target.name]
    style = index.styles[label]
    traces = []
    for percent in track.bands(label):
        low, high = track.band(label, percent)
        dates, lower = _latest_path(index, target, label, low)
        _, upper = _latest_path(index, target, label, high)
        given = ~np.isnan(lower)
        fill = translucent(style["color"], opacity=0.35 - percent / 400)
        traces += band(dates[given], lower[given], upper[given], fill, f"{percent}%")
    dates, forecasts = _latest_path(index, target, label, track.latest(label))
    path = line(label, dates, forecasts, style, width=3) | {"mode": "lines+markers", "legendrank": 1}
    if len(dates) == 1:  # a band needs two points
        low, high = track.band(label, track.quoted_band(label))
        columns = track.latest_columns(label)
        path["error_y"] = {"array": high[columns] - forecasts, "arrayminus": forecasts - low[columns]}
    return [*traces, path]


def fan(index: RunIndex, chosen: Selection) -> Chart:
    target = index.with_prices(chosen.target)
    track = index.tracks[target.name]
    label = chosen.forecaster
    traces = [_recent_actuals(index, target), *_other_paths(index, target, label)]
    if label not in track.forecasts:
        return _without_forecast(target, label, traces)
    if not track.has_latest(label):
        return _with_named_periods(target, _earlier_forecast(index, target, label, traces))
    traces += _path_with_bands(index, target, label)
    warning = sentences(
        declined_warning(track, target, label),
        coverage_warning(index, target, label),
        partial_warning(index, target),
    )
    return _with_named_periods(
        target, _chart(target, f"{target.title}, made on {made_on(index, target)}", traces, warning)
    )


def paths(index: RunIndex, chosen: Selection) -> Chart:
    """One thin line from each origin, as central banks draw their past forecasts."""
    target = index.with_prices(chosen.target)
    track = index.tracks[target.name]
    label = chosen.forecaster
    actuals = _actual_line(target, *track.outcomes(with_origins=target.starts_from_last))
    if label not in track.forecasts:
        return _without_forecast(target, label, [actuals])
    made = np.flatnonzero(~np.isnan(track.forecasts[label]).all(axis=1))
    rows = made[thinned(len(made), _MOST_PATHS)]
    dates = track.dates[rows]
    prices = track.forecasts[label][rows]
    if target.starts_from_last:
        dates = np.column_stack([track.origins[rows], dates])
        prices = np.column_stack([track.start[rows], prices])
    # One trace holds all paths: each ends in a gap, and has none inside.
    dates = np.column_stack([dates, track.origins[rows]])
    prices = np.column_stack([prices, np.full(len(rows), np.nan)])
    kept = ~np.isnan(prices)
    kept[:, -1] = True
    trace = line(label, dates[kept], prices[kept], {"color": index.styles[label]["color"]}, width=1.1)
    trace |= {"mode": "lines+markers", "marker": {"size": 3}}
    share = "" if len(rows) == len(made) else f", from {len(rows)} of its {len(made):,} origins"
    return _chart(target, f"{target.title}, by {label}{share}", [actuals, trace])


def against_actuals(index: RunIndex, chosen: Selection) -> Chart | None:
    target = index.with_prices(chosen.target)
    track = index.tracks[target.name]
    if chosen.horizon not in track.horizons:
        return None
    column = track.horizons.index(chosen.horizon)
    dates = track.dates[:, column]
    dated = ~np.isnat(dates)
    traces = [_actual_line(target, dates[dated], track.actual[dated, column])]
    for label in index.first_league(target.name).shown_labels:
        if label not in track.forecasts:
            continue
        forecasts = track.forecasts[label][:, column]
        made = ~np.isnan(forecasts)
        trace = forecaster_line(label, dates[made], forecasts[made], index.styles[label])
        if target.is_average:  # several origins forecast each period
            trace |= {"mode": "markers", "marker": {"size": 5, "color": trace["line"]["color"]}}
        is_visible = label in (chosen.forecaster, index.benchmarks[0])
        traces.append(trace | {"visible": True if is_visible else "legendonly"})
    return _chart(target, f"{target.title}, {target.ahead(chosen.horizon)}", traces)
