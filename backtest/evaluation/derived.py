"""Combinations and intervals. At each origin, both use only the errors that were known by then."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np
import pandas as pd

from backtest.api.forecaster import Combination
from backtest.api.history import QUANTILES, Floats
from backtest.errors import describe
from backtest.evaluation.cells import Cell

FEWEST_ERRORS = 20


def combine(cell: Cell, label: str, combination: Combination, members: Sequence[str]) -> list[str]:
    """Add a combination to the cell wherever all its members have a forecast. Returns its failures."""
    combination, failures = deepcopy(combination), []
    forecasts = np.column_stack([cell.forecasts[member] for member in members])
    complete = np.asarray(~np.isnan(forecasts).any(axis=1))
    rows, seen = cell.known(complete)
    errors = cell.actual[rows, None] - forecasts[rows]
    revealed, filled = np.zeros(errors.shape), 0  # a slice of `errors` would lead to later ones
    view, combined = revealed.view(), np.full(len(forecasts), np.nan)
    view.flags.writeable = False
    for row in np.flatnonzero(complete):
        revealed[filled : seen[row]], filled = errors[filled : seen[row]], seen[row]
        try:
            value = float(combination.combine(forecasts[row].copy(), view[:filled]))
            if not np.isfinite(value):
                raise ValueError(f"combine returned {value}")
            combined[row] = value
        except Exception as error:
            failures.append(describe(error))
    cell.forecasts[label] = combined
    cell.quantiles[label] = np.full((len(combined), len(QUANTILES)), np.nan)
    return failures


def _past_quantiles(cell: Cell, errors: Floats) -> Floats:
    """(origins, levels), of the errors known at each origin."""
    rows, seen = cell.known(np.isfinite(errors))
    so_far = pd.Series(np.append(np.nan, errors[rows])).expanding(FEWEST_ERRORS)
    return np.column_stack([so_far.quantile(level).to_numpy()[seen] for level in QUANTILES])


def add_intervals(cell: Cell) -> None:
    """Fill in quantiles where a forecaster gave none.

    Errors grow with the price, so they are taken as ratios; around a forecast that is not positive,
    as differences.
    """
    for label, points in cell.forecasts.items():
        bands = cell.quantiles[label]
        wanted = np.isnan(bands).all(axis=1)
        if (rows := wanted & (points > 0)).any():
            ratios = np.where(cell.actual > 0, cell.actual, np.nan) / np.where(points > 0, points, np.nan)
            bands[rows] = points[rows, None] * _past_quantiles(cell, ratios)[rows]
        if (rows := wanted & (points <= 0)).any():
            bands[rows] = points[rows, None] + _past_quantiles(cell, cell.actual - points)[rows]
