"""Signs that a market's prices are not what they are taken for."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from backtest.api.figures import logs
from backtest.api.history import Days, Floats
from backtest.api.prices import name_of
from backtest.data.alignment import nearest_rank
from backtest.errors import counted, listing
from backtest.market.dating import DAY, bar_date, days_to_period_end, spacing, week_of
from backtest.market.market import Market
from backtest.notices import Notice, caution, note

_LEAP = 20
"""Below the 42 gallons of a barrel, and above a spike in gas."""
_LEAP_FROM_CALM = 6
"""Below the 7.3 barrels of a tonne, and a slipped decimal point. True spikes come among other large moves."""
_CALM = 1.25
_AROUND = 10
"""Rows on either side of a leap."""
_FAR = 1.5
_OFTEN = 0.25
"""Spot is `_FAR` from the curve in a squeeze or a cold spell, but not in such a share of all bars."""
_ALWAYS_FAR = 1.25
"""For the median bar."""
_STILL = 10
"""Rows in a row without a change: more than any run of holidays, or a price that mostly moves, gives."""
_MOSTLY = 0.7
_STRETCH = 20
"""Daily bars. No run of holidays makes so many of them take half as long again."""
_ROW_A_BAR = 6
"""Bars in a row with a single price: more than holidays give."""
_FEWEST_FILLED = 6
"""Months or weekends, all of which must look filled."""
_STRAIGHT = 0.6
"""Two in three rows, where quarters were interpolated to months."""
_FEWEST_COPIED = 20
"""Different prices. Two contracts may settle alike on a few days, or both stand still."""
_FEWEST_ROLLS = 6
_ROLLS_IN_IDLE_MONTHS = 0.15
"""Of the months without an expiry. Slips in single quotes look like a roll in far fewer."""


def _leaps(market: Market) -> Iterator[Notice]:
    for name, prices in zip(("Spot", "F1"), market.daily.prices.T):
        positive = prices > 0
        factors = np.exp(np.abs(np.diff(np.log(prices[positive]))))
        is_stormy = pd.Series((factors > _CALM) & (factors <= _LEAP_FROM_CALM))
        near_storm = is_stormy.rolling(2 * _AROUND + 1, center=True, min_periods=1).max().to_numpy(bool)
        leaps = factors > np.where(near_storm, _LEAP, _LEAP_FROM_CALM)
        if leaps.any():
            days = market.daily.days[positive][1:][leaps]
            limit = _LEAP if factors[leaps].min() > _LEAP else _LEAP_FROM_CALM
            yield caution(
                f"{name} changes more than {limit} times over from one row to the next, on "
                f"{listing(days, 3)}.",
                "Check that all rows are in one unit.",
            )


def _leaps_along_curve(market: Market) -> Iterator[Notice]:
    leaps = np.abs(np.diff(logs(market.daily.prices[:, 1:]), axis=1)) > np.log(_LEAP)
    if leaps.any():
        rank = 1 + int(leaps.any(axis=0).argmax())
        days = market.daily.days[leaps[:, rank - 1]]
        yield caution(
            f"{name_of(rank)} and {name_of(rank + 1)} differ more than {_LEAP} times over, on "
            f"{listing(days, 3)}.",
            "Check that all contracts are in one unit.",
        )


def _copied_contracts(market: Market) -> Iterator[Notice]:
    prices = market.daily.prices
    for rank in range(1, prices.shape[1] - 1):
        nearer, further = prices[:, rank], prices[:, rank + 1]
        copied = nearer[nearer == further]
        if len(copied) > 0.95 * np.isfinite(nearer + further).sum() and len(set(copied)) >= _FEWEST_COPIED:
            yield caution(
                f"{name_of(rank + 1)} equals {name_of(rank)} in {len(copied):,} rows, as if it were a copy.",
                "Check that each column or file holds its own contract.",
            )
            return


def _rolls_without_expiry(market: Market) -> Iterator[Notice]:
    """At a roll, the curve's shape moves up one rank. That shows a calendar with too few months."""
    schedule = market.calendar.schedule
    if schedule is None or market.daily.prices.shape[1] < 5:
        return
    months = market.daily.days.astype("M8[M]")
    is_idle = ~np.isin(months, schedule.expiry.astype("M8[M]"))
    rows = 1 + np.flatnonzero(is_idle[1:] & is_idle[:-1])
    before = logs(market.daily.prices[rows - 1, 1:7])
    after = logs(market.daily.prices[rows, 1:7])[:, :-1]
    misfit_in_place = np.ptp(after - before[:, :-1], axis=1)
    misfit_moved_up = np.ptp(after - before[:, 1:], axis=1)
    rolls = rows[misfit_in_place > 2 * misfit_moved_up + 1e-4]
    count = len(np.unique(months[rolls]))
    if count >= max(_FEWEST_ROLLS, _ROLLS_IN_IDLE_MONTHS * len(np.unique(months[rows]))):
        yield caution(
            f"The curve seems to roll in {count:,} months in which no contract is taken to expire, as on "
            f"{listing(market.daily.days[rolls], 3)}. If so, forecasts are of the wrong contracts.",
            "Check that `calendar` and `months` are this market's.",
        )


def _filled_holes(market: Market) -> Iterator[Notice]:
    for rank, prices in enumerate(market.daily.prices.T):
        name = name_of(rank) if rank else "Spot"
        known = ~np.isnan(prices)
        starts = np.flatnonzero(np.diff(prices[known], prepend=np.nan) != 0)
        lengths = np.diff(starts, append=known.sum())
        if len(starts) > _MOSTLY * known.sum() and lengths.max() > _STILL:
            days = market.daily.days[known][starts[lengths.argmax()] :][: lengths.max()]
            yield caution(
                f"{name} stays the same in all {len(days):,} rows from {days[0]} to {days[-1]}, as if a hole "
                "had been filled with the last price. Those rows count as prices and as actuals.",
                "If nothing was quoted then, empty those cells.",
            )
            if rank:  # the nearest such contract speaks for the curve
                return


def filled_months(days: Days, values: Floats) -> Days:
    """The first row of each month, if frequent rows only repeat a figure for their month; otherwise none."""
    starts_month = np.diff(days.astype("M8[M]").astype(int), prepend=0) != 0
    changes = np.diff(values, prepend=values[:1]) != 0
    is_filled = changes.sum() >= _FEWEST_FILLED and starts_month[changes].all() and spacing(days) < 15
    return days[starts_month][1:] if is_filled else days[:0]


def is_interpolated(days: Days, values: Floats) -> bool:
    """Whether most rows lie on straight lines between a few others. Whole numbers may simply count."""
    changes = np.diff(values)
    if (values % 1 == 0).all():
        return False
    for slopes in (changes, changes / np.diff(days).astype(float)):
        goes_on = np.isclose(slopes[1:], slopes[:-1], atol=0)
        is_straight = goes_on & (slopes[1:] != 0)
        if is_straight.sum() > _STRAIGHT * len(goes_on) and np.unique(slopes.round(6)).size > _FEWEST_FILLED:
            return True
    return False


def _filled_rows(market: Market) -> Iterator[Notice]:
    """As `resample` and `reindex` leave them, or a vendor's option to fill days without trading."""
    for name, prices in zip(("Spot", "F1"), market.daily.prices.T):
        days = market.daily.days[~np.isnan(prices)]
        values = prices[~np.isnan(prices)]
        on_weekend = ~np.is_busday(days[1:])
        moves = np.diff(values) != 0
        if len(filled_months(days, values)):
            yield caution(
                f"{name} changes only at the start of a month. If that is the month's average, it is known "
                "too early.",
                "Keep one row for each month.",
            )
        elif is_interpolated(days, values):
            yield caution(
                f"{name} seems to be interpolated, so each row already shows where a later one will be.",
                "Keep only the rows that were observed.",
            )
        elif (
            week_of(days) == "1111111" and on_weekend.sum() >= _FEWEST_FILLED and not moves[on_weekend].any()
        ):
            yield caution(
                f"{name} repeats Friday's price on every weekend. Those rows count as prices, in averages "
                "and in daily horizons.",
                "If nothing was traded then, remove them.",
            )


def _sparse_days(market: Market) -> Iterator[Notice]:
    """Daily bars are the file's rows, so each row counts as one day however far apart they lie."""
    firsts = market.dates[:-_STRETCH]
    lasts = market.dates[_STRETCH:]
    is_sparse = market.calendar.count_days(firsts, lasts) > 1.5 * _STRETCH
    if is_sparse.any():
        yield caution(
            f"The bars are daily, but between {firsts[is_sparse][0]} and {lasts[is_sparse][-1]} many days "
            "have no row. Horizons count rows, so there they reach further than they say.",
            'Set frequency = "weekly", or leave those days out with `start` and `end`.',
        )


def _sparse_bars(market: Market) -> Iterator[Notice]:
    """An agency's averages are often continued with a vendor's daily prices."""
    prices = market.daily.prices
    for name, columns in (("Spot", prices[:, :1]), ("The curve", prices[:, 1:])):
        days = market.daily.days[~np.isnan(columns).all(axis=1)]
        if spacing(days) > 45 and days_to_period_end(days):
            yield caution(
                f"{name} has a row only every {spacing(days) / 30.4:.0f} months, and each counts as the "
                "price of its own month. An average that is dated by its period's start is known too early.",
                "Supply monthly prices, or date each row by its period's end.",
            )
        dates, counts = np.unique(bar_date(days, market.frequency), return_counts=True)
        if len(dates) <= _ROW_A_BAR or counts.max() < 3:
            continue
        starts = np.flatnonzero(sliding_window_view(counts == 1, _ROW_A_BAR).all(axis=1))
        if len(starts):
            row = "mean" if market.aggregate == "mean" else "last price, not its mean"
            yield caution(
                f"{name} has one row a bar between {dates[starts[0]]} and "
                f"{dates[starts[-1] + _ROW_A_BAR - 1]}, and more in other bars. Unless each such row is the "
                f"bar's {row}, two kinds of price are judged as one.",
                "Supply daily prices throughout, or one row for every bar.",
            )


def _after_today(market: Market) -> Iterator[Notice]:
    today = date.today()
    later = market.daily.days[market.daily.days > np.datetime64(today) + DAY]  # it is tomorrow further east
    if len(later):
        yield caution(
            f"The prices of {counted(len(later), 'day')}, up to {later[-1]}, are dated after today. "
            "They count as actuals, and as known at their origins.",
            "If they are forecasts, set `end` to the day of the last true price. If not, check their dates.",
        )


def _spot_far_from_curve(market: Market) -> Iterator[Notice]:
    if market.curve.shape[1] == 1:
        return
    rank = nearest_rank(market)
    prices = market.curve[:, [0, rank]]
    spot, contract = prices[~np.isnan(prices[:, 0]) & (prices[:, 1] > 0)].T
    if not len(spot):
        return
    ratios = spot / contract
    is_far = (ratios > _FAR) | (ratios < 1 / _FAR)
    typical = np.median(ratios)
    if is_far.mean() > _OFTEN:
        typical = np.quantile(ratios[is_far], 0.5, method="lower")
    elif 1 / _ALWAYS_FAR <= typical <= _ALWAYS_FAR:
        return
    yield caution(
        f"Spot is far from the curve: it is often about {typical:.3g} times {name_of(rank)}. It may be "
        "back-adjusted, in another unit or currency, or of another market.",
        "Supply traded prices in the curve's unit, or forecast F1.",
    )


def _means(market: Market) -> Iterator[Notice]:
    if market.aggregate != "mean":
        return
    yield caution(
        "Prices are averages over each bar. Averaging makes changes look predictable, so beating the "
        "last bar's average is no proof of skill. last_close, `recommended` and by default `futures` "
        "start from the last daily prices. The other built-in models see only averages, which are half a "
        "bar old, so they are handicapped at short horizons.",
        'For equal terms, use aggregate = "last" and a target with `average`.',
    )
    if market.unfinished.curve is not None:
        yield note(f"The last bar is unfinished: it averages the days up to {market.days[-1]}.")


def _not_positive(market: Market) -> Iterator[Notice]:
    not_positive = market.curve <= 0
    if not_positive.any():
        yield note(
            f"The data hold {counted(not_positive.sum(), 'non-positive price')} "
            f"({listing(market.dates[not_positive.any(axis=1)], 3)}). "
            "They count on the level scale, and are missing wherever a log is needed."
        )


def price_notices(market: Market) -> list[Notice]:
    return [
        *_leaps(market),
        *_leaps_along_curve(market),
        *_copied_contracts(market),
        *_rolls_without_expiry(market),
        *_filled_holes(market),
        *_filled_rows(market),
        *(_sparse_days(market) if market.frequency == "daily" else _sparse_bars(market)),
        *_after_today(market),
        *_spot_far_from_curve(market),
        *_means(market),
        *_not_positive(market),
    ]
