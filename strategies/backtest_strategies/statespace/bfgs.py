"""The compiled steps of BFGS, for several searches that advance together."""

from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints

CLIMBING, ARRIVED, STUCK, DROPPED = range(4)
_TOLERANCE = 1e-7
"""The log-likelihood still to be gained at a peak. At 1e-3, a rounding error moves forecasts by up to 2%."""
_BLUR = 1e-4
"""A gain below this may be lost in the errors of the log-likelihood."""
_MOST_STEPS = 40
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
        inverse = np.zeros((k, n, n))
        direction = np.zeros((k, n))
        return cls(theta, loglik, gradient, inverse, status, direction, np.zeros(k), steps, retreats)


@compiled
def _update_inverse(
    inverse: Floats, direction: Floats, length: float, gradient: Floats, next_gradient: Floats
) -> None:
    """The BFGS update of `inverse`, in place, after a step that ended at `next_gradient`."""
    n = len(gradient)
    curvature = 0.0
    expected = 0.0
    for i in range(n):
        curvature += length * direction[i] * (gradient[i] - next_gradient[i])
        expected += length * length * direction[i] * gradient[i]
    share = 1.0
    if curvature < 0.2 * expected:  # Powell's damping keeps the Hessian positive definite
        share = 0.8 * expected / (expected - curvature)
        curvature = 0.2 * expected
    change = np.empty(n)
    moved = np.empty(n)
    weight = 1.0
    for i in range(n):
        change[i] = share * (gradient[i] - next_gradient[i]) + (1 - share) * length * gradient[i]
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += inverse[i, j] * change[j]
        moved[i] = total
        weight += change[i] * total / curvature
    for i in range(n):
        along = (weight * length * direction[i] - moved[i]) * length / curvature
        across = length * direction[i] / curvature
        for j in range(n):
            inverse[i, j] += along * direction[j] - across * moved[j]


@compiled
def _newton_direction(
    inverse: Floats, gradient: Floats, scale: Floats, direction: Floats
) -> tuple[float, float]:
    """Fill in Newton's `direction`. Returns the gain it promises, and the longest step within `scale`."""
    slope = 0.0
    reach = 1.0
    for i in range(len(gradient)):
        total = 0.0
        for j in range(len(gradient)):
            total += inverse[i, j] * gradient[j]
        direction[i] = total
        slope = slope + total * gradient[i]
        reach = max(reach, abs(total / scale[i]))
    return slope / 2, 1 / reach


@compiled
def advance(searches: Searches, scale: Floats, logliks: Floats, gradients: Floats, trials: Floats) -> int:
    """Take in the outcome of the last `trials`, if any, and write the next. Returns their number.

    There is one for each search that is still climbing, in order.
    """
    theta, loglik, gradient, inverse, status, direction, length, steps, retreats = searches
    n = len(scale)
    tried = 0
    for k in range(len(status)):
        if not len(logliks):
            steps[k] = retreats[k] = 0
        elif status[k] == CLIMBING:
            gain = logliks[tried] - loglik[k]
            promised = 0.0
            remaining = 0.0
            for i in range(n):
                promised += length[k] * direction[k, i] * gradient[k, i]
                remaining += length[k] * direction[k, i] * gradients[tried, i]
            if promised < _BLUR and abs(gain) < _BLUR:
                gain = (promised + remaining) / 2  # from the slopes at both ends
            if 1e-4 * promised <= gain < np.inf:
                _update_inverse(inverse[k], direction[k], length[k], gradient[k], gradients[tried])
                for i in range(n):
                    theta[k, i] = trials[tried, i]
                    gradient[k, i] = gradients[tried, i]
                loglik[k] = logliks[tried]
                steps[k] = steps[k] + 1
                retreats[k] = 0
            else:
                share = promised / (2 * (promised - gain))  # the top of the parabola
                length[k] *= share if share > 0.1 else 0.1
                retreats[k] += 1
            tried += 1
    best = -np.inf
    count = 0
    for k in range(len(status)):
        best = max(best, loglik[k])
    for k in range(len(status)):
        if status[k] != CLIMBING:
            continue
        if not retreats[k]:
            gain, length[k] = _newton_direction(inverse[k], gradient[k], scale, direction[k])
            behind = best - loglik[k]
            if gain < _TOLERANCE + min(1e-6 * behind**2, 1e-2):  # a lower peak need not be exact
                status[k] = ARRIVED
                continue
        if steps[k] == _MOST_STEPS or retreats[k] == _RETREATS:
            status[k] = STUCK
            continue
        for i in range(n):
            trials[count, i] = theta[k, i] + length[k] * direction[k, i]
        count += 1
    return count


def compile_search() -> None:
    """Compile `advance`, or load it from the cache."""
    nothing = np.empty((0, 1))
    advance(Searches.at(nothing, np.empty(0), nothing), np.ones(1), np.empty(0), nothing, nothing)
