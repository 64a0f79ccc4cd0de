"""The filter, smoother, likelihood and gradient of a linear Gaussian model on a ragged panel."""

import math
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints, allocate

_STEADY = 1e-8
"""A covariance that moves by less than this share of the least prediction variance has settled."""


class StateSpace(NamedTuple):
    """x(t) = T x(t-1) + c + N(0, Q), and a quote of row r is Z[r] x(t) + d[r] + N(0, H[r]).

    A row stands for whatever quotes share a measurement equation: a contract, or a time to expiry.
    """

    T: Floats
    c: Floats
    Q: Floats
    Z: Floats
    d: Floats
    H: Floats

    @property
    def measurement(self) -> tuple[Floats, Floats, Floats]:
        return self.Z, self.d, self.H

    def lane(self, n: int) -> "StateSpace":
        """One of the systems that lie side by side along a last axis."""
        return StateSpace(*[part[..., n] for part in self])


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
    m = len(a)
    bar = 0
    moved = np.empty(m)
    TP = np.empty((m, m))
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


def predict(system: StateSpace, state: tuple[Floats, Floats], horizons: tuple[int, ...]) -> States:
    """The states so many bars after the one with this mean and covariance. `horizons` ascend."""
    mean, covariance = state
    m = len(mean)
    means = np.empty((len(horizons), m))
    covariances = np.empty((len(horizons), m, m))
    bars = np.array(horizons, np.int64)
    _move_on(system.T, system.c, system.Q, mean.copy(), covariance.copy(), bars, means, covariances)
    return States(means, covariances)


@compiled
def _list_quotes(prices: Floats, starts: Ints, columns: Ints, values: Floats) -> None:
    count = 0
    for t in range(prices.shape[0]):
        for n in range(prices.shape[1]):
            columns[count] = n
            values[count] = prices[t, n]
            count += not np.isnan(prices[t, n])
        starts[t + 1] = count


def list_quotes(prices: Floats) -> tuple[Ints, Ints, Floats]:
    """`prices` (bars, columns) without its gaps: where each bar starts, and each quote's column and value."""
    starts = np.zeros(len(prices) + 1, np.int64)
    columns = np.empty(prices.size, np.int64)
    values = np.empty(prices.size)
    _list_quotes(np.ascontiguousarray(prices), starts, columns, values)
    return starts, columns[: starts[-1]], values[: starts[-1]]


@cache
def _kernel() -> ModuleType:
    from backtest_strategies.statespace import kernel  # imports numba, which is slow

    return kernel


class Kalman:
    """A panel and a prior. Fill in `system`, then ask for the likelihood or the states.

    `system` and `derivatives` have a last axis of `lanes`: so many systems are filtered at once.
    """

    def __init__(
        self, starts: Ints, rows: Ints, values: Floats, prior: Prior, *, height: int, lanes: int = 1
    ) -> None:
        """Bar t has the quotes `starts[t]` to `starts[t + 1]`, each in one of `height` rows."""
        m = len(prior.mean)
        bars = len(starts) - 1
        quotes = len(rows)
        most_quotes = int((starts[1:] - starts[:-1]).max())

        system_shapes = ((m, m), (m,), (m, m), (height, m), (height,), (height,))
        system_memory, system = allocate(system_shapes, lanes)
        system_memory.fill(0.0)
        self.system = StateSpace(*system)

        # What the forward pass leaves for the backward pass.
        _, (means, covariances, gains, precisions, innovations, loglik) = allocate(
            ((bars + 1, m), (bars + 1, m, m), (quotes, m), (quotes,), (quotes,), (1,)), lanes
        )
        means[0] = prior.mean[:, None]
        covariances[0] = 0.0
        covariances[0].reshape(m * m, lanes)[:: m + 1] = prior.variance  # the diagonal
        self._means = means
        self._covariances = covariances
        self._sources = np.empty(bars, np.int64)
        self.logliks: Floats = loglik[0]
        tape = (means, covariances, self._sources, gains, precisions, innovations)

        # What the backward pass adds up, in one piece of memory so that one call clears it.
        self._sums, (*derivatives, pending_Pz, pending_F, no_dmeans, no_dcovariances) = allocate(
            (*system_shapes, (most_quotes, m), (most_quotes,), (0, m), (0, m, m)), lanes
        )
        self.derivatives = StateSpace(*derivatives)
        self._no_states = States(no_dmeans, no_dcovariances)

        panel = ((0,) * m, (0,) * lanes, starts, rows)
        self._to_forward = (*panel, values, *system, *tape, loglik)
        sums = (*derivatives, pending_Pz, pending_F)
        self._to_backward = (*panel, self.system.T, self.system.Z, *tape, *sums)

    @property
    def passes(self) -> tuple[tuple[Any, ...], Floats, tuple[Any, ...]]:
        """For compiled code: the arguments of `forward`, the sums to clear, and those of `backward`."""
        return (*self._to_forward, _STEADY), self._sums, (*self._to_backward, *self._no_states)

    def loglik(self, steady: float = _STEADY) -> Floats:
        """(lanes,), with the 2 pi constant. It is not finite where a system cannot explain a quote."""
        _kernel().forward(*self._to_forward, steady)
        return self.logliks

    def differentiate(self, by_states: States | None = None) -> None:
        """Fill `derivatives` with those of the last log-likelihood, by every entry of the system.

        `by_states` receives the derivatives by each bar's filtered mean and covariance.
        """
        self._sums.fill(0.0)
        _kernel().backward(*self._to_backward, *(by_states or self._no_states))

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
        by_states = States(np.empty(self._means[1:].shape), np.empty(self._covariances[1:].shape))
        self.differentiate(by_states)
        # The derivatives are r and (r r' - N) / 2 of the usual backward recursion.
        r = by_states.means[..., :1]
        N = r @ r.mT - 2 * by_states.covariances[..., 0]
        return States(means + (covariances @ r)[..., 0], covariances - covariances @ N @ covariances)

    @property
    def filtered(self) -> tuple[Floats, Floats]:
        """The last log-likelihood's means and covariances, the prior first, if no bar shared its gains."""
        return self._means, self._covariances
