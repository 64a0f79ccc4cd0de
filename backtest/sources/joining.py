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
from backtest.market.dating import DAY, days_to_period_end, frequency_of, spacing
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
_AROUND_SEAM = 40
_FEWEST_AROUND = 10
"""Rows, whose changes show how far a figure moves."""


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
        if shape.grows_at_its_end:
            notices += _on_labels(earlier, later)
            notices += _on_seam(earlier, later)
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


def _on_labels(earlier: Part, later: Part) -> Iterator[Notice]:
    """FRED dates a month by its first day, and the reader dates `2024M03` by its last."""
    days_of = [np.unique(part.figures["date"].to_numpy("M8[D]")) for part in (earlier, later)]
    if any(frequency_of(days) != "monthly" for days in days_of):
        return
    if (days_to_period_end(days_of[0]) > 0) != (days_to_period_end(days_of[1]) > 0):
        yield caution(
            f"The parts {earlier.name} and {later.name} date their periods differently, as in "
            f"{days_of[0][-1]} and {days_of[1][-1]}. So a period that both have is there twice, and a lag "
            "does not mean the same in both.",
            "Date both by their periods' first days, or both by the last.",
        )


def _on_seam(earlier: Part, later: Part) -> Iterator[Notice]:
    """Where no date is in both parts, only a leap between them shows that they are not one series."""
    before, after = sorted((earlier.figures, later.figures), key=lambda figures: figures["date"].min())
    end = before["date"].max()
    start = after["date"].min()
    if end >= start:
        return
    if "contract" in before:
        shared = np.intersect1d(
            before.loc[before["date"] == end, "contract"], after.loc[after["date"] == start, "contract"]
        )
        if not len(shared):
            return
        before = before[before["contract"] == shared[0]]
        after = after[after["contract"] == shared[0]]
    before = before.sort_values("date").tail(_AROUND_SEAM)
    after = after.sort_values("date").head(_AROUND_SEAM)
    changes = pd.concat([before["value"].diff(), after["value"].diff()]).abs().dropna()
    has_gap = (start - end).days > 3 + 1.5 * spacing(before["date"].to_numpy("M8[D]"))
    last = before["value"].iloc[-1]
    first = after["value"].iloc[0]
    if len(changes) >= _FEWEST_AROUND and not has_gap and abs(first - last) > 2 * changes.max():
        yield caution(
            f"Between the parts {earlier.name} and {later.name}, the figures leap from {last:.6g} on "
            f"{end:%Y-%m-%d} to {first:.6g} on {start:%Y-%m-%d}, far more than they move within either.",
            "Check that both are of one market, unit and base. Parts that overlap are compared in full.",
        )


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
