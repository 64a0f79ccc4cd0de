"""Signs that a market's prices are not what they are taken for."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from backtest.api.figures import logs
from backtest.api.prices import name_of
from backtest.data.alignment import nearest_rank
from backtest.errors import counted, listing
from backtest.market.dating import DAY
from backtest.market.market import Market
from backtest.notices import Notice, caution, note

_LEAP = 20
"""Below the 42 gallons of a barrel, and above a spike in gas."""
_FAR = 1.5
_OFTEN = 0.25
"""Spot is `_FAR` from the curve in a squeeze or a cold spell, but not in such a share of all bars."""
_ALWAYS_FAR = 1.25
"""For the median bar."""
_STILL = 10
"""Rows in a row without a change: more than any run of holidays, or a price that mostly moves, gives."""
_MOSTLY = 0.7


def _leaps(market: Market) -> Iterator[Notice]:
    for name, prices in zip(("Spot", "F1"), market.daily.prices.T):
        positive = prices > 0
        leaps = np.abs(np.diff(np.log(prices[positive]))) > np.log(_LEAP)
        if leaps.any():
            days = market.daily.days[positive][1:][leaps]
            yield caution(
                f"{name} changes more than {_LEAP} times over from one row to the next, on "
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


def _filled_holes(market: Market) -> Iterator[Notice]:
    for name, prices in zip(("Spot", "F1"), market.daily.prices.T):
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
        *_filled_holes(market),
        *_after_today(market),
        *_spot_far_from_curve(market),
        *_means(market),
        *_not_positive(market),
    ]
