"""Zeros and codes that stand for missing values, and prices that stay below zero."""

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.errors import counted, listing
from backtest.notices import Notice, caution

_FAR = 5  # typical changes
_LONGEST_NEGATIVE = 90  # days; gas at a glutted hub has been negative for weeks
_CODES = (-99.99, -999, -999.9, -999.99, -9999, -99999, 999.99, 9999, 9999.99, 99999, 999999)


def lone_zeros(rows: pd.DataFrame, by: str | None = None) -> list[Notice]:
    """A caution on each `value` of zero that is far from its neighbours by `date`, in each series `by`."""
    if not (rows["value"] == 0).any():
        return []
    rows = rows.sort_values("date", kind="stable")
    series = rows[by] if by else pd.Series(0, rows.index)
    nonzero = rows["value"].where(rows["value"] != 0)
    previous = nonzero.groupby(series).ffill()
    following = nonzero.groupby(series).bfill()
    before = previous.fillna(following)
    after = following.fillna(previous)
    typical_change = np.nan_to_num(before.groupby(series).diff().abs()[nonzero.notna()].median())
    far = np.minimum(before.abs(), after.abs()) > _FAR * typical_change
    lone = nonzero.isna() & far & (before * after > 0)
    is_flag = (nonzero.dropna().abs() == 1).all()
    if not lone.any() or lone.mean() > 0.5 or is_flag:
        return []
    days = np.unique(rows.loc[lone, "date"].to_numpy("M8[D]"))
    cause = f"{counted(lone.sum(), 'zero')} among values far from zero ({listing(days, 3)}) counted as data."
    return [caution(cause, "If a zero stands for a missing value, empty its cell.")]


def missing_codes(rows: pd.DataFrame) -> list[Notice]:
    """A caution on each `value` such as -999 that no other comes near."""
    is_code = np.isin(rows["value"].to_numpy(), _CODES)
    if not is_code.any():
        return []
    others = rows["value"][~is_code]
    codes = [code for code in rows["value"][is_code].unique() if (others / code).max() < 0.5]
    if not codes:
        return []
    days = np.unique(rows.loc[rows["value"].isin(codes), "date"].to_numpy("M8[D]"))
    cause = f"{codes[0]:g}, far from all other values ({listing(days, 3)}), counted as data."
    return [caution(cause, "If it stands for a missing value, empty its cell.")]


def long_negative(days: Days, prices: Floats) -> list[Notice]:
    """A caution on prices by ascending day that stay below zero for longer than a traded price does."""
    known = ~np.isnan(prices)
    negative = prices[known] < 0
    if not negative.any():
        return []
    spells = pd.Series(days[known][negative]).groupby(np.cumsum(~negative)[negative]).agg(["min", "max"])
    lengths = spells["max"] - spells["min"]
    if lengths.max() <= pd.Timedelta(days=_LONGEST_NEGATIVE):
        return []
    first, last = spells.loc[lengths.idxmax()]
    cause = (
        f"Prices are negative from {first:%F} to {last:%F}. They look back-adjusted, or like a spread, "
        "and are no traded price."
    )
    return [caution(cause, "For spot or a contract, use unadjusted prices.")]
