"""Gaussian factor models of log prices: the mathematics that `two_factor` and `n_factor` share.

    log spot = sum of x(i),    dx(i) = (b(i) - kappa(i) x(i)) dt + dw(i),    cov(dw) = S dt

with b* in place of b under the risk-neutral measure. With g(k, t) = (1 - exp(-k t)) / k, a contract with
t years to run has (Cortazar and Naranjo, 2006, equation 17; He et al., equations 4 and 5)

    log F(t) = sum of exp(-kappa(i) t) x(i) + b*(i) g(kappa(i), t)
               + 1/2 sum of S(i, j) g(kappa(i) + kappa(j), t)

and, with harmonics, the seasonal cycle at its expiry (`seasons.py`).
"""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.system import System

CANCELLING = -0.95
"""A correlation below which two factors act as one."""
_SMALL_NOISE = 0.001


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
        spread = self.covariance[..., None] * accrued(self.kappa[:, None] + self.kappa, years)[0]
        shift = drift[:, None] * accrued(self.kappa, years)[0]
        return np.exp(-years[:, None] * self.kappa), shift.T, spread.transpose(2, 0, 1)

    def pricing(self, years: Floats) -> tuple[Floats, Floats]:
        """Z and d, such that log F = Z x + d at each time to expiry."""
        decay, shift, spread = self.moments(years, self.neutral_drift)
        return decay, shift.sum(axis=1) + 0.5 * spread.sum(axis=(1, 2))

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
def _pairs(factors: int) -> tuple[Ints, Ints, Ints]:
    """The rows and columns of a lower triangle, and each entry of a symmetric matrix's place in it."""
    i, j = np.tril_indices(factors)
    places = np.empty((factors, factors), np.int64)
    places[i, j] = places[j, i] = np.arange(len(i))
    return i, j, places


class Discrete:
    """The system of a `Curve` with a row for each of `times` but the last, which is the length of a bar."""

    def __init__(self, factors: Factors, times: Floats) -> None:
        kappa, drift, neutral_drift, covariance, noise, _ = self._factors = factors
        n, (i, j, places) = len(kappa), _pairs(len(kappa))
        self._times, self._decay = times, np.exp(-kappa[:, None] * times)
        # By factor, then by pair of factors.
        g, _ = self._accrued = accrued(np.concatenate([kappa, kappa[i] + kappa[j]]), times)
        d = np.concatenate([neutral_drift, covariance[i, j] * np.where(i == j, 0.5, 1.0)]) @ g
        T, c, Q = np.diag(self._decay[:, -1]), drift * g[:n, -1], covariance * g[n:, -1][places]
        self.system = System(T, c, Q, self._decay[:, :-1].T.copy(), d[:-1], noise)

    def chain(self, by: System, by_seasons: Floats) -> Factors:
        """The gradient by the parameters, from the gradient by the system."""
        kappa, drift, neutral_drift, covariance, _, _ = self._factors
        n, places, times, decay = len(kappa), _pairs(len(kappa))[2], self._times, self._decay
        (g, slope), (by_g, by_slope) = self._accrued, (part[:, :-1] @ by.d for part in self._accrued)
        by_covariance = 0.5 * by_g[n:][places] + by.Q * g[n:, -1][places]
        by_sum = 0.5 * by_slope[n:][places] + by.Q * slope[n:, -1][places]
        by_kappa = (
            -(by.Z.T * decay[:, :-1]) @ times[:-1]
            - by.T.diagonal() * decay[:, -1] * times[-1]
            + neutral_drift * by_slope[:n]
            + drift * slope[:n, -1] * by.c
            + 2 * (covariance * by_sum).sum(axis=1)
        )
        return Factors(by_kappa, by.c * g[:n, -1], by_g[:n], by_covariance, by.H, by_seasons)


@dataclass(frozen=True)
class Coding:
    """Free parameters that keep the kappas in order and the covariance valid.

    In turn: the root of the first kappa, if that factor reverts (so it can reach zero); the log gaps
    between kappas; the drift; the risk-neutral drifts; the covariance's Cholesky factor; the noises; the
    weights of the seasonal waves.
    """

    factors: int
    reverting: bool
    groups: int
    harmonics: int = 0
    vanishing: bool = False
    """Whether a noise can reach zero. Its standard deviation is then a sinh, and otherwise an exponential."""
    level: float = 0.0
    """The log price at which the first factor's drifts are taken, so that the unit plays no part."""

    @cached_property
    def _sizes(self) -> list[int]:
        n = self.factors
        return [int(self.reverting), n - 1, 1, n, n * (n + 1) // 2, self.groups, 2 * self.harmonics]

    def _split(self, theta: Floats) -> list[Floats]:
        return [theta[first:end] for first, end in pairwise(accumulate(self._sizes, initial=0))]

    def _lower(self, entries: Floats) -> Floats:
        lower = np.zeros((self.factors, self.factors))
        lower[_pairs(self.factors)[:2]] = entries
        return lower

    def decode(self, theta: Floats) -> Factors:
        root, gaps, drift, neutral_drift, entries, noise, seasons = self._split(theta)
        kappa, lower = np.concatenate([[root @ root], np.exp(gaps)]).cumsum(), self._lower(entries)
        drifts = np.zeros((2, self.factors))
        drifts[0, :1], drifts[1] = drift, neutral_drift
        drifts[:, 0] += kappa[0] * self.level
        deviations = _SMALL_NOISE * np.sinh(noise) if self.vanishing else np.exp(noise)
        return Factors(kappa, drifts[0], drifts[1], lower @ lower.T, deviations**2, seasons)

    def chain(self, theta: Floats, by: Factors) -> Floats:
        """The gradient by `theta`, from the gradient by the parameters."""
        root, gaps, _, _, entries, noise, _ = self._split(theta)
        onward = by.kappa[::-1].cumsum()[::-1]
        by_root = 2 * root * (onward[0] + self.level * (by.drift[0] + by.neutral_drift[0]))
        by_lower = (2 * by.covariance @ self._lower(entries))[_pairs(self.factors)[:2]]
        slopes = _SMALL_NOISE**2 * np.sinh(2 * noise) if self.vanishing else 2 * np.exp(2 * noise)
        by_drifts = (by.drift[:1], by.neutral_drift)
        return np.concatenate(
            [by_root, np.exp(gaps) * onward[1:], *by_drifts, by_lower, slopes * by.noise, by.seasons]
        )

    def start(self, kappas: Floats, volatility: float, noise: float, seasons: Floats) -> Floats:
        """Uncorrelated factors without drift. `kappas` are those of all but the first."""
        n = self.factors
        parts = ([0.2] * self.reverting, np.log(np.diff(kappas, prepend=0.0)), np.zeros(n + 1))
        noises = np.full(self.groups, np.arcsinh(noise / _SMALL_NOISE) if self.vanishing else np.log(noise))
        return np.concatenate([*parts, volatility * np.eye(n)[_pairs(n)[:2]], noises, seasons])

    @cached_property
    def scale(self) -> Floats:
        """A large step in each free parameter."""
        return np.repeat([0.3, 0.7, 0.5, 0.5, 0.2, 0.7, 0.05], self._sizes)

    @cached_property
    def roots(self) -> Ints:
        """The places of the free parameters that count only through their square."""
        return np.flatnonzero(
            np.repeat([True, False, False, False, False, self.vanishing, False], self._sizes)
        )
