"""The schedule of a curve's contracts, from a calendar, a table of expiries and the quotes themselves."""

import numpy as np
import pandas as pd

from backtest.api.plugin import Exchange
from backtest.data.contracts import MAX_RANK
from backtest.errors import InputError
from backtest.market.calendar import Ints, Schedule

_ALWAYS = np.datetime64("1800-01-01")


def _one_expiry_each(rows: pd.DataFrame) -> pd.Series:
    distinct = rows[["delivery", "expiry"]].dropna().drop_duplicates().sort_values(["delivery", "expiry"])
    twice = distinct[distinct.duplicated("delivery", keep=False)]
    if len(twice):
        month, (one, other) = np.datetime64(int(twice["delivery"].iloc[0]), "M"), twice["expiry"].iloc[:2]
        raise InputError(f"the {month} contract has two expiries, {one:%F} and {other:%F}. Keep one.")
    return distinct.set_index("delivery")["expiry"]


def _listed_months(known: Ints, first: int, last: int) -> Ints:
    """Months from `first` to `last` in the yearly cycle that the known contracts show."""
    months = np.arange(first, last + 1)
    if len(known) < 2 or (np.ptp(known) < 12 and np.median(np.diff(known)) == 1):
        return months
    return months[np.isin(months % 12, known % 12)]


def build_schedule(
    quotes: pd.DataFrame, table: pd.DataFrame | None, calendar: Exchange | None, named: tuple[int, ...] | None
) -> Schedule | None:
    """None if nothing tells when contracts expire. A table overrides the quotes, and both the calendar."""
    stated = pd.DataFrame({"expiry": pd.Series(dtype="M8[s]"), "listed": pd.Series(dtype="M8[s]")})
    if "delivery" in quotes and quotes["expiry"].notna().any():
        listed = quotes.dropna(subset="expiry").groupby("delivery")["date"].min()
        stated = pd.DataFrame({"expiry": _one_expiry_each(quotes), "listed": listed})
    if table is not None:
        given = _one_expiry_each(table).to_frame().assign(listed=_ALWAYS.astype("M8[s]"))
        stated = pd.concat([stated.drop(given.index, errors="ignore"), given])
    if stated.empty and not calendar:
        return None
    known = np.union1d(stated.index, quotes.get("delivery", [])).astype(np.int64)
    first, last = (int(day) for day in quotes["date"].agg(["min", "max"]).to_numpy("M8[M]").astype(np.int64))
    cycle = np.array([*named, named[0] + 12]) - 1 if named else known
    # Room for the farthest rank, at a horizon as long as the data.
    per_year = len(np.unique(_listed_months(cycle, 0, 11)))
    end = max([last, *known]) + (last - first) + 24 + 12 * MAX_RANK // per_year
    months = _listed_months(cycle, min([first, *known]) - 12, end)
    stated = stated.reindex(months)
    dated = months.astype("M8[M]")
    schedule = Schedule(
        dated,
        stated["expiry"].to_numpy("M8[D]"),
        stated["listed"].to_numpy("M8[D]"),
        calendar.expiries(dated) if calendar else np.full(len(dated), "NaT", "M8[D]"),
    )
    expiries = schedule.expiries(quotes["date"].to_numpy("M8[D]").max())
    if (disorder := np.diff(expiries).astype(int) < 0).any():
        at = disorder.argmax()
        raise InputError(
            f"the {dated[at + 1]} contract expires on {expiries[at + 1]}, before the {dated[at]} contract "
            f"({expiries[at]}). Check the expiries, and that the calendar is this market's."
        )
    return schedule


def schedule_from_last_quotes(quotes: pd.DataFrame) -> Schedule:
    """For ranking named contracts without expiries: each lives until it or an earlier one is last quoted."""
    last = quotes.groupby("delivery")["date"].max().cummax()
    months = _listed_months(last.index.to_numpy(), last.index[0], last.index[-1])
    days = last.reindex(months).ffill().to_numpy("M8[D]")
    return Schedule(months.astype("M8[M]"), days, np.full(len(days), _ALWAYS), days)
