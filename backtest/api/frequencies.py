"""The dates of bars as a pandas index that knows its frequency, as statsmodels and sktime want."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

_YEARS_AHEAD = 2
"""Of holidays, so that a model's own dates ahead are those of the request."""


@lru_cache(maxsize=16)
def _whole_years(first: int, last: int, weekmask: str, closed: bytes) -> pd.DatetimeIndex:
    """pandas walks through such a calendar day by day, so a window is cut from one that is kept."""
    offset = pd.offsets.CustomBusinessDay(weekmask=weekmask, holidays=np.frombuffer(closed, "M8[D]"))
    return pd.date_range(f"{first}-01-01", f"{last}-12-31", freq=offset, name="date", unit="s")


def date_index(dates: NDArray[Any], frequency: str, holidays: NDArray[Any]) -> pd.DatetimeIndex:
    """`holidays` are those known at the last date. Monthly bars with a month missing have no frequency."""
    index = pd.DatetimeIndex(dates, name="date")
    if not len(dates):
        return index
    if frequency == "monthly":
        regular = pd.date_range(index[0], index[-1], freq="ME", name="date", unit="s")
        return regular if regular.equals(index) else index
    weekmask = "0000100" if frequency == "weekly" else "1111100"
    if not np.is_busday(dates, weekmask).all():
        weekmask = "1111111"
    days = np.arange(dates[0], dates[-1] + np.timedelta64(1, "D"), dtype="M8[D]")
    closed = np.setdiff1d(days[np.is_busday(days, weekmask)], dates)
    last_year = index[-1].year
    if frequency == "daily":
        ahead = (holidays > dates[-1]) & (holidays <= np.datetime64(f"{last_year + _YEARS_AHEAD}-12-31"))
        closed = np.append(closed, holidays[ahead])
    if not len(closed):
        plain = {"0000100": "W-FRI", "1111100": "B", "1111111": "D"}[weekmask]
        return pd.DatetimeIndex(dates, name="date", freq=plain)
    years = _whole_years(index[0].year, last_year, weekmask, closed.tobytes())
    first = years.searchsorted(index[0])
    return years[first : first + len(dates)]
