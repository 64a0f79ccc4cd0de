"""Maximum likelihood by BFGS that keeps its Hessian, so that the next window needs only a few steps."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.bfgs import ARRIVED, CLIMBING, DROPPED, STUCK, Searches, advance

Objective = Callable[[Floats], tuple[Floats, Floats]]
"""From points (any, free parameters) to their log-likelihoods and gradients. Several at once cost less."""

_TOLERANCE = 1e-3  # log-likelihood still to be gained; 0.5 is one standard error
_MOST_ROUNDS = 24
_STEPS_A_ROUND = 30


class Peak(NamedTuple):
    theta: Floats
    inverse_hessian: Floats | None = None
    """Of minus the log-likelihood; None at a cold start."""
    loglik: float = -np.inf
    converged: bool = False


def _hessians(objective: Objective, theta: Floats, gradient: Floats, steps: Floats) -> Floats:
    """Of minus the log-likelihood at each row of `theta`, by differences of the analytic gradient."""
    k, n = theta.shape
    nearby = theta[:, None] + np.diag(steps)
    _, nearby_gradients = objective(nearby.reshape(k * n, n))
    hessians = (gradient[:, None] - nearby_gradients.reshape(k, n, n)) / steps[:, None]
    hessians[~np.isfinite(hessians)] = 0.0
    return np.asarray((hessians + hessians.mT) / 2)


def _inverse_hessians(objective: Objective, theta: Floats, gradient: Floats, scale: Floats) -> Floats:
    """The inverse Hessians, made positive definite, and cautious where the likelihood is flat."""
    units = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(_hessians(objective, theta, gradient, 1e-4 * scale) * units)
    floor = np.maximum(np.abs((gradient * scale)[:, None] @ vectors), 0.1)  # no first step beyond `scale`
    return np.asarray(vectors / np.maximum(np.abs(values[:, None]), floor) @ vectors.mT * units)


def _ascend(objective: Objective, searches: Searches, scale: Floats, tolerance: float, steps: int) -> None:
    """Until no search is climbing."""
    trials = np.empty(searches.theta.shape)
    count = advance(searches, scale, tolerance, steps, np.empty(0), trials[:0], trials)
    while count:
        count = advance(searches, scale, tolerance, steps, *objective(trials[:count]), trials)


def _polish(objective: Objective, searches: Searches, scale: Floats) -> None:
    """Rounding errors steer a long search, so go on until it matters little which way it came."""
    best = searches.loglik.argmax()
    if searches.status[best] == ARRIVED:
        searches.status[best] = CLIMBING
        inverse = searches.inverse[best].copy()
        _ascend(objective, searches, scale, _TOLERANCE / 1000, steps=8)
        searches.status[best] = ARRIVED
        searches.inverse[best] = inverse  # such short steps teach it noise


def _drop_duplicates(searches: Searches, scale: Floats) -> None:
    """Of two searches on the same peak, drop the lower. A parameter's sign may mean nothing."""
    logliks = searches.loglik.tolist()
    status = searches.status
    order = sorted(range(len(logliks)), key=lambda k: -logliks[k])
    for place, k in enumerate(order):
        for higher in order[:place]:
            if logliks[higher] - logliks[k] < 0.05 and status[higher] != DROPPED:
                gaps = np.abs(searches.theta[k]) - np.abs(searches.theta[higher])
                if (np.abs(gaps) < 0.1 * scale).all():
                    status[k] = DROPPED


def _climb_in_rounds(objective: Objective, searches: Searches, scale: Floats, is_cold: list[bool]) -> None:
    """From afar, only a fresh Hessian can tell a peak from a plateau. So each round starts from one."""
    status = searches.status
    restarts = [k for k, cold in enumerate(is_cold) if cold and status[k] != DROPPED]
    for _ in range(_MOST_ROUNDS):
        if restarts:
            theta = searches.theta[restarts]
            gradient = searches.gradient[restarts]
            searches.inverse[restarts] = _inverse_hessians(objective, theta, gradient, scale)
            status[restarts] = CLIMBING
        before = searches.loglik.copy()
        _ascend(objective, searches, scale, _TOLERANCE, _STEPS_A_ROUND)
        _drop_duplicates(searches, scale)
        gains = (searches.loglik - before).tolist()
        restarted = restarts
        restarts = []
        for k, outcome in enumerate(status.tolist()):
            is_unconfirmed = outcome == ARRIVED and is_cold[k] and gains[k] >= 0.1
            may_go_on = outcome == STUCK and (gains[k] > 0 or k not in restarted)
            if is_unconfirmed or may_go_on:
                restarts.append(k)
        if not restarts:
            return
    status[restarts] = STUCK


def climb(objective: Objective, starts: Sequence[Peak], scale: Floats, roots: Ints) -> list[Peak]:
    """The distinct peaks above `starts`, highest first. `scale` is a large step in each parameter.

    `roots` are the places of parameters that count only through their square. At zero their slope is zero
    whatever the data say, so they start a little off it.
    """
    theta = np.array([start.theta for start in starts])
    least = np.zeros(len(scale))
    least[roots] = 0.002 * scale[roots]
    theta = np.copysign(np.maximum(np.abs(theta), least), theta)
    is_cold = [start.inverse_hessian is None for start in starts]
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        searches = Searches.at(theta, *objective(theta))
        for k, start in enumerate(starts):
            if not np.isfinite(searches.loglik[k]):
                searches.loglik[k] = -np.inf
                searches.status[k] = DROPPED
            elif not is_cold[k]:
                searches.inverse[k] = start.inverse_hessian
        _climb_in_rounds(objective, searches, scale, is_cold)
        if any(is_cold):
            _polish(objective, searches, scale)
    peaks = []
    for k, outcome in enumerate(searches.status.tolist()):
        if outcome != DROPPED:
            converged = outcome == ARRIVED
            inverse = searches.inverse[k] if converged else None
            peaks.append(Peak(searches.theta[k], inverse, float(searches.loglik[k]), converged))
    if not peaks:
        raise ValueError("the likelihood is not finite at any starting value")
    return sorted(peaks, key=lambda peak: -peak.loglik)


def compile_search() -> None:
    """Compile the steps of the search, or load them from the cache."""

    def parabola(points: Floats) -> tuple[Floats, Floats]:
        return -(points[:, 0] ** 2), -2 * points

    climb(parabola, [Peak(np.ones(1))], scale=np.ones(1), roots=np.arange(0))


def std_errors(
    objective: Objective, theta: Floats, scale: Floats, named: Callable[[Floats], Mapping[str, float]]
) -> dict[str, float]:
    """Of the named parameters, by the observed information and the delta method.

    NaN for a parameter that moves along a direction in which the likelihood does not fall.
    """
    steps = 1e-5 * scale
    _, gradient = objective(theta[None])
    [forward] = _hessians(objective, theta[None], gradient, steps)
    [backward] = _hessians(objective, theta[None], gradient, -steps)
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
