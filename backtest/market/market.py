"""The market on bars."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from backtest.api.history import (
    BARS_PER_YEAR,
    Aggregate,
    Days,
    Floats,
    Frequency,
    Projection,
    Request,
    rank_of,
)
from backtest.market.calendar import DAYS_PER_YEAR, Calendar, Ints


@dataclass(frozen=True, eq=False)
class Daily:
    """The prices behind the bars, on each day that has any."""

    days: Days
    prices: Floats
    """(days, 1 + contracts), as in `Market.curve`."""


@dataclass(frozen=True, eq=False)
class Market:
    """Every bar of a study. Forecasters never see it; they get a `History`, whose fields these mirror."""

    dates: Days
    curve: Floats
    maturities: Floats
    closes: Floats
    series: Mapping[str, Floats]
    frequency: Frequency
    aggregate: Aggregate
    calendar: Calendar
    days: Days
    """Each bar's last trading day."""
    times: Floats
    """Each bar's place in time, in days since 1970: its last trading day, or the mean of its days."""
    fronts: Floats
    """The place of `F1` in the calendar's schedule; the mean over a mean bar's days."""
    unfinished: tuple[int | None, int | None]
    """The bar, if any, in the middle of which spot and the futures end."""
    daily: Daily
    title: str = ""
    unit: str = ""
    cautions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.dates)

    @cached_property
    def widths(self) -> Ints:
        """The number of columns of `curve` that had been quoted by each bar."""
        reach = np.where(np.isnan(self.curve), 0, np.arange(self.curve.shape[1])).max(axis=1)
        return np.asarray(np.maximum.accumulate(reach) + 1)

    @cached_property
    def digests(self) -> bytes:
        """16 bytes a bar, over all that a forecaster can learn from it. Later bars do not change them."""
        rest = np.column_stack(
            [self.dates.astype(float), self.days.astype(float), self.times, *self.series.values()]
        )
        arrays = [self.curve, self.maturities] + ([self.closes] if self.aggregate == "mean" else [])
        rest, prices = _one_nan(rest), _one_nan(np.stack(arrays, axis=2))
        return b"".join(
            hashlib.sha256(rest[bar].tobytes() + prices[bar, :width].tobytes()).digest()[:16]
            for bar, width in enumerate(self.widths.tolist())
        )

    def digest(self, start: int, first: int, last: int, horizon: int, ranks: int) -> bytes:
        """All that the origins from `first` to `last` can learn, with windows from `start`."""
        until = self.calendar.dates_ahead(self.dates[[last]], np.array([horizon]), self.frequency)[0]
        about = repr((self.frequency, self.aggregate, list(self.series), int(self.widths[first])))
        bars = self.digests[16 * start : 16 * (last + 1)]
        return about.encode() + bars + self.calendar.digest(self.days[first], self.days[last], until, ranks)

    @property
    def fingerprint(self) -> str:
        """A hash of the data as the study sees it, whatever the files looked like."""
        return hashlib.sha256(self.digests + repr(list(self.series)).encode()).hexdigest()

    def actuals(self, targets: Sequence[str]) -> Floats:
        """(bars, targets): prices that forecasts may be judged against."""
        actuals = self.curve[:, [rank_of(target) for target in targets]]
        for column, target in enumerate(targets):
            if (bar := self.unfinished[target != "spot"]) is not None:
                actuals[bar, column] = np.nan
        return actuals

    def request(
        self, bar: int, targets: tuple[str, ...], columns: tuple[int, ...], horizons: tuple[int, ...]
    ) -> Request:
        """The request at an origin. It is projected only if the forecaster asks."""
        origin = _Origin(self.dates[bar : bar + 1], self.days[bar], self.times[bar], self.fronts[bar])
        project = partial(_project, self.calendar, self.frequency, self.aggregate, origin, columns, horizons)
        return Request(targets, horizons, columns, project)


def _one_nan(values: Floats) -> Floats:
    """NaNs have many bit patterns; a hash must see one."""
    return np.where(np.isnan(values), np.nan, values)


@dataclass(frozen=True, eq=False)
class _Origin:
    date: Days
    day: np.datetime64
    time: float
    front: float


def _project(
    calendar: Calendar,
    frequency: Frequency,
    aggregate: Aggregate,
    origin: _Origin,
    columns: tuple[int, ...],
    horizons: tuple[int, ...],
) -> Projection:
    steps, ranks = np.array(horizons), np.array(columns, dtype=np.int64)[:, None]
    dates = calendar.dates_ahead(origin.date, steps, frequency)
    if calendar.schedule is None:
        years = steps / BARS_PER_YEAR[frequency]
        rolls = 12 * steps / BARS_PER_YEAR[frequency]
        maturities = np.repeat(ranks / 12, len(steps), axis=1)
    else:
        if aggregate == "mean" and frequency != "daily":
            days, trading = calendar.trading_days(dates, frequency)
        else:
            days, trading = calendar.last_trading_days(dates)[:, None], np.ones((len(steps), 1), bool)
        weights = trading / trading.sum(axis=1, keepdims=True)
        expiries = calendar.schedule.expiries(origin.day)
        fronts = np.searchsorted(expiries, days)  # (horizons, days)
        years = ((days.astype(float) - origin.time) * weights).sum(axis=1) / DAYS_PER_YEAR
        rolls = np.rint((fronts * weights).sum(axis=1) - origin.front)
        left = (expiries[fronts + ranks[..., None] - 1] - days).astype(float)
        maturities = (left * weights).sum(axis=2) / DAYS_PER_YEAR
    return Projection(dates, years, np.where(ranks, ranks + rolls, 0.0), np.where(ranks, maturities, 0.0))
