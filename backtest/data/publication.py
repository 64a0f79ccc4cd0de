"""What was known of a further series on each day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.data.settings import SeriesSettings
from backtest.data.sources import Series
from backtest.market.calendar import DAY, DAYS_PER_YEAR, Ints
from backtest.market.market import Figures

_SHORTEST_TRAIL = 180
"""Days. A series' growth over less than this is too noisy to stand for a year's."""


def figures_of(series: Series, source: SeriesSettings) -> Figures:
    """A plain series publishes each figure once, `lag` after its date."""
    lag, releases = (source.lag or 0) * DAY, series.releases
    if releases is None:
        return Figures(series.days, series.days + lag, series.values)
    return Figures(releases.days, releases.released + lag, releases.values)


@dataclass(frozen=True, eq=False)
class Latest:
    """A series' newest figure after each release."""

    released: Days
    days: Days
    """The date that it describes."""
    values: Floats
    growth: Floats
    """Over the twelve months before, within the same vintage; a fraction a year."""
    max_age: int | None

    def _current(self, days: Days) -> Ints:
        """The release that holds on each day; -1 if there is none yet, or it has gone stale."""
        advances = np.append(True, self.days[1:] > np.maximum.accumulate(self.days)[:-1])
        since = self.released[advances]
        news = np.searchsorted(since, days, side="right") - 1
        max_age: Floats | int | None = self.max_age
        if max_age is None:
            # From the spacing of each value's own predecessors, so that later rows have no say.
            gaps = pd.Series(np.diff(since).astype(float)).rolling(12, min_periods=1).median()
            max_age = np.maximum(10, 2.25 * np.concatenate([[31], gaps]))[news]
        fresh = (news >= 0) & ((days - since[news]).astype(int) <= max_age)
        return np.where(fresh, np.searchsorted(self.released, days, side="right") - 1, -1)

    def value_on(self, days: Days) -> Floats:
        return np.asarray(np.append(self.values, np.nan)[self._current(days)])

    def growth_on(self, days: Days) -> Floats:
        return np.asarray(np.append(self.growth, np.nan)[self._current(days)])


def _growth(days: Days, values: Floats, ends: Ints) -> Floats:
    """To each of the rows `ends`, from the row a year before it or else the first."""
    starts = np.maximum(np.searchsorted(days, days[ends] - 365 * DAY, side="right") - 1, 0)
    span = (days[ends] - days[starts]).astype(float)
    years = np.where(np.abs(span - DAYS_PER_YEAR) < 2, 1.0, np.maximum(span, 1) / DAYS_PER_YEAR)
    usable = (span >= _SHORTEST_TRAIL) & (values[starts] > 0) & (values[ends] > 0)
    ratios = np.divide(values[ends], values[starts], out=np.full(len(ends), np.nan), where=usable)
    return np.asarray(ratios ** (1 / years) - 1)


def latest_of(figures: Figures, max_age: int | None) -> Latest:
    days, released, values = figures
    if (days[1:] > days[:-1]).all() and (released[1:] > released[:-1]).all():
        return Latest(released, days, values, _growth(days, values, np.arange(len(days))), max_age)
    described, rows = np.unique(days, return_inverse=True)
    distinct, firsts = np.unique(released, return_index=True)
    vintage = np.full(len(described), np.nan)
    newest, growth = np.full((2, len(distinct)), np.nan)
    dates = np.full(len(distinct), described[0])
    for number, entries in enumerate(np.split(np.arange(len(days)), firsts[1:])):
        vintage[rows[entries]] = values[entries]
        if len(known := np.flatnonzero(~np.isnan(vintage))):
            dates[number], newest[number] = described[known[-1]], vintage[known[-1]]
            growth[number] = _growth(described[known], vintage[known], np.array([len(known) - 1]))[0]
    return Latest(distinct, dates, newest, growth, max_age)
