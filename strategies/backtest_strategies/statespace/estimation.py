"""Maximum likelihood by BFGS that keeps its Hessian, so that the next window needs only a few steps."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled

Objective = Callable[[Floats], tuple[float, Floats]]
"""From free parameters to the log-likelihood and its gradient."""

_TOLERANCE = 1e-3  # log-likelihood still to be gained; 0.5 is one standard error
_STEPS, _ROUNDS = 60, 12


class Peak(NamedTuple):
    theta: Floats
    inverse_hessian: Floats | None = None
    """Of minus the log-likelihood; None at a cold start."""
    loglik: float = -np.inf
    converged: bool = False


def _hessian(objective: Objective, theta: Floats, gradient: Floats, steps: Floats) -> Floats:
    """Of minus the log-likelihood, by differences of the analytic gradient."""
    slopes = np.array([objective(theta + step)[1] for step in np.diag(steps)])
    hessian = np.nan_to_num((gradient - slopes) / steps[:, None], posinf=0.0, neginf=0.0)
    return np.asarray((hessian + hessian.T) / 2)


def _curvature(objective: Objective, theta: Floats, gradient: Floats, scale: Floats) -> Floats:
    """The inverse Hessian, made positive definite, and cautious where the likelihood is flat."""
    units = np.outer(scale, scale)
    values, vectors = np.linalg.eigh(_hessian(objective, theta, gradient, 1e-6 * scale) * units)
    floor = np.maximum(np.abs(vectors.T @ (gradient * scale)), 0.1)  # no first step beyond `scale`
    return np.asarray(vectors / np.maximum(np.abs(values), floor) @ vectors.T * units)


@compiled
def _aim(inverse: Floats, gradient: Floats, scale: Floats, direction: Floats) -> tuple[float, float]:
    """Fill in Newton's `direction`. Returns the slope along it, and the longest step within `scale`."""
    slope, reach = 0.0, 1.0
    for i in range(len(gradient)):
        total = 0.0
        for j in range(len(gradient)):
            total += inverse[i, j] * gradient[j]
        direction[i] = total
        slope, reach = slope + total * gradient[i], max(reach, abs(total / scale[i]))
    return slope, 1 / reach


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
    change, moved, weight = np.empty(n), np.zeros(n), 1.0
    for i in range(n):
        change[i] = share * (gradient[i] - ahead[i]) + (1 - share) * length * gradient[i]
    for i in range(n):
        for j in range(n):
            moved[i] += inverse[i, j] * change[j]
        weight += change[i] * moved[i] / bend
    for i in range(n):
        for j in range(i + 1):
            s, t = length * direction[i], length * direction[j]
            inverse[i, j] += (weight * s * t - s * moved[j] - moved[i] * t) / bend
            inverse[j, i] = inverse[i, j]


def compile_search() -> None:
    """Compile the steps of the search, or load them from the cache."""
    climb(lambda theta: (float(-theta @ theta / 2), -theta), Peak(np.ones(1)), np.ones(1))


def climb(objective: Objective, start: Peak, scale: Floats, rival: float = -np.inf) -> Peak:
    """The peak above `start`. `scale` is a large step in each parameter.

    A peak well below the log-likelihood `rival` is not worth finding exactly.
    """
    theta, direction = start.theta, np.empty(len(scale))
    inverse = None if start.inverse_hessian is None else start.inverse_hessian.copy()
    value, gradient = objective(theta)
    if not np.isfinite(value):
        return Peak(theta)
    confirm = inverse is None  # from afar, only a fresh Hessian can tell a peak from a plateau
    for _ in range(_ROUNDS):
        fresh = inverse is None
        if inverse is None:
            inverse = _curvature(objective, theta, gradient, scale)
        entered = value
        for _ in range(_STEPS):
            slope, length = _aim(inverse, gradient, scale, direction)
            if slope < 2 * (_TOLERANCE + 0.01 * max(rival - value, 0.0)):
                if not confirm or (fresh and value - entered < 0.1):
                    return Peak(theta, inverse, value, True)
                break
            for _ in range(20):
                higher, ahead = objective(trial := theta + length * direction)
                if higher >= value + 1e-4 * length * slope:
                    break
                length *= max(0.1, length * slope / (2 * (length * slope + value - higher)))
            else:
                break
            _learn(inverse, direction, length, gradient, ahead)
            theta, value, gradient = trial, higher, ahead
        if fresh and value == entered:
            break
        inverse = None
    return Peak(theta, None, value, False)


def climb_all(objective: Objective, starts: Iterable[Peak], scale: Floats) -> list[Peak]:
    """The distinct peaks above `starts`, highest first."""
    peaks: list[Peak] = []
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then refused
        for start in starts:
            peak = climb(objective, start, scale, max((p.loglik for p in peaks), default=-np.inf))
            twin = any(
                abs(peak.loglik - other.loglik) < 0.05
                and (np.abs(np.abs(peak.theta) - np.abs(other.theta)) < 0.1 * scale).all()
                for other in peaks
            )
            if np.isfinite(peak.loglik) and not twin:
                peaks.append(peak)
    if not peaks:
        raise ValueError("the likelihood is not finite at any starting value")
    return sorted(peaks, key=lambda peak: -peak.loglik)


def std_errors(
    objective: Objective, theta: Floats, scale: Floats, named: Callable[[Floats], Mapping[str, float]]
) -> dict[str, float]:
    """Of the named parameters, by the observed information and the delta method.

    NaN for a parameter that moves along a direction in which the likelihood does not fall.
    """
    steps, gradient = 1e-5 * scale, objective(theta)[1]
    hessian = (_hessian(objective, theta, gradient, steps) + _hessian(objective, theta, gradient, -steps)) / 2
    values, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
    up, down = ([list(named(theta + sign * step).values()) for step in np.diag(steps)] for sign in (1, -1))
    parts = ((np.array(up) - np.array(down)).T / 2e-5 @ vectors) ** 2 / np.abs(values)
    sound, flat = parts[:, values > 0].sum(axis=1), parts[:, values <= 0].sum(axis=1)
    return dict(zip(named(theta), np.where(flat > 0.01 * sound, np.nan, np.sqrt(sound)).tolist()))
