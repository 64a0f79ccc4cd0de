"""Quantiles for forecasters that give none. Each uses only what was known at its origin."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtrit

from backtest.api.history import QUANTILES, Floats
from backtest.errors import listing
from backtest.evaluation.cells import Cell
from backtest.notices import Notice, note
from backtest.targets.changes import CROSSES_ZERO

FEWEST_ERRORS = 20
MARGIN = 1.1
"""A factor on the volatility, which is only an estimate."""
TREND = 0.2
"""Added to that factor over the first year of a price's wait: prices run in trends that weeks do not show."""
PRIOR_ERRORS = 10
"""A record of so many errors that do not overlap counts as much as the volatility."""
REVERTS = 0.5
"""A record that needs less than this share of the width is that of a series which returns to its mean."""
_SHAPE = np.sqrt(4 / 6) * stdtrit(6, np.array(QUANTILES))
"""Student's t with six degrees of freedom, and a variance of 1."""
_LARGEST_SKEW = 0.5
"""Keeps the forecast of a wild series near the middle of its band."""
_LARGEST_LOG = 50.0
"""Keeps the band of an absurd forecaster finite."""


def _known_quantiles(cell: Cell, errors: Floats, levels: Sequence[float], fewest: int) -> Floats:
    """(origins, levels), of the errors known at each origin."""
    rows, seen = cell.known(np.isfinite(errors))
    so_far = pd.Series(np.append(np.nan, errors[rows])).expanding(fewest)
    return np.column_stack([so_far.quantile(level).to_numpy()[seen] for level in levels])


def _is_spread(cell: Cell) -> NDArray[np.bool_]:
    """(origins,): whether the target may cross zero, by a run's prices or by the actuals known so far."""
    rows, seen = cell.known(np.ones(len(cell.origins), bool))
    below = np.append(0, np.cumsum(cell.actual[rows] <= 0))[seen]
    by_run = np.isnan(cell.volatility.relative) & (cell.volatility.deviation > 0)
    return np.asarray(by_run | (below > CROSSES_ZERO * seen))


def _from_past_errors(cell: Cell, points: Floats) -> Floats:
    """A price's errors grow with it, and are taken as ratios; a spread's as differences."""
    bands = np.full((len(points), len(QUANTILES)), np.nan)
    as_ratios = (points > 0) & ~_is_spread(cell)
    if as_ratios.any():
        ratios = np.where(cell.actual > 0, cell.actual, np.nan) / np.where(points > 0, points, np.nan)
        quantiles = points[:, None] * _known_quantiles(cell, ratios, QUANTILES, FEWEST_ERRORS)
        bands[as_ratios] = quantiles[as_ratios]
    as_differences = ~as_ratios & ~np.isnan(points)
    if as_differences.any():
        quantiles = points[:, None] + _known_quantiles(cell, cell.actual - points, QUANTILES, FEWEST_ERRORS)
        bands[as_differences] = quantiles[as_differences]
    return bands


def _record_factor(cell: Cell, misses: Floats) -> Floats:
    """(origins,): the factor on a forecaster's width, from its `misses` in units of the 80% half-width."""
    rows, seen = cell.known(np.isfinite(misses))
    needed = np.nan_to_num(_known_quantiles(cell, misses, [0.8], 1)[:, 0])
    # Of errors whose waits overlap, each counts for the share of its wait that is new.
    starts = cell.origins[rows]
    ends = cell.dates[rows]
    new = ends - np.maximum(starts, np.append(starts[:1], ends[:-1]))
    count = np.append(0, np.cumsum(new.astype(float) / np.maximum((ends - starts).astype(float), 1)))[seen]
    # A series that reverts forgets within the wait, so its errors overlap less than their waits do.
    count = np.minimum(count / np.clip(needed / REVERTS, 1e-3, 1) ** 2, seen)
    return np.asarray((PRIOR_ERRORS + count * needed) / (PRIOR_ERRORS + count))


def _from_volatility(cell: Cell, points: Floats) -> Floats:
    """Student's t around the forecast: in logs of the part that is still open, if that is a price."""
    years, known, deviation, relative = cell.volatility
    open_part = points - known
    open_actual = cell.actual - known
    in_logs = (open_part > 0) & (relative > 0)
    margin = MARGIN + np.where(in_logs, TREND * np.minimum(years, 1), 0)
    # A forecast is an expected price, so the median of the log lies half a variance below it.
    shift = -(np.minimum(relative, _LARGEST_SKEW) ** 2) / 2
    with np.errstate(all="ignore"):
        errors = np.where(
            in_logs & (open_actual > 0),
            (np.log(open_actual / open_part) - shift) / relative,
            (cell.actual - points) / deviation,
        )
    misses = np.abs(errors) / (margin * _SHAPE[QUANTILES.index(0.9)])
    width = margin * _record_factor(cell, misses) * np.where(in_logs, relative, deviation)
    moves = width[:, None] * _SHAPE
    growth = np.expm1(np.minimum(moves + shift[:, None], _LARGEST_LOG))
    moves = np.where(in_logs[:, None], open_part[:, None] * growth, moves)
    return np.asarray(points[:, None] + moves)


def add_intervals(cells: Sequence[Cell], method: str) -> list[Notice]:
    """Fill in quantiles wherever a forecast has none."""
    targets_without_volatility = []
    for cell in cells:
        has_volatility = ~np.isnan(cell.volatility.known) & (method == "volatility")
        for label, points in cell.forecasts.items():
            bands = cell.quantiles[label]
            wanted = np.isnan(bands).all(axis=1) & ~np.isnan(points)
            by_volatility = wanted & has_volatility
            if by_volatility.any():
                bands[by_volatility] = _from_volatility(cell, points)[by_volatility]
            by_errors = wanted & ~has_volatility
            if by_errors.any():
                bands[by_errors] = _from_past_errors(cell, points)[by_errors]
                targets_without_volatility.append(cell.target)
    if method != "volatility" or not targets_without_volatility:
        return []
    targets = listing(dict.fromkeys(targets_without_volatility))
    return [
        note(
            f"No source holds the volatility of {targets} for every forecast. Intervals that are "
            f"missing there come from past errors, once {FEWEST_ERRORS} are known, and tend to be too narrow "
            "far ahead. A run of this release on the same origins supplies it."
        )
    ]
