"""Gaussian factor models of log prices: the mathematics that `two_factor` and `n_factor` share.

    log spot = sum of x(i),    dx(i) = (b(i) - kappa(i) x(i)) dt + dw(i),    cov(dw) = S dt

with b* in place of b under the risk-neutral measure. With g(k, t) = (1 - exp(-k t)) / k, a contract with
t years to run has (Cortazar and Naranjo, 2006, equation 17; He et al., equations 4 and 5)

    log F(t) = sum of exp(-kappa(i) t) x(i) + b*(i) g(kappa(i), t)
               + 1/2 sum of S(i, j) g(kappa(i) + kappa(j), t)
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.kernel import Ints
from backtest_strategies.statespace.system import System


def accrued(rates: Floats, years: Floats) -> tuple[Floats, Floats]:
    """g(k, t) and its derivative by k, with their limits at k = 0. Shape: `rates`, then `years`."""
    x = rates[..., None] * years
    small = x < 1e-4
    safe = np.where(small, 1.0, x)
    lost = -np.expm1(-safe)
    share = lost / safe
    slope = np.where(small, x / 3 - 0.5, (1 - lost - share) / safe)
    return np.where(small, 1 - x * (0.5 - x / 6), share) * years, slope * years**2


class Factors(NamedTuple):
    """The parameters, slowest factor first. Only that factor has a physical drift."""

    kappa: Floats
    drift: Floats
    neutral_drift: Floats
    covariance: Floats
    noise: Floats
    """Measurement variances, by group of quotes."""

    def moments(self, years: Floats, drift: Floats) -> tuple[Floats, Floats, Floats]:
        """How the factors move over each of `years`: their decay, mean shift and covariance."""
        spread = self.covariance[..., None] * accrued(self.kappa[:, None] + self.kappa, years)[0]
        shift = drift[:, None] * accrued(self.kappa, years)[0]
        return np.exp(-years[:, None] * self.kappa), shift.T, spread.transpose(2, 0, 1)

    def pricing(self, years: Floats) -> tuple[Floats, Floats]:
        """Z and d, such that log F = Z x + d at each time to expiry."""
        decay, shift, spread = self.moments(years, self.neutral_drift)
        return decay, shift.sum(axis=1) + 0.5 * spread.sum(axis=(1, 2))

    def volatility(self, years: Floats) -> Floats:
        """Of a contract's returns, a year (Cortazar and Naranjo, equation 18)."""
        decay = np.exp(-years[:, None] * self.kappa)
        return np.asarray(np.sqrt(((decay @ self.covariance) * decay).sum(axis=1)))


class Discrete:
    """The system for bars `dt` years apart, and quotes of these times to expiry and noise groups."""

    def __init__(self, factors: Factors, dt: float, years: Floats, groups: Ints) -> None:
        kappa, _, _, covariance, noise = self._factors = factors
        self._groups, self._times = groups, np.append(years, dt)  # the last time is the transition's
        self._pairs = i, j = np.tril_indices(len(kappa))
        self._decay = decay = np.exp(-self._times[:, None] * kappa)
        self._g = g, _ = accrued(kappa, self._times)
        self._gg = gg, _ = accrued(kappa[i] + kappa[j], self._times)
        d = factors.neutral_drift @ g + (covariance[i, j] * np.where(i == j, 0.5, 1.0)) @ gg
        Q = covariance * self._square(gg[:, -1])
        self.system = System(
            np.diag(decay[-1]), factors.drift * g[:, -1], Q, decay[:-1], d[:-1], noise[groups]
        )

    def _square(self, by_pair: Floats) -> Floats:
        i, j = self._pairs
        square = np.empty(self._factors.covariance.shape)
        square[i, j] = square[j, i] = by_pair
        return square

    def chain(self, by: System) -> Factors:
        """The gradient by the parameters, from the gradient by the system."""
        _, drift, neutral_drift, covariance, noise = self._factors
        (g, slope), dd = self._g, np.append(by.d, 0.0)
        by_covariance, by_sum = (
            0.5 * self._square(part @ dd) + by.Q * self._square(part[:, -1]) for part in self._gg
        )
        by_kappa = (
            -self._times @ (np.vstack([by.Z, np.diag(by.T)]) * self._decay)
            + neutral_drift * (slope @ dd)
            + drift * slope[:, -1] * by.c
            + 2 * (covariance * by_sum).sum(axis=1)
        )
        by_noise = np.bincount(self._groups, by.H, len(noise)).astype(float)
        return Factors(by_kappa, by.c * g[:, -1], g @ dd, by_covariance, by_noise)


@dataclass(frozen=True)
class Coding:
    """Free parameters that keep the kappas in order and the covariance valid.

    In turn: the root of the first kappa, if that factor reverts (so it can reach zero); the log gaps
    between kappas; the drift; the risk-neutral drifts; the covariance's Cholesky factor; the log noises.
    """

    factors: int
    reverting: bool
    groups: int

    def _split(self, theta: Floats) -> list[Floats]:
        n = self.factors
        return np.split(theta, np.cumsum([self.reverting, n - 1, 1, n, n * (n + 1) // 2]))

    def _lower(self, entries: Floats) -> Floats:
        lower = np.zeros((self.factors, self.factors))
        lower[np.tri(self.factors, dtype=bool)] = entries
        return lower

    def decode(self, theta: Floats) -> Factors:
        root, gaps, drift, neutral_drift, entries, noise = self._split(theta)
        kappa, lower = np.append(root @ root, np.exp(gaps)).cumsum(), self._lower(entries)
        drifts = np.append(drift, np.zeros(self.factors - 1))
        return Factors(kappa, drifts, neutral_drift, lower @ lower.T, np.exp(2 * noise))

    def chain(self, theta: Floats, by: Factors) -> Floats:
        """The gradient by `theta`, from the gradient by the parameters."""
        root, gaps, _, _, entries, noise = self._split(theta)
        onward = by.kappa[::-1].cumsum()[::-1]
        by_lower = (2 * by.covariance @ self._lower(entries))[np.tri(self.factors, dtype=bool)]
        parts = (2 * root * onward[0], np.exp(gaps) * onward[1:], by.drift[:1], by.neutral_drift, by_lower)
        return np.concatenate([*parts, 2 * np.exp(2 * noise) * by.noise])

    def start(self, kappas: Floats, volatility: float, noise: float) -> Floats:
        """Uncorrelated factors without drift. `kappas` are those of all but the first."""
        n = self.factors
        parts = ([0.2] * self.reverting, np.log(np.diff(kappas, prepend=0.0)), np.zeros(n + 1))
        return np.concatenate(
            [*parts, volatility * np.eye(n)[np.tri(n, dtype=bool)], [np.log(noise)] * self.groups]
        )

    @property
    def scale(self) -> Floats:
        """A large step in each free parameter."""
        n = self.factors
        sizes = [self.reverting, n - 1, 1, n, n * (n + 1) // 2, self.groups]
        return np.repeat([0.3, 0.7, 0.5, 0.5, 0.2, 0.7], sizes)
