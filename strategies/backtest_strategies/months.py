"""Monthly models on bars of any length, and curves by month in markets that skip some."""

import numpy as np
from numpy.typing import NDArray

from backtest import Floats, History, Request


def month_steps(history: History, bars: int | None = None) -> NDArray[np.int64]:
    """The bars that lie whole months before the last, oldest first, itself included."""
    dates = history.dates[:bars]
    if history.frequency == "monthly":
        return np.arange(len(dates))
    one_month = np.timedelta64(1, "M")
    one_day = np.timedelta64(1, "D")
    months = np.arange(dates[0].astype("M8[M]"), dates[-1].astype("M8[M]") + one_month)
    month_ends = (months + one_month).astype("M8[D]") - one_day
    days = np.minimum(months.astype("M8[D]") + (dates[-1] - months[-1]), month_ends)
    return np.asarray(np.searchsorted(dates, days[days >= dates[0]], side="right") - 1)


def months_ahead(history: History, request: Request) -> Floats:
    """(horizons,), which may be fractional."""
    return np.asarray(12 * np.array(request.horizons) / history.bars_per_year)


def delivery_months(maturities: Floats) -> Floats:
    """(bars, contracts): the whole months from `F1` to each contract; NaN where either has no quote.

    `maturities` starts with `F1`. Each step is rounded separately and is at least a month, so that expiries
    that wander by a week or two still count one month a contract.
    """
    ranks = np.arange(maturities.shape[1])
    quoted = ~np.isnan(maturities)
    latest = np.maximum.accumulate(np.where(quoted, ranks, 0), axis=1)
    previous = np.column_stack([latest[:, :1], latest[:, :-1]])
    gaps = 12 * (maturities - np.take_along_axis(maturities, previous, axis=1))
    steps = np.maximum(np.rint(gaps), ranks - previous)
    return np.where(quoted & quoted[:, :1], np.nancumsum(steps, axis=1), np.nan)


def skips_months(maturities: Floats) -> bool:
    """Whether some months have no contract, as in grains. `maturities` starts with `F1`."""
    return bool((delivery_months(maturities) > np.arange(maturities.shape[1])).any())
