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
    beta = 1e-4 + (alpha - 1e-4) * point[1] ** 2
    phi = 0.8 + 0.18 * point[2]
    first_level = first_trend = 0.0
    for _ in range(2 if len(path) else 1):
        # Three runs side by side: the data, and the responses to a first level (1) and a first trend (2)
        # of one. Each has a prediction p. With the error e, ee, e1, p11, ... are sums of products.
        level = first_level
        trend = first_trend
        level1 = 1.0
        trend1 = 0.0
        level2 = 0.0
        trend2 = 1.0
        ee = e1 = e2 = p11 = p12 = p22 = 0.0
        for t in range(len(y)):
            p = level + phi * trend
            p1 = level1 + phi * trend1
            p2 = level2 + phi * trend2
            e = y[t] - p
            level = p + alpha * e
            trend = phi * trend + beta * e
            level1 = p1 - alpha * p1
            trend1 = phi * trend1 - beta * p1
            level2 = p2 - alpha * p2
            trend2 = phi * trend2 - beta * p2
            if (
                abs(level1) + abs(trend1) + abs(level2) + abs(trend2) < 1e-100
            ):  # denormal numbers are very slow
                level1 = trend1 = level2 = trend2 = 0.0
            ee = ee + e * e
            e1 = e1 + e * p1
            e2 = e2 + e * p2
            p11 = p11 + p1 * p1
            p12 = p12 + p1 * p2
            p22 = p22 + p2 * p2
            if len(path):
                path[t] = p
        determinant = p11 * p22 - p12 * p12
        first_level = (p22 * e1 - p12 * e2) / determinant
        first_trend = (p11 * e2 - p12 * e1) / determinant
    level = level + first_level * level1 + first_trend * level2
    trend = trend + first_level * trend1 + first_trend * trend2
    return alpha, beta, phi, ee - first_level * e1 - first_trend * e2, level, trend


@compiled
def _descend(y: Floats, start: Floats, step: float) -> Floats:
    """Compass search within the cube. The optimum usually lies on its faces, where gradients mislead."""
    no_path = np.empty(0)
    point = start.copy()
    least_squares = _smooth(y, point, no_path)[3]
    while step > 2e-4:
        moved = False
        for axis in range(3):
            for sign in (1.0, -1.0):
                stride = sign * step
                gained = False
                while True:
                    before = point[axis]
                    point[axis] = min(max(before + stride, 0.0), 1.0)
                    squares = _smooth(y, point, no_path)[3] if point[axis] != before else least_squares
                    if not squares < least_squares * (1 - 1e-9):
                        point[axis] = before
                        break
                    least_squares = squares
                    stride = 2 * stride
                    gained = True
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
    squares = [smooth(y, point).squares for point in _GRID]
    return _descend(y, _GRID[np.argmin(squares)], 1 / 8)


def smooth(y: Floats, point: Floats) -> Smoothing:
    return Smoothing(*_smooth(y, point, _NO_PATH))


def predictions(y: Floats, point: Floats) -> Floats:
    """Each value's prediction from those before it."""
    path = np.empty(len(y))
    _smooth(y, point, path)
    return path
