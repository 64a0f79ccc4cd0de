"""The bars at which a study forecasts."""

from typing import Literal

import numpy as np

from backtest.errors import InputError
from backtest.market.dating import DAY, MONTH, count_known, origin_met
from backtest.market.market import Market
from backtest.market.schedule import Ints
from backtest.study.schema import BacktestSettings


def _one_a_month(market: Market, day: int | Literal["last"]) -> Ints:
    dates = market.dates
    months = dates.astype("M8[M]")
    if day == "last":
        calendar = market.calendar.known_on(market.days[-1])
        following = calendar.dates_ahead(dates[-1:], np.array([1]), market.frequency).astype("M8[M]")
        return np.flatnonzero(months != np.append(months[1:], following))
    days = np.arange(months[0], months[-1] + MONTH).astype("M8[D]") + (day - 1) * DAY
    bars = origin_met(days, dates, longest_wait=4 if market.frequency == "daily" else None)
    return np.unique(bars[bars >= 0])


def choose_origins(market: Market, settings: BacktestSettings, may_start_late: bool = False) -> Ints:
    """Ascending. Among several markets, one whose window fills after `first_origin` `may_start_late`."""
    dates = market.dates
    span = f"{dates[0]} to {dates[-1]}"
    if not settings.size and not settings.first_origin:
        raise InputError("the key 'size' is missing. Add the number of bars in the (first) window.")
    first = (settings.size or 1) - 1
    if first >= len(market):
        raise InputError(
            f"size: a window of {settings.size:,} bars is longer than the data's {len(market):,} "
            f"{market.frequency} bars ({span}). Lower it, or supply more data."
        )
    if settings.first_origin:
        wanted = int(np.searchsorted(dates, np.datetime64(settings.first_origin)))
        if wanted < first and not may_start_late:
            raise InputError(
                f"first_origin: a window of {settings.size:,} bars is first full on {dates[first]}. "
                "Start there or later, or lower `size`."
            )
        first = max(first, wanted)
    end = count_known(dates, np.datetime64(settings.last_origin)) if settings.last_origin else len(market)
    origins = np.arange(first, end)
    if settings.origin_day:
        origins = np.intersect1d(origins, _one_a_month(market, settings.origin_day))
    if not len(origins):
        raise InputError(
            f"no origin is left: the data run from {span}. Move first_origin or last_origin, or lower `size`."
        )
    return origins[:: settings.step]
