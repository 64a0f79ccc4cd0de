"""What was known of a further series on each day."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.data.settings import SeriesSettings
from backtest.data.sources import Series
from backtest.market.calendar import DAYS_PER_YEAR
from backtest.market.dating import DAY, latest_known
from backtest.market.market import Figures
from backtest.market.schedule import Ints

_SHORTEST_TRAIL = 180
"""Days. A series' growth over less than this is too noisy to stand for a year's."""


def figures_of(series: Series, source: SeriesSettings) -> Figures:
    """A plain series publishes each figure once, `lag` after its date."""
    lag = (source.lag or 0) * DAY
    if series.releases is None:
        return Figures(series.days, series.days + lag, series.values)
    return Figures(series.releases.days, series.releases.released + lag, series.releases.values)


@dataclass(frozen=True, eq=False)
class NewestFigures:
    """A series' newest figure after each release."""

    released: Days
    days: Days
    """The date that it describes."""
    values: Floats
    growth: Floats
    """Over the twelve months before, within the same vintage; a fraction a year."""
    max_age: int | None

    @cached_property
    def _extended(self) -> Days:
        """The releases that added a later date. A mere revision keeps no series fresh."""
        adds_a_date = np.append(True, self.days[1:] > np.maximum.accumulate(self.days)[:-1])
        return np.asarray(self.released[adds_a_date])

    def _max_ages(self) -> Floats | int:
        if self.max_age is not None:
            return self.max_age
        # From the spacing of each value's own predecessors, so that later rows have no say.
        gaps = pd.Series(np.diff(self._extended).astype(float)).rolling(12, min_periods=1).median()
        return np.asarray(np.maximum(10, 2.25 * np.concatenate([[31], gaps])))

    def _release_on(self, days: Days) -> Ints:
        """The release that holds on each day; -1 if there is none yet, or it has gone stale."""
        fresh = latest_known(self._extended, days, self._max_ages()) >= 0
        return np.where(fresh, latest_known(self.released, days), -1)

    def value_on(self, days: Days) -> Floats:
        return np.asarray(np.append(self.values, np.nan)[self._release_on(days)])

    def growth_on(self, days: Days) -> Floats:
        return np.asarray(np.append(self.growth, np.nan)[self._release_on(days)])


def _growth(days: Days, values: Floats, ends: Ints) -> Floats:
    """To each of the rows `ends`, from the row a year before it or else the first."""
    starts = np.maximum(latest_known(days, days[ends] - 365 * DAY), 0)
    span = (days[ends] - days[starts]).astype(float)
    years = np.where(np.abs(span - DAYS_PER_YEAR) < 2, 1.0, np.maximum(span, 1) / DAYS_PER_YEAR)
    usable = (span >= _SHORTEST_TRAIL) & (values[starts] > 0) & (values[ends] > 0)
    ratios = np.divide(values[ends], values[starts], out=np.full(len(ends), np.nan), where=usable)
    return np.asarray(ratios ** (1 / years) - 1)


def newest_figures(figures: Figures, max_age: int | None) -> NewestFigures:
    days, released, values = figures
    never_revised = (days[1:] > days[:-1]).all() and (released[1:] > released[:-1]).all()
    if never_revised:
        return NewestFigures(released, days, values, _growth(days, values, np.arange(len(days))), max_age)
    described, rows = np.unique(days, return_inverse=True)
    release_days, firsts = np.unique(released, return_index=True)
    vintage = np.full(len(described), np.nan)
    newest = np.full(len(release_days), np.nan)
    growth = np.full(len(release_days), np.nan)
    dates = np.full(len(release_days), described[0])
    for release, entries in enumerate(np.split(np.arange(len(days)), firsts[1:])):
        vintage[rows[entries]] = values[entries]
        known = np.flatnonzero(~np.isnan(vintage))
        if len(known):
            dates[release] = described[known[-1]]
            newest[release] = vintage[known[-1]]
            growth[release] = _growth(described[known], vintage[known], np.array([len(known) - 1]))[0]
    return NewestFigures(release_days, dates, newest, growth, max_age)
