"""Zeros that stand for missing values, as when a spreadsheet's =NA() was saved as 0."""

import numpy as np
import pandas as pd

from backtest.errors import counted, listing
from backtest.notices import Notice, caution

_FAR = 5  # typical changes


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
