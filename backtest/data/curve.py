"""The daily futures curve: quotes by day and rank, with their times to expiry."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.accounts import AccountLine, UnbalancedError
from backtest.api.history import Days, Floats
from backtest.api.plugin import Exchange
from backtest.data.contracts import MAX_RANK
from backtest.data.exchanges import closed_days
from backtest.data.expiries import build_listing, name_by_expiry
from backtest.data.expiry_table import expiries_from, find_expiries
from backtest.data.opening import place_of, read_source
from backtest.data.quotes import read_quotes
from backtest.data.rank_notices import (
    NOMINAL,
    about_cycle,
    about_estimates,
    about_first_ranks,
    about_rule,
    about_stated,
    month_list,
)
from backtest.data.settings import FuturesSettings
from backtest.data.zeros import long_negative
from backtest.errors import InputError, counted, located
from backtest.market.calendar import DAYS_PER_YEAR, Calendar
from backtest.market.schedule import Flags
from backtest.notices import Notice, caution, note
from backtest.reading.entries import Entries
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
    entries: Entries
    """The quotes behind the prices, each with its `date`."""
    expiry_accounts: tuple[AccountLine, ...]

    @property
    def accounts(self) -> tuple[AccountLine, ...]:
        return (*self.entries.accounts(), *self.expiry_accounts)


def curve_from(
    tables: dict[str, DataTable],
    source: FuturesSettings,
    base: Path,
    exchange: Exchange | None,
    start: date | None = None,
) -> RankedCurve:
    """`exchange` is the calendar that the source names. Its rule is not doubted for quotes before `start`."""
    reading: list[Notice] = []
    quotes = read_quotes(tables, source, reading)
    place = place_of(tables, source)

    def with_expiries(expiries: dict[str, DataTable]) -> RankedCurve:
        table, cautions = expiries_from(expiries, source, quotes.frame)
        with located(place):
            return _place(quotes, table, exchange, source.months, [*reading, *cautions], start)

    if source.expiries:
        return read_source(source.expiries, base, with_expiries, find_expiries)
    with located(place):
        return _place(quotes, None, exchange, source.months, reading, start)


def _in_cycle(
    quotes: Entries, table: Entries | None, cycle: Flags, chosen: bool, notices: list[Notice]
) -> tuple[Entries, Entries | None]:
    """Without the contracts of other months. A table overrides a calendar, but not `chosen` months."""
    reason = "not among `months`" if chosen else "not in the calendar"
    if table and chosen:
        table = table.without(~cycle[table.frame["delivery"] % 12], reason)
    if "delivery" not in quotes.frame:
        return quotes, table
    deliveries = quotes.frame["delivery"]
    strays = ~cycle[deliveries % 12]
    if table:
        strays &= ~deliveries.isin(table.frame["delivery"]).to_numpy()
    if strays.all():
        raise InputError("no contract is of a month that the calendar or `months` lists. Check those.")
    if strays.any():
        dropped = f"Dropped {counted(strays.sum(), 'quote')} of {month_list(deliveries[strays])}"
        if chosen:
            notices.append(note(f"{dropped}, which are not among `months`."))
        else:
            cause = f"{dropped}, which the calendar does not list."
            notices.append(caution(cause, "Check that it is this market's."))
    return quotes.without(strays, reason), table


def ranked(quotes: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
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


def _from(start: date | None, quotes: pd.DataFrame) -> pd.DataFrame:
    return quotes[quotes["date"] >= pd.Timestamp(start)] if start else quotes


def _live(quotes: Entries, notices: list[Notice], start: date | None) -> Entries:
    for why, most in (("after their contract's expiry", np.inf), ("too far ahead", MAX_RANK)):
        dropped = ~quotes.frame["rank"].between(1, most)
        days = _from(start, quotes.frame[dropped])["date"]
        if len(days):
            cause = f"Dropped {counted(len(days), 'quote')} dated {why}, the first on {days.min():%F}."
            notices.append(caution(cause, "Check the contracts' names and expiries."))
        quotes = quotes.without(dropped, why)
    if quotes.frame.empty:
        raise InputError("no quote is of a live contract. Check the contracts' names and expiries.")
    return quotes


def _place(
    quotes: Entries,
    table: Entries | None,
    exchange: Exchange | None,
    months: tuple[int, ...] | None,
    reading: list[Notice],
    start: date | None,
) -> RankedCurve:
    notices: list[Notice] = []
    quotes = quotes.with_frame(quotes.frame.sort_values("date", kind="stable"))
    by_position = "rank" in quotes.frame
    any_stated = bool(exchange or table or quotes.frame["expiry"].notna().any())
    cycle = None
    declared = months or (exchange.months if exchange else None)
    if declared:
        cycle = np.isin(np.arange(1, 13), declared)
        if not by_position:
            quotes = quotes.with_frame(name_by_expiry(quotes.frame, exchange, cycle))
        if table:
            table = table.with_frame(name_by_expiry(table.frame, exchange, cycle))
        quotes, table = _in_cycle(quotes, table, cycle, bool(months), notices)
    contracts = build_listing(quotes.frame, table.frame if table else None, exchange, cycle)
    holidays, closures = closed_days(exchange)
    schedule = contracts.on(quotes.frame["date"].to_numpy("M8[D]")[-1]) if contracts else None
    calendar = Calendar(holidays, schedule, closures, contracts)

    if contracts is None:
        rows = quotes.frame.assign(years=quotes.frame["rank"] / 12)
        notices.append(NOMINAL)
    else:
        quotes = _live(quotes.with_frame(ranked(quotes.frame, calendar)), notices, start)
        rows = quotes.frame
        if by_position and table and rows["front_estimated"].any():
            raise InputError(
                f"the table of expiries does not cover {rows['date'][rows['front_estimated']].min():%F}. "
                "Add the missing contracts to it, or name a calendar as well."
            )
        notices += about_estimates(rows, by_position, any_stated)
        if not by_position:
            notices += about_first_ranks(rows)
        if not by_position and cycle is None and table is None:
            notices += about_cycle(rows)
        if exchange:
            notices += about_rule(_from(start, rows), contracts.news, exchange)
            notices += about_stated(contracts.news, exchange)
    places, dates = pd.factorize(rows["date"].to_numpy())  # they ascend
    days = dates.astype("M8[D]")
    columns = rows["rank"].to_numpy() - 1
    prices, maturities = np.full((2, len(days), columns.max() + 1), np.nan)
    prices[places, columns] = rows["value"]
    maturities[places, columns] = rows["years"]
    notices += long_negative(days, prices[:, 0])
    if np.isfinite(prices).sum() != len(rows):
        raise UnbalancedError("Two quotes took one place on the curve. Please report this fault.")
    expiry_accounts = table.accounts() if table else ()
    return RankedCurve(
        days, prices, maturities, calendar, tuple(reading), tuple(notices), quotes, expiry_accounts
    )
