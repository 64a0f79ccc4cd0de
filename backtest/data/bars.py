"""Lays spot, the curve and further series on a study's bars, each as it was known at the time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats, Frequency
from backtest.data.curve import Curve
from backtest.data.settings import DataSettings, SeriesSource
from backtest.data.sources import Series, spacing
from backtest.errors import InputError
from backtest.market.calendar import Calendar, bar_date
from backtest.market.market import Daily, Market

_FREQUENCIES: tuple[Frequency, ...] = ("daily", "weekly", "monthly")


def frequency_of(days: Days) -> Frequency:
    """The finest bars that these days can fill."""
    return _FREQUENCIES[int(np.searchsorted([4.5, 15], spacing(days)))]


def published(series: Series, source: SeriesSource, days: Days) -> Floats:
    """The last value published by each day; NaN if there is none yet, or it has gone stale."""
    known = series.days + (source.lag or 0)
    latest = np.searchsorted(known, days, side="right") - 1
    max_age: Floats | int | None = source.max_age
    if max_age is None:
        # From the spacing of each value's own predecessors, so that later rows have no say.
        gaps = pd.Series(np.diff(known).astype(float)).rolling(12, min_periods=1).median()
        max_age = np.maximum(10, 2.25 * np.concatenate([[31], gaps]))[latest]
    fresh = (latest >= 0) & ((days - known[latest]).astype(int) <= max_age)
    return np.where(fresh, series.values[latest], np.nan)


@dataclass(frozen=True, eq=False)
class _Binning:
    """Which of some ascending days fall in which bar."""

    days: Days
    dates: Days
    frequency: Frequency

    def reduce(self, values: Floats, how: str) -> Floats:
        """Rows by day as rows by bar: the last day's, or the mean over the days that have a value."""
        labels = bar_date(self.days, self.frequency)
        frame = pd.DataFrame(values.reshape(len(labels), -1), index=labels.astype(np.int64))
        frame = frame.groupby(level=0).mean() if how == "mean" else frame[~frame.index.duplicated("last")]
        return np.array(frame.reindex(self.dates.astype(np.int64)), dtype=float).reshape(
            -1, *values.shape[1:]
        )

    def unfinished(self, calendar: Calendar) -> int | None:
        """The bar in the middle of which the days end. One row a bar is a finished bar."""
        date = bar_date(self.days[-1:], self.frequency)
        whole = frequency_of(self.days) == self.frequency or self.days[-1] >= calendar.last_trading_days(date)
        return None if whole or date[0] not in self.dates else int(np.searchsorted(self.dates, date[0]))


def build_market(
    settings: DataSettings, curve: Curve | None, spot: Series | None, series: Mapping[str, Series]
) -> Market:
    lead = curve or spot
    assert lead is not None
    start, end = np.datetime64(settings.start or "1800-01-01"), np.datetime64(settings.end or "2200-01-01")
    inside = (lead.days >= start) & (lead.days <= end)
    if not inside.any():
        raise InputError(f"the prices run from {lead.days[0]} to {lead.days[-1]}; none is from start to end.")
    days = lead.days[inside]
    # A month's mean dated its first day would look ahead on finer bars.
    natural = max((frequency_of(one.days) for one in (curve, spot) if one), key=_FREQUENCIES.index)
    frequency, how = settings.frequency or natural, settings.aggregate
    if _FREQUENCIES.index(frequency) < _FREQUENCIES.index(natural):
        which = "prices" if natural == frequency_of(lead.days) else "spot prices"
        raise InputError(
            f'the {which} are {natural}, so they fill no {frequency} bars. Set frequency = "{natural}".'
        )
    if frequency == "daily":
        dates, how = days, "last"
    else:
        dates = np.unique(bar_date(np.arange(days[0], days[-1] + 1), frequency))
    calendar = curve.calendar if curve else Calendar(np.array([], "M8[D]"), None)
    bins = _Binning(days, dates, frequency)

    def real(prices: Floats, on: Days) -> Floats:
        if not settings.deflate:
            return prices
        index = published(series[settings.deflate], settings.series[settings.deflate], on)
        return np.asarray((prices.T * 100 / np.where(index > 0, index, np.nan)).T)

    width = 1 + (curve.prices.shape[1] if curve else 0)
    prices, closes, maturities = np.full((3, len(dates), width), np.nan)
    fronts, unfinished = np.zeros(len(dates)), [None, bins.unfinished(calendar)]
    spot_days = spot.days[(spot.days >= start) & (spot.days <= min(end, dates[-1]))] if spot else days[:0]
    every_day = np.union1d(days, spot_days)
    by_day = Daily(every_day, np.full((len(every_day), width), np.nan))
    if curve:
        daily = real(curve.prices[inside], days)
        by_day.prices[np.searchsorted(every_day, days), 1:] = daily
        prices[:, 1:], closes[:, 1:] = bins.reduce(daily, how), bins.reduce(daily, "last")
        maturities[:, 1:] = bins.reduce(curve.maturities[inside], how)
        fronts = bins.reduce(curve.fronts[inside].astype(float), how)
    if spot and (within := (spot.days >= start) & (spot.days <= end)).any():
        spot_bins = _Binning(spot.days[within], dates, frequency)
        daily = real(spot.values[within], spot_bins.days)
        by_day.prices[np.searchsorted(every_day, spot_days), 0] = daily[: len(spot_days)]
        prices[:, 0], closes[:, 0] = spot_bins.reduce(daily, how), spot_bins.reduce(daily, "last")
        maturities[:, 0], unfinished[0] = 0.0, spot_bins.unfinished(calendar)
    maturities[np.isnan(prices)] = np.nan

    # A bar without a trading day is placed at its own date.
    traded = bins.reduce(days.astype(float), "last")
    empty = np.isnan(traded)
    last_days = np.where(empty, dates.astype(float), traded).astype("M8[D]")
    times = np.where(empty, dates.astype(float), bins.reduce(days.astype(float), how))
    if calendar.schedule and empty.any():
        fronts[empty] = np.searchsorted(calendar.schedule.expiries(days[-1]), dates[empty])
    on_bars = {}
    for name, values in series.items():
        known = bins.reduce(published(values, settings.series[name], days), how)
        on_bars[name] = np.where(empty, published(values, settings.series[name], dates), known)
    return Market(
        dates, prices, maturities, closes if how == "mean" else prices, on_bars, frequency, how, calendar,
        last_days, times, fronts, (unfinished[0], unfinished[1]), by_day,
        settings.title or "", settings.unit or "",
    )  # fmt: skip
