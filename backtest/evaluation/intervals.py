"""The distribution around forecasts that bring none. Each uses only what was known at its origin."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import stdtr, stdtrit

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
_DEGREES = 6
_UNIT = np.sqrt((_DEGREES - 2) / _DEGREES)
"""Gives Student's t with so many degrees of freedom a variance of 1."""
_SHAPE = _UNIT * stdtrit(_DEGREES, np.array(QUANTILES))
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


def _known_share_above(cell: Cell, errors: Floats, limits: Floats) -> Floats:
    """(origins,): the inverse of `_known_quantiles`, counted from the top."""
    rows, seen = cell.known(np.isfinite(errors))
    shares = np.full(len(limits), np.nan)
    for origin in np.flatnonzero((seen >= FEWEST_ERRORS) & ~np.isnan(limits)):
        known = np.sort(errors[rows[: seen[origin]]])
        shares[origin] = np.interp(limits[origin], known, np.linspace(1, 0, len(known)))
    return shares


@dataclass(frozen=True, eq=False)
class _PastErrors:
    """A price's errors grow with it, and are taken as ratios; a spread's as differences."""

    cell: Cell
    points: Floats

    def _as_ratios(self) -> NDArray[np.bool_]:
        return np.asarray((self.points > 0) & ~_is_spread(self.cell))

    def _ratios(self) -> Floats:
        actual = np.where(self.cell.actual > 0, self.cell.actual, np.nan)
        return np.asarray(actual / np.where(self.points > 0, self.points, np.nan))

    def _differences(self) -> Floats:
        return np.asarray(self.cell.actual - self.points)

    def quantiles(self) -> Floats:
        points = self.points[:, None]
        bands = np.full((len(points), len(QUANTILES)), np.nan)
        as_ratios = self._as_ratios()
        if as_ratios.any():
            ratios = _known_quantiles(self.cell, self._ratios(), QUANTILES, FEWEST_ERRORS)
            bands[as_ratios] = (points * ratios)[as_ratios]
        as_differences = ~as_ratios & ~np.isnan(self.points)
        if as_differences.any():
            differences = _known_quantiles(self.cell, self._differences(), QUANTILES, FEWEST_ERRORS)
            bands[as_differences] = (points + differences)[as_differences]
        return bands

    def above(self, threshold: float | Floats) -> Floats:
        as_ratios = self._as_ratios()
        ratio = threshold / np.where(as_ratios, self.points, np.nan)
        difference = threshold - np.where(as_ratios, np.nan, self.points)
        by_ratios = _known_share_above(self.cell, self._ratios(), ratio)
        by_differences = _known_share_above(self.cell, self._differences(), difference)
        return np.where(as_ratios, by_ratios, by_differences)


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


@dataclass(frozen=True, eq=False)
class _StudentsT:
    """Around each forecast: in logs of the part that is still open, if that is a price."""

    points: Floats
    open_part: Floats
    in_logs: NDArray[np.bool_]
    shift: Floats
    """Of the median from the forecast, in logs."""
    width: Floats
    """The standard deviation, of the log or of the target itself."""

    def quantiles(self) -> Floats:
        moves = self.width[:, None] * _SHAPE
        growth = np.expm1(np.minimum(moves + self.shift[:, None], _LARGEST_LOG))
        moves = np.where(self.in_logs[:, None], self.open_part[:, None] * growth, moves)
        return np.asarray(self.points[:, None] + moves)

    def above(self, threshold: float | Floats) -> Floats:
        move = threshold - self.points
        with np.errstate(all="ignore"):
            log_move = np.log1p(np.maximum(move / self.open_part, -1)) - self.shift
            score = np.where(self.in_logs, log_move, move) / self.width
        score[(self.width == 0) & (move == 0)] = np.inf  # what is certain does not end above itself
        return np.asarray(stdtr(_DEGREES, -score / _UNIT))


def _from_volatility(cell: Cell, points: Floats) -> _StudentsT:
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
    return _StudentsT(points, open_part, in_logs, shift, width)


@dataclass(frozen=True, eq=False)
class Distribution:
    """Of a cell's target around one forecaster's `points`, at each origin. NaN where too little is known."""

    cell: Cell
    points: Floats
    method: str
    """`volatility` or `past_errors`. The first gives way to the second where no run supplied a volatility."""

    @property
    def has_volatility(self) -> NDArray[np.bool_]:
        """(origins,)"""
        return np.asarray(~np.isnan(self.cell.volatility.known) & (self.method == "volatility"))

    def _parts(self) -> Iterator[tuple[NDArray[np.bool_], _StudentsT | _PastErrors]]:
        """Each method that is needed, after the origins that it serves."""
        made = ~np.isnan(self.points)
        by_volatility = made & self.has_volatility
        if by_volatility.any():
            yield by_volatility, _from_volatility(self.cell, self.points)
        by_errors = made & ~self.has_volatility
        if by_errors.any():
            yield by_errors, _PastErrors(self.cell, self.points)

    def quantiles(self) -> Floats:
        """(origins, levels), at `QUANTILES`."""
        bands = np.full((len(self.points), len(QUANTILES)), np.nan)
        for origins, part in self._parts():
            bands[origins] = part.quantiles()[origins]
        return bands

    def above(self, threshold: float | Floats) -> Floats:
        """(origins,): the chance that the target ends above a threshold, or above one for each origin.

        By past errors, it is 0 or 1 beyond the largest that is known.
        """
        chances = np.full(len(self.points), np.nan)
        for origins, part in self._parts():
            chances[origins] = part.above(threshold)[origins]
        return chances


def add_intervals(cells: Sequence[Cell], method: str, left_alone: Sequence[str] = ()) -> list[Notice]:
    """Fill in quantiles wherever a forecast has none, except for the forecasters that are `left_alone`."""
    targets_without_volatility = []
    for cell in cells:
        for label, points in cell.forecasts.items():
            if label in left_alone:
                continue
            bands = cell.quantiles[label]
            wanted = np.isnan(bands).all(axis=1) & ~np.isnan(points)
            if not wanted.any():
                continue
            distribution = Distribution(cell, points, method)
            bands[wanted] = distribution.quantiles()[wanted]
            if (wanted & ~distribution.has_volatility).any():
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
