"""Signs that a market's prices are not what they are taken for."""

from collections.abc import Iterator

import numpy as np

from backtest.errors import counted, listing
from backtest.market.market import Market
from backtest.notices import Notice, caution, note

_LEAP = 20
"""Below the 42 gallons of a barrel, and above a spike in gas."""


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
    return [*_leaps(market), *_means(market), *_not_positive(market)]
