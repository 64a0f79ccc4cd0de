"""The filter for a wide panel, which `collapse.py` makes narrow first."""

from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.system import Kalman, Prior, States, StateSpace


def _starts(counts: Ints) -> Ints:
    """Where each bar's quotes start in a flat list, and then where the last ends."""
    return np.concatenate([[0], counts.cumsum()])


class WidePanel:
    """A panel whose systems have Z and d by row, and H by group of columns.

    The quotes of the last group are collapsed, in each bar that has more of them than states.
    """

    def __init__(self, quoted: NDArray[np.bool_], rows: Ints, groups: Ints, prior: Prior) -> None:
        """`quoted` is (bars, columns), `rows` is by quote, and `groups` by column and ascending."""
        from backtest_strategies.statespace import collapse  # imports numba, which is slow

        self._kernel: ModuleType = collapse
        m = len(prior.mean)
        counts = quoted.sum(axis=1)
        collapsed = quoted[:, groups.searchsorted(groups[-1]) :].sum(axis=1)
        collapsed[collapsed <= m] = 0
        starts = _starts(counts)
        tails = starts[1:] - collapsed
        group_by_quote = np.broadcast_to(groups, quoted.shape)[quoted]
        self._panel = ((0,) * m, starts, tails, rows, group_by_quote)

        narrow_starts = _starts(counts - collapsed + m * (collapsed > 0))
        height = int(narrow_starts[-1])
        self._dropped = starts[-1] - height
        self._kalman = Kalman(narrow_starts, np.arange(height), np.zeros(height), prior, height=height)
        self._narrow = self._kalman.system.lane(0)
        self._by_narrow = self._kalman.derivatives.lane(0)
        self._by_states = States(np.empty((len(quoted), m, 1)), np.empty((len(quoted), m, m, 1)))

    def _load(self, system: StateSpace, values: Floats) -> float:
        """Hand the filter the collapsed system. Returns the part of the log-likelihood that it will miss."""
        narrow = self._narrow
        narrow.T[:] = system.T
        narrow.c[:] = system.c
        narrow.Q[:] = system.Q
        squares = self._kernel.collapse(*self._panel, values, *system.measurement, *narrow.measurement)
        if not self._dropped:
            return 0.0
        return float(-0.5 * (squares / system.H[-1] + self._dropped * np.log(2 * np.pi * system.H[-1])))

    def loglik(self, system: StateSpace, values: Floats) -> float:
        return self._load(system, values) + float(self._kalman.loglik(steady=0.0)[0])

    def gradient(self, system: StateSpace, values: Floats) -> tuple[float, StateSpace, Floats]:
        """The log-likelihood, and its derivatives by every entry of the system and by the values."""
        loglik = self.loglik(system, values)
        self._kalman.differentiate(self._by_states)
        states = [part[1:, ..., 0] for part in self._kalman.filtered]
        by_states = [part[..., 0] for part in self._by_states]
        by_narrow = self._by_narrow
        by_measurement = [np.zeros(part.shape) for part in system.measurement]
        by_values = np.empty(len(values))
        given = (*self._panel, values, *system.measurement, *by_narrow.measurement, *states, *by_states)
        self._kernel.expand(*given, *by_measurement, by_values)
        return loglik, StateSpace(by_narrow.T, by_narrow.c, by_narrow.Q, *by_measurement), by_values

    def filter(self, system: StateSpace, values: Floats) -> States:
        self._load(system, values)
        return self._kalman.filter()

    def smooth(self, system: StateSpace, values: Floats) -> States:
        self._load(system, values)
        return self._kalman.smooth()
