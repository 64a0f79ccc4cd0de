"""Tests on many forecasters at once, by arch's stationary bootstrap.

`losses` is (origins, forecasters), with rows paired by position. `block` is the mean block length: a number,
"ar" for the largest autoregressive order among the loss differences (by AIC), or by default the square
root of n. It is never below h. A p-value of no draw in `reps` is given as 1 / (reps + 1).
"""

from itertools import combinations
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest import Floats
from backtest_plugins.statistics.result import ROUNDING, Result, is_constant, unusable

BlockRule = int | Literal["ar"] | None


def _ar_order(d: Floats) -> int:
    from statsmodels.tsa.stattools import acovf, levinson_durbin

    n, most = len(d), min(len(d) - 2, int(10 * np.log10(len(d))))
    partial = levinson_durbin(acovf(d, nlag=most), most, isacov=True)[2][1:]
    return int(np.append(0, (n * np.log1p(-(partial**2)) + 2).cumsum()).argmin())


def _bootstrap(losses: Floats, h: int, block: BlockRule, reps: int, seed: int) -> tuple[dict[str, Any], str]:
    """arch's arguments, and a note that records them."""
    n = len(losses)
    if block == "ar":
        differences = (one - other for one, other in combinations(losses.T, 2))
        block = max((_ar_order(d) for d in differences if not is_constant(d)), default=1)
    length = min(n, max(h, int(np.sqrt(n)) if block is None else block))
    warning = "; rejects too often with n < 10h" if n < 10 * h else ""
    return {"block_size": length, "reps": reps, "seed": seed}, f"block length {length}, {reps} draws{warning}"


def _difference(one: Floats, other: Floats) -> Floats:
    return np.where(np.isclose(one, other, rtol=ROUNDING, atol=0), 0.0, one - other)


def _constant_columns(table: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.ptp(table, axis=0) <= ROUNDING * np.abs(table).max(axis=0))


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
    from backtest_plugins.statistics import resampling  # arch is slow to import

    table = np.asarray(losses, dtype=float)
    columns = range(table.shape[1])
    if reason := unusable(table, h):
        return [Result(note=reason) for _ in columns]
    # Among losses that differ by a constant, only the lowest can be tested.
    kin = [np.flatnonzero(_constant_columns(_difference(table[:, [i]], table))).tolist() for i in columns]
    leaders = [min(group, key=lambda j: table[:, j].mean()) for group in kin]
    distinct = sorted(set(leaders))
    if len(distinct) < 2:
        reason = (
            "the losses are identical, or differ by a constant" if len(kin) > 1 else "no other forecaster"
        )
        return [Result(note=reason) for _ in columns]
    settings, note = _bootstrap(table[:, distinct], h, block, reps, seed)
    found = resampling.mcs_p_values(table[:, distinct], "r" if method == "range" else "max", settings)
    p_values = found.clip(min=1 / (reps + 1))
    return [
        Result(note="its loss exceeds another's by a constant")
        if _difference(table[:, i], table[:, leader]).any()
        else Result(
            p_value=float(p_values[distinct.index(leader)]),
            note=note + ("; identical to another forecaster" if leaders.count(leader) > 1 else ""),
        )
        for i, leader in enumerate(leaders)
    ]


def _rivals(benchmark: ArrayLike, losses: ArrayLike, h: int) -> tuple[Floats, list[int], str]:
    """All losses with the benchmark's first, the rivals' columns that can be tested, or why none can."""
    table = np.column_stack([np.asarray(benchmark, dtype=float), np.asarray(losses, dtype=float)])
    if reason := "no other forecaster" if table.shape[1] == 1 else unusable(table, h):
        return table, [], reason
    usable = np.flatnonzero(~_constant_columns(_difference(table, table[:, :1]))).tolist()
    if not usable:
        return table, [], "the losses are identical to the benchmark's, or differ by a constant"
    return table, usable, ""


def _superior(
    benchmark: ArrayLike, losses: ArrayLike, h: int, block: BlockRule, reps: int, seed: int, studentize: bool
) -> Result:
    from backtest_plugins.statistics import resampling

    table, usable, reason = _rivals(benchmark, losses, h)
    if reason:
        return Result(note=reason)
    settings, note = _bootstrap(table[:, [0, *usable]], h, block, reps, seed)
    p_value = resampling.spa_p_value(table[:, [0, *usable]], studentize, settings)
    if left_out := table.shape[1] - 1 - len(usable):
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
    return _superior(benchmark, losses, h, block, reps, seed, studentize=True)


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
    return _superior(benchmark, losses, h, block, reps, seed, studentize=False)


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
    from backtest_plugins.statistics import resampling

    table, usable, reason = _rivals(benchmark, losses, h)
    results = [Result(note=reason or "its loss is the benchmark's, or differs by a constant")] * (
        table.shape[1] - 1
    )
    if usable:
        settings, note = _bootstrap(table[:, [0, *usable]], h, block, reps, seed)
        superior = resampling.superior_models(table[:, [0, *usable]], level, settings)
        for place, column in enumerate(usable):
            better = place in superior
            verdict = f"{'better' if better else 'not shown to be better'} at {100 * level:g}%"
            results[column - 1] = Result(float(better), note=f"{verdict}; {note}")
    return results
