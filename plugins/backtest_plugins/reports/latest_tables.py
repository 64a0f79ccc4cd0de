"""The latest forecasts as tables."""

from collections.abc import Sequence
from itertools import product
from math import isnan

import numpy as np
import pandas as pd

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latest import bad_coverage, made_on, partial_warning
from backtest_plugins.reports.markup import ReportTable, TableCell, plain_cells
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.wording import price


def _forecast_cells(index: RunIndex, target: ShownTarget, label: str) -> dict[int, TableCell]:
    """By horizon, for those that anyone has at the last origin."""
    track = index.tracks[target.name]
    percent = track.quoted_band(label)
    low, high = track.band(label, percent)
    coverage = bad_coverage(index, target, label, percent)
    cells = {}
    for column, horizon in enumerate(track.horizons):
        forecast = track.latest(label)[column]
        if isnan(forecast):
            text = "cannot serve" if index.why_unserved(label, target.name) else "none"
            cells[horizon] = TableCell(text, style="muted")
        elif isnan(low[column]):
            cells[horizon] = TableCell(price(forecast))
        else:
            band = f"{price(low[column])} to {price(high[column])}"
            if percent != 80:
                band += f" ({percent}%)"
            if horizon in coverage:
                band += f", held {coverage[horizon]:.0%}"
            cells[horizon] = TableCell(price(forecast), band, style="doubtful" if horizon in coverage else "")
    return {horizon: cells[horizon] for horizon in _periods(index, target)}


def _periods(index: RunIndex, target: ShownTarget) -> dict[int, str]:
    """By horizon: the period or day that the latest forecasts are for."""
    track = index.tracks[target.name]
    dates = zip(track.horizons, track.dates[-1])
    return {horizon: target.when(date) for horizon, date in dates if not np.isnat(date)}


def latest_table(index: RunIndex, target: ShownTarget) -> ReportTable:
    """One target, by every forecaster."""
    head = [
        TableCell(period, tip=target.ahead(horizon)) for horizon, period in _periods(index, target).items()
    ]
    league = index.first_league(target.name)
    labels = dict.fromkeys([*league.shown_labels, index.highlighted(league)])
    unit = f", in {target.unit}" if target.unit else ""
    return ReportTable(
        caption=f"{target.title}{unit}, made on {made_on(index, target)}",
        head=[TableCell("for"), *head],
        rows=[
            [TableCell(label, forecaster=label), *_forecast_cells(index, target, label).values()]
            for label in labels
        ],
        note=partial_warning(index, target),
    )


def _target_row(index: RunIndex, target: ShownTarget, label: str, horizons: Sequence[int]) -> list[TableCell]:
    last = index.tracks[target.name].start[-1]
    cells = _forecast_cells(index, target, label)
    return [
        TableCell(target.title, target.unit, tip=target.title, target=target.name),
        TableCell(made_on(index, target)),
        TableCell("" if isnan(last) else price(last), "partial" if target.partial else ""),
        *(cells.get(horizon, TableCell()) for horizon in horizons),
    ]


def _with_shared_periods(index: RunIndex) -> list[tuple[dict[int, str], list[ShownTarget]]]:
    """Groups of targets for which each horizon means the same period or day, with those by horizon."""
    groups: list[tuple[dict[int, str], list[ShownTarget]]] = []
    for target in index.single_targets:
        periods = _periods(index, target)
        for group_periods, members in groups:
            agrees = all(group_periods.get(horizon, period) == period for horizon, period in periods.items())
            if agrees and (members[0].step, members[0].is_average) == (target.step, target.is_average):
                group_periods |= periods
                members.append(target)
                break
        else:
            groups.append((periods, [target]))
    return groups


def latest_by_target(index: RunIndex, label: str) -> list[ReportTable]:
    """Every target, by one forecaster. Targets share a table if their forecasts are for the same periods."""
    tables = []
    for periods, targets in _with_shared_periods(index):
        horizons = sorted(periods)
        head = plain_cells("", "made on", "last")
        head += [TableCell(periods[horizon], tip=targets[0].ahead(horizon)) for horizon in horizons]
        rows = [_target_row(index, target, label, horizons) for target in targets]
        tables.append(ReportTable(f"By {label}", head, rows))
    return tables


def latest_frame(index: RunIndex) -> pd.DataFrame:
    """Every forecast at its target's last origin, with a column for each quantile."""
    percents = [round(100 * level) for level in index.results.samples[0].levels]
    rows = []
    for target, label in product(index.single_targets, index.labels):
        track = index.tracks[target.name]
        for column in track.latest_columns(label):
            row = {
                "target": target.name,
                "unit": target.unit,
                "forecaster": label,
                "as_of": pd.Timestamp(made_on(index, target)),
                "partial": target.partial,
                "horizon": track.horizons[column],
                "step": target.step,
                "date": pd.Timestamp(track.dates[-1, column]),
                "contracts": target.deliveries.get(track.horizons[column]),
                "last": track.last[-1, column],
                "forecast": track.latest(label)[column],
            }
            quantiles = {f"q{percent}": track.quantile(label, percent)[column] for percent in percents}
            period = {"period": target.when(track.dates[-1, column])}
            its_own_levels = {
                f"q{percent:g}": values[column]
                for (owner, percent), values in track.latest_quantiles.items()
                if owner == label and percent not in percents
            }
            rows.append(row | quantiles | period | its_own_levels)
    return pd.DataFrame(rows)
