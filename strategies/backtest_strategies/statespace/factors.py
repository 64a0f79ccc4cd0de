"""Gaussian factor models of log prices: the mathematics that `two_factor` and `n_factor` share.

    log spot = sum of x(i),    dx(i) = (b(i) - kappa(i) x(i)) dt + dw(i),    cov(dw) = S dt

with b* in place of b under the risk-neutral measure. With g(k, t) = (1 - exp(-k t)) / k, a contract with
t years to run has (Cortazar and Naranjo, 2006, equation 17; He et al., equations 4 and 5)

    log F(t) = sum of exp(-kappa(i) t) x(i) + b*(i) g(kappa(i), t)
               + 1/2 sum of S(i, j) g(kappa(i) + kappa(j), t)

and, with harmonics, the seasonal cycle at its expiry (`seasons.py`).
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.system import StateSpace

CANCELLING = -0.95
"""A correlation below which two factors act as one."""


def accrued(rates: Floats, years: Floats) -> tuple[Floats, Floats]:
    """g(k, t) and its derivative by k, with their limits at k = 0. Shape: `rates`, then `years`."""
    rates = np.maximum(rates, 1e-9)[..., None]  # as good as zero, and the formulas still hold
    lost = np.expm1(-rates * years)
    g = lost * (-1 / rates)
    return g, (years * lost + years - g) * (1 / rates)


class Factors(NamedTuple):
    """The parameters, slowest factor first. Only that factor has a physical drift."""

    kappa: Floats
    drift: Floats
    neutral_drift: Floats
    covariance: Floats
    noise: Floats
    """Measurement variances, by group of quotes."""
    seasons: Floats
    """The weights of the seasonal waves."""

    def moments(self, years: Floats, drift: Floats) -> tuple[Floats, Floats, Floats]:
        """How the factors move over each of `years`: their decay, mean shift and covariance."""
        covariance = self.covariance[..., None] * accrued(self.kappa[:, None] + self.kappa, years)[0]
        shift = drift[:, None] * accrued(self.kappa, years)[0]
        return np.exp(-years[:, None] * self.kappa), shift.T, covariance.transpose(2, 0, 1)

    def pricing(self, years: Floats) -> tuple[Floats, Floats]:
        """Z and d, such that log F = Z x + d at each time to expiry."""
        decay, shift, covariance = self.moments(years, self.neutral_drift)
        return decay, shift.sum(axis=1) + 0.5 * covariance.sum(axis=(1, 2))

    @property
    def merged(self) -> bool:
        """Whether two factors all but cancel, as they do when their kappas meet."""
        deviations = np.sqrt(self.covariance.diagonal())
        return bool((self.covariance < CANCELLING * np.outer(deviations, deviations)).any())

    def volatility(self, years: Floats) -> Floats:
        """Of a contract's returns, a year (Cortazar and Naranjo, equation 18)."""
        decay = np.exp(-years[:, None] * self.kappa)
        return np.asarray(np.sqrt(((decay @ self.covariance) * decay).sum(axis=1)))


@cache
def pairs(factors: int) -> tuple[Ints, Ints, Ints]:
    """The rows and columns of a lower triangle, and each entry of a symmetric matrix's place in it."""
    i, j = np.tril_indices(factors)
    places = np.empty((factors, factors), np.int64)
    places[i, j] = places[j, i] = np.arange(len(i))
    return i, j, places


class DiscreteSystem:
    """The system of a `WidePanel`, with a row for each of `times` but the last: the length of a bar."""

    def __init__(self, factors: Factors, times: Floats) -> None:
        kappa = factors.kappa
        n = len(kappa)
        i, j, places = pairs(n)
        decay = np.exp(-kappa[:, None] * times)
        # The rows of g are by factor, then by pair of factors.
        g, g_slope = accrued(np.concatenate([kappa, kappa[i] + kappa[j]]), times)
        convexity = factors.covariance[i, j] * np.where(i == j, 0.5, 1.0)
        d = np.concatenate([factors.neutral_drift, convexity]) @ g
        self.system = StateSpace(
            T=np.diag(decay[:, -1]),
            c=factors.drift * g[:n, -1],
            Q=factors.covariance * g[n:, -1][places],
            Z=decay[:, :-1].T.copy(),
            d=d[:-1],
            H=factors.noise,
        )
        self._factors = factors
        self._times = times
        self._decay = decay
        self._accrued = g, g_slope

    def chain(self, by: StateSpace, by_seasons: Floats) -> Factors:
        """The gradient by the parameters, from the gradient `by` the system."""
        factors = self._factors
        n = len(factors.kappa)
        _, _, places = pairs(n)
        g, g_slope = self._accrued
        by_g = g[:, :-1] @ by.d
        by_slope = g_slope[:, :-1] @ by.d
        by_covariance = 0.5 * by_g[n:][places] + by.Q * g[n:, -1][places]
        by_kappa_sums = 0.5 * by_slope[n:][places] + by.Q * g_slope[n:, -1][places]
        by_kappa = (
            -(by.Z.T * self._decay[:, :-1]) @ self._times[:-1]
            - by.T.diagonal() * self._decay[:, -1] * self._times[-1]
            + factors.neutral_drift * by_slope[:n]
            + factors.drift * g_slope[:n, -1] * by.c
            + 2 * (factors.covariance * by_kappa_sums).sum(axis=1)
        )
        return Factors(by_kappa, by.c * g[:n, -1], by_g[:n], by_covariance, by.H, by_seasons)
