"""Seasons in volatility: a smooth yearly curve, estimated afresh for each year from the years before it.

A year's months are measured against that year's mean, so that a wild year counts no more than a calm one.
The mean over the years is smoothed by keeping its slowest waves. Those are shrunk by the chance that
years without seasons would agree as well.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days, Floats

HARMONICS = 4
"""The shortest wave lasts three months, which can follow a peak of six weeks."""
MEMORY = 10
"""Years: the half-life of a year's weight. Seasons move as crops, storage and trade do."""
NET_MOVE_WEIGHT = 0.25
"""Of a month's net move beside its weekly changes. In a drought, the weeks of a month run one way."""
FEWEST_YEARS = 5
FEWEST_MONTHS = 10
"""A year in which fewer months have a change takes no part."""
HALF_BELIEF = 0.02
"""The p-value at which seasons count for half."""
LEAST_NOISE = 0.01
"""Of a wave's variance between years. Chance alone gives over 0.03, so years that agree better are lucky."""
LOWEST = 0.4
"""No season's volatility is taken to be below this share of the year's mean."""
_STEPS = 120
"""The curve is kept at so many times of the year."""
_WAVES = np.arange(1, HARMONICS + 1)

Waves = NDArray[np.complex128]
"""(years, harmonics): the amplitude and phase of each."""


def years_since_1970(days: Days) -> Floats:
    """Of the middle of each day. The whole part counts calendar years."""
    year = days.astype("M8[Y]")
    length = (year + np.timedelta64(1, "Y")).astype("M8[D]") - year.astype("M8[D]")
    return np.asarray(year.astype(np.int64) + ((days - year).astype(float) + 0.5) / length.astype(float))


@dataclass(frozen=True, eq=False)
class Seasons:
    """Factors on the variance, whose mean over a year is 1. Times are in years since 1970."""

    first_year: int
    excess: Floats
    """(years, steps of the year): the factor less 1, as it was known when each year began."""

    @cached_property
    def _running_totals(self) -> Floats:
        return np.asarray(self.excess.cumsum(axis=1) - self.excess)

    def _total_up_to(self, rows: NDArray[np.int64], times: Floats) -> Floats:
        """The excess of a whole year adds up to zero, so only the time of year counts."""
        steps, part = np.divmod(times * _STEPS, 1)
        step = steps.astype(np.int64) % _STEPS
        return np.asarray(self._running_totals[rows, step] + part * self.excess[rows, step]) / _STEPS

    def mean_factor(self, known_at: Floats, start: Floats, end: Floats) -> Floats:
        """From each `start` to its `end`, by the seasons that were known at a time."""
        rows = np.clip(np.floor(known_at).astype(np.int64) - self.first_year, 0, len(self.excess) - 1)
        total = self._total_up_to(rows, end) - self._total_up_to(rows, start)
        return np.asarray(1 + np.divide(total, end - start, out=np.zeros(len(total)), where=end > start))


def _monthly_sizes(starts: Floats, ends: Floats, changes: Floats) -> Floats:
    """(years, 12): the volatility of each month from the first year on; NaN where it has no change."""
    # A change belongs to the month of its middle, and is known in the year of its end.
    years = np.floor(ends).astype(np.int64)
    months = np.floor(12 * (starts + ends) / 2).astype(np.int64) % 12
    places = 12 * (years - years[0]) + months
    size = 12 * (years[-1] - years[0] + 1)
    counts = np.bincount(places, minlength=size)

    def monthly_mean(values: Floats) -> Floats:
        return np.asarray(np.bincount(places, values, size) / np.where(counts, counts, np.nan))

    spans_in_a_month = np.maximum(1 / 12 / monthly_mean(ends - starts), 1)
    by_net_move = monthly_mean(changes) ** 2 * spans_in_a_month
    variances = (1 - NET_MOVE_WEIGHT) * monthly_mean(changes**2) + NET_MOVE_WEIGHT * by_net_move
    return np.asarray(np.sqrt(variances).reshape(-1, 12))


def _waves_of(sizes: Floats) -> Waves:
    """Of each year's `sizes` over their mean. A month without a size counts as an ordinary one."""
    relative = np.nan_to_num(sizes / np.nanmean(sizes, axis=1, keepdims=True), nan=1.0)
    mid_months = (np.arange(12) + 0.5) / 12
    turns = np.exp(-2j * np.pi * np.outer(_WAVES, mid_months))
    # Not a matrix product, whose rounding may depend on the number of later years.
    waves = (relative[:, None] * turns).sum(axis=2) / 6
    return np.asarray(waves / np.sinc(_WAVES / 12))  # a month's mean flattens each wave by so much


def _shrunk_means(waves: Waves, years: NDArray[np.int64]) -> Waves:
    """The weighted mean up to each of the `years`, shrunk towards no seasons."""
    from scipy.special import fdtrc  # slow to import

    weights = 2.0 ** (years[:, None] / MEMORY)
    total_weight = weights.cumsum(axis=0)
    means = (weights * waves).cumsum(axis=0) / total_weight
    mean_squares = (weights * np.abs(waves) ** 2).cumsum(axis=0) / total_weight
    degrees = np.maximum(total_weight**2 / (weights**2).cumsum(axis=0) - 1, 0.5)
    noise = np.maximum(mean_squares - np.abs(means) ** 2, LEAST_NOISE) / degrees
    f_statistics = np.abs(means) ** 2 / noise
    # F tests of the first wave, of the first two, and so on: a season may be broad or sharp.
    p_values = fdtrc(2 * _WAVES, 2 * _WAVES * degrees, f_statistics.cumsum(axis=1) / _WAVES)
    belief = 1 / (1 + p_values.min(axis=1, keepdims=True) / HALF_BELIEF)
    return np.asarray(means * belief)


def _variance_factors(waves: Waves) -> Floats:
    """(years, steps of the year)"""
    times = (np.arange(_STEPS) + 0.5) / _STEPS
    turns = np.exp(2j * np.pi * np.outer(times, _WAVES))
    volatility = 1 + (waves[:, None] * turns).real.sum(axis=2)
    variance = np.maximum(volatility, LOWEST) ** 2
    return np.asarray(variance / variance.mean(axis=1, keepdims=True))


def estimate_seasons(starts: Floats, ends: Floats, changes: Floats) -> Seasons:
    """From `changes` over these spans of time, ascending and scaled to a year. A gap is NaN."""
    known = ~np.isnan(changes)
    if not known.any():
        return Seasons(0, np.zeros((1, _STEPS)))
    sizes = _monthly_sizes(starts[known], ends[known], changes[known])
    has_enough_months = (~np.isnan(sizes)).sum(axis=1) >= FEWEST_MONTHS
    years = np.flatnonzero(has_enough_months & (sizes > 0).any(axis=1))
    excess = np.zeros((len(sizes) + 1, _STEPS))
    if len(years) >= FEWEST_YEARS:
        factors = _variance_factors(_shrunk_means(_waves_of(sizes[years]), years))
        years_before = np.searchsorted(years, np.arange(len(excess)))
        has_seasons = years_before >= FEWEST_YEARS
        excess[has_seasons] = factors[years_before[has_seasons] - 1] - 1
    return Seasons(int(np.floor(ends[known][0])), excess)
