"""Runs arch's tests without doing the same work twice. The p-values are those of arch on its own.

arch draws its indices anew for each test, and resamples one draw at a time. Here the tests of a sample share
one set of indices, the draws are taken many at a time, and StepM starts from SPA's. That touches attributes
that arch does not publish, so `_shortcuts_work` first compares the two ways on a small case.
"""

from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from arch.bootstrap import MCS, SPA, StationaryBootstrap, StepM
from numpy.typing import NDArray

from backtest import Floats

Settings = Mapping[str, Any]
"""arch's `block_size`, `reps` and `seed`."""
_MOST_INDICES = 10_000_000
_VALUES_AT_A_TIME = 50_000
"""Few enough to stay in the processor's cache."""


@lru_cache(2)
def _indices(n: int, block_size: int, reps: int, seed: int) -> NDArray[np.int64]:
    """(reps, n), as arch draws them."""
    bootstrap = StationaryBootstrap(block_size, np.arange(n), seed=seed)
    indices = np.empty((reps, n), np.int64)
    for row in indices:
        row[:] = bootstrap.update_indices()
    return indices


class _Replay:
    """Stands in for the bootstrap of an `MCS`."""

    def __init__(self, indices: NDArray[np.int64]) -> None:
        self._rows = iter(indices)

    def update_indices(self) -> NDArray[np.int64]:
        return np.asarray(next(self._rows))


class _BatchedSpa(SPA):
    def _simulate_values(self) -> None:
        self._compute_variance()
        self._valid_columns = self._check_column_validity()
        mean, whole_scale = self._loss_diff.mean(axis=0), self._scale()
        centres = np.column_stack([np.maximum(mean, 0), np.where(self._valid_columns, mean, 0), mean])
        indices = _indices(self.t, self.block_size, self.reps, self._seed)
        series, size = (
            np.ascontiguousarray(self._loss_diff.T),
            max(1, _VALUES_AT_A_TIME // self._loss_diff.size),
        )
        parts = []
        for start in range(0, self.reps, size):
            drawn = series.take(indices[start : start + size], axis=1)  # (models, draws, origins)
            scale = np.ones(drawn.shape[:2])
            if self.studentize:
                variances = self._variance(drawn.reshape(-1, self.t).T).reshape(scale.shape)
                constant = variances <= np.finfo(float).eps * self._loss_diff_var[:, None]
                scale = np.where(constant, whole_scale[:, None], self._std_err(variances))
            parts.append((drawn.mean(axis=2)[:, :, None] - centres[:, None]) / scale[:, :, None])
        self._simulated_vals = np.concatenate(parts, axis=1)


def _mcs(losses: Floats, method: Literal["r", "max"], settings: Settings, quick: bool) -> Floats:
    test = MCS(losses, 0.1, method=method, **settings)
    if quick:
        test._bootstrap = _Replay(
            _indices(len(losses), settings["block_size"], settings["reps"], settings["seed"])
        )  # type: ignore[assignment]
    test.compute()
    return np.asarray(test.pvalues["Pvalue"].sort_index(), dtype=float)


@cache
def _shortcuts_work() -> bool:
    losses = np.random.default_rng(0).normal([0, -0.3, 0.1, 2], size=(30, 4))
    settings: Settings = {"block_size": 3, "reps": 20, "seed": 0}
    try:
        same = [np.array_equal(_mcs(losses, "max", settings, True), _mcs(losses, "max", settings, False))]
        same.append(np.array_equal(_mcs(losses, "r", settings, True), _mcs(losses, "r", settings, False)))
        for studentize in (True, False):
            tests = [
                cls(losses[:, 0], losses[:, 1:], studentize=studentize, **settings)
                for cls in (SPA, _BatchedSpa)
            ]
            for test in tests:
                test.compute()
            same.append(
                np.allclose(tests[0].critical_values(), tests[1].critical_values(), rtol=1e-9, atol=0)
            )
    except Exception:
        return False
    return all(same)


def _quick(n: int, settings: Settings) -> bool:
    """A generator in place of a seed gives other draws each time, so there is nothing to share."""
    return isinstance(settings["seed"], int) and n * settings["reps"] <= _MOST_INDICES and _shortcuts_work()


@lru_cache(8)
def _shared_spa(content: bytes, columns: int, studentize: bool, **settings: Any) -> SPA:
    losses = np.frombuffer(content).reshape(-1, columns)
    return _BatchedSpa(losses[:, 0], losses[:, 1:], studentize=studentize, **settings)


def _spa(losses: Floats, studentize: bool, settings: Settings) -> SPA:
    if _quick(len(losses), settings):
        return _shared_spa(losses.tobytes(), losses.shape[1], studentize, **settings)
    return SPA(losses[:, 0], losses[:, 1:], studentize=studentize, **settings)


def mcs_p_values(losses: Floats, method: Literal["r", "max"], settings: Settings) -> Floats:
    return _mcs(losses, method, settings, _quick(len(losses), settings))


def spa_p_value(losses: Floats, studentize: bool, settings: Settings) -> float:
    """The benchmark's losses come first. Hansen's consistent p-value if studentized, or else White's."""
    test = _spa(losses, studentize, settings)
    test.compute()
    return float(test.pvalues["consistent" if studentize else "upper"])


def superior_models(losses: Floats, level: float, settings: Settings) -> list[Any]:
    """Counted from the column after the benchmark's."""
    test = StepM(losses[:, 0], losses[:, 1:], size=level, **settings)
    test.spa = _spa(losses, True, settings)
    test.compute()
    return list(test.superior_models)
