"""The daily futures curve: quotes by day and rank, with their times to expiry."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.api.plugin import Exchange
from backtest.data.contracts import MAX_RANK
from backtest.data.exchanges import EXCHANGES, as_days
from backtest.data.expiries import build_schedule, schedule_from_last_quotes
from backtest.data.expiry_table import read_expiry_table
from backtest.data.quotes import months_in_order, read_quotes
from backtest.data.settings import FuturesSource
from backtest.errors import InputError, counted, located, suggest
from backtest.market.calendar import DAYS_PER_YEAR, Calendar, Ints
from backtest.reading.table import Table


@dataclass(frozen=True, eq=False)
class Curve:
    days: Days
    prices: Floats
    """(days, ranks), `F1` first."""
    maturities: Floats
    fronts: Ints
    """The place of each day's `F1` in the calendar's schedule."""
    calendar: Calendar
    notes: list[str]
    cautions: list[str]


def curve_from(
    tables: dict[str, Table], source: FuturesSource, base: Path, exchange: Exchange | None = None
) -> Curve:
    if exchange is None and source.calendar:
        if source.calendar not in EXCHANGES:
            raise InputError(
                f"there is no calendar {source.calendar!r}. " + suggest(source.calendar, EXCHANGES)
            )
        exchange = EXCHANGES[source.calendar]()
    notes: list[str] = []
    quotes = read_quotes(tables, source, notes)
    table = read_expiry_table(source.expiries, base, source) if source.expiries else None
    with located(next(iter(tables)) if len(tables) == 1 else str(source.path)):
        return _place(quotes, table, exchange, source.months, notes)


def _place(
    quotes: pd.DataFrame,
    table: pd.DataFrame | None,
    exchange: Exchange | None,
    cycle: tuple[int, ...] | None,
    notes: list[str],
) -> Curve:
    if table is None and "rank" in quotes and quotes["expiry"].notna().any():
        expiries = np.unique(quotes["expiry"].dropna())
        months = months_in_order(expiries).astype("M8[M]").astype(np.int64)
        table, exchange = pd.DataFrame({"delivery": months, "expiry": expiries}), None
    cycle = cycle or (exchange.months if exchange else None)
    if cycle and "delivery" in quotes:
        quotes = quotes[(quotes["delivery"] % 12 + 1).isin(cycle)]
    schedule = build_schedule(quotes, table, exchange, cycle)
    ranking = schedule or (schedule_from_last_quotes(quotes) if "delivery" in quotes else None)
    dates = quotes["date"].to_numpy("M8[D]")
    cautions = []
    if ranking is None:
        fronts, ranks = np.zeros(len(dates), np.int64), quotes["rank"].to_numpy()
    else:
        expiries = ranking.expiries(dates.max())
        fronts = np.searchsorted(expiries, dates)
        if "rank" in quotes:
            ranks = quotes["rank"].to_numpy()
        else:
            ranks = np.searchsorted(ranking.months.astype(np.int64), quotes["delivery"]) - fronts + 1
    for dropped, why in ((ranks < 1, "after their contract's expiry"), (ranks > MAX_RANK, "too far ahead")):
        if dropped.any():
            cautions.append(
                f"Dropped {counted(dropped.sum(), 'quote')} dated {why}, the first on {dates[dropped].min()}."
            )
    kept = (ranks >= 1) & (ranks <= MAX_RANK)
    if not kept.any():
        raise InputError("no quote is of a live contract. Check the contracts' names and expiries.")
    dates, fronts, ranks = dates[kept], fronts[kept], ranks[kept]
    if schedule is None:
        years = ranks / 12
        cautions.append(
            "Maturities are nominal: with neither expiries nor a calendar, Fn is taken to mature in n months"
            + (", and a contract to be live until its last quote." if ranking else ".")
        )
    else:
        places = fronts + ranks - 1
        years = (expiries[places] - dates).astype(float) / DAYS_PER_YEAR
        unknown = np.isnat(schedule.stated) & np.isnat(schedule.by_rule)
        if "rank" in quotes and unknown[fronts].any():
            raise InputError(
                f"the table of expiries does not cover {dates[unknown[fronts]].min()}. "
                "Add the missing contracts to it, or name a calendar as well."
            )
        if unknown[places].any():
            cautions.append(
                f"Estimated the expiry behind {counted(unknown[places].sum(), 'quote')} from earlier ones."
            )
    days, firsts, rows = np.unique(dates, return_index=True, return_inverse=True)
    prices, maturities = np.full((2, len(days), ranks.max()), np.nan)
    prices[rows, ranks - 1], maturities[rows, ranks - 1] = quotes["value"].to_numpy()[kept], years
    calendar = Calendar(as_days([*exchange.holidays(), *exchange.closures()] if exchange else []), schedule)
    return Curve(days, prices, maturities, fronts[firsts], calendar, notes, cautions)
