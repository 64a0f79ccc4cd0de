"""Counting in months, quarters and years."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.market.dating import DAY, bar_date
from backtest.market.schedule import Ints
from backtest.reading.periods import MONTHS_IN


def period_end(days: Days, step: str, ahead: Ints | int = 0) -> Days:
    """The last day of the week, month, quarter or year that holds each day, or of the one so many `ahead`."""
    if step not in MONTHS_IN:
        return bar_date(days, "weekly" if step == "week" else "daily", ahead)
    months = MONTHS_IN[step]
    following = (days.astype("M8[M]").astype(np.int64) // months + ahead + 1) * months
    return np.asarray(following.astype("M8[M]").astype("M8[D]") - DAY)


def periods_ahead(rows: pd.DataFrame) -> Floats:
    """How many of its `step` each row's `date` lies after its `origin`; NaN for a row without a step."""
    months = rows["step"].map(MONTHS_IN).to_numpy(float)
    made = rows["origin"].to_numpy("M8[M]").astype(np.int64) // months
    wanted = rows["date"].to_numpy("M8[M]").astype(np.int64) // months
    return np.asarray(wanted - made)


def step_of_dates(days: Sequence[Any]) -> str:
    """The period that dates stand for, as when a spreadsheet has turned "Jul-19" into 1 July; or none."""
    dates = pd.DatetimeIndex(days).dropna().unique()
    if len(dates) > 1 and (dates.is_year_start.all() or dates.is_year_end.all()):
        return "year"
    if len(dates) > 1 and (dates.is_quarter_start.all() or dates.is_quarter_end.all()):
        return "quarter"
    return "month" if dates.is_month_start.all() or dates.is_month_end.all() else ""
