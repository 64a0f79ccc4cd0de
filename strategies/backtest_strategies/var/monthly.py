"""The price and further series by month, as they stood at the origin."""

import numpy as np

from backtest import Floats, History, InputError
from backtest_strategies.contracts import logs
from backtest_strategies.months import month_steps
from backtest_strategies.transforms import Transform, transformed

_LONGEST_BRIDGE = 2
"""Months. A gap is worth bridging because it would cost a regression one row for each lag."""
_STALE_AFTER = 12
"""Months without a value, after which a series has ended and is not merely late."""


def _bridged(values: Floats) -> Floats:
    """With straight lines across short gaps. The missing months at either end stay missing."""
    known = np.flatnonzero(~np.isnan(values))
    months = np.arange(len(values))
    if len(known) < 2:
        return values
    after = np.clip(np.searchsorted(known, months), 1, len(known) - 1)
    short = known[after] - known[after - 1] <= _LONGEST_BRIDGE + 1
    return np.where(short, np.interp(months, known, values[known], np.nan, np.nan), values)


def log_prices(history: History, rank: int) -> Floats:
    """At the origin, and at whole months before it."""
    return _bridged(logs(history.prices(rank)[month_steps(history)]))


def series_by_month(history: History, name: str, transform: Transform, months: int) -> Floats:
    """The last `months` up to the origin's. A finer series is averaged over what is known of each month."""
    vintage = history.vintage(name)
    ages = (history.dates[-1].astype("M8[M]") - vintage.index.to_numpy("M8[M]")).astype(np.int64)
    values = vintage.to_numpy(float)[ages >= 0]
    ages = ages[ages >= 0]
    if not len(ages) or ages[-1] > _STALE_AFTER:
        raise InputError(f"{name} has no value for the {_STALE_AFTER} months up to {history.dates[-1]}.")
    if len(ages) > 2 and np.median(-np.diff(ages)) > 1:
        raise InputError(f"the model is monthly, and {name} has fewer values than that. Leave it out.")
    kept = ages <= months  # one month more, for the first change
    counts = np.bincount(ages[kept], minlength=months + 1)
    means = np.bincount(ages[kept], values[kept], months + 1) / np.where(counts, counts, np.nan)
    return transformed(_bridged(means[::-1]), transform)[1:]
