"""Where the calendar puts the horizons and targets of one origin."""

from dataclasses import dataclass

import numpy as np

from backtest.api.history import BARS_PER_YEAR, Aggregate, Days, Floats, Frequency, Projection
from backtest.market.calendar import DAYS_PER_YEAR, Calendar
from backtest.market.dating import DAY, bar_start


@dataclass(eq=False, kw_only=True, slots=True)
class Origin:
    """One bar, and the calendar as it was known then."""

    calendar: Calendar
    frequency: Frequency
    aggregate: Aggregate
    date: np.datetime64
    day: np.datetime64
    """The bar's last trading day."""
    time: float
    """Of its prices, in days since 1970."""
    rolls_to_close: float
    """The rolls from its prices to its last day. Only a mean bar has any."""
    row_day: float
    """As in `Market.row_days`."""


def _days_priced(origin: Origin, dates: Days) -> tuple[Days, Floats]:
    """(horizons, days): the days whose prices will make each bar, and their weights."""
    if not np.isnan(origin.row_day):
        days = np.minimum(bar_start(dates, origin.frequency) + int(origin.row_day) * DAY, dates)
    elif origin.aggregate == "mean":
        days, trading = origin.calendar.trading_days(dates, origin.frequency)
        return days, trading / trading.sum(axis=1, keepdims=True)
    else:
        days = origin.calendar.last_trading_days(dates)
    return days[:, None], np.ones((len(dates), 1))


def project(origin: Origin, columns: tuple[int, ...], horizons: tuple[int, ...]) -> Projection:
    steps = np.array(horizons)
    ranks = np.array(columns, dtype=np.int64)[:, None]
    dates = origin.calendar.dates_ahead(np.array([origin.date]), steps, origin.frequency)
    schedule = origin.calendar.schedule
    days, weights = _days_priced(origin, dates)
    years = ((days.astype(float) - origin.time) * weights).sum(axis=1) / DAYS_PER_YEAR
    close_years = years - (origin.day.astype(float) - origin.time) / DAYS_PER_YEAR
    if schedule is None:
        years = steps / BARS_PER_YEAR[origin.frequency]
        rolls = 12 * steps / BARS_PER_YEAR[origin.frequency]
        close_rolls = 12 * close_years
        if origin.frequency == "daily" and origin.calendar.days_a_week > 5:
            years = steps * 7 / origin.calendar.days_a_week / DAYS_PER_YEAR
        if origin.aggregate != "mean" or not np.isnan(origin.row_day):
            close_years = years
            close_rolls = rolls
        maturities = np.repeat(ranks / 12, len(steps), axis=1)
    else:
        fronts = np.searchsorted(schedule.expiry, days)
        passed = fronts - np.searchsorted(schedule.expiry, origin.day)
        # Rounded, so that a whole number of rolls is whole despite the weights' last bits.
        close_rolls = np.round((passed * weights).sum(axis=1), 12)
        rolls = np.round(close_rolls + origin.rolls_to_close, 10)
        expiries = schedule.expiry.take(fronts + ranks[..., None] - 1, mode="clip")
        maturities = ((expiries - days).astype(float) * weights).sum(axis=2) / DAYS_PER_YEAR
    return Projection(
        dates=dates,
        years=years,
        ranks=np.where(ranks, ranks + rolls, 0.0),
        maturities=np.where(ranks, maturities, 0.0),
        close_years=close_years,
        close_ranks=np.where(ranks, ranks + close_rolls, 0.0),
    )
