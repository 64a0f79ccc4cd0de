"""Finds prices that are out of step: spot with the curve, and the curve with its calendar."""

from collections.abc import Iterator

import numpy as np

from backtest.api.figures import logs
from backtest.api.history import Days, Floats
from backtest.errors import InputError, counted, listing
from backtest.market.dating import DAY, frequency_of, latest_known, weeks_are_ambiguous
from backtest.market.market import Market
from backtest.notices import Notice, caution, note

_FEWEST_BARS = 20
_SHARE = 0.15
"""Of a change in the curve that spot makes a bar late or early. A bar's mean makes half of it late."""
_T_RATIO = 3.5
_HOLIDAYS = 0.1
"""The share of bars that may end on a holiday of spot alone."""


def _changes(prices: Floats) -> Floats:
    """Log changes, winsorised at six times the typical one so that one crash cannot decide."""
    changes = np.diff(logs(prices))
    moves = np.abs(changes[np.isfinite(changes) & (changes != 0)])
    limit = 6 * np.median(moves) if len(moves) else 0.0
    return np.asarray(np.clip(changes, -limit, limit))


def nearest_rank(market: Market) -> int:
    """Of the contracts that are commonly quoted beside spot."""
    beside_spot = (~np.isnan(market.curve[:, 1:]) & ~np.isnan(market.curve[:, :1])).sum(axis=0)
    return 1 + int(np.argmax(beside_spot >= beside_spot.max() / 2))


def _lag_and_lead(market: Market) -> tuple[float, float]:
    """The shares of the curve's change that spot makes a bar later, and a bar earlier; 0 unless beyond doubt.

    Spot's change is regressed on the nearest contract's of the same bar, the bar before and the bar after.
    """
    spot = _changes(market.curve[:, 0])
    front = _changes(market.curve[:, nearest_rank(market)])
    rows = np.column_stack([spot[1:-1], front[:-2], front[2:], front[1:-1]])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _FEWEST_BARS:
        return 0.0, 0.0
    rows -= rows.mean(axis=0)
    regressors = rows[:, 1:]
    if np.linalg.matrix_rank(regressors) < 3:
        return 0.0, 0.0
    solver = np.linalg.pinv(regressors)
    slopes = solver @ rows[:, 0]
    residuals = rows[:, 0] - regressors @ slopes
    standard_errors = np.sqrt(solver**2 @ residuals**2)  # White's
    shares = slopes / max(slopes.clip(0).sum(), 1e-12)
    lag, lead, _ = np.where((shares > _SHARE) & (slopes > _T_RATIO * standard_errors), shares, 0.0)
    return float(lag), float(lead)


def _one_spot_row_a_bar(market: Market) -> Notice:
    row = "last price, not its mean or its first"
    also = ""
    if market.aggregate == "mean":
        row = "mean"
        also = " A row's last daily close is unknown, so last_close is no harder a benchmark."
    return caution(
        f"Spot has one row a bar, and the curve has more. Unless each row is the bar's {row}, the two "
        f"are out of step and the curve looks like a better forecast than it is.{also}",
        "Daily spot prices avoid this.",
    )


def _last_days_differ(market: Market, spot_days: Days) -> Iterator[Notice]:
    """Of weekly or monthly bars from daily files."""
    both = ~np.isnan(market.curve[:, 0]) & ~np.isnan(market.curve[:, 1:]).all(axis=1)
    last_spot_days = spot_days[latest_known(spot_days, market.dates)]
    dates = market.dates[both & (last_spot_days < market.days)]
    if not len(dates):
        return
    cause = (
        f"Spot's last price is older than the curve's in {counted(len(dates), 'bar')} ({listing(dates, 3)})."
    )
    if len(dates) > max(1, _HOLIDAYS * both.sum()):
        yield caution(
            f"{cause} So the curve looks like a better forecast than it is.",
            'Supply the missing days, or set frequency = "daily".',
        )
    else:
        yield note(cause)


def spot_beside_curve(market: Market, spot_days: Days, curve_days: Days) -> Iterator[Notice]:
    """A spot price that is older than the curve beside it makes the curve look like a good forecast."""
    spot_frequency = frequency_of(spot_days)
    curve_frequency = frequency_of(curve_days)
    one_row_a_bar = spot_frequency == market.frequency != curve_frequency
    on_weekends = spot_frequency == market.frequency and weeks_are_ambiguous(spot_days, spot_frequency)
    if on_weekends and one_row_a_bar:
        raise InputError(
            "the weekly spot prices are dated on weekends, which may start or end their weeks. "
            "Date each on its Friday, or supply daily prices."
        )
    lag, lead = _lag_and_lead(market)
    if lag:
        yield caution(
            f"Spot is out of step with the curve: {lag:.0%} of its change follows the curve's of the bar "
            "before. So `futures` and every model of the curve seem to forecast spot when they only know a "
            "newer price.",
            "Check that spot is not an average, or dated late; daily prices of both avoid this.",
        )
    if lead:
        yield caution(
            f"Spot is out of step with the curve: {lead:.0%} of its change comes a bar before the curve's. "
            "So spot seems to forecast the curve, and `futures` looks worse than it is.",
            "Check that the curve is not an average, and that spot is not dated early; daily prices of both "
            "avoid this.",
        )
    if on_weekends and not weeks_are_ambiguous(curve_days, curve_frequency) and not (lag or lead):
        yield caution(
            "The weekly spot prices are dated on weekends, so each counts towards the next Friday.",
            "If they end their weeks, they are out of step with the curve: date each on its Friday.",
        )
    if market.frequency == "monthly" and {spot_frequency, curve_frequency} == {"daily", "weekly"}:
        older, newer = ("Spot", "the curve") if spot_frequency == "weekly" else ("The curve", "spot")
        yield caution(
            f"{older} is weekly and {newer} daily, so at a month's end they are up to six days out of step, "
            f"and {newer} looks like a better forecast than it is.",
            "Daily prices of both avoid this.",
        )
    if one_row_a_bar:
        yield _one_spot_row_a_bar(market)
    if spot_frequency == curve_frequency == "daily" != market.frequency and market.aggregate == "last":
        yield from _last_days_differ(market, spot_days)


def spot_alone(spot_days: Days) -> Iterator[Notice]:
    """pandas dates a week by the Sunday that ends it, and some vendors by the one that starts it."""
    if weeks_are_ambiguous(spot_days, frequency_of(spot_days)):
        yield caution(
            "The weekly spot prices are dated on weekends, so each counts towards the next Friday.",
            "If they end their weeks, every date is a week late, and other series and markets look ahead: "
            "date each on its Friday.",
        )


def _rolled_on_a_holiday(market: Market) -> Days:
    """The finished bars whose front contract is not the one that the calendar expects at their end."""
    assert market.calendar.schedule
    expiry = market.calendar.schedule.expiry
    ends = market.calendar.last_trading_days(market.dates)
    missed = np.searchsorted(expiry, market.days) < np.searchsorted(expiry, ends)
    return np.asarray(market.dates[:-1][missed[:-1]])


def _unknown_holidays(market: Market, absent: Days) -> Iterator[Notice]:
    if len(absent) and market.frequency == "daily":
        yield caution(
            f"Holidays are unknown. The curve lacks {counted(len(absent), 'weekday')}, but horizons are "
            "projected as if every weekday traded. They end early, so a forecast may be of the wrong "
            "contract, the more often the longer its horizon.",
            "Name a `calendar`.",
        )
        return
    if len(absent) and market.aggregate == "mean":
        yield note("Holidays are unknown, so a mean bar's mix of contracts is a little off around them.")
        return
    missed = _rolled_on_a_holiday(market)
    if len(missed):
        yield caution(
            f"Holidays are unknown, and {counted(len(missed), 'bar')} ended early, on an expiry "
            f"({listing(missed, 3)}). Forecasts for those are of the next contract.",
            "Name a `calendar`.",
        )


def curve_beside_calendar(market: Market, curve_days: Days) -> Iterator[Notice]:
    """A forecast is of the contract that the calendar expects at its horizon, so the days must agree."""
    calendar = market.calendar
    curve_frequency = frequency_of(curve_days)
    if calendar.schedule is None:
        return
    if weeks_are_ambiguous(curve_days, curve_frequency):
        yield caution(
            "The curve's weeks are dated on weekends, and its contracts are ranked as on those dates. If the "
            "prices are a Friday's, some are of the wrong contract.",
            "Date each row on the day of its prices.",
        )
    on_firsts = (curve_days == curve_days.astype("M8[M]")).all()
    if on_firsts and not calendar.is_open(curve_days).all():
        yield caution(
            "The curve's months are dated by their first days, and its contracts are ranked as on those "
            "dates. If the prices are of later days, some are of the wrong contract or maturity.",
            "Date each row on the day of its prices, or supply daily ones.",
        )
    if curve_frequency != "daily":
        return
    days = curve_days[(curve_days >= market.daily.days[0]) & (curve_days <= market.daily.days[-1])]
    span = np.arange(days[0], days[-1] + DAY)
    absent = np.setdiff1d(span[calendar.is_open(span)], market.dates if market.frequency == "daily" else days)
    if not len(calendar.holidays):
        yield from _unknown_holidays(market, absent)
        return
    disputed = np.union1d(absent, days[~calendar.is_open(days)])
    if market.frequency == "daily" and len(disputed):
        cause = (
            f"The curve and the calendar disagree on whether {counted(len(disputed), 'day')} traded "
            f"({listing(disputed, 3)}). A horizon across one ends a day off, perhaps in another contract."
        )
        if len(disputed) < len(days) / 100:
            yield note(cause)
        else:
            yield caution(cause, "Check that the calendar is this market's.")
