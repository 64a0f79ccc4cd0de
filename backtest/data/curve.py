"""The daily futures curve: quotes by day and rank, with their times to expiry."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.api.plugin import Exchange
from backtest.data.contracts import MAX_RANK
from backtest.data.exchanges import closed_days, expiries_by_rule
from backtest.data.expiries import build_listing, name_by_expiry
from backtest.data.expiry_table import expiries_from, find_expiries
from backtest.data.opening import place_of, read_source
from backtest.data.quotes import read_quotes
from backtest.data.settings import FuturesSettings
from backtest.errors import InputError, counted, listing, located
from backtest.market.calendar import DAYS_PER_YEAR, Calendar
from backtest.market.schedule import ExpiryNews, Flags, cycle_of
from backtest.notices import Notice, caution, note
from backtest.reading.table import DataTable


@dataclass(frozen=True, eq=False)
class RankedCurve:
    days: Days
    prices: Floats
    """(days, ranks), `F1` first."""
    maturities: Floats
    calendar: Calendar
    reading: tuple[Notice, ...]
    """On the files."""
    notices: tuple[Notice, ...]
    """On the ranks and expiries."""


def curve_from(
    tables: dict[str, DataTable], source: FuturesSettings, base: Path, exchange: Exchange | None
) -> RankedCurve:
    """`exchange` is the calendar that the source names."""
    reading: list[Notice] = []
    quotes = read_quotes(tables, source, reading)
    place = place_of(tables, source)

    def with_expiries(expiries: dict[str, DataTable]) -> RankedCurve:
        table, cautions = expiries_from(expiries, source, quotes)
        with located(place):
            return _place(quotes, table, exchange, source.months, [*reading, *cautions])

    if source.expiries:
        return read_source(source.expiries, base, with_expiries, find_expiries)
    with located(place):
        return _place(quotes, None, exchange, source.months, reading)


def _months(numbers: object) -> str:
    return listing(np.unique(np.asarray(numbers, np.int64)).astype("M8[M]"), 4)


def _in_cycle(
    quotes: pd.DataFrame, table: pd.DataFrame | None, cycle: Flags, chosen: bool, notices: list[Notice]
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Without the contracts of other months. A table overrides a calendar, but not `chosen` months."""
    if table is not None and chosen:
        table = table[cycle[table["delivery"] % 12]]
    if "delivery" not in quotes:
        return quotes, table
    strays = ~cycle[quotes["delivery"] % 12]
    if table is not None:
        strays &= ~quotes["delivery"].isin(table["delivery"]).to_numpy()
    if strays.all():
        raise InputError("no contract is of a month that the calendar or `months` lists. Check those.")
    if strays.any():
        dropped = f"Dropped {counted(strays.sum(), 'quote')} of {_months(quotes['delivery'][strays])}"
        if chosen:
            notices.append(note(f"{dropped}, which are not among `months`."))
        else:
            notices.append(
                caution(f"{dropped}, which the calendar does not list.", "Check that it is this market's.")
            )
    return quotes[~strays], table


def _ranked(quotes: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """Quotes by ascending date, with their rank and expiry as those were known on that date."""
    dates = quotes["date"].to_numpy("M8[D]")
    by_position = "rank" in quotes
    ranks = quotes["rank"].to_numpy() if by_position else np.zeros(len(dates), np.int64)
    deliveries = (
        np.zeros(len(dates), "M8[M]") if by_position else quotes["delivery"].to_numpy().astype("M8[M]")
    )
    expiries = np.zeros(len(dates), "M8[D]")
    estimated, front_estimated = np.zeros((2, len(dates)), bool)
    for spell, known in calendar.spells(dates):
        assert known.schedule
        fronts = np.searchsorted(known.schedule.expiry, dates[spell])
        if not by_position:
            ranks[spell] = np.searchsorted(known.schedule.months, deliveries[spell]) - fronts + 1
        places = np.minimum(fronts + ranks[spell] - 1, len(known.schedule.months) - 1)
        deliveries[spell] = known.schedule.months[places]
        expiries[spell] = known.schedule.expiry[places]
        estimated[spell] = known.schedule.estimated[places]
        front_estimated[spell] = known.schedule.estimated[fronts]
    return quotes.assign(
        rank=ranks,
        delivery=deliveries.astype(np.int64),
        years=(expiries - dates).astype(float) / DAYS_PER_YEAR,
        estimated=estimated,
        front_estimated=front_estimated,
    )


def _live(quotes: pd.DataFrame, notices: list[Notice]) -> pd.DataFrame:
    ranks = quotes["rank"]
    for dropped, why in ((ranks < 1, "after their contract's expiry"), (ranks > MAX_RANK, "too far ahead")):
        if dropped.any():
            first = quotes["date"][dropped].min()
            cause = f"Dropped {counted(dropped.sum(), 'quote')} dated {why}, the first on {first:%F}."
            notices.append(caution(cause, "Check the contracts' names and expiries."))
    kept = quotes[ranks.between(1, MAX_RANK)]
    if kept.empty:
        raise InputError("no quote is of a live contract. Check the contracts' names and expiries.")
    return kept


def _about_names(quotes: pd.DataFrame, infers_cycle: bool) -> Iterator[Notice]:
    """Of contracts that were ranked by their delivery months."""
    first = quotes[quotes["date"] == quotes["date"].iloc[0]].nsmallest(1, "rank").iloc[0]
    if first["rank"] > 1:
        fronts = quotes["date"][quotes["rank"] == 1]
        text = (
            f"Nearer contracts are absent on {first['date']:%F}: counted by delivery months, the nearest one "
            f"quoted, {_months([first['delivery']])}, is F{first['rank']}. "
            + (f"F1 has no price before {fronts.iloc[0]:%F}." if len(fronts) else "F1 never has a price.")
        )
        yield (
            note(text)
            if first["rank"] == 2 and len(fronts)
            else caution(text, "Supply the nearer contracts.")
        )
    known = np.unique(quotes["delivery"])
    strays = known[~cycle_of(known)[known % 12]]
    if infers_cycle and len(strays):
        yield caution(
            f"The contracts of {_months(strays)} lie outside this market's usual months. Each holds a rank "
            "from its first quote to its expiry, which moves later contracts up.",
            "Set `months` to leave them out.",
        )


def _about_rule(quotes: pd.DataFrame, stated: ExpiryNews, exchange: Exchange) -> Iterator[Notice]:
    ruled = np.setdiff1d(quotes["delivery"], stated.months.astype(np.int64))
    if len(ruled) and exchange.first_year and 1970 + ruled[0] // 12 < exchange.first_year:
        yield caution(
            f"The calendar's expiry rule is good from {exchange.first_year}, and the curve starts with the "
            f"contract of {_months(ruled[:1])}.",
            "Earlier rolls may be some days off: supply `expiries`.",
        )


def _about_estimates(quotes: pd.DataFrame, by_position: bool, any_stated: bool) -> Iterator[Notice]:
    mend = "Near a roll, a forecast may be of the wrong contract. Name a `calendar`, or supply `expiries`."
    if any_stated:
        count = quotes["estimated"].sum()
        if count:
            yield note(f"Estimated the expiry behind {counted(count, 'quote')} from earlier ones.")
    elif by_position:
        yield caution("Expiries are assumed to lie in the middle of each delivery month.", mend)
    else:
        yield caution("Expiries are estimated from when earlier contracts were last quoted.", mend)


def _about_stated(stated: ExpiryNews, exchange: Exchange) -> Iterator[Notice]:
    """Stated expiries override the rule, so another market's would pass unseen."""
    gaps = np.abs(stated.expiry - expiries_by_rule(exchange, stated.months)).astype(int)
    if len(gaps) and np.median(gaps) > 0:
        yield caution(
            f"Most of the stated expiries differ from the calendar's, typically by {np.median(gaps):.0f} "
            "days, and override it.",
            "Check that both are this market's, and are last trading days.",
        )


def _place(
    quotes: pd.DataFrame,
    table: pd.DataFrame | None,
    exchange: Exchange | None,
    months: tuple[int, ...] | None,
    reading: list[Notice],
) -> RankedCurve:
    notices: list[Notice] = []
    quotes = quotes.sort_values("date", kind="stable")
    by_position = "rank" in quotes
    cycle = None
    any_stated = bool(exchange or table is not None or quotes["expiry"].notna().any())
    declared = months or (exchange.months if exchange else None)
    if declared:
        cycle = np.isin(np.arange(1, 13), declared)
        if not by_position:
            quotes = name_by_expiry(quotes, exchange, cycle)
        if table is not None:
            table = name_by_expiry(table, exchange, cycle)
        quotes, table = _in_cycle(quotes, table, cycle, bool(months), notices)
    contracts = build_listing(quotes, table, exchange, cycle)
    holidays, closures = closed_days(exchange)
    schedule = contracts.on(quotes["date"].to_numpy("M8[D]")[-1]) if contracts else None
    calendar = Calendar(holidays, schedule, closures, contracts)

    if contracts is None:
        quotes = quotes.assign(years=quotes["rank"] / 12)
        notices.append(
            caution(
                "Maturities are nominal: with neither expiries nor a calendar, Fn is taken to mature in n "
                "months.",
                "Name a `calendar`, or set `months` if the market does not deliver in all twelve.",
            )
        )
    else:
        quotes = _live(_ranked(quotes, calendar), notices)
        if by_position and table is not None and quotes["front_estimated"].any():
            raise InputError(
                f"the table of expiries does not cover {quotes['date'][quotes['front_estimated']].min():%F}. "
                "Add the missing contracts to it, or name a calendar as well."
            )
        notices += _about_estimates(quotes, by_position, any_stated)
        if not by_position:
            notices += _about_names(quotes, infers_cycle=cycle is None and table is None)
        if exchange:
            notices += _about_rule(quotes, contracts.news, exchange)
            notices += _about_stated(contracts.news, exchange)
    days, rows = np.unique(quotes["date"].to_numpy("M8[D]"), return_inverse=True)
    columns = quotes["rank"].to_numpy() - 1
    prices, maturities = np.full((2, len(days), columns.max() + 1), np.nan)
    prices[rows, columns] = quotes["value"]
    maturities[rows, columns] = quotes["years"]
    return RankedCurve(days, prices, maturities, calendar, tuple(reading), tuple(notices))
