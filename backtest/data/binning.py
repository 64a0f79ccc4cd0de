"""Rows by day as rows by bar."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.history import Aggregate, Days, Floats, Frequency
from backtest.market.calendar import Calendar
from backtest.market.dating import DAY, bar_date, bar_meant, bar_start
from backtest.market.schedule import Flags, Ints

_AT_END = 31.0
"""Days into a bar, for a row on its last trading day."""


def _means(values: Floats, firsts: Ints) -> Floats:
    """Of the runs that start at `firsts`, skipping gaps. With pandas, later rows move their last bits."""
    known = ~np.isnan(values)
    lowest = np.fmin.reduceat(values, firsts)
    above = values - np.repeat(lowest, np.diff(firsts, append=len(values)))  # so a constant's mean is exact
    counts = np.maximum(np.add.reduceat(known.astype(int), firsts), 1)
    return np.asarray(lowest + np.add.reduceat(np.where(known, above, 0.0), firsts) / counts)


@dataclass(frozen=True, eq=False)
class Binning:
    """Which of a file's ascending days fall in which bar."""

    days: Days
    dates: Days
    frequency: Frequency
    file_frequency: Frequency

    @property
    def one_row_a_bar(self) -> bool:
        return self.file_frequency == self.frequency

    def by_bar(self, values: Floats, aggregate: Aggregate) -> Floats:
        """The last day's values, or the mean over the days that have a value."""
        bars = bar_meant(self.days, self.dates, self.frequency)
        values = values[bars >= 0]
        bars = bars[bars >= 0]
        binned = np.full((len(self.dates), *values.shape[1:]), np.nan)
        if not len(bars):
            return binned
        firsts = np.flatnonzero(np.diff(bars, prepend=-1))
        if aggregate == "mean":
            binned[bars[firsts]] = np.apply_along_axis(_means, 0, values, firsts)
        else:
            lasts = np.append(firsts[1:], len(bars)) - 1
            binned[bars[firsts]] = values[lasts]
        return binned

    def last_days(self) -> Days:
        """The day of each bar's last row; NaT if it has none."""
        return self.by_bar(self.days.astype(float), "last").astype("M8[D]")

    def unfinished_bar(self, calendar: Calendar) -> int | None:
        """The bar in the middle of which the days end."""
        days = self.days[-4:]
        dates = bar_date(days, self.frequency)
        days_left = calendar.known_on(days[-1]).count_days(days, dates)
        if not days_left[-1] or dates[-1] not in self.dates:
            return None
        if self.one_row_a_bar:
            # One row a bar is a finished bar, unless the rows before it stood at their bars' ends.
            holiday = 0 if len(calendar.holidays) else 1
            if len(days) < 4 or days_left[:-1].max() > holiday or days_left[-1] <= holiday:
                return None
        return int(np.searchsorted(self.dates, dates[-1]))

    def poorly_covered(self, ends: Days, max_age: int, aggregate: Aggregate, calendar: Calendar) -> Flags:
        """The bars whose days cannot stand for them: they stop long before `ends`, or are few for a mean."""
        if self.one_row_a_bar:
            return np.zeros(len(self.dates), bool)
        poor = ends - self.last_days() > max_age * DAY
        if aggregate == "mean" and self.file_frequency == "daily" and self.frequency == "monthly":
            bounds = [self.dates[0] - 31 * DAY, *self.dates]
            counts = np.diff(np.searchsorted(self.days, bounds, side="right"))
            starts = np.maximum(bar_start(self.dates, self.frequency), self.days[0])
            expected = calendar.count_days(starts - DAY, ends)
            poor |= (counts > 0) & (counts < expected / 2)
        return np.asarray(poor)

    def reaches_close(self, last_days: Days, calendar: Calendar) -> Flags:
        """The bars whose prices go on to their last trading day. A file of Thursdays' prices has none."""
        holiday = 0 if len(calendar.holidays) else 1
        at_close = calendar.count_days(last_days, self.dates) <= holiday
        return np.asarray(at_close & np.isnan(self.row_days(last_days, "last", calendar)))

    def row_days(self, last_days: Days, aggregate: Aggregate, calendar: Calendar) -> Floats:
        """See `Market.row_days`. The latest place of the last three rows, since a holiday moves a row up."""
        if not self.one_row_a_bar or self.frequency == "daily":
            return np.full(len(last_days), np.nan)
        into_bar = (last_days - bar_start(self.dates, self.frequency)).astype(float)
        into_bar[last_days >= calendar.last_trading_days(self.dates)] = _AT_END
        places = pd.Series(into_bar).rolling(3, min_periods=1).max().to_numpy()
        return places if aggregate == "mean" else np.where(places == _AT_END, np.nan, places)
