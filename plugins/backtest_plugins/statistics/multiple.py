"""Tests on many forecasters at once, by the stationary bootstrap.

`losses` is (origins, forecasters), with rows paired by position. `block` is the mean block length: a number,
"ar" for the largest autoregressive order among the loss differences (by AIC), or by default the square
root of n. It is never below h. A p-value of no draw in `reps` is given as 1 / (reps + 1).
"""

from collections.abc import Callable
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest import Floats
from backtest_plugins.statistics.resampling import (
    Bootstrap,
    GainStatistics,
    mcs_by_max,
    mcs_by_range,
    plain_gains,
    studentized_gains,
)
from backtest_plugins.statistics.result import (
    ROUNDING,
    Result,
    as_floats,
    is_constant,
    loss_difference,
    unusable,
)

BlockRule = int | Literal["ar"] | None
NO_OTHER = "no other forecaster"


def _ar_order(d: Floats) -> int:
    from statsmodels.tsa.stattools import acovf, levinson_durbin  # slow to import

    n = len(d)
    most_lags = min(n - 2, int(10 * np.log10(n)))
    partial_correlations = levinson_durbin(acovf(d, nlag=most_lags), most_lags, isacov=True)[2][1:]
    aic = (n * np.log1p(-(partial_correlations**2)) + 2).cumsum()
    return int(np.append(0, aic).argmin())


def _bootstrap(losses: Floats, h: int, block: BlockRule, reps: int, seed: int) -> Bootstrap:
    if reps < 1:
        raise ValueError(f"reps counts draws from 1, and cannot be {reps}")
    n = len(losses)
    if block is None:
        block = int(np.sqrt(n))
    elif block == "ar":
        differences = (first - second for first, second in combinations(losses.T, 2))
        block = max((_ar_order(d) for d in differences if not is_constant(d)), default=1)
    return Bootstrap(n, min(n, max(h, block)), reps, seed)


def _describe(bootstrap: Bootstrap, h: int) -> str:
    note = f"block length {bootstrap.block}, {bootstrap.reps} draws"
    if bootstrap.origins < 10 * h:
        note += "; rejects too often with n < 10h"
    return note


def _parallel_to(table: Floats, column: int) -> NDArray[np.bool_]:
    """For each column of losses, whether it differs from this one by a constant at most."""
    differences = loss_difference(table[:, [column]], table)
    return np.asarray(np.ptp(differences, axis=0) <= ROUNDING * np.abs(differences).max(axis=0))


def _lowest_parallel(table: Floats, column: int) -> int:
    """Among losses that differ by a constant, only the lowest can be tested."""
    parallel = np.flatnonzero(_parallel_to(table, column))
    return int(min(parallel, key=lambda other: table[:, other].mean()))


def mcs(
    losses: ArrayLike,
    h: int = 1,
    *,
    method: Literal["range", "max"] = "range",
    block: BlockRule = None,
    reps: int = 1000,
    seed: int = 0,
) -> list[Result]:
    """The model confidence set of Hansen, Lunde and Nason (2011): a p-value for each forecaster.

    The 90% set holds those with a p-value of 0.10 or more. Forecasters with identical losses count as one.
    """
    table = as_floats(losses)
    forecasters = table.shape[1]
    reason = unusable(table, h)
    if reason:
        return [Result(note=reason)] * forecasters
    leaders = [_lowest_parallel(table, column) for column in range(forecasters)]
    tested = sorted(set(leaders))
    if len(tested) < 2:
        reason = "the losses are identical, or differ by a constant" if forecasters > 1 else NO_OTHER
        return [Result(note=reason)] * forecasters

    bootstrap = _bootstrap(table[:, tested], h, block, reps, seed)
    eliminate = mcs_by_range if method == "range" else mcs_by_max
    p_values = eliminate(table[:, tested], bootstrap).clip(min=1 / (reps + 1))
    results = []
    for column, leader in enumerate(leaders):
        if loss_difference(table[:, column], table[:, leader]).any():
            results.append(Result(note="its loss exceeds another's by a constant"))
            continue
        note = _describe(bootstrap, h)
        if leaders.count(leader) > 1:
            note += "; identical to another forecaster"
        results.append(Result(p_value=float(p_values[tested.index(leader)]), note=note))
    return results


def _benchmark_first(benchmark: ArrayLike, losses: ArrayLike) -> Floats:
    return np.column_stack([as_floats(benchmark), as_floats(losses)])


def _no_challenger(table: Floats, h: int) -> str:
    """Why none can be tested against the benchmark in the first column; empty if one can."""
    if table.shape[1] == 1:
        return NO_OTHER
    reason = unusable(table, h)
    if not reason and _parallel_to(table, 0).all():
        return "the losses are identical to the benchmark's, or differ by a constant"
    return reason


def _testable_challengers(table: Floats) -> list[int]:
    return [int(column) for column in np.flatnonzero(~_parallel_to(table, 0))]


def _any_superior(
    gain_statistics: Callable[[Floats, Bootstrap], GainStatistics],
    table: Floats,
    h: int,
    block: BlockRule,
    reps: int,
    seed: int,
) -> Result:
    reason = _no_challenger(table, h)
    if reason:
        return Result(note=reason)
    challengers = _testable_challengers(table)
    bootstrap = _bootstrap(table[:, [0, *challengers]], h, block, reps, seed)
    p_value = gain_statistics(table[:, :1] - table[:, challengers], bootstrap).p_value()
    note = _describe(bootstrap, h)
    left_out = table.shape[1] - 1 - len(challengers)
    if left_out:
        note += f"; without {left_out} whose loss is the benchmark's, or differs by a constant"
    return Result(p_value=max(p_value, 1 / (reps + 1)), note=note)


def spa(
    benchmark: ArrayLike,
    losses: ArrayLike,
    h: int = 1,
    *,
    block: BlockRule = None,
    reps: int = 1000,
    seed: int = 0,
) -> Result:
    """Hansen (2005): the consistent p-value that no forecaster has a lower loss than the benchmark."""
    return _any_superior(studentized_gains, _benchmark_first(benchmark, losses), h, block, reps, seed)


def reality_check(
    benchmark: ArrayLike,
    losses: ArrayLike,
    h: int = 1,
    *,
    block: BlockRule = None,
    reps: int = 1000,
    seed: int = 0,
) -> Result:
    """White (2000): as `spa`, but not studentized, and with every forecaster recentred."""
    return _any_superior(plain_gains, _benchmark_first(benchmark, losses), h, block, reps, seed)


def stepm(
    benchmark: ArrayLike,
    losses: ArrayLike,
    h: int = 1,
    *,
    level: float = 0.05,
    block: BlockRule = None,
    reps: int = 1000,
    seed: int = 0,
) -> list[Result]:
    """Romano and Wolf (2005): which forecasters beat the benchmark, with a family-wise error of `level`.

    The statistic is 1 for those that do and 0 for the others. There is no p-value.
    """
    if not 0 < level < 1:
        raise ValueError(f"level lies between 0 and 1, and cannot be {level}")
    table = _benchmark_first(benchmark, losses)
    forecasters = table.shape[1] - 1
    reason = _no_challenger(table, h)
    if reason:
        return [Result(note=reason)] * forecasters
    challengers = _testable_challengers(table)
    bootstrap = _bootstrap(table[:, [0, *challengers]], h, block, reps, seed)
    superior = studentized_gains(table[:, :1] - table[:, challengers], bootstrap).superior(level)
    results = [Result(note="its loss is the benchmark's, or differs by a constant")] * forecasters
    for column, is_superior in zip(challengers, superior):
        finding = "better" if is_superior else "not shown to be better"
        note = f"{finding} at {100 * level:g}%; {_describe(bootstrap, h)}"
        results[column - 1] = Result(float(is_superior), note=note)
    return results
