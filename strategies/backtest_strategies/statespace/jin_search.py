"""The likelihood of Jin's model, and where to start looking for its peaks."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.statespace import jin
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.bfgs import Searches
from backtest_strategies.statespace.estimation import Likelihood, Peak, climb
from backtest_strategies.statespace.system import Kalman, Prior, StateSpace, list_quotes, predict


@cache
def _compiled_ascent() -> Callable[..., None]:
    from backtest_strategies.statespace.jin_ascent import ascend  # imports numba, which is slow

    return ascend


class JinLikelihood(Likelihood):
    """Of a window's prices, spot first, that mature in `leads` bars."""

    def __init__(self, prices: Floats, leads: Ints, prior: Prior, bars_per_year: int) -> None:
        starts, rows, values = list_quotes(prices)
        self.kalman = Kalman(starts, rows, values, prior, height=len(leads), lanes=jin.LANES)
        self.observations = len(rows)
        self.bars_per_year = bars_per_year
        slopes = np.empty((jin.LANES, len(leads), 4))
        T, _, Q, Z, d, H = self.kalman.system
        dT, _, dQ, dZ, dd, dH = self.kalman.derivatives
        self._to_fill = (bars_per_year, leads, slopes, T, Q, Z, d, H)
        self._to_chain = (bars_per_year, slopes, dT, dQ, dZ, dd, dH, self.kalman.logliks)

    def system(self, theta: Floats) -> StateSpace:
        """The system that `kalman` filters from here on."""
        jin.fill(theta[None], 0, *self._to_fill)
        return StateSpace(*[part[..., 0].copy() for part in self.kalman.system])

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        logliks = np.empty(len(points))
        gradients = np.empty(points.shape)
        for first in range(0, len(points), jin.LANES):
            jin.fill(points, first, *self._to_fill)
            self.kalman.loglik()
            self.kalman.differentiate()
            jin.chain(points, first, logliks, gradients, *self._to_chain)
        return logliks, gradients

    def ascend(self, searches: Searches, scale: Floats) -> None:
        _compiled_ascent()(searches, scale, self._to_fill, *self.kalman.passes, self._to_chain)


def scale(change: float, k: int) -> Floats:
    """A large step in each parameter, for `k` contracts and a spot price whose typical `change` is this."""
    return np.array([0.2, 0.3, 0.2] + [change / 2] * (5 + k) + [4 * change] * k + [1.0] * (k - 1))


class _Guess(NamedTuple):
    """Where a search starts. Standard deviations are in typical changes of the spot price."""

    reversions: tuple[float, float]
    """Of the cycle and of the risk premium, a year."""
    rho2: float
    shocks: tuple[float, float, float, float]
    """The Cholesky factor of the covariance of tau's and c's shocks, and then rp's deviation."""
    noises: tuple[float, float, float, float]
    """Of spot, the nearer contracts, the middle one and the further ones."""
    last_beta: float


# The likelihood's peaks differ in which prices are measured almost exactly, and in whether the cycle or
# the risk premium moves the far contracts. Of 48 guesses tried on 199 windows of real prices, these twelve
# miss the highest peak in one.
_GUESSES = (
    _Guess((1.5, 1.5), 0.0, (0.5, 0.1, 0.6, 0.4), (0.1, 0.02, 0.02, 0.02), 1.0),
    _Guess((4.0, 0.7), 0.3, (0.9, 0.1, 0.6, 0.4), (0.3, 0.15, 0.01, 0.15), 1.0),
    _Guess((15.0, 1.5), 0.0, (0.3, -0.4, 0.3, 0.05), (0.02, 0.01, 0.15, 0.03), 1.6),
    _Guess((1.5, 4.0), 0.3, (0.5, 0.4, 0.6, 0.05), (0.02, 0.03, 0.01, 0.01), 1.6),
)
_FURTHER_GUESSES = (
    _Guess((0.7, 4.0), 0.0, (0.9, -0.4, 0.9, 0.15), (0.9, 0.03, 0.15, 0.15), 1.6),
    _Guess((1.5, 0.3), -0.4, (0.9, 0.1, 0.9, 0.15), (0.9, 0.01, 0.03, 0.01), 1.0),
    _Guess((4.0, 4.0), -0.4, (0.5, 0.4, 0.9, 0.15), (0.1, 0.03, 0.03, 0.01), 1.6),
    _Guess((15.0, 0.3), 0.3, (0.9, -0.4, 0.6, 0.15), (0.02, 0.03, 0.03, 0.15), 1.6),
    _Guess((0.7, 4.0), 0.0, (0.3, -0.4, 0.3, 0.4), (0.1, 0.15, 0.03, 0.15), 1.6),
    _Guess((4.0, 0.7), -0.4, (0.5, 0.4, 0.9, 0.05), (0.3, 0.15, 0.01, 0.01), 0.6),
    _Guess((15.0, 4.0), 0.0, (0.9, 0.4, 0.3, 0.05), (0.9, 0.01, 0.15, 0.15), 1.6),
    _Guess((1.5, 1.5), 0.3, (0.9, 0.1, 0.6, 0.15), (0.9, 0.01, 0.15, 0.15), 0.6),
)
_HOPELESS = 50
"""A peak so far below the highest takes the lead only by a leap, and rounding decides where that lands."""
_MERGED = 0.05
"""A cycle that reverts at less than this rate a year has all but merged with the trend."""


def _start(guess: _Guess, change: float, k: int, bars_per_year: int) -> Peak:
    cycle, premium = np.arccos(np.exp(-np.array(guess.reversions) / bars_per_year))
    spot, near, middle, far = guess.noises
    noises = [spot] + [near] * (k // 2) + [middle] + [far] * (k - 1 - k // 2)
    trend, with_trend, alone, premium_shock = guess.shocks
    _, weight, _, _ = jin.cycle(cycle, bars_per_year)
    total = math.hypot(trend + with_trend, alone)
    shared = (with_trend * (trend + with_trend) + alone**2) / total
    cancelled = trend * alone / total
    deviations = change * np.array([total, weight * shared, weight * cancelled, premium_shock, *noises])
    betas = np.linspace(1, guess.last_beta, k)[1:]
    return Peak(np.concatenate([[cycle, math.acos(-guess.rho2), premium], deviations, np.zeros(k), betas]))


def starts(change: float, k: int, bars_per_year: int, guesses: tuple[_Guess, ...] = _GUESSES) -> list[Peak]:
    return [_start(guess, change, k, bars_per_year) for guess in guesses]


def _climb(likelihood: JinLikelihood, peaks: list[Peak], change: float, k: int) -> list[Peak]:
    return climb(likelihood, peaks, scale(change, k), roots=np.array([0, 1, 2, *range(5, 8 + k)]))


def follow(likelihood: JinLikelihood, peaks: list[Peak], change: float, k: int) -> list[Peak]:
    """From the last window's peaks to this one's. Both lists have the highest first."""
    contenders = []
    for peak in peaks:
        if peak.loglik < peaks[0].loglik - _HOPELESS:
            break
        # Shallow peaks lie close together there, and a Hessian with a history would choose one by chance.
        is_merged = likelihood.bars_per_year * (1 - math.cos(peak.theta[0])) < _MERGED
        contenders.append(Peak(peak.theta) if is_merged else peak)
    return _climb(likelihood, contenders, change, k)


def search(likelihood: JinLikelihood, change: float, k: int, has_many_peaks: bool) -> list[Peak]:
    """The peaks that can be found from nothing, highest first.

    The number of guesses never depends on where the first ones end, as rounding can decide that.
    """
    guesses = _GUESSES + _FURTHER_GUESSES if has_many_peaks else _GUESSES
    return _climb(likelihood, starts(change, k, likelihood.bars_per_year, guesses), change, k)


@cache
def compile_likelihood() -> None:
    """Compile the filter for this model, or load it from the cache."""
    likelihood = JinLikelihood(np.ones((2, 2)), np.arange(2), Prior(np.ones(4), 1.0), 12)
    _climb(likelihood, [Peak(np.ones(10), np.zeros((10, 10)))], 1.0, 1)
    jin.cycle(1.0, 12)
    predict(likelihood.system(np.ones(10)), likelihood.kalman.last(), (1,))
