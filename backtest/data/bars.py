"""Lays spot, the curve and further series on a study's bars, each as it was known at the time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from backtest.api.history import BARS_PER_YEAR, Aggregate, Days, Floats, Frequency
from backtest.data.curve import RankedCurve
from backtest.data.publication import figures_of, latest_of
from backtest.data.real import Deflator
from backtest.data.settings import DataSettings
from backtest.data.sources import Series, spacing
from backtest.errors import InputError, counted, listing
from backtest.market.calendar import DAY, DAYS_PER_YEAR, Calendar, bar_date, bar_start
from backtest.market.market import Daily, Market
from backtest.market.schedule import Flags, Ints

_FREQUENCIES: tuple[Frequency, ...] = ("daily", "weekly", "monthly")
_OLDEST = 10
"""Days by which a bar's last price may precede its end: a weekly row and a long weekend, or Golden Week."""
_OLDEST_BESIDE_CURVE = 7
"""The same for daily spot prices, where the curve shows that the market was open."""


def frequency_of(days: Days) -> Frequency:
    """The finest bars that these days can fill."""
    apart = spacing(days)
    if apart <= 4.5:
        return "daily"
    return "weekly" if apart <= 15 else "monthly"


def _means(values: Floats, firsts: Ints) -> Floats:
    """Of the runs that start at `firsts`, skipping gaps. With pandas, later rows move their last bits."""
    known, lowest = ~np.isnan(values), np.fmin.reduceat(values, firsts)
    above = values - np.repeat(lowest, np.diff(firsts, append=len(values)))  # so a constant's mean is exact
    counts = np.maximum(np.add.reduceat(known.astype(int), firsts), 1)
    return np.asarray(lowest + np.add.reduceat(np.where(known, above, 0.0), firsts) / counts)


@dataclass(frozen=True, eq=False)
class _Binning:
    """Which of some ascending days fall in which bar."""

    days: Days
    dates: Days
    frequency: Frequency
    rows: Frequency
    """Of the file that the days are from."""

    def reduce(self, values: Floats, how: str) -> Floats:
        """Rows by day as rows by bar: the last day's, or the mean over the days that have a value."""
        labels = bar_date(self.days, self.frequency)
        inside = np.isin(labels, self.dates)
        bars, values = np.searchsorted(self.dates, labels[inside]), values[inside]
        firsts = np.flatnonzero(np.diff(bars, prepend=-1))
        by_bar = np.full((len(self.dates), *values.shape[1:]), np.nan)
        if not len(bars):
            return by_bar
        if how == "mean":
            by_bar[bars[firsts]] = np.apply_along_axis(_means, 0, values, firsts)
        else:
            by_bar[bars[firsts]] = values[np.append(firsts[1:], len(bars)) - 1]
        return by_bar

    def unfinished(self, calendar: Calendar) -> int | None:
        """The bar in the middle of which the days end."""
        days = self.days[-4:]
        dates = bar_date(days, self.frequency)
        short = calendar.known_on(days[-1]).count_days(days, dates)
        if not short[-1] or dates[-1] not in self.dates:
            return None
        if self.rows == self.frequency:
            # One row a bar is a finished bar, unless the rows before it stood at their bars' ends.
            holiday = 0 if len(calendar.holidays) else 1
            if len(days) < 4 or short[:-1].max() > holiday or short[-1] <= holiday:
                return None
        return int(np.searchsorted(self.dates, dates[-1]))

    def unfit(self, ends: Days, oldest: int, how: Aggregate, calendar: Calendar) -> Flags:
        """The bars whose days cannot stand for them: they stop long before `ends`, or are few for a mean."""
        if self.rows == self.frequency:
            return np.zeros(len(self.dates), bool)
        unfit = ends.astype(float) - self.reduce(self.days.astype(float), "last") > oldest
        if how == "mean" and self.rows == "daily" and self.frequency == "monthly":
            counts = np.diff(
                np.searchsorted(self.days, [self.dates[0] - 31 * DAY, *self.dates], side="right")
            )
            starts = bar_start(self.dates, self.frequency)
            due = calendar.count_days(np.maximum(starts, self.days[0]) - DAY, ends)
            unfit |= (counts > 0) & (counts < due / 2)
        return np.asarray(unfit)


def _frequency(settings: DataSettings, curve: RankedCurve | None, spot: Series | None) -> Frequency:
    # A month's mean dated its first day would look ahead on finer bars.
    own = [frequency_of(one.days) for one in (curve, spot) if one]
    natural = max(own, key=_FREQUENCIES.index)
    frequency = settings.frequency or natural
    if _FREQUENCIES.index(frequency) < _FREQUENCIES.index(natural):
        which = "prices" if natural == own[0] else "spot prices"
        raise InputError(
            f'the {which} are {natural}, so they fill no {frequency} bars. Set frequency = "{natural}".'
        )
    return frequency


def _daily_dates(days: Days, calendar: Calendar, cautions: list[str]) -> Days:
    """The days, and the trading days of any hole too long to be a holiday: a horizon must count those."""
    longest = 2 if len(calendar.holidays) else 7
    holes = np.flatnonzero(calendar.count_days(days[:-1], days[1:] - DAY) > longest)
    if not len(holes):
        return days
    absent = np.concatenate([np.arange(days[hole] + DAY, days[hole + 1]) for hole in holes])
    absent = absent[calendar.is_open(absent)]
    spans = listing((f"{days[hole]} and {days[hole + 1]}" for hole in holes), 3)
    cautions.append(
        f"There are no prices between {spans}. The {len(absent):,} trading days there are empty bars, "
        "so that no forecast is judged across the hole as if it were one day. Supply them if you can."
    )
    return np.union1d(days, absent)


def _row_days(bins: _Binning, last_days: Days, how: Aggregate, calendar: Calendar) -> Floats:
    """See `Market.row_days`. The latest place of the last three rows, since a holiday moves a row up."""
    if bins.rows != bins.frequency or bins.frequency == "daily":
        return np.full(len(last_days), np.nan)
    into = (last_days - bar_start(bins.dates, bins.frequency)).astype(float)
    at_end = last_days >= calendar.last_trading_days(bins.dates)
    places = pd.Series(np.where(at_end, 31.0, into)).rolling(3, min_periods=1).max().to_numpy()
    return places if how == "mean" else np.where(places == 31, np.nan, places)


def _bar_prices(
    what: str, bins: _Binning, daily: Floats, how: Aggregate, unfit: Flags, cautions: list[str]
) -> tuple[Floats, Floats]:
    """Each bar's prices and its closes."""
    prices, closes = bins.reduce(daily, how), bins.reduce(daily, "last")
    if unfit.any():
        prices[unfit] = closes[unfit] = np.nan
        cautions.append(
            f"{what} has no price in {counted(unfit.sum(), 'bar')} ({listing(bins.dates[unfit], 3)}), whose "
            "rows stop long before the bar does, or cover too little of it. Supply the missing days."
        )
    return prices, closes


def _fronts(
    calendar: Calendar, bins: _Binning, how: Aggregate, last_days: Days, every_day: Days
) -> tuple[Floats, Floats, Floats]:
    """The running count of rolls: by bar, on each bar's last day, and on every day."""
    if calendar.schedule is None:
        months = 12 * np.arange(len(last_days), dtype=float) / BARS_PER_YEAR[bins.frequency]
        return months, months, 12 * (every_day - every_day[0]).astype(float) / DAYS_PER_YEAR
    days = np.union1d(every_day, last_days)
    rolls = calendar.rolls(days).astype(float)
    by_bar = bins.reduce(rolls[np.searchsorted(days, bins.days)], how)
    at_close = rolls[np.searchsorted(days, last_days)]
    return np.where(np.isnan(by_bar), at_close, by_bar), at_close, rolls[np.searchsorted(days, every_day)]


def build_market(
    settings: DataSettings, curve: RankedCurve | None, spot: Series | None, series: Mapping[str, Series]
) -> Market:
    lead = curve or spot
    assert lead is not None
    start, end = np.datetime64(settings.start or "1800-01-01"), np.datetime64(settings.end or "2200-01-01")
    inside = (lead.days >= start) & (lead.days <= end)
    if not inside.any():
        raise InputError(f"the prices run from {lead.days[0]} to {lead.days[-1]}; none is from start to end.")
    days, frequency = lead.days[inside], _frequency(settings, curve, spot)
    how: Aggregate = "last" if frequency == "daily" else settings.aggregate
    calendar = curve.calendar if curve else Calendar(np.array([], "M8[D]"), None)
    cautions: list[str] = []
    if frequency == "daily":
        dates = _daily_dates(days, calendar, cautions)
    else:
        dates = np.unique(bar_date(np.arange(days[0], days[-1] + DAY), frequency))
    bins = _Binning(days, dates, frequency, frequency_of(lead.days))
    unfinished, spot_unfinished = bins.unfinished(calendar), None

    # A bar without a trading day is placed at its own date.
    traded = bins.reduce(days.astype(float), "last")
    empty = np.isnan(traded)
    last_days = np.where(empty, dates.astype(float), traded).astype("M8[D]")
    ends = calendar.last_trading_days(dates)
    if unfinished is not None:
        ends[unfinished] = days[-1]

    figures = {name: figures_of(one, settings.series[name]) for name, one in series.items()}
    latest = {name: latest_of(one, settings.series[name].max_age) for name, one in figures.items()}
    deflator = Deflator(settings, latest[settings.deflate]) if settings.deflate else None

    spot_days, spot_prices = days[:0], np.array([])
    if spot:
        used = (spot.days >= start) & (spot.days <= min(end, dates[-1] if unfinished is None else days[-1]))
        spot_days, spot_prices = spot.days[used], spot.values[used]
    every_day = np.union1d(days, spot_days)
    width = 1 + (curve.prices.shape[1] if curve else 0)
    by_day = np.full((len(every_day), width), np.nan)
    prices, closes, maturities, close_maturities = np.full((4, len(dates), width), np.nan)
    if curve:
        quotes, years = curve.prices[inside], curve.maturities[inside]
        if deflator:
            quotes = deflator.futures(quotes, years, days)
        by_day[np.searchsorted(every_day, days), 1:] = quotes
        unfit = bins.unfit(ends, _OLDEST, how, calendar)
        prices[:, 1:], closes[:, 1:] = _bar_prices("The curve", bins, quotes, how, unfit, cautions)
        maturities[:, 1:], close_maturities[:, 1:] = bins.reduce(years, how), bins.reduce(years, "last")
    if spot and len(spot_days):
        spot_bins = _Binning(spot_days, dates, frequency, frequency_of(spot.days))
        if deflator:
            spot_prices = deflator.spot(spot_prices, spot_days)
        by_day[np.searchsorted(every_day, spot_days), 0] = spot_prices
        maturities[:, 0] = close_maturities[:, 0] = 0.0
        spot_unfinished = spot_bins.unfinished(calendar)
        if curve and spot_bins.rows == "daily":
            unfit = spot_bins.unfit(np.maximum(last_days, ends), _OLDEST_BESIDE_CURVE, how, calendar)
        else:
            unfit = spot_bins.unfit(ends, _OLDEST, how, calendar)
        prices[:, 0], closes[:, 0] = _bar_prices("Spot", spot_bins, spot_prices, how, unfit, cautions)
    maturities[np.isnan(prices)] = np.nan
    close_maturities[np.isnan(closes)] = np.nan

    def on_bars(of_days: Floats, of_dates: Floats) -> Floats:
        return np.where(empty, of_dates, bins.reduce(of_days, how))

    fronts, close_fronts, day_fronts = _fronts(calendar, bins, how, last_days, every_day)
    if deflator:
        cautions += deflator.cautions(days, has_curve=curve is not None)
    return Market(
        dates=dates,
        curve=prices,
        maturities=maturities,
        closes=closes if how == "mean" else prices,
        close_maturities=close_maturities if how == "mean" else maturities,
        series={name: on_bars(one.value_on(days), one.value_on(dates)) for name, one in latest.items()},
        figures=figures,
        frequency=frequency,
        aggregate=how,
        calendar=calendar,
        days=last_days,
        times=on_bars(days.astype(float), dates.astype(float)),
        row_days=_row_days(bins, last_days, how, calendar),
        fronts=fronts,
        close_fronts=close_fronts,
        unfinished=(spot_unfinished, unfinished),
        daily=Daily(every_day, by_day, day_fronts),
        title=settings.title or "",
        unit=deflator.unit() if deflator else settings.unit or "",
        real=deflator is not None,
        cautions=tuple(cautions),
    )
