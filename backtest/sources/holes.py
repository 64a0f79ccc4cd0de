"""Stretches in which a joined or archived curve has far contracts only."""

from collections.abc import Iterator

import numpy as np

from backtest.errors import counted
from backtest.market.market import Market
from backtest.notices import Notice, caution

_FEWEST_DAYS = 10


def front_holes(market: Market) -> Iterator[Notice]:
    """A source of live contracts has forgotten those that were in front before it was first asked."""
    is_quoted = ~np.isnan(market.daily.prices[:, 1:])
    has_curve = is_quoted.any(axis=1)
    days = market.daily.days[has_curve]
    nearest = 1 + is_quoted[has_curve].argmax(axis=1)
    with_front = np.flatnonzero(nearest == 1).tolist()
    for before, after in zip(with_front, [*with_front[1:], len(days)]):
        if after - before > _FEWEST_DAYS:
            yield caution(
                f"F1 has no price on {counted(after - before - 1, 'day')} from {days[before + 1]} to "
                f"{days[after - 1]}, when the nearest contract that is quoted lies as far out as "
                f"F{nearest[before:after].max()}. No forecast of F1 is judged there. Its intervals rest on "
                f"its prices on the {counted(len(with_front), 'other day')}"
                + (", and on those of spot meanwhile." if _has_spot(market, days[before:after]) else "."),
                "Add a part that has the expired contracts, if you have one."
                + (
                    " After a roll, the new F1 has its first price a day later." if after == len(days) else ""
                ),
            )


def _has_spot(market: Market, days: np.ndarray) -> bool:
    return bool((~np.isnan(market.daily.prices[np.isin(market.daily.days, days), 0])).any())
