"""Maximum likelihood by BFGS that keeps its Hessian, so that the next window needs only a few steps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.bfgs import ARRIVED, CLIMBING, DROPPED, STUCK, Searches, advance

_MOST_ROUNDS = 18
_MIRRORED = 1e-5
"""Peaks whose log-likelihoods are this close are one peak, under two sets of free parameters."""


class Likelihood(ABC):
    @abstractmethod
    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods and gradients at points (any, free parameters). Several at once cost less."""

    def ascend(self, searches: Searches, scale: Floats) -> None:
        """Until no search is climbing."""
        trials = np.empty(searches.theta.shape)
        count = advance(searches, scale, np.empty(0), trials[:0], trials)
        while count:
            count = advance(searches, scale, *self(trials[:count]), trials)


class Peak(NamedTuple):
    theta: Floats
    inverse_hessian: Floats | None = None
    """Of minus the log-likelihood; None at a cold start."""
    loglik: float = -np.inf
    converged: bool = False


def _hessians(likelihood: Likelihood, theta: Floats, gradient: Floats, steps: Floats) -> Floats:
    """Of minus the log-likelihood at each row of `theta`, by differences of the analytic gradient."""
    k, n = theta.shape
    nearby = theta[:, None] + np.diag(steps)
    _, nearby_gradients = likelihood(nearby.reshape(k * n, n))
    hessians = (gradient[:, None] - nearby_gradients.reshape(k, n, n)) / steps[:, None]
    hessians[~np.isfinite(hessians)] = 0.0
    return np.asarray((hessians + hessians.mT) / 2)


def _inverse_hessians(likelihood: Likelihood, theta: Floats, gradient: Floats, scale: Floats) -> Floats:
    """The inverse Hessians, made positive definite, and cautious where the likelihood is flat."""
    units = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(_hessians(likelihood, theta, gradient, 1e-4 * scale) * units)
    floor = np.maximum(np.abs((gradient * scale)[:, None] @ vectors), 0.1)  # no first step beyond `scale`
    return np.asarray(vectors / np.maximum(np.abs(values[:, None]), floor) @ vectors.mT * units)


def _drop_duplicates(searches: Searches, scale: Floats) -> None:
    """Of two searches on the same peak, drop the lower."""
    logliks = searches.loglik.tolist()
    order = sorted(range(len(logliks)), key=lambda k: -logliks[k])
    for higher, lower in combinations(order, 2):
        behind = logliks[higher] - logliks[lower]
        if behind < 0.05 and searches.status[higher] != DROPPED:
            gaps = np.abs(searches.theta[lower]) - np.abs(searches.theta[higher])  # a sign may mean nothing
            if behind < _MIRRORED or (np.abs(gaps) < 0.1 * scale).all():
                searches.status[lower] = DROPPED


def _climb_in_rounds(likelihood: Likelihood, searches: Searches, scale: Floats, cold: list[int]) -> None:
    """A search that is `cold`, or has not arrived within a round, starts the next from a fresh Hessian."""
    restarts = cold
    for _ in range(_MOST_ROUNDS):
        if restarts:
            theta = searches.theta[restarts]
            gradient = searches.gradient[restarts]
            searches.inverse[restarts] = _inverse_hessians(likelihood, theta, gradient, scale)
            searches.status[restarts] = CLIMBING
        before = searches.loglik.tolist()
        likelihood.ascend(searches, scale)
        _drop_duplicates(searches, scale)
        stuck = [k for k, outcome in enumerate(searches.status.tolist()) if outcome == STUCK]
        restarts = [k for k in stuck if k not in restarts or searches.loglik[k] > before[k]]
        if not restarts:
            return


def climb(likelihood: Likelihood, starts: Sequence[Peak], scale: Floats, roots: Ints) -> list[Peak]:
    """The distinct peaks above `starts`, highest first. `scale` is a large step in each parameter.

    `roots` are the places of parameters whose sign means nothing. At zero their slope is zero
    whatever the data say, so they start a little off it.
    """
    theta = np.array([start.theta for start in starts])
    least = np.zeros(len(scale))
    least[roots] = 0.002 * scale[roots]
    theta = np.copysign(np.maximum(np.abs(theta), least), theta)
    cold = []
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        searches = Searches.at(theta, *likelihood(theta))
        for k, start in enumerate(starts):
            if not np.isfinite(searches.loglik[k]):
                searches.loglik[k] = -np.inf
                searches.status[k] = DROPPED
            elif start.inverse_hessian is None:
                cold.append(k)
            else:
                searches.inverse[k] = start.inverse_hessian
        _climb_in_rounds(likelihood, searches, scale, cold)
    peaks = []
    for k, outcome in enumerate(searches.status.tolist()):
        if outcome != DROPPED:
            converged = outcome == ARRIVED
            inverse = searches.inverse[k] if converged else None
            peaks.append(Peak(searches.theta[k], inverse, float(searches.loglik[k]), converged))
    if not peaks:
        raise ValueError("the likelihood is not finite at any starting value")
    return sorted(peaks, key=lambda peak: -peak.loglik)


def std_errors(
    likelihood: Likelihood, theta: Floats, scale: Floats, named: Callable[[Floats], Mapping[str, float]]
) -> dict[str, float]:
    """Of the named parameters, by the observed information and the delta method.

    NaN for a parameter that moves along a direction in which the likelihood does not fall.
    """
    steps = 1e-5 * scale
    _, gradient = likelihood(theta[None])
    [forward] = _hessians(likelihood, theta[None], gradient, steps)
    [backward] = _hessians(likelihood, theta[None], gradient, -steps)
    hessian = (forward + backward) / 2
    values, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
    up = np.array([list(named(theta + step).values()) for step in np.diag(steps)])
    down = np.array([list(named(theta - step).values()) for step in np.diag(steps)])
    jacobian = (up - down).T / 2e-5
    variances = (jacobian @ vectors) ** 2 / np.abs(values)  # (named parameters, directions)
    curved = variances[:, values > 0].sum(axis=1)
    flat = variances[:, values <= 0].sum(axis=1)
    errors = np.where(flat > 0.01 * curved, np.nan, np.sqrt(curved))
    return dict(zip(named(theta), errors.tolist()))
