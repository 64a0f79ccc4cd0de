"""Combinations. At each origin, they use only the errors that were known by then."""

from collections.abc import Sequence
from copy import deepcopy

import numpy as np

from backtest.api.forecaster import Combination
from backtest.api.history import QUANTILES
from backtest.errors import describe
from backtest.evaluation.cells import Cell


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
