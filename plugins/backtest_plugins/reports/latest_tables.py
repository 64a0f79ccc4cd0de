"""The latest forecasts as tables."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import isnan

import numpy as np
import pandas as pd

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latest import bad_coverage, made_on, partial_warning
from backtest_plugins.reports.markup import ReportTable, TableCell, plain_cells
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.wording import price


def _forecast_cells(
    index: RunIndex, target: ShownTarget, label: str, horizons: Sequence[int]
) -> Iterator[TableCell]:
    track = index.tracks[target.name]
    coverage = bad_coverage(index, target, label)
    columns = {track.horizons[column]: column for column in track.latest_columns(label)}
    for horizon in horizons:
        if horizon not in columns:
            text = "cannot serve" if index.why_unserved(label, target.name) else "none"
            yield TableCell(text, style="muted")
            continue
        forecast = price(track.latest(label)[columns[horizon]])
        low = track.quantile(label, 10)[columns[horizon]]
        high = track.quantile(label, 90)[columns[horizon]]
        band = "" if isnan(low) else f"{price(low)} to {price(high)}"
        if band and horizon in coverage:
            yield TableCell(forecast, f"{band}, held {coverage[horizon]:.0%}", style="doubtful")
        else:
            yield TableCell(forecast, band)


def latest_table(index: RunIndex, target: ShownTarget) -> ReportTable:
    """One target, by every forecaster."""
    track = index.tracks[target.name]
    dates = {horizon: date for horizon, date in zip(track.horizons, track.dates[-1]) if not np.isnat(date)}
    head = [TableCell(target.when(date), target.ahead(horizon)) for horizon, date in dates.items()]
    unit = f", in {target.unit}" if target.unit else ""
    return ReportTable(
        caption=f"{target.title}{unit}, made on {made_on(index, target)}",
        head=[TableCell("for"), *head],
        rows=[
            [TableCell(label, forecaster=label), *_forecast_cells(index, target, label, list(dates))]
            for label in index.first_league(target.name).shown_labels
        ],
        note=partial_warning(index, target),
    )


def _target_row(index: RunIndex, target: ShownTarget, label: str, horizons: Sequence[int]) -> list[TableCell]:
    last = index.tracks[target.name].start[-1]
    return [
        TableCell(target.title, target.unit, tip=target.title, target=target.name),
        TableCell(made_on(index, target)),
        TableCell("" if isnan(last) else price(last), "partial" if target.partial else ""),
        *_forecast_cells(index, target, label, horizons),
    ]


def latest_by_target(index: RunIndex, label: str) -> list[ReportTable]:
    """Every target, by one forecaster: a table for each step."""
    tables = []
    for step in dict.fromkeys(target.step for target in index.single_targets):
        targets = [target for target in index.single_targets if target.step == step]
        horizons = sorted({horizon for target in targets for horizon in index.horizons(target.name)})
        head = plain_cells("", "made on", "last", *map(targets[0].ahead, horizons))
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
            rows.append(row | quantiles)
    return pd.DataFrame(rows)
