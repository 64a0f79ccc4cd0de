"""The filter, smoother, likelihood and gradient of a linear Gaussian model on a ragged panel."""

from functools import cache
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.kernel import Ints, backward, forward

_STEADY = 1e-8


class System(NamedTuple):
    """x(t) = T x(t-1) + c + N(0, Q), and a quote of row r is Z[r] x(t) + d[r] + N(0, H[r]).

    A row stands for whatever quotes share a measurement equation: a contract, or a time to expiry.
    """

    T: Floats
    c: Floats
    Q: Floats
    Z: Floats
    d: Floats
    H: Floats

    @classmethod
    def zeros(cls, states: int, rows: int) -> "System":
        m, zeros = states, np.zeros
        return cls(zeros((m, m)), zeros(m), zeros((m, m)), zeros((rows, m)), zeros(rows), zeros(rows))


class States(NamedTuple):
    means: Floats
    """(bars, states)"""
    covariances: Floats
    """(bars, states, states)"""

    def project(self, loadings: Floats) -> tuple[Floats, Floats]:
        """(bars, rows): the means and variances of `loadings` (rows, states) times the state."""
        variances = ((loadings @ self.covariances) * loadings).sum(axis=2)
        return self.means @ loadings.T, np.maximum(variances, 0.0)


class Kalman:
    """A panel and a prior, ready to be filtered under any system."""

    def __init__(self, quotes: Floats, rows: Ints, mean: Floats, variance: float) -> None:
        """`quotes` is (bars, columns), NaN for a gap; `rows` gives the row of each other, bar by bar.

        The state before the first bar has this `mean`, and `variance` times the identity as covariance.
        """
        quoted, m = ~np.isnan(quotes), len(mean)
        starts = np.concatenate([[0], quoted.sum(axis=1).cumsum()])
        self.observations = len(rows)
        self._panel: tuple[tuple[int, ...], Ints, Ints] = (
            (0,) * m,
            starts,
            np.ascontiguousarray(rows, np.int64),
        )
        self._values = quotes[quoted]
        self._means, self._covariances = np.empty((len(starts), m)), np.empty((len(starts), m, m))
        self._means[0], self._covariances[0] = mean, variance * np.eye(m)
        self._sources = np.empty(len(quotes), np.int64)
        self._tape: tuple[Floats, Floats, Ints, Floats] = (
            self._means,
            self._covariances,
            self._sources,
            np.empty((len(rows), m + 2)),
        )
        self._scratch, self._shared = np.empty((m, m)), np.zeros((quotes.shape[1], m + 1))
        self._no_trail = np.empty((0, m + 1, m))

    def loglik(self, system: System, steady: float = _STEADY) -> float:
        """The log-likelihood, with its 2 pi constant; minus infinity if the system cannot explain a quote."""
        arguments = (*self._panel, self._values, steady, *system, *self._tape, self._scratch)
        loglik = forward(*arguments)
        return loglik if loglik < np.inf else -np.inf

    def gradient(self, system: System) -> tuple[float, System]:
        """The log-likelihood, and its derivative by every entry of the system."""
        loglik = self.loglik(system)
        return loglik, self._reverse(system, self._no_trail) if loglik > -np.inf else system

    def filter(self, system: System, steady: float = _STEADY) -> States:
        """Each bar's state given the quotes so far. After the last quote, that is the forecast."""
        if self.loglik(system, steady) == -np.inf:
            raise ValueError("the Kalman filter met a prediction variance that is not positive")
        return States(self._means[1:].copy(), self._covariances[self._sources + 1])

    def smooth(self, system: System) -> States:
        """Each bar's state given all quotes."""
        means, covariances = self.filter(system, steady=0.0)
        trail = np.empty((len(means), *self._no_trail.shape[1:]))
        self._reverse(system, trail)
        # The derivatives are r and (r r' - N) / 2 of the usual backward recursion.
        r = trail[:, -1, :, None]
        N = r @ r.mT - 2 * trail[:, :-1]
        return States(means + (covariances @ r)[..., 0], covariances - covariances @ N @ covariances)

    def _reverse(self, system: System, trail: Floats) -> System:
        slopes = System.zeros(len(system.c), len(system.d))
        work = np.zeros((4, *trail.shape[1:]))
        arguments = (*self._panel, system.T, system.Z, *self._tape, *slopes, work, self._shared, trail)
        backward(*arguments)
        return slopes


@cache
def compile_kernel(states: int) -> None:
    """Compile the kernel for a state of this size, or load it from the cache."""
    eye, zeros = np.eye(states), np.zeros(states)
    kalman = Kalman(np.zeros((1, 1)), np.zeros(1, np.int64), zeros, 1.0)
    kalman.gradient(System(eye, zeros, eye, eye, zeros, zeros))
