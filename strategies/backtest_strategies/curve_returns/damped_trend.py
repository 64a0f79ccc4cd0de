"""Damped-trend exponential smoothing, ETS(A, Ad, N), by least squares.

    y(t) = level(t-1) + phi trend(t-1) + e(t)
    level(t) = level(t-1) + phi trend(t-1) + alpha e(t)
    trend(t) = phi trend(t-1) + beta e(t)

The errors are linear in the first level and trend, so those two are solved for, not searched for.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled

_GRID = np.array(list(product((0.0, 0.125, 0.25, 0.5, 0.875), (0.0, 0.5, 1.0), (0.0, 0.5, 0.75, 1.0))))
_NO_PATH = np.empty(0)


class Smoothing(NamedTuple):
    alpha: float
    beta: float
    phi: float
    squares: float
    level: float
    """At the end of the series, like `trend`."""
    trend: float

    def forecast(self, steps: int) -> Floats:
        return np.asarray(self.level + self.trend * (self.phi ** np.arange(1, steps + 1)).cumsum())


@compiled
def _smooth(y: Floats, point: Floats, path: Floats) -> tuple[float, float, float, float, float, float]:
    """Smooth at a `point` of the unit cube. `path`, unless empty, receives the one-step predictions."""
    # The customary bounds: 0.0001 <= beta <= alpha <= 0.9999 and 0.8 <= phi <= 0.98.
    alpha = 1e-4 + (1 - 2e-4) * point[0] ** 2
    beta, phi = 1e-4 + (alpha - 1e-4) * point[1] ** 2, 0.8 + 0.18 * point[2]
    first_level = first_trend = 0.0
    for _ in range(2 if len(path) else 1):
        # Three runs side by side: the data, and the responses to a first level and a first trend of 1.
        level, trend, l1, t1, l2, t2 = first_level, first_trend, 1.0, 0.0, 0.0, 1.0
        ee = e1 = e2 = p11 = p12 = p22 = 0.0
        for t in range(len(y)):
            p, p1, p2 = level + phi * trend, l1 + phi * t1, l2 + phi * t2
            e = y[t] - p
            level, trend = p + alpha * e, phi * trend + beta * e
            l1, t1, l2, t2 = p1 - alpha * p1, phi * t1 - beta * p1, p2 - alpha * p2, phi * t2 - beta * p2
            if abs(l1) + abs(t1) + abs(l2) + abs(t2) < 1e-100:  # denormal numbers are very slow
                l1 = t1 = l2 = t2 = 0.0
            ee, e1, e2 = ee + e * e, e1 + e * p1, e2 + e * p2
            p11, p12, p22 = p11 + p1 * p1, p12 + p1 * p2, p22 + p2 * p2
            if len(path):
                path[t] = p
        det = p11 * p22 - p12 * p12
        first_level, first_trend = (p22 * e1 - p12 * e2) / det, (p11 * e2 - p12 * e1) / det
    level, trend = level + first_level * l1 + first_trend * l2, trend + first_level * t1 + first_trend * t2
    return alpha, beta, phi, ee - first_level * e1 - first_trend * e2, level, trend


@compiled
def _descend(y: Floats, start: Floats, step: float) -> Floats:
    """Compass search within the cube. The optimum usually lies on its faces, where gradients mislead."""
    no_path = np.empty(0)
    point = start.copy()
    least = _smooth(y, point, no_path)[3]
    while step > 2e-4:
        moved = False
        for axis in range(3):
            for sign in (1.0, -1.0):
                stride, gained = sign * step, False
                while True:
                    old = point[axis]
                    point[axis] = min(max(old + stride, 0.0), 1.0)
                    squares = _smooth(y, point, no_path)[3] if point[axis] != old else least
                    if not squares < least * (1 - 1e-9):
                        point[axis] = old
                        break
                    least, stride, gained = squares, 2 * stride, True
                if gained:
                    moved = True
                    break
        if not moved:
            step /= 4
    return point


def fit(y: Floats, previous: Floats | None) -> Floats:
    """The best point of the cube near the previous one, or else near the best of a grid."""
    if previous is not None:
        return _descend(y, previous, 1 / 32)
    return _descend(y, _GRID[np.argmin([smooth(y, point).squares for point in _GRID])], 1 / 8)


def smooth(y: Floats, point: Floats) -> Smoothing:
    return Smoothing(*_smooth(y, point, _NO_PATH))


def predictions(y: Floats, point: Floats) -> Floats:
    """Each value's prediction from those before it."""
    path = np.empty(len(y))
    _smooth(y, point, path)
    return path
