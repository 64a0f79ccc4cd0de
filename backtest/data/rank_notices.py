"""What a user should know of how a curve's contracts got their ranks and expiries."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from backtest.api.plugin import Exchange
from backtest.data.exchanges import expiries_by_rule
from backtest.errors import counted, listing
from backtest.market.schedule import ExpiryNews, cycle_of
from backtest.notices import Notice, caution, note
from backtest.reading.periods import MONTHS

NOMINAL = caution(
    "Maturities are nominal: with neither expiries nor a calendar, Fn is taken to mature in n months.",
    "Name a `calendar`, or set `months` if the market does not deliver in all twelve.",
)


def month_list(numbers: object) -> str:
    """The first few of some months since 1970."""
    return listing(np.unique(np.asarray(numbers, np.int64)).astype("M8[M]"), 4)


def _first_quote(quotes: pd.DataFrame) -> pd.Series:
    """That of the nearest contract on the first day."""
    return quotes[quotes["date"] == quotes["date"].iloc[0]].nsmallest(1, "rank").iloc[0]


def about_first_ranks(quotes: pd.DataFrame) -> Iterator[Notice]:
    """Of contracts that were ranked by their delivery months."""
    first = _first_quote(quotes)
    if first["rank"] == 1:
        return
    fronts = quotes["date"][quotes["rank"] == 1]
    text = (
        f"Nearer contracts are absent on {first['date']:%F}: counted by delivery months, the nearest one "
        f"quoted, {month_list([first['delivery']])}, is F{first['rank']}. "
    )
    text += f"F1 has no price before {fronts.iloc[0]:%F}." if len(fronts) else "F1 never has a price."
    only_front_is_late = first["rank"] == 2 and len(fronts)
    yield note(text) if only_front_is_late else caution(text, "Supply the nearer contracts.")


def about_cycle(quotes: pd.DataFrame) -> Iterator[Notice]:
    """Of delivery months that neither a setting, a calendar nor a table gave."""
    known = np.sort(quotes["delivery"].unique())
    cycle = cycle_of(known)
    if cycle.all():
        yield note("Inferred from its contracts that the market delivers in every month.")
        return
    months = ", ".join(name for name, delivers in zip(MONTHS, cycle) if delivers)
    yield caution(
        f"Inferred from its contracts that the market delivers only in {months}. Ranks count those months.",
        "Confirm them with `months`. If the market has others, list them there, or name its `calendar`.",
    )
    strays = known[~cycle[known % 12]]
    if len(strays):
        yield caution(
            f"The contracts of {month_list(strays)} lie outside this market's usual months. Each holds a "
            "rank from its first quote to its expiry, which moves later contracts up.",
            "Set `months` to leave them out.",
        )


def about_rule(quotes: pd.DataFrame, stated: ExpiryNews, exchange: Exchange) -> Iterator[Notice]:
    ruled = np.setdiff1d(quotes["delivery"].unique(), stated.months.astype(np.int64))
    if len(ruled) and exchange.first_year and 1970 + ruled[0] // 12 < exchange.first_year:
        yield caution(
            f"The calendar's expiry rule is good from {exchange.first_year}, and the curve starts with the "
            f"contract of {month_list(ruled[:1])}.",
            "Earlier rolls may be some days off: supply `expiries`.",
        )


def about_estimates(quotes: pd.DataFrame, by_position: bool, any_stated: bool) -> Iterator[Notice]:
    mend = "Near a roll, a forecast may be of the wrong contract. Name a `calendar`, or supply `expiries`."
    if any_stated:
        count = quotes["estimated"].sum()
        fronts = quotes.loc[quotes["estimated"] & (quotes["rank"] == 1), "date"]
        if len(fronts):
            yield caution(
                f"No expiry is stated for F1 on {counted(len(fronts), 'day')} from {fronts.min():%F} to "
                f"{fronts.max():%F}. It is estimated, so ranks near a roll may be wrong.",
                "Name a `calendar`, or supply those contracts' `expiries`.",
            )
        elif count:
            yield note(f"Estimated the expiry behind {counted(count, 'quote')} from earlier ones.")
    elif by_position:
        yield caution("Expiries are assumed to lie in the middle of each delivery month.", mend)
    else:
        first = _first_quote(quotes)
        yield caution(
            "Expiries are estimated from when earlier contracts were last quoted. Until one has expired, the "
            f"ranks are a guess, as nearer contracts may be absent: on {first['date']:%F}, "
            f"{month_list([first['delivery']])} is taken as F{first['rank']}.",
            mend,
        )


def about_stated(stated: ExpiryNews, exchange: Exchange) -> Iterator[Notice]:
    """Stated expiries override the rule, so another market's would pass unseen."""
    gaps = np.abs(stated.expiry - expiries_by_rule(exchange, stated.months)).astype(int)
    if len(gaps) and np.median(gaps) > 0:
        yield caution(
            f"Most of the stated expiries differ from the calendar's, typically by {np.median(gaps):.0f} "
            "days, and override it.",
            "Check that both are this market's, and are last trading days.",
        )
