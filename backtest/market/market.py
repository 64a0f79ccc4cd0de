"""The market on bars."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from backtest.accounts import AccountLine
from backtest.api.history import Aggregate, Days, Floats, Frequency, Request
from backtest.fingerprint import fingerprint, fingerprint_bytes
from backtest.market.calendar import Calendar
from backtest.market.dating import count_known
from backtest.market.projection import Origin, project
from backtest.market.schedule import Ints
from backtest.notices import Notice

_DIGEST_BYTES = 16


@dataclass(frozen=True, eq=False)
class Daily:
    """The prices behind the bars, on each day that has any."""

    days: Days
    prices: Floats
    """(days, 1 + contracts), as in `Market.curve`."""
    fronts: Floats
    """As in `Market.fronts`."""


class Figures(NamedTuple):
    """Every figure of a series that was published or revised, in the order of release."""

    days: Days
    """The date that each describes."""
    released: Days
    values: Floats
    """NaN where a release withdrew the figure."""

    @property
    def is_revised(self) -> bool:
        return len(np.unique(self.days)) < len(self.days)

    def digest(self, day: np.datetime64) -> bytes:
        """Of those released by a day."""
        count = count_known(self.released, day)
        parts = (self.days[:count], self.released[:count], _one_nan(self.values[:count]))
        return fingerprint_bytes(*(part.tobytes() for part in parts))


class Unfinished(NamedTuple):
    """The bar, if any, in the middle of which the prices end."""

    spot: int | None = None
    curve: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    """Every bar of a study. Forecasters never see it; they get a `History`, whose fields these mirror."""

    dates: Days
    curve: Floats
    maturities: Floats
    closes: Floats
    close_maturities: Floats
    series: Mapping[str, Floats]
    figures: Mapping[str, Figures]
    """Behind each of `series`."""
    frequency: Frequency
    aggregate: Aggregate
    calendar: Calendar
    days: Days
    """Each bar's last trading day."""
    times: Floats
    """Each bar's place in time, in days since 1970: its last trading day, or the mean of its days."""
    row_days: Floats
    """Where files have one row a bar: how many days into a bar their rows lie. NaN where a bar's prices are
    those of its last trading day, or the mean of its days."""
    fronts: Floats
    """A running count of rolls, and its mean over a mean bar's days. `Fn` at one bar and the rank n plus the
    difference at an earlier bar are one contract. With nominal maturities it counts months."""
    close_fronts: Floats
    """The same on each bar's last trading day."""
    unfinished: Unfinished
    daily: Daily
    title: str = ""
    unit: str = ""
    real: bool = False
    """Whether prices are deflated."""
    notices: tuple[Notice, ...] = ()
    accounts: tuple[AccountLine, ...] = ()
    """Of the rows and columns of its files."""

    def __len__(self) -> int:
        return len(self.dates)

    def calendar_at(self, bar: int) -> Calendar:
        """The calendar as it was known at a bar."""
        return self.calendar.known_on(self.days[bar])

    @cached_property
    def widths(self) -> Ints:
        """The number of columns of `curve` that had been quoted by each bar."""
        reach = np.where(np.isnan(self.curve), 0, np.arange(self.curve.shape[1])).max(axis=1)
        return np.asarray(np.maximum.accumulate(reach) + 1)

    @cached_property
    def _bar_digests(self) -> bytes:
        """A few bytes a bar, over its dates, prices and series. Later bars do not change them."""
        columns = [self.dates.astype(float), self.days.astype(float), self.times, *self.series.values()]
        dates_and_series = _one_nan(np.column_stack(columns))
        by_rank = [self.curve, self.maturities]
        if self.aggregate == "mean":
            by_rank.append(self.closes)
        prices = _one_nan(np.stack(by_rank, axis=2))
        return b"".join(
            fingerprint_bytes(dates_and_series[bar].tobytes(), prices[bar, :width].tobytes())[:_DIGEST_BYTES]
            for bar, width in enumerate(self.widths.tolist())
        )

    def digest(self, start: int, first: int, last: int, horizon: int, ranks: int) -> bytes:
        """All that the origins from `first` to `last` can learn, with windows from `start`."""
        known = self.calendar_at(last)
        until = known.dates_ahead(self.dates[[last]], np.array([horizon]), self.frequency)[0]
        about = repr((self.frequency, self.aggregate, list(self.series), int(self.widths[first])))
        bars = slice(start, last + 1)
        origins = slice(first, last + 1)
        # Only differences of the count of rolls mean anything.
        rolls = np.round([self.fronts[bars], self.close_fronts[bars]] - self.close_fronts[start], 9) + 0.0
        parts = [
            about.encode(),
            self._bar_digests[_DIGEST_BYTES * start : _DIGEST_BYTES * (last + 1)],
            rolls.tobytes(),
            _one_nan(self.row_days[origins]).tobytes(),
            self.calendar.digest(self.days[origins], until, ranks),
            *(figures.digest(self.days[last]) for figures in self.figures.values()),
        ]
        if self.aggregate == "mean":
            parts.append(_one_nan(self.close_maturities[bars, : self.widths[last]]).tobytes())
        return b"".join(parts)

    @property
    def fingerprint(self) -> str:
        """A hash of the data as the study sees it, whatever the files looked like."""
        revisions = [figures.digest(self.days[-1]) for figures in self.figures.values() if figures.is_revised]
        return fingerprint(self._bar_digests, repr(list(self.series)), *revisions)

    def request(
        self, bar: int, targets: tuple[str, ...], columns: tuple[int, ...], horizons: tuple[int, ...]
    ) -> Request:
        """The request at an origin. It is projected only if the forecaster asks."""
        origin = Origin(
            calendar=self.calendar_at(bar),
            frequency=self.frequency,
            aggregate=self.aggregate,
            date=self.dates[bar],
            day=self.days[bar],
            time=self.times[bar],
            rolls_to_close=self.close_fronts[bar] - self.fronts[bar],
            row_day=self.row_days[bar],
        )
        return Request(targets, horizons, columns, partial(project, origin, columns, horizons))


def _one_nan(values: Floats) -> Floats:
    """NaNs have many bit patterns; a hash must see one."""
    return np.where(np.isnan(values), np.nan, values)
