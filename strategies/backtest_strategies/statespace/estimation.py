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
_ROUNDS, _STEPS = 24, 30


class Peak(NamedTuple):
    theta: Floats
    inverse_hessian: Floats | None = None
    """Of minus the log-likelihood; None at a cold start."""
    loglik: float = -np.inf
    converged: bool = False


def _hessians(objective: Objective, theta: Floats, gradient: Floats, steps: Floats) -> Floats:
    """Of minus the log-likelihood at each row of `theta`, by differences of the analytic gradient."""
    k, n = theta.shape
    slopes = objective((theta[:, None] + np.diag(steps)).reshape(k * n, n))[1].reshape(k, n, n)
    hessians = (gradient[:, None] - slopes) / steps[:, None]
    hessians[~np.isfinite(hessians)] = 0.0
    return np.asarray((hessians + hessians.mT) / 2)


def _curvatures(objective: Objective, theta: Floats, gradient: Floats, scale: Floats) -> Floats:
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
        searches.status[best], inverse = CLIMBING, searches.inverse[best].copy()
        _ascend(objective, searches, scale, _TOLERANCE / 1000, steps=8)
        searches.status[best], searches.inverse[best] = ARRIVED, inverse  # such short steps teach it noise


def _drop_twins(searches: Searches, scale: Floats) -> None:
    """Of two searches on the same peak, drop the lower. A parameter's sign may mean nothing."""
    heights, status = searches.loglik.tolist(), searches.status
    order = sorted(range(len(heights)), key=lambda k: -heights[k])
    for place, k in enumerate(order):
        for other in order[:place]:
            if heights[other] - heights[k] < 0.05 and status[other] != DROPPED:
                gaps = np.abs(searches.theta[k]) - np.abs(searches.theta[other])
                if (np.abs(gaps) < 0.1 * scale).all():
                    status[k] = DROPPED


def climb(objective: Objective, starts: Sequence[Peak], scale: Floats, roots: Ints) -> list[Peak]:
    """The distinct peaks above `starts`, highest first. `scale` is a large step in each parameter.

    `roots` are the places of parameters that count only through their square. At zero their slope is zero
    whatever the data say, so they start a little off it.
    """
    theta, least = np.array([start.theta for start in starts]), np.zeros(len(scale))
    least[roots] = 0.002 * scale[roots]
    theta = np.copysign(np.maximum(np.abs(theta), least), theta)
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        searches = Searches.at(theta, *objective(theta))
        _, loglik, gradient, inverse, status, *_ = searches
        # From afar, only a fresh Hessian can tell a peak from a plateau.
        cold = [start.inverse_hessian is None for start in starts]
        for k, start in enumerate(starts):
            if not np.isfinite(loglik[k]):
                loglik[k], status[k] = -np.inf, DROPPED
            elif not cold[k]:
                inverse[k] = start.inverse_hessian
        fresh = [k for k in range(len(starts)) if cold[k] and status[k] != DROPPED]
        for _ in range(_ROUNDS):
            if fresh:
                inverse[fresh] = _curvatures(objective, theta[fresh], gradient[fresh], scale)
                status[fresh] = CLIMBING
            entered = loglik.copy()
            _ascend(objective, searches, scale, _TOLERANCE, _STEPS)
            _drop_twins(searches, scale)
            again = []
            for k, (outcome, gain) in enumerate(zip(status.tolist(), (loglik - entered).tolist())):
                unconfirmed = outcome == ARRIVED and cold[k] and gain >= 0.1
                if unconfirmed or (outcome == STUCK and (gain > 0 or k not in fresh)):
                    again.append(k)
            if not (fresh := again):
                break
        status[fresh] = STUCK
        if any(cold):
            _polish(objective, searches, scale)
    peaks = [
        Peak(theta[k], inverse[k] if outcome == ARRIVED else None, float(loglik[k]), outcome == ARRIVED)
        for k, outcome in enumerate(status.tolist())
        if outcome != DROPPED
    ]
    if not peaks:
        raise ValueError("the likelihood is not finite at any starting value")
    return sorted(peaks, key=lambda peak: -peak.loglik)


def compile_search() -> None:
    """Compile the steps of the search, or load them from the cache."""
    climb(lambda points: (-(points[:, 0] ** 2), -2 * points), [Peak(np.ones(1))], np.ones(1), np.arange(0))


def std_errors(
    objective: Objective, theta: Floats, scale: Floats, named: Callable[[Floats], Mapping[str, float]]
) -> dict[str, float]:
    """Of the named parameters, by the observed information and the delta method.

    NaN for a parameter that moves along a direction in which the likelihood does not fall.
    """
    steps, gradient = 1e-5 * scale, objective(theta[None])[1]
    hessian = sum(_hessians(objective, theta[None], gradient, sign * steps)[0] for sign in (1, -1)) / 2
    values, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
    up, down = ([list(named(theta + sign * step).values()) for step in np.diag(steps)] for sign in (1, -1))
    parts = ((np.array(up) - np.array(down)).T / 2e-5 @ vectors) ** 2 / np.abs(values)
    sound, flat = parts[:, values > 0].sum(axis=1), parts[:, values <= 0].sum(axis=1)
    return dict(zip(named(theta), np.where(flat > 0.01 * sound, np.nan, np.sqrt(sound)).tolist()))
