"""The filter, smoother, likelihood and gradient of a linear Gaussian model on a ragged panel."""

import math
from functools import cache, partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints, allocate

_STEADY = 1e-6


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

    def lane(self, n: int) -> "System":
        """One of the systems that lie side by side along a last axis."""
        return System(*[part[..., n] for part in self])


class States(NamedTuple):
    means: Floats
    """(bars, states)"""
    covariances: Floats
    """(bars, states, states)"""

    def project(self, loadings: Floats) -> tuple[Floats, Floats]:
        """(bars, rows): the means and variances of `loadings` (rows, states) times the state."""
        variances = ((loadings @ self.covariances) * loadings).sum(axis=2)
        return self.means @ loadings.T, np.maximum(variances, 0.0)


class Prior(NamedTuple):
    """The state before the first bar. Its covariance is `variance` times the identity."""

    mean: Floats
    variance: float


@compiled
def _move_on(
    T: Floats, c: Floats, Q: Floats, a: Floats, P: Floats, horizons: Ints, means: Floats, covariances: Floats
) -> None:
    """Move one system's `a` and `P` on without quotes, and note them at each of `horizons`."""
    m, bar = len(a), 0
    moved, TP = np.empty(m), np.empty((m, m))
    for n in range(len(horizons)):
        while bar < horizons[n]:
            for i in range(m):
                moved[i] = c[i]
                for j in range(m):
                    moved[i] += T[i, j] * a[j]
                    TP[i, j] = 0.0
                for k in range(m):
                    if T[i, k]:
                        for j in range(m):
                            TP[i, j] += T[i, k] * P[k, j]
            for i in range(m):
                a[i] = moved[i]
                for j in range(i + 1):
                    total = Q[i, j]
                    for k in range(m):
                        total += TP[i, k] * T[j, k]
                    P[i, j] = P[j, i] = total
            bar += 1
        for i in range(m):
            means[n, i] = a[i]
            for j in range(m):
                covariances[n, i, j] = P[i, j]


def predict(system: System, state: tuple[Floats, Floats], horizons: tuple[int, ...]) -> States:
    """The states so many bars after the one with this mean and covariance. `horizons` ascend."""
    m = len(system.c)
    found = States(np.empty((len(horizons), m)), np.empty((len(horizons), m, m)))
    _move_on(*system[:3], state[0].copy(), state[1].copy(), np.array(horizons, np.int64), *found)
    return found


@compiled
def _list_quotes(prices: Floats, starts: Ints, columns: Ints, values: Floats) -> None:
    count = 0
    for t in range(prices.shape[0]):
        for n in range(prices.shape[1]):
            columns[count], values[count] = n, prices[t, n]
            count += not np.isnan(prices[t, n])
        starts[t + 1] = count


def list_quotes(prices: Floats) -> tuple[Ints, Ints, Floats]:
    """`prices` (bars, columns) without its gaps: where each bar starts, and each quote's column and value."""
    starts, columns = np.zeros(len(prices) + 1, np.int64), np.empty(prices.size, np.int64)
    _list_quotes(np.ascontiguousarray(prices), starts, columns, values := np.empty(prices.size))
    return starts, columns[: starts[-1]], values[: starts[-1]]


@cache
def _kernel() -> ModuleType:
    from backtest_strategies.statespace import kernel  # imports numba, which is slow

    return kernel


class Kalman:
    """A panel and a prior. Fill in `system`, then ask for the likelihood or the states.

    `system` and `slopes` have a last axis of `lanes`: so many systems are filtered at once.
    """

    def __init__(
        self, starts: Ints, rows: Ints, values: Floats, prior: Prior, *, height: int, lanes: int = 1
    ) -> None:
        """Bar t has the quotes `starts[t]` to `starts[t + 1]`, each in one of `height` rows."""
        m, bars, quotes = len(prior.mean), len(starts) - 1, len(rows)
        shapes = ((m, m), (m,), (m, m), (height, m), (height,), (height,))
        widest = int((starts[1:] - starts[:-1]).max())
        memory, system = allocate(shapes, lanes)
        memory.fill(0.0)
        self._sums, sums = allocate((*shapes, (widest, m), (widest,), (0, m), (0, m, m)), lanes)
        _, (means, covariances, *by_quote, loglik) = allocate(
            ((bars + 1, m), (bars + 1, m, m), (quotes, m), (quotes,), (quotes,), (1,)), lanes
        )
        means[0], covariances[0] = prior.mean[:, None], 0.0
        covariances[0].reshape(m * m, lanes)[:: m + 1] = prior.variance  # the diagonal
        self.system, self.slopes, self._no_trail = System(*system), System(*sums[:6]), sums[8:]
        self._means, self._covariances, self._sources = means, covariances, np.empty(bars, np.int64)
        self._loglik: Floats = loglik[0]
        panel, tape = ((0,) * m, (0,) * lanes, starts, rows), (means, covariances, self._sources, *by_quote)
        self._forward = partial(_kernel().forward, *panel, values, *system, *tape, loglik)
        self._backward = partial(_kernel().backward, *panel, self.system.T, self.system.Z, *tape, *sums[:8])

    def loglik(self, steady: float = _STEADY) -> Floats:
        """(lanes,), with the 2 pi constant. It is not finite where a system cannot explain a quote."""
        self._forward(steady)
        return self._loglik

    def differentiate(self, trail: list[Floats] | None = None) -> None:
        """Fill `slopes` with the last log-likelihood's derivatives by every entry of the system."""
        self._sums.fill(0.0)
        self._backward(*(trail or self._no_trail))

    def _run(self, steady: float) -> None:
        if not math.isfinite(self.loglik(steady)[0]):
            raise ValueError("the Kalman filter met a prediction variance that is not positive")

    def last(self, steady: float = _STEADY) -> tuple[Floats, Floats]:
        """The mean and covariance of the first lane's state at the last bar."""
        self._run(steady)
        return self._means[-1, :, 0].copy(), self._covariances[self._sources[-1] + 1, ..., 0].copy()

    def filter(self) -> States:
        """The first lane's states, given the quotes so far."""
        self._run(steady=0.0)
        return States(self._means[1:, ..., 0].copy(), self._covariances[1:, ..., 0].copy())

    def smooth(self) -> States:
        """The first lane's states, given all quotes."""
        means, covariances = self.filter()
        trail = [np.empty(self._means[1:].shape), np.empty(self._covariances[1:].shape)]
        self.differentiate(trail)
        # The derivatives are r and (r r' - N) / 2 of the usual backward recursion.
        r = trail[0][..., :1]
        N = r @ r.mT - 2 * trail[1][..., 0]
        return States(means + (covariances @ r)[..., 0], covariances - covariances @ N @ covariances)

    @property
    def filtered(self) -> tuple[Floats, Floats]:
        """The last log-likelihood's means and covariances, the prior first, if no bar shared its gains."""
        return self._means, self._covariances
