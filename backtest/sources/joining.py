"""Joins parts into one table. Where two have a figure, the later part's counts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from backtest.accounts import Account, AccountLine
from backtest.data.curve import ranked
from backtest.data.exchanges import closed_days
from backtest.data.expiries import name_by_expiry
from backtest.errors import InputError, counted, located
from backtest.market.dating import DAY, frequency_of, spacing
from backtest.notices import Notice, caution, note
from backtest.sources.figures import (
    QUOTES,
    Shape,
    beside,
    is_by_position,
    largest_difference,
    last_word,
    stacked,
)
from backtest.sources.purposes import Part, Purpose, numbered, quote_figures

JOINED = "the joined parts"
_SAME = 1e-7
"""A share of a price: the error of holding it in 32 bits."""
_ROUNDING = 5e-4
_MOVED_EXPIRY = pd.Timedelta(days=7)
"""Two expiries that are further apart are not those of one contract."""


def joined(parts: Sequence[Part], purpose: Purpose, expiries: Any = None) -> Part:
    """`expiries` are the settings of the study's table of those, if it has one."""
    if len(parts) == 1:
        return parts[0]
    shape = purpose.shape
    if shape is QUOTES and not all(is_by_position(part.figures) for part in parts):
        parts = [_by_delivery(part, purpose, part.expiries or expiries) for part in parts]
    notices = [notice for part in parts for notice in part.notices]
    for earlier, later in combinations(parts, 2):
        notices += _on_overlap(earlier, later, shape)
    figures = last_word(stacked((part.figures for part in parts), shape), shape)
    if "date" in figures:
        notices += _on_gaps(parts, purpose)
    return Part(JOINED, figures, tuple(notices), tuple(_accounts(parts, shape)))


def _by_delivery(part: Part, purpose: Purpose, expiries: Any) -> Part:
    """With each contract under its delivery month, whether the part names that, a position or an expiry."""
    assert purpose.futures
    quotes = numbered(part.figures.sort_values("date", kind="stable", ignore_index=True))
    exchange = purpose.exchange
    if "delivery" in quotes:
        months = purpose.futures.months or (exchange.months if exchange else None)
        if months:
            quotes = name_by_expiry(quotes, exchange, np.isin(np.arange(1, 13), months))
        return replace(part, figures=quote_figures(quotes))
    if not (exchange or expiries):
        raise InputError(
            f"{part.name} names positions on the curve, and another part names contracts. To tell which "
            "contract held each position, name a `calendar` or supply `expiries`."
        )
    with located(part.name):
        calendar = purpose.curve(part.name, part.figures, expiries).calendar
    return replace(part, figures=quote_figures(ranked(quotes, calendar)))


def _on_overlap(earlier: Part, later: Part, shape: Shape) -> Iterator[Notice]:
    both = f"The parts {later.name} and {earlier.name}"
    if shape is QUOTES and not is_by_position(later.figures):
        _refuse_other_contracts(earlier, later)
    compared = beside(later.figures, earlier.figures, shape)
    shared = compared[~compared["is_new"]]
    if shared.empty:
        return
    figures = counted(len(shared), shape.noun)
    if "value" not in shared:
        if shared["differs"].any():
            first = shared.loc[shared["differs"], "contract"].iloc[0]
            cause = f"{both} disagree on {shared['differs'].sum():,} of {figures}, first on that of {first}."
            yield caution(
                cause, "The later part's count. Check that both are this market's last trading days."
            )
        return
    sizes = (shared["value"] - shared["value_before"]).abs()
    shares = (sizes / shared["value_before"].abs()).where(shared["differs"], 0).fillna(np.inf)
    differing = shared[shares > _SAME]
    if differing.empty:
        yield note(f"{both} agree on the {figures} that both have.")
        return
    cause = (
        f"{both} disagree on {len(differing):,} of the {figures} that both have, from "
        f"{differing['date'].min():%Y-%m-%d} to {differing['date'].max():%Y-%m-%d}. The typical "
        f"difference is {sizes[differing.index].median():.4g}, and the largest "
        f"{largest_difference(differing)}. Those of {later.name} count."
    )
    if shares.max() <= _ROUNDING:
        yield note(cause)
    else:
        yield caution(cause, "Check that both are of one market, in one unit, and put the better part last.")


def _refuse_other_contracts(earlier: Part, later: Part) -> None:
    expiries = [part.figures.groupby("contract")["expiry"].last() for part in (earlier, later)]
    apart = (expiries[0] - expiries[1]).abs() > _MOVED_EXPIRY
    if apart.any():
        contract = apart.idxmax()
        raise InputError(
            f"the {contract} contract expires on {expiries[0][contract]:%Y-%m-%d} in {earlier.name}, and on "
            f"{expiries[1][contract]:%Y-%m-%d} in {later.name}. Check that both are this market's, and name "
            "a `calendar`."
        )


def _on_gaps(parts: Sequence[Part], purpose: Purpose) -> Iterator[Notice]:
    """From the end of each part to the next date of any."""
    days_of = [np.unique(part.figures["date"].to_numpy("M8[D]")) for part in parts]
    every_day = np.unique(np.concatenate(days_of))
    holidays, _ = closed_days(purpose.exchange)
    by_end = {days[-1]: number for number, days in enumerate(days_of)}
    for end, number in sorted(by_end.items()):
        if end == every_day[-1]:
            continue
        following = every_day[every_day > end][0]
        if frequency_of(days_of[number]) == "daily":
            missing = int(np.busday_count(end + DAY, following, holidays=holidays))
            is_gap = missing > (0 if len(holidays) else 1)
            size = counted(missing, "trading day" if len(holidays) else "weekday")
        else:
            apart = int((following - end) / DAY)
            is_gap = apart > 1.5 * spacing(days_of[number])
            size = counted(apart - 1, "day")
        if is_gap:
            resuming = next(part for part, days in zip(parts, days_of) if following in days)
            yield caution(
                f"The parts leave a gap of {size}: {parts[number].name} ends on {end}, and "
                f"{resuming.name} goes on from {following}.",
                "Add a part that covers it, or set [data] start after it.",
            )


def _accounts(parts: Sequence[Part], shape: Shape) -> Iterator[AccountLine]:
    rows = stacked((part.figures for part in parts), shape)
    is_overridden = rows.duplicated(list(shape.keys), keep="last").to_numpy()
    first = 0
    for part in parts:
        account = Account("rows", len(part.figures))
        mask = is_overridden[first : first + len(part.figures)]
        names = part.figures["date"].to_numpy("M8[D]") if "date" in rows else part.figures["contract"]
        kept = account.without(part.figures, mask, "a later part has it", names)
        first += len(part.figures)
        yield from part.accounts
        yield from account.close(f"{part.name}: {shape.noun}s that were joined", len(kept))
