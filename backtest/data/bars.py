"""Lays spot, the curve and further series on a study's bars, each as it was known at the time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from backtest.api.history import BARS_PER_YEAR, Aggregate, Days, Floats, Frequency
from backtest.data.binning import Binning
from backtest.data.curve import RankedCurve
from backtest.data.publication import NewestFigures, figures_of, newest_figures
from backtest.data.real import Deflator
from backtest.data.settings import DataSettings, SeriesSettings
from backtest.data.sources import Series
from backtest.errors import InputError, counted, listing
from backtest.market.calendar import DAYS_PER_YEAR, Calendar
from backtest.market.dating import DAY, MAX_AGE, bar_date, day_known, frequency_of, week_of
from backtest.market.market import Daily, Figures, Market, Unfinished
from backtest.market.schedule import Flags
from backtest.notices import Notice, caution

_FINE_TO_COARSE: tuple[Frequency, ...] = ("daily", "weekly", "monthly")
_MAX_AGE_BESIDE_CURVE = 7
"""Days by which a bar's last daily spot price may precede the curve's."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Bars:
    """A study's bars, before any price is laid on them. The curve decides them, or else spot."""

    binning: Binning
    aggregate: Aggregate
    calendar: Calendar
    empty: Flags
    last_days: Days
    """Each bar's last day with prices; an empty bar's own date."""
    ends: Days
    """The day on which each bar's prices should end."""
    unfinished: int | None


@dataclass(frozen=True, eq=False, kw_only=True)
class _Laid:
    """Spot or the curve: by day, and by bar. Each array has a column for each rank."""

    days: Days
    daily: Floats
    prices: Floats
    closes: Floats
    maturities: Floats
    close_maturities: Floats
    poorly_covered: Flags
    unfinished: int | None


def _frequency(settings: DataSettings, curve: RankedCurve | None, spot: Series | None) -> Frequency:
    # A month's mean dated its first day would look ahead on finer bars.
    of_files = [frequency_of(prices.days) for prices in (curve, spot) if prices]
    finest = max(of_files, key=_FINE_TO_COARSE.index)
    frequency = settings.frequency or finest
    if _FINE_TO_COARSE.index(frequency) < _FINE_TO_COARSE.index(finest):
        which = "prices" if finest == of_files[0] else "spot prices"
        raise InputError(
            f'the {which} are {finest}, so they fill no {frequency} bars. Set frequency = "{finest}".'
        )
    return frequency


def _wanted(days: Days, settings: DataSettings) -> Flags:
    """From `start` to `end`."""
    start = np.datetime64(settings.start or date.min)
    end = np.datetime64(settings.end or date.max)
    return (days >= start) & (days <= end)


def _holes(days: Days, calendar: Calendar) -> list[tuple[np.datetime64, np.datetime64]]:
    """The days on either side of each gap that is too long to be a holiday."""
    longest = 2 if len(calendar.holidays) else 7
    gaps = calendar.count_days(days[:-1], days[1:] - DAY)
    return [(days[row], days[row + 1]) for row in np.flatnonzero(gaps > longest)]


def _bar_dates(days: Days, frequency: Frequency, calendar: Calendar) -> Days:
    """Daily bars include the trading days of a hole, since a horizon must count those."""
    if frequency != "daily":
        return np.unique(bar_date(np.arange(days[0], days[-1] + DAY), frequency))
    in_holes = [np.arange(before + DAY, after) for before, after in _holes(days, calendar)]
    absent = np.concatenate([days[:0], *in_holes])
    return np.union1d(days, absent[calendar.is_open(absent)])


def _make_bars(settings: DataSettings, file_days: Days, frequency: Frequency, calendar: Calendar) -> _Bars:
    days = file_days[_wanted(file_days, settings)]
    if not len(days):
        raise InputError(f"the prices run from {file_days[0]} to {file_days[-1]}; none is from start to end.")
    dates = _bar_dates(days, frequency, calendar)
    binning = Binning(days, dates, frequency, frequency_of(file_days))
    last_days = binning.last_days()
    unfinished = binning.unfinished_bar(calendar)
    ends = calendar.last_trading_days(dates)
    if unfinished is not None:
        ends[unfinished] = days[-1]
    return _Bars(
        binning=binning,
        aggregate="last" if frequency == "daily" else settings.aggregate,
        calendar=calendar,
        empty=np.isnat(last_days),
        last_days=np.where(np.isnat(last_days), dates, last_days),
        ends=ends,
        unfinished=unfinished,
    )


def _lay(bars: _Bars, binning: Binning, daily: Floats, maturities: Floats, poorly_covered: Flags) -> _Laid:
    prices = binning.by_bar(daily, bars.aggregate)
    closes = binning.by_bar(daily, "last")
    prices[poorly_covered] = np.nan
    closes[poorly_covered] = np.nan
    return _Laid(
        days=binning.days,
        daily=daily,
        prices=prices,
        closes=closes,
        maturities=np.where(np.isnan(prices), np.nan, binning.by_bar(maturities, bars.aggregate)),
        close_maturities=np.where(np.isnan(closes), np.nan, binning.by_bar(maturities, "last")),
        poorly_covered=poorly_covered,
        unfinished=binning.unfinished_bar(bars.calendar) if len(binning.days) else None,
    )


def _lay_nothing(bars: _Bars, columns: int) -> _Laid:
    binning = replace(bars.binning, days=bars.binning.days[:0])
    no_rows = np.empty((0, columns))
    return _lay(bars, binning, no_rows, no_rows, np.zeros(len(binning.dates), bool))


def _lay_curve(bars: _Bars, curve: RankedCurve, settings: DataSettings, deflator: Deflator | None) -> _Laid:
    wanted = _wanted(curve.days, settings)
    prices = curve.prices[wanted]
    maturities = curve.maturities[wanted]
    if deflator:
        prices = deflator.futures(prices, maturities, curve.days[wanted])
    poorly_covered = bars.binning.poorly_covered(bars.ends, MAX_AGE, bars.aggregate, bars.calendar)
    return _lay(bars, bars.binning, prices, maturities, poorly_covered)


def _lay_spot(bars: _Bars, spot: Series, settings: DataSettings, deflator: Deflator | None) -> _Laid:
    last_day = bars.binning.dates[-1] if bars.unfinished is None else bars.binning.days[-1]
    wanted = _wanted(spot.days, settings) & (spot.days <= last_day)
    if not wanted.any():
        return _lay_nothing(bars, columns=1)
    binning = replace(bars.binning, days=spot.days[wanted], file_frequency=frequency_of(spot.days))
    prices = spot.values[wanted, None]
    if deflator:
        prices = deflator.spot(prices, binning.days)
    ends = bars.ends
    max_age = MAX_AGE
    if settings.futures and binning.file_frequency == "daily":  # the curve shows when the market was open
        ends = np.maximum(bars.last_days, bars.ends)
        max_age = _MAX_AGE_BESIDE_CURVE
    poorly_covered = binning.poorly_covered(ends, max_age, bars.aggregate, bars.calendar)
    return _lay(bars, binning, prices, np.zeros(prices.shape), poorly_covered)


def _roll_counts(bars: _Bars, every_day: Days) -> tuple[Floats, Floats, Floats]:
    """The running count of rolls: by bar, on each bar's last day, and on every day."""
    if bars.calendar.schedule is None:
        months = 12 * np.arange(len(bars.last_days), dtype=float) / BARS_PER_YEAR[bars.binning.frequency]
        return months, months, 12 * (every_day - every_day[0]).astype(float) / DAYS_PER_YEAR
    days = np.union1d(every_day, bars.last_days)
    rolls = bars.calendar.rolls(days).astype(float)
    by_bar = bars.binning.by_bar(rolls[np.searchsorted(days, bars.binning.days)], bars.aggregate)
    at_close = rolls[np.searchsorted(days, bars.last_days)]
    return np.where(bars.empty, at_close, by_bar), at_close, rolls[np.searchsorted(days, every_day)]


def _daily_prices(spot: _Laid, curve: _Laid, every_day: Days) -> Floats:
    prices = np.full((len(every_day), 1 + curve.daily.shape[1]), np.nan)
    prices[np.searchsorted(every_day, spot.days), :1] = spot.daily
    prices[np.searchsorted(every_day, curve.days), 1:] = curve.daily
    return prices


def _on_bars(bars: _Bars, on_days: Floats, on_dates: Floats) -> Floats:
    """An empty bar takes the value of its own date."""
    return np.where(bars.empty, on_dates, bars.binning.by_bar(on_days, bars.aggregate))


def _figures_on_bars(bars: _Bars, series: Series, source: SeriesSettings, settings: DataSettings) -> Figures:
    """A series that is dated by its weeks or months has the same age at every bar, however the bar ends."""
    figures = figures_of(series, source)
    frequency = bars.binning.frequency
    release_days = np.unique(figures.released)
    if series.releases is None:
        is_coarse = _FINE_TO_COARSE.index(frequency_of(release_days)) >= _FINE_TO_COARSE.index(frequency)
    else:
        is_coarse = bool((release_days == bar_date(release_days, "monthly")).all())
    if source.lag or not is_coarse:
        return figures
    closed = bars.binning.reaches_close(bars.last_days, bars.calendar)
    known = day_known(figures.released, bars.binning.dates[closed], bars.last_days[closed])
    end = np.datetime64(settings.end or date.max)
    return figures._replace(released=np.where(figures.released <= end, known, figures.released))


def _series_on_bars(bars: _Bars, newest: NewestFigures) -> Floats:
    return _on_bars(bars, newest.value_on(bars.binning.days), newest.value_on(bars.binning.dates))


def _gap_notices(bars: _Bars, spot: _Laid, curve: _Laid) -> Iterator[Notice]:
    if bars.binning.frequency == "daily" and bars.empty.any():
        spans = [f"{before} and {after}" for before, after in _holes(bars.binning.days, bars.calendar)]
        yield caution(
            f"There are no prices between {listing(spans, 3)}. The {bars.empty.sum():,} trading days there "
            "are empty bars, so that no forecast is judged across the hole as if it were one day.",
            "Supply them if you can.",
        )
    for name, laid in (("The curve", curve), ("Spot", spot)):
        dates = bars.binning.dates[laid.poorly_covered]
        if len(dates):
            yield caution(
                f"{name} has no price in {counted(len(dates), 'bar')} ({listing(dates, 3)}), whose "
                "rows stop long before the bar does, or cover too little of it.",
                "Supply the missing days.",
            )


def build_market(
    settings: DataSettings, curve: RankedCurve | None, spot: Series | None, series: Mapping[str, Series]
) -> Market:
    lead = curve or spot
    assert lead is not None
    calendar = curve.calendar if curve else Calendar(np.array([], "M8[D]"), None, week=week_of(lead.days))
    bars = _make_bars(settings, lead.days, _frequency(settings, curve, spot), calendar)
    binning = bars.binning

    figures = {
        name: _figures_on_bars(bars, series[name], source, settings)
        for name, source in settings.series.items()
    }
    newest = {name: newest_figures(figures[name], source.max_age) for name, source in settings.series.items()}
    deflator = Deflator(settings, newest[settings.deflate]) if settings.deflate else None

    laid_curve = _lay_curve(bars, curve, settings, deflator) if curve else _lay_nothing(bars, columns=0)
    laid_spot = _lay_spot(bars, spot, settings, deflator) if spot else _lay_nothing(bars, columns=1)
    prices = np.hstack([laid_spot.prices, laid_curve.prices])
    maturities = np.hstack([laid_spot.maturities, laid_curve.maturities])
    closes = prices
    close_maturities = maturities
    if bars.aggregate == "mean":
        closes = np.hstack([laid_spot.closes, laid_curve.closes])
        close_maturities = np.hstack([laid_spot.close_maturities, laid_curve.close_maturities])

    every_day = np.union1d(laid_spot.days, laid_curve.days)
    fronts, close_fronts, daily_fronts = _roll_counts(bars, every_day)
    notices = list(_gap_notices(bars, laid_spot, laid_curve))
    if deflator:
        notices += deflator.notices(binning.days, has_curve=curve is not None)
    return Market(
        dates=binning.dates,
        curve=prices,
        maturities=maturities,
        closes=closes,
        close_maturities=close_maturities,
        series={name: _series_on_bars(bars, newest[name]) for name in series},
        figures=figures,
        frequency=binning.frequency,
        aggregate=bars.aggregate,
        calendar=calendar,
        days=bars.last_days,
        times=_on_bars(bars, binning.days.astype(float), binning.dates.astype(float)),
        row_days=binning.row_days(bars.last_days, bars.aggregate, calendar),
        fronts=fronts,
        close_fronts=close_fronts,
        unfinished=Unfinished(spot=laid_spot.unfinished, curve=bars.unfinished),
        daily=Daily(every_day, _daily_prices(laid_spot, laid_curve, every_day), daily_fronts),
        title=settings.title or "",
        unit=deflator.unit() if deflator else settings.unit or "",
        real=deflator is not None,
        notices=tuple(notices),
    )
