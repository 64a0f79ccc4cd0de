"""The filter for a wide panel, which `collapse.py` makes narrow first."""

from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.system import Kalman, Prior, States, System


def _starts(counts: Ints) -> Ints:
    """Where each bar's quotes start in a flat list, and then where the last ends."""
    return np.concatenate([[0], counts.cumsum()])


class Curve:
    """A panel whose systems have Z and d by row, and H by group of columns.

    The quotes of the last group are collapsed, in each bar that has more of them than states.
    """

    def __init__(self, quoted: NDArray[np.bool_], rows: Ints, groups: Ints, prior: Prior) -> None:
        """`quoted` is (bars, columns), `rows` is by quote, and `groups` by column and ascending."""
        from backtest_strategies.statespace import collapse  # imports numba, which is slow

        self._kernel: ModuleType = collapse
        m, counts = len(prior.mean), quoted.sum(axis=1)
        shared = quoted[:, groups.searchsorted(groups[-1]) :].sum(axis=1)
        shared[shared <= m] = 0
        starts, kept = _starts(counts), _starts(counts - shared + m * (shared > 0))
        self._panel = (
            (0,) * m,
            starts,
            starts[1:] - shared,
            rows,
            np.broadcast_to(groups, quoted.shape)[quoted],
        )
        self._dropped, height = starts[-1] - kept[-1], int(kept[-1])
        self._kalman = Kalman(kept, np.arange(height), np.zeros(height), prior, height=height)
        self._system, self._slopes = self._kalman.system.lane(0), self._kalman.slopes.lane(0)
        self._trail = [np.empty((len(quoted), m, 1)), np.empty((len(quoted), m, m, 1))]

    def _load(self, system: System, values: Floats) -> float:
        """Hand the filter the collapsed system. Returns the part of the log-likelihood that it will miss."""
        new = self._system
        new.T[:], new.c[:], new.Q[:] = system[:3]
        squares = self._kernel.collapse(*self._panel, values, *system[3:], *new[3:])
        if not self._dropped:
            return 0.0
        return float(-0.5 * (squares / system.H[-1] + self._dropped * np.log(2 * np.pi * system.H[-1])))

    def loglik(self, system: System, values: Floats) -> float:
        return self._load(system, values) + float(self._kalman.loglik(steady=0.0)[0])

    def gradient(self, system: System, values: Floats) -> tuple[float, System, Floats]:
        """The log-likelihood, and its derivatives by every entry of the system and by the values."""
        loglik, by = self.loglik(system, values), self._slopes
        self._kalman.differentiate(self._trail)
        states = [part[1:, ..., 0] for part in self._kalman.filtered] + [part[..., 0] for part in self._trail]
        dZ, dd, dH = (np.zeros(part.shape) for part in system[3:])
        dvalues = np.empty(len(values))
        self._kernel.expand(*self._panel, values, *system[3:], *by[3:], *states, dZ, dd, dH, dvalues)
        return loglik, System(by.T, by.c, by.Q, dZ, dd, dH), dvalues

    def filter(self, system: System, values: Floats) -> States:
        self._load(system, values)
        return self._kalman.filter()

    def smooth(self, system: System, values: Floats) -> States:
        self._load(system, values)
        return self._kalman.smooth()
