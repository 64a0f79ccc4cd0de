"""Zeros that stand for missing values, as when a spreadsheet's =NA() was saved as 0."""

import numpy as np
import pandas as pd

from backtest.errors import counted, listing
from backtest.reading.settings import Caution

_FAR = 5  # typical changes


def lone_zeros(rows: pd.DataFrame, by: str | None = None) -> list[str]:
    """A caution on each `value` of zero that is far from its neighbours by `date`, in each series `by`."""
    if not (rows["value"] == 0).any():
        return []
    rows = rows.sort_values("date", kind="stable")
    series = rows[by] if by else pd.Series(0, rows.index)
    others = rows["value"].where(rows["value"] != 0)
    before, after = others.groupby(series).ffill(), others.groupby(series).bfill()
    before, after = before.fillna(after), after.fillna(before)
    typical = before.groupby(series).diff().abs()[others.notna()].median()
    far = (before * after > 0) & (np.minimum(before.abs(), after.abs()) > _FAR * np.nan_to_num(typical))
    found = far & others.isna()
    if not found.any() or found.mean() > 0.5 or (others.dropna().abs() == 1).all():  # the last is a flag
        return []
    days = np.unique(rows.loc[found, "date"].to_numpy("M8[D]"))
    return [
        Caution(
            f"{counted(found.sum(), 'zero')} among values far from zero ({listing(days, 3)}) "
            "counted as data. If a zero stands for a missing value, empty its cell."
        )
    ]
