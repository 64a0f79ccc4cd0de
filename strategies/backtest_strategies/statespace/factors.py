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
from backtest_strategies.statespace.system import StateSpace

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
def _pairs(factors: int) -> tuple[Ints, Ints, Ints]:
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
        i, j, places = _pairs(n)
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
        _, _, places = _pairs(n)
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
        kappa = np.concatenate([[root @ root], np.exp(gaps)]).cumsum()
        lower = self._lower(entries)
        drifts = np.zeros((2, self.factors))
        drifts[0, :1] = drift
        drifts[1] = neutral_drift
        drifts[:, 0] += kappa[0] * self.level
        deviations = _SMALL_NOISE * np.sinh(noise) if self.vanishing else np.exp(noise)
        return Factors(kappa, drifts[0], drifts[1], lower @ lower.T, deviations**2, seasons)

    def chain(self, theta: Floats, by: Factors) -> Floats:
        """The gradient by `theta`, from the gradient by the parameters."""
        root, gaps, _, _, entries, noise, _ = self._split(theta)
        onward = by.kappa[::-1].cumsum()[::-1]  # a gap moves every later kappa
        by_root = 2 * root * (onward[0] + self.level * (by.drift[0] + by.neutral_drift[0]))
        by_lower = (2 * by.covariance @ self._lower(entries))[_pairs(self.factors)[:2]]
        slopes = _SMALL_NOISE**2 * np.sinh(2 * noise) if self.vanishing else 2 * np.exp(2 * noise)
        by_gaps = np.exp(gaps) * onward[1:]
        by_noise = slopes * by.noise
        parts = [by_root, by_gaps, by.drift[:1], by.neutral_drift, by_lower, by_noise, by.seasons]
        return np.concatenate(parts)

    def start(self, kappas: Floats, volatility: float, noise: float, seasons: Floats) -> Floats:
        """Uncorrelated factors without drift. `kappas` are those of all but the first."""
        n = self.factors
        root = [0.2] if self.reverting else []
        gaps = np.log(np.diff(kappas, prepend=0.0))
        drifts = np.zeros(n + 1)
        entries = volatility * np.eye(n)[_pairs(n)[:2]]
        noises = np.full(self.groups, np.arcsinh(noise / _SMALL_NOISE) if self.vanishing else np.log(noise))
        return np.concatenate([root, gaps, drifts, entries, noises, seasons])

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
