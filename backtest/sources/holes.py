"""Stretches in which a joined or archived curve has far contracts only."""

from collections.abc import Iterator
from itertools import pairwise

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
    has_spot = ~np.isnan(market.daily.prices[has_curve, 0])
    with_front = np.flatnonzero(nearest == 1).tolist()
    for before, after in pairwise([*with_front, len(days)]):
        hole = slice(before + 1, after)
        if len(days[hole]) < _FEWEST_DAYS:
            continue
        cause = (
            f"F1 has no price on {counted(len(days[hole]), 'day')} from {days[hole][0]} to {days[hole][-1]}, "
            f"when the nearest contract that is quoted lies as far out as F{nearest[hole].max()}. "
            "No forecast of F1 is judged there. "
            f"Its intervals rest on its prices on the {len(with_front):,} other days"
        )
        cause += ", and on those of spot meanwhile." if has_spot[hole].any() else "."
        mend = "Add a part that has the expired contracts, if you have one."
        if after == len(days):
            mend += " After a roll, the new F1 has its first price a day later."
        yield caution(cause, mend)
