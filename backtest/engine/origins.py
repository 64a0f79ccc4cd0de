"""The origins that a study asks for in one market."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days
from backtest.errors import InputError, counted, listing
from backtest.market.dating import (
    DAY,
    LONG_WEEKEND,
    MONTH,
    bar_date,
    bars_within,
    last_date_known,
    origin_met,
    within_month,
)
from backtest.market.market import Market
from backtest.market.schedule import Flags, Ints
from backtest.notices import Notice, caution, note
from backtest.study.schema import BacktestSettings
from backtest.targets.target import Reasons, with_reason

BEFORE_PRICES = "before the first price"
AFTER_PRICES = "after the last price"
WINDOW_NOT_FULL = "before the window is full"
SAME_BAR = "in the same bar as a later day"
OUT_OF_RANGE = "outside first_origin to last_origin"
SKIPPED = "skipped by step"


@dataclass(frozen=True, eq=False)
class AskedOrigins:
    """Arrays run over the days that were asked for, ascending."""

    days: Days
    bars: Ints
    """The bar that each day means; -1 if there is none."""
    reasons: Reasons
    """Why each has no origin; empty if it has one."""

    @property
    def is_open(self) -> Flags:
        return np.asarray(self.reasons == "")

    def without(self, unwanted: Flags, reason: str) -> "AskedOrigins":
        return AskedOrigins(self.days, self.bars, with_reason(self.reasons, unwanted, reason))

    def only(self, wanted: Flags) -> "AskedOrigins":
        return AskedOrigins(self.days[wanted], self.bars[wanted], self.reasons[wanted])


def _asked(days: Days, bars: Ints) -> AskedOrigins:
    return AskedOrigins(days, bars, np.full(len(days), "", object))


def _on_days(market: Market, days: Days) -> AskedOrigins:
    """Each day means the first bar on or after it, but a month's end never means the next month."""
    meant = bar_date(days, market.frequency)
    if market.frequency == "daily":
        is_over = days <= last_date_known(market.dates[-1], "monthly")
        meant = np.maximum.accumulate(np.where(is_over, within_month(days, market.dates), days))
    longest_wait = LONG_WEEKEND if market.frequency == "daily" else 0
    bars = origin_met(meant, market.dates, longest_wait)
    asked = _asked(days, bars)
    asked = asked.without((bars < 0) & (days < market.dates[0]), BEFORE_PRICES)
    asked = asked.without(bars < 0, AFTER_PRICES)
    return asked.without(np.append(bars[:-1] == bars[1:], False), SAME_BAR)


def _on_day_of_month(market: Market, day: int) -> AskedOrigins:
    months = market.dates.astype("M8[M]")
    days = np.arange(months[0], months[-1] + MONTH).astype("M8[D]") + (day - 1) * DAY
    bars = origin_met(days, market.dates, LONG_WEEKEND if market.frequency == "daily" else None)
    is_last_in_bar = np.append(bars[:-1] != bars[1:], True)
    return _asked(days, bars).only((bars >= 0) & is_last_in_bar)


def _on_month_ends(market: Market) -> AskedOrigins:
    ends = bar_date(market.dates, "monthly")
    calendar = market.calendar_at(-1)
    following = calendar.dates_ahead(market.dates[-1:], np.array([1]), market.frequency)
    bars = np.flatnonzero(ends != np.append(ends[1:], bar_date(following, "monthly")))
    return _asked(ends[bars], bars)


def _candidates(market: Market, settings: BacktestSettings, days: Days | None) -> AskedOrigins:
    if days is not None:
        return _on_days(market, days)
    if settings.origin_day == "last":
        return _on_month_ends(market)
    if settings.origin_day:
        return _on_day_of_month(market, settings.origin_day)
    return _asked(market.dates, np.arange(len(market)))


def _check_window(market: Market, settings: BacktestSettings, may_start_late: bool) -> None:
    if not (settings.size or settings.first_origin or settings.origins):
        raise InputError("the key 'size' is missing. Add the number of bars in the (first) window.")
    size = settings.size or 1
    if size > len(market):
        raise InputError(
            f"size: a window of {size:,} bars is longer than the data's {len(market):,} {market.frequency} "
            f"bars ({market.dates[0]} to {market.dates[-1]}). Lower it, or supply more data."
        )
    if may_start_late or size == 1 or not settings.first_origin:
        return
    if market.dates[size - 2] >= np.datetime64(settings.first_origin):
        raise InputError(
            f"first_origin: a window of {size:,} bars is first full on {market.dates[size - 1]}. "
            "Start there or later, or lower `size`."
        )


def choose_origins(
    market: Market, settings: BacktestSettings, days: Days | None = None, may_start_late: bool = False
) -> AskedOrigins:
    """`days` are those of `origins`. Among several markets, a window that fills late `may_start_late`."""
    _check_window(market, settings, may_start_late)
    asked = _candidates(market, settings, days)
    dates = np.where(asked.bars >= 0, market.dates[asked.bars], asked.days)
    in_range = bars_within(dates, settings.first_origin, settings.last_origin, market.frequency)
    asked = AskedOrigins(asked.days, asked.bars, np.where(in_range, asked.reasons, OUT_OF_RANGE))
    asked = asked.without(asked.bars < (settings.size or 1) - 1, WINDOW_NOT_FULL)
    asked = asked.without((asked.is_open.cumsum() - 1) % settings.step > 0, SKIPPED)
    if days is not None:
        return asked
    # Only `origins` names days one by one. The other keys ask for just those that they leave.
    return asked.only(asked.is_open | ((asked.reasons == WINDOW_NOT_FULL) & bool(settings.first_origin)))


def check_any_origin(market: Market, settings: BacktestSettings, asked: AskedOrigins) -> None:
    if not asked.is_open.any():
        mend = "Give `origins` days between those" if settings.origins else "Move first_origin or last_origin"
        raise InputError(
            f"no origin is left: the data run from {market.dates[0]} to {market.dates[-1]}. "
            f"{mend}, or lower `size`."
        )


def later_prices(market: Market, settings: BacktestSettings, asked: AskedOrigins) -> Iterator[Notice]:
    """Of the rounds that are made from prices after their own day."""
    if not settings.origins and not (isinstance(settings.origin_day, int) and market.frequency == "daily"):
        return
    days = asked.days[asked.is_open]
    waits = (market.days[asked.bars[asked.is_open]] - days).astype(int)
    is_long = waits > (LONG_WEEKEND if market.frequency == "daily" else 0)
    if is_long.any():
        cause = (
            f"{counted(is_long.sum(), 'round')} met the next bar, with prices up to "
            f"{counted(waits.max(), 'day')} later ({listing(days[is_long], 3)})."
        )
        if not settings.origins:
            yield note(cause)
        elif market.frequency == "daily":
            yield caution(cause, "Supply the missing days, or name the last day before them.")
        else:
            yield caution(cause, 'To forecast on the very days, set frequency = "daily".')
    elif settings.origins and (waits > 0).any():
        yield note(
            f"{counted((waits > 0).sum(), 'round')} fell on a day without trading, and met the next bar "
            f"({listing(days[waits > 0], 3)})."
        )
