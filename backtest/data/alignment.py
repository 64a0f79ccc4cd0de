"""Finds prices that are out of step: spot with the curve, and the curve with its calendar."""

from collections.abc import Iterator

import numpy as np

from backtest.api.history import Days, Floats
from backtest.data.bars import frequency_of
from backtest.errors import InputError, Note, counted, listing
from backtest.market.calendar import DAY
from backtest.market.market import Market

_FEWEST_BARS = 20
_SHARE = 0.15
"""Of a change in the curve that spot makes a bar late or early. A bar's mean makes half of it late."""
_T_RATIO = 3.5


def _changes(prices: Floats) -> Floats:
    """Log changes, cut back to six times the typical one so that one crash cannot decide."""
    changes = np.diff(np.log(np.where(prices > 0, prices, np.nan)))
    moves = np.abs(changes[np.isfinite(changes) & (changes != 0)])
    limit = 6 * np.median(moves) if len(moves) else 0.0
    return np.asarray(np.clip(changes, -limit, limit))


def _lag_and_lead(market: Market) -> tuple[float, float]:
    """The shares of the curve's change that spot makes a bar later, and a bar earlier; 0 unless beyond doubt.

    Spot's change is regressed on the nearest contract's of the same bar, the bar before and the bar after.
    """
    both = (~np.isnan(market.curve[:, 1:]) & ~np.isnan(market.curve[:, :1])).sum(axis=0)
    nearest = 1 + int(np.argmax(both >= both.max() / 2))
    spot, front = _changes(market.curve[:, 0]), _changes(market.curve[:, nearest])
    rows = np.column_stack([spot[1:-1], front[:-2], front[2:], front[1:-1]])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _FEWEST_BARS or np.linalg.matrix_rank(rows[:, 1:] - rows[:, 1:].mean(axis=0)) < 3:
        return 0.0, 0.0
    rows -= rows.mean(axis=0)
    solver = np.linalg.pinv(rows[:, 1:])
    slopes = solver @ rows[:, 0]
    errors = np.sqrt(solver**2 @ (rows[:, 0] - rows[:, 1:] @ slopes) ** 2)  # White's
    shares = slopes / max(slopes.clip(0).sum(), 1e-12)
    lag, lead, _ = np.where((shares > _SHARE) & (slopes > _T_RATIO * errors), shares, 0.0)
    return float(lag), float(lead)


def spot_beside_curve(market: Market, spot: Days, curve: Days) -> Iterator[str]:
    """A spot price that is older than the curve beside it makes the curve look like a good forecast."""
    frequency = frequency_of(spot)
    one_row_a_bar = frequency == market.frequency != frequency_of(curve)
    on_weekends = frequency == market.frequency == "weekly" and np.is_busday(spot).mean() < 0.5
    if on_weekends and one_row_a_bar:
        raise InputError(
            "the weekly spot prices are dated on weekends, which may start or end their weeks. "
            "Date each on its Friday, or supply daily prices."
        )
    lag, lead = _lag_and_lead(market)
    if lag:
        yield (
            f"Spot is out of step with the curve: {lag:.0%} of its change follows the curve's of the bar "
            "before. So `futures` and every model of the curve seem to forecast spot when they only know a "
            "newer price. Check that spot is not an average, or dated late; daily prices of both avoid this."
        )
    if lead:
        yield (
            f"Spot is out of step with the curve: {lead:.0%} of its change comes a bar before the curve's. "
            "So spot seems to forecast the curve, and `futures` looks worse than it is. Check that the curve "
            "is not an average, and that spot is not dated early; daily prices of both avoid this."
        )
    if on_weekends and np.is_busday(curve).mean() >= 0.5 and not (lag or lead):
        yield (
            "The weekly spot prices are dated on weekends, so each counts towards the next Friday. If they "
            "end their weeks, they are out of step with the curve: date each on its Friday."
        )
    if market.frequency == "monthly" and {frequency, frequency_of(curve)} == {"daily", "weekly"}:
        older, newer = ("Spot", "the curve") if frequency == "weekly" else ("The curve", "spot")
        yield (
            f"{older} is weekly and {newer} daily, so at a month's end they are up to six days out of step, "
            f"and {newer} looks like a better forecast than it is. Daily prices of both avoid this."
        )
    if one_row_a_bar:
        if market.aggregate == "mean":
            row = "mean"
            also = "A row's last daily close is unknown, so last_close is no harder a benchmark. "
        else:
            row, also = "last price, not its mean or its first", ""
        yield (
            f"Spot has one row a bar, and the curve has more. Unless each row is the bar's {row}, the two "
            f"are out of step and the curve looks like a better forecast than it is. {also}"
            "Daily spot prices avoid this."
        )


def _rolled_on_a_holiday(market: Market) -> Days:
    """The finished bars whose front contract is not the one that the calendar expects at their end."""
    assert market.calendar.schedule
    expiry, ends = market.calendar.schedule.expiry, market.calendar.last_trading_days(market.dates)
    missed = np.searchsorted(expiry, market.days) < np.searchsorted(expiry, ends)
    return np.asarray(market.dates[:-1][missed[:-1]])


def curve_beside_calendar(market: Market, curve: Days) -> Iterator[str]:
    """A forecast is of the contract that the calendar expects at its horizon, so the days must agree."""
    calendar = market.calendar
    days = curve[(curve >= market.daily.days[0]) & (curve <= market.daily.days[-1])]
    if calendar.schedule and frequency_of(curve) == "weekly" and np.is_busday(curve).mean() < 0.5:
        yield (
            "The curve's weeks are dated on weekends, and its contracts are ranked as on those dates. If the "
            "prices are a Friday's, some are of the wrong contract. Date each row on the day of its prices."
        )
    if calendar.schedule is None or frequency_of(curve) != "daily":
        return
    span = np.arange(days[0], days[-1] + DAY)
    absent = np.setdiff1d(span[calendar.is_open(span)], market.dates if market.frequency == "daily" else days)
    if not len(calendar.holidays):
        if len(absent) and market.frequency == "daily":
            yield (
                f"Holidays are unknown. The curve lacks {counted(len(absent), 'weekday')}, but horizons are "
                "projected as if every weekday traded. They end early, so a forecast may be of the wrong "
                "contract, the more often the longer its horizon. Name a `calendar`."
            )
        elif len(absent) and market.aggregate == "mean":
            yield Note("Holidays are unknown, so a mean bar's mix of contracts is a little off around them.")
        elif len(missed := _rolled_on_a_holiday(market)):
            yield (
                f"Holidays are unknown, and {counted(len(missed), 'bar')} ended early, on an expiry "
                f"({listing(missed, 3)}). Forecasts for those are of the next contract. Name a `calendar`."
            )
    elif market.frequency == "daily" and len(odd := np.union1d(absent, days[~calendar.is_open(days)])):
        text = (
            f"The curve and the calendar disagree on whether {counted(len(odd), 'day')} traded "
            f"({listing(odd, 3)}). A horizon across one ends a day off, perhaps in another contract."
        )
        yield (
            Note(text) if len(odd) < len(days) / 100 else f"{text} Check that the calendar is this market's."
        )
