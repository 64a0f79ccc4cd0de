"""The tables of a round, from the backtest that ends with it."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from backtest.api.description import RunDescription, TargetDescription
from backtest.api.history import QUANTILES, Floats
from backtest.api.quantiles import quantile_name
from backtest.evaluation.cells import Cell
from backtest.evaluation.intervals import Distribution
from backtest.reading.periods import period_name

QUANTILE_COLUMNS = [quantile_name(level) for level in QUANTILES]
FORECAST_COLUMNS = [
    "forecaster",
    "target",
    "origin",
    "horizon",
    "period",
    "date",
    "forecast",
    *QUANTILE_COLUMNS,
]
_PROBABILITY_COLUMNS = ["forecaster", "target", "period", "threshold", "above"]
_REVISION_COLUMNS = ["target", "period", "previous_origin", "previous", "forecast", "change"]

Origins = Mapping[str, np.datetime64]
"""Of the round, by target."""


def _period(target: TargetDescription, date: np.datetime64) -> str:
    """What a forecast is for: the period of an average, and otherwise the day."""
    return period_name(date, target.step) if target.kind == "average" else str(date)


def _forecast_cells(cells: Sequence[Cell], origins: Origins, label: str) -> Iterator[Cell]:
    """Those whose last row is a forecast of this round. An older one never stands in for it."""
    for cell in cells:
        if cell.origins[-1] == origins[cell.target] and not np.isnan(cell.forecasts[label][-1]):
            yield cell


def forecast_table(
    cells: Sequence[Cell], origins: Origins, labels: Sequence[str], run: RunDescription
) -> pd.DataFrame:
    rows = []
    for label in labels:
        for cell in _forecast_cells(cells, origins, label):
            period = _period(run.targets[cell.target], cell.dates[-1])
            keys = (label, cell.target, cell.origins[-1], cell.horizon, period, cell.dates[-1])
            rows.append((*keys, cell.forecasts[label][-1], *cell.quantiles[label][-1]))
    types = {"origin": "M8[s]", "date": "M8[s]", "horizon": "int64"}
    types |= dict.fromkeys(["forecast", *QUANTILE_COLUMNS], "float64")
    return pd.DataFrame(rows, columns=FORECAST_COLUMNS).astype(types)


def _between_quantiles(quantiles: Floats, threshold: float) -> float:
    """The chance of ending above a threshold, on a straight line between the two nearest quantiles."""
    known = ~np.isnan(quantiles)
    if not known.any():
        return np.nan
    below = np.interp(threshold, quantiles[known], np.array(QUANTILES)[known], left=np.nan, right=np.nan)
    return float(1 - below)


def probability_table(
    cells: Sequence[Cell],
    origins: Origins,
    label: str,
    run: RunDescription,
    thresholds: Mapping[str, Sequence[float]],
    own_quantiles: pd.DataFrame,
) -> pd.DataFrame:
    """From the distribution behind each band. Where only quantiles are known, nothing beyond the outer ones.

    `own_quantiles` are those that the forecasters gave themselves.
    """
    is_latest = own_quantiles["origin"] == pd.to_datetime(own_quantiles["target"].map(origins))
    given = own_quantiles[is_latest & (own_quantiles["forecaster"] == label)]
    with_own_quantiles = set(zip(given["target"], given["horizon"]))
    rows = []
    for cell in _forecast_cells(cells, origins, label):
        period = _period(run.targets[cell.target], cell.dates[-1])
        distribution = Distribution(cell, cell.forecasts[label], run.evaluation.intervals)
        has_tails = distribution.has_volatility[-1] and (cell.target, cell.horizon) not in with_own_quantiles
        for threshold in thresholds.get(cell.target, ()):
            if has_tails:
                above = distribution.above(threshold)[-1]
            else:
                above = _between_quantiles(cell.quantiles[label][-1], threshold)
            rows.append((label, cell.target, period, threshold, above))
    return pd.DataFrame(rows, columns=_PROBABILITY_COLUMNS).astype({"threshold": float, "above": float})


def last_round(published: pd.DataFrame, origins: Origins) -> pd.DataFrame:
    """For each target, the published rows of the last origin before this round's."""
    earlier = published[published["origin"] < pd.to_datetime(published["target"].map(origins))]
    return earlier[earlier["origin"] == earlier.groupby("target")["origin"].transform("max")]


def revision_table(chosen: pd.DataFrame, previous: pd.DataFrame) -> pd.DataFrame:
    """Of the periods that both rounds forecast."""
    previous = previous.rename(columns={"origin": "previous_origin", "forecast": "previous"})
    both = chosen.merge(previous[["target", "date", "previous_origin", "previous"]], on=["target", "date"])
    return both.assign(change=both["forecast"] - both["previous"])[_REVISION_COLUMNS]
