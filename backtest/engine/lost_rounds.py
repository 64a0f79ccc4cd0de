"""Notices of the origins that targets lose, or make from earlier prices."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days
from backtest.engine.origins import AFTER_PRICES, BEFORE_PRICES, SAME_BAR, WINDOW_NOT_FULL
from backtest.engine.rounds import NO_PRICE, NO_RECENT_PRICE, NOT_SHARED, Rounds
from backtest.errors import counted, listing
from backtest.market.dating import MAX_AGE
from backtest.market.market import Market
from backtest.notices import Notice, caution, note
from backtest.study.schema import BacktestSettings

_HOLIDAYS = 0.05
"""The share of daily origins that the holidays of two markets or files may cost."""
_LONGEST_HOLIDAY = 5
"""Days from the last price before a long weekend or Christmas to a round within it."""


@dataclass(frozen=True)
class _Loss:
    cause: str
    mend: str


_LOSSES = {
    NO_PRICE: _Loss("for lack of a price", "Supply the missing prices."),
    NO_RECENT_PRICE: _Loss(f"for lack of a price within {MAX_AGE} days", "Supply the missing prices."),
    NOT_SHARED: _Loss("that not all its markets have", "Supply the missing days, or use coarser bars."),
    BEFORE_PRICES: _Loss("before the first price", "Supply earlier prices, or set first_origin."),
    AFTER_PRICES: _Loss("after the last price", "Supply later prices, or set last_origin."),
    WINDOW_NOT_FULL: _Loss("before the window is full", "Lower `size`, or set first_origin."),
    SAME_BAR: _Loss("in the same bar as a later day", "Name one day a bar, or use finer bars."),
}


def _needs_action(reason: str, rounds: Rounds, used: Days, settings: BacktestSettings, daily: bool) -> bool:
    """`used` are the days on which any target has an origin."""
    lost = rounds.days[rounds.reasons == reason]
    if settings.origins:
        return True
    if reason in (BEFORE_PRICES, AFTER_PRICES):  # one target may well be shorter than the others
        return not np.isin(lost, used).all()
    if reason in (NO_PRICE, NOT_SHARED) and daily and not settings.has_rounds:
        return len(lost) > _HOLIDAYS * len(rounds.days)
    return reason != WINDOW_NOT_FULL


def _late_rounds(rounds: Rounds, markets: Mapping[str, Market]) -> Iterator[Notice]:
    name, bars = next(iter(rounds.origins.bars.items()))  # the bars of all its markets have one date
    ages = (rounds.origins.dates - markets[name].dates[bars]).astype(int)
    late = rounds.origins.dates[ages > 0]
    if not len(late):
        return
    cause = (
        f"{counted(len(late), 'round')} lacked a price on the day ({listing(late, 3)}). Every forecaster "
        f"started from the latest day with all prices, up to {counted(ages.max(), 'day')} earlier."
    )
    if ages.max() > _LONGEST_HOLIDAY:
        yield caution(cause, "Supply the missing prices, unless the market was closed.")
    else:
        yield note(cause)


def lost_rounds(
    by_target: Mapping[str, Rounds], markets: Mapping[str, Market], settings: BacktestSettings
) -> Iterator[Notice]:
    """Targets that lose the same origins for the same reason share a notice."""
    daily = all(market.frequency == "daily" for market in markets.values())
    used = np.concatenate([rounds.days[rounds.reasons == ""] for rounds in by_target.values()])
    targets_of: dict[Notice, list[str]] = defaultdict(list)
    for name, rounds in by_target.items():
        for reason, loss in _LOSSES.items():
            lost = rounds.days[rounds.reasons == reason]
            if not len(lost):
                continue
            cause = f"Dropped {counted(len(lost), 'origin')} {loss.cause} ({listing(lost, 3)})."
            needs_action = _needs_action(reason, rounds, used, settings, daily)
            targets_of[caution(cause, loss.mend) if needs_action else note(cause)].append(name)
        for notice in _late_rounds(rounds, markets):
            targets_of[notice].append(name)
    for notice, names in targets_of.items():
        yield notice.at(listing(names, 6))
