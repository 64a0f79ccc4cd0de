"""The listing of a curve's contracts, from a calendar, a table of expiries and the quotes themselves."""

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.api.plugin import Exchange
from backtest.data.contracts import MAX_RANK
from backtest.data.deliveries import months_in_order
from backtest.data.exchanges import expiries_by_rule
from backtest.data.last_quotes import news_from_quotes
from backtest.errors import InputError
from backtest.market.schedule import ALWAYS, ExpiryNews, Flags, Ints, Listing, cycle_of

# Weekdays from the start of the delivery month to the expiry, until one is known: as with crude oil in a
# market that delivers every month, and as with grains in one that does not.
_MONTHLY_OFFSET = -7
_SPARSE_OFFSET = 9


def name_by_expiry(rows: pd.DataFrame, exchange: Exchange | None, cycle: Flags | None) -> pd.DataFrame:
    """Rows with their true `delivery`, where contracts are known only by their expiries."""
    dated = rows["expiry"].notna().to_numpy()
    expiries, places = np.unique(rows["expiry"].to_numpy("M8[D]")[dated], return_inverse=True)
    if not len(expiries):
        return rows
    names = months_in_order(expiries).astype("M8[M]").astype(np.int64)
    if "delivery" in rows and not (dated.all() and (rows["delivery"] == names[places]).all()):
        return rows  # the file names them
    months = np.arange(names[0] - 12, names[-1] + 13)
    if exchange:
        by_rule = expiries_by_rule(exchange, months.astype("M8[M]"))
        better = months[np.abs(by_rule - expiries[:, None]).argmin(axis=1)]
    else:  # a contract delivers in the month of its expiry, or the next one that the market has
        months = months if cycle is None else months[cycle[months % 12]]
        better = months[np.searchsorted(months, names)]
    if (np.diff(better) > 0).all():
        names = better
    return rows[dated].assign(delivery=names[places])


def _one_expiry_each(rows: pd.DataFrame) -> pd.Series:
    distinct = rows[["delivery", "expiry"]].dropna().drop_duplicates().sort_values(["delivery", "expiry"])
    twice = distinct[distinct.duplicated("delivery", keep=False)]
    if len(twice):
        month = np.datetime64(int(twice["delivery"].iloc[0]), "M")
        earlier, later = twice["expiry"].iloc[:2]
        raise InputError(f"the {month} contract has two expiries, {earlier:%F} and {later:%F}. Keep one.")
    return distinct.set_index("delivery")["expiry"].astype("M8[s]")


def _stated(named: pd.DataFrame, table: pd.DataFrame | None) -> ExpiryNews:
    """A table's expiries were always known, and override a file's, which it shows once it quotes them."""
    dated = named.dropna(subset="expiry")
    since = dated.groupby("delivery")["date"].min().astype("M8[s]")
    stated = pd.DataFrame({"expiry": _one_expiry_each(dated), "since": since})
    if table is not None:
        given = _one_expiry_each(table).to_frame().assign(since=ALWAYS.astype("M8[s]"))
        stated = pd.concat([stated.drop(given.index, errors="ignore"), given])
    stated = stated.sort_values("since", kind="stable")
    return ExpiryNews(
        since=stated["since"].to_numpy("M8[D]"),
        months=stated.index.to_numpy(np.int64).astype("M8[M]"),
        expiry=stated["expiry"].to_numpy("M8[D]"),
        firm=np.ones(len(stated), bool),
    )


def _check_order(months: Days, expiries: Days) -> None:
    known = ~np.isnat(expiries)
    months = months[known]
    expiries = expiries[known]
    disorder = expiries[1:] < expiries[:-1]
    if disorder.any():
        at = disorder.argmax()
        raise InputError(
            f"the {months[at + 1]} contract expires on {expiries[at + 1]}, before the {months[at]} contract "
            f"({expiries[at]}). Check the expiries, and that the calendar is this market's."
        )


def _span(dates: Days, known: Ints, cycle: Flags | None) -> Days:
    """Room for the farthest rank, at a horizon as long as the data or ten years."""
    first = int(dates.min().astype("M8[M]").astype(np.int64))
    last = int(dates.max().astype("M8[M]").astype(np.int64))
    per_year = 6 if cycle is None else int(cycle.sum())
    end = max([last, *known]) + max(last - first, 120) + 24 + 12 * MAX_RANK // per_year
    return np.arange(min([first, *known]) - 12, end).astype("M8[M]")


def _follow_monthly(named: pd.DataFrame) -> bool:
    """Whether the first day's positions, such as F1 and F6, lie as many months apart as ranks."""
    first = named[named["date"] == named["date"].min()]
    return bool(np.ptp(first["rank"]) >= 4 and (first["delivery"] - first["rank"]).nunique() == 1)


def build_listing(
    quotes: pd.DataFrame, table: pd.DataFrame | None, exchange: Exchange | None, cycle: Flags | None
) -> Listing | None:
    """None if nothing tells which contracts the positions are. `cycle` is the declared one."""
    named = quotes
    if "delivery" not in quotes:
        named = quotes.iloc[:0].assign(delivery=0)
        if table is None and quotes["expiry"].notna().any():
            named = name_by_expiry(quotes, exchange, cycle)
            if cycle is None and _follow_monthly(named):
                cycle = np.ones(12, bool)
    if named.empty and table is None and not exchange and (cycle is None or cycle.all()):
        return None
    dates = named["date"].to_numpy("M8[D]")
    deliveries = named["delivery"].to_numpy(np.int64)
    at_first = cycle
    if at_first is None:
        at_first = cycle_of(np.unique(deliveries[dates == dates.min()] if len(dates) else deliveries))
    offset = _MONTHLY_OFFSET if at_first.all() else _SPARSE_OFFSET

    first_quoted = named.groupby("delivery")["date"].min()
    in_table = np.array([] if table is None else table["delivery"], np.int64)
    months = _span(
        quotes["date"].to_numpy("M8[D]"), np.union1d(first_quoted.index.to_numpy(np.int64), in_table), cycle
    )
    first = int(months[0].astype(np.int64))
    seen = np.full(len(months), "NaT", "M8[D]")
    seen[first_quoted.index.to_numpy(np.int64) - first] = first_quoted.to_numpy("M8[D]")
    seen[in_table - first] = ALWAYS

    news = _stated(named, table)
    by_rule = expiries_by_rule(exchange, months) if exchange else np.full(len(months), "NaT", "M8[D]")
    expiries = by_rule.copy()
    expiries[news.months.astype(np.int64) - first] = news.expiry
    listed = ~np.isnat(seen)
    if cycle is not None:
        listed |= cycle[months.astype(np.int64) % 12]
    _check_order(months[listed], expiries[listed])
    if not exchange and not len(news.since):
        news = news_from_quotes(dates, deliveries, offset)
    return Listing(months=months, seen=seen, cycle=cycle, by_rule=by_rule, news=news, usual_offset=offset)
