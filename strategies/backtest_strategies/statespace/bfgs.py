"""The compiled steps of BFGS, for several searches that advance together."""

from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints

CLIMBING, ARRIVED, STUCK, DROPPED = range(4)
_RETREATS = 20


class Searches(NamedTuple):
    """Each array has a row for each search."""

    theta: Floats
    loglik: Floats
    gradient: Floats
    inverse: Floats
    """Of the Hessian of minus the log-likelihood."""
    status: Ints
    direction: Floats
    length: Floats
    """Of the step along `direction` that is being tried."""
    steps: Ints
    retreats: Ints
    """How often that step has been shortened."""

    @classmethod
    def at(cls, theta: Floats, loglik: Floats, gradient: Floats) -> "Searches":
        k, n = theta.shape
        status, steps, retreats = np.zeros((3, k), np.int64)
        inverse, direction = np.zeros((k, n, n)), np.zeros((k, n))
        return cls(theta, loglik, gradient, inverse, status, direction, np.zeros(k), steps, retreats)


@compiled
def _learn(inverse: Floats, direction: Floats, length: float, gradient: Floats, ahead: Floats) -> None:
    """The BFGS update of `inverse`, in place, after a step at whose end the gradient is `ahead`."""
    n, bend, expected = len(gradient), 0.0, 0.0
    for i in range(n):
        bend += length * direction[i] * (gradient[i] - ahead[i])
        expected += length * length * direction[i] * gradient[i]
    share = 1.0
    if bend < 0.2 * expected:  # Powell's damping keeps the Hessian positive definite
        share, bend = 0.8 * expected / (expected - bend), 0.2 * expected
    change, moved, weight = np.empty(n), np.empty(n), 1.0
    for i in range(n):
        change[i] = share * (gradient[i] - ahead[i]) + (1 - share) * length * gradient[i]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += inverse[i, j] * change[j]
        moved[i] = total
        weight += change[i] * total / bend
    for i in range(n):
        along, across = (
            (weight * length * direction[i] - moved[i]) * length / bend,
            length * direction[i] / bend,
        )
        for j in range(n):
            inverse[i, j] += along * direction[j] - across * moved[j]


@compiled
def _aim(inverse: Floats, gradient: Floats, scale: Floats, direction: Floats) -> tuple[float, float]:
    """Fill in Newton's `direction`. Returns the gain it promises, and the longest step within `scale`."""
    slope, reach = 0.0, 1.0
    for i in range(len(gradient)):
        total = 0.0
        for j in range(len(gradient)):
            total += inverse[i, j] * gradient[j]
        direction[i] = total
        slope, reach = slope + total * gradient[i], max(reach, abs(total / scale[i]))
    return slope / 2, 1 / reach


@compiled
def advance(
    searches: Searches,
    scale: Floats,
    tolerance: float,
    most_steps: int,
    logliks: Floats,
    gradients: Floats,
    trials: Floats,
) -> int:
    """Take in the outcome of the last `trials`, if any, and write the next. Returns their number.

    There is one for each search that is still climbing, in order. A search has arrived once it expects to
    gain less than `tolerance`.
    """
    theta, loglik, gradient, inverse, status, direction, length, steps, retreats = searches
    n, tried = len(scale), 0
    for k in range(len(status)):
        if not len(logliks):
            steps[k] = retreats[k] = 0
        elif status[k] == CLIMBING:
            gain, promised = logliks[tried] - loglik[k], 0.0
            for i in range(n):
                promised += length[k] * direction[k, i] * gradient[k, i]
            if 1e-4 * promised <= gain < np.inf:
                _learn(inverse[k], direction[k], length[k], gradient[k], gradients[tried])
                for i in range(n):
                    theta[k, i], gradient[k, i] = trials[tried, i], gradients[tried, i]
                loglik[k], steps[k], retreats[k] = logliks[tried], steps[k] + 1, 0
            else:
                share = promised / (2 * (promised - gain))  # the top of the parabola
                length[k] *= share if share > 0.1 else 0.1
                retreats[k] += 1
            tried += 1
    best, count = -np.inf, 0
    for k in range(len(status)):
        best = max(best, loglik[k])
    for k in range(len(status)):
        if status[k] != CLIMBING:
            continue
        if not retreats[k]:
            gain, length[k] = _aim(inverse[k], gradient[k], scale, direction[k])
            if gain < tolerance + 0.01 * (best - loglik[k]):  # a lower peak need not be found exactly
                status[k] = ARRIVED
                continue
        if steps[k] == most_steps or retreats[k] == _RETREATS:
            status[k] = STUCK
            continue
        for i in range(n):
            trials[count, i] = theta[k, i] + length[k] * direction[k, i]
        count += 1
    return count
