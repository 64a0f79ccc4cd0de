"""Jin (2017), Does the Future Price Help Forecast the Spot Price? Equation numbers are the paper's.

    spot(t) = tau(t) + c(t) + noise                                     (1)
    tau(t)  = tau(t-1) + shock                                          (2)
    c(t)    = rho1 c(t-1) + rho2 c(t-2) + shock, correlated with tau's  (3)
    f(t, T) = E spot(t + T) + mu(T) + beta(T) rp(t) + noise             (7)
    rp(t)   = rho_rp rp(t-1) + shock                                    (8)

The state is (tau, c, lagged c, rp). The free parameters `theta`, for k contracts, are:

    0, 1, 2   angles whose sines are c's two partial autocorrelations and rho_rp, which keeps them stable
    3, 4, 5   the Cholesky factor of the covariance of tau's and c's shocks
    6         the standard deviation of rp's shock
    then      k + 1 standard deviations of noise (signed, so that they can reach zero), k mu, and
              k - 1 beta; the first beta is 1, which sets the scale of rp
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.estimation import Peak, climb
from backtest_strategies.statespace.system import Kalman, Prior, StateSpace, list_quotes, predict

_LANES = 4


@compiled
def _fill(
    leads: Ints, slopes: Floats, T: Floats, Q: Floats, Z: Floats, d: Floats, H: Floats, points: Floats,
    first: int,
) -> None:  # fmt: skip
    """A system in each lane from point `first` on, and dZ[:, 1:3] / d(rho1, rho2). The last repeats."""
    k = len(leads) - 1
    for lane in range(_LANES):
        theta = points[min(first + lane, len(points) - 1)]
        rho2 = np.sin(theta[1])
        rho1 = np.sin(theta[0]) * (1 - rho2)
        T[0, 0, lane] = 1.0
        T[1, 1, lane] = rho1
        T[1, 2, lane] = rho2
        T[2, 1, lane] = 1.0
        T[3, 3, lane] = np.sin(theta[2])
        Q[3, 3, lane] = theta[6] * theta[6]
        Q[0, 0, lane] = theta[3] * theta[3]
        Q[1, 1, lane] = theta[4] * theta[4] + theta[5] * theta[5]
        Q[0, 1, lane] = Q[1, 0, lane] = theta[3] * theta[4]
        # E c(t + lead) = u c(t) + w c(t-1); u1 is du/drho1, and so on.
        lead = 0
        u = 1.0
        w = 0.0
        u1 = 0.0
        u2 = 0.0
        w1 = 0.0
        w2 = 0.0
        for n in range(k + 1):
            while lead < leads[n]:
                # One bar further. Each new value is made from the old ones.
                u1, u2, w1, w2 = rho1 * u1 + w1 + u, rho1 * u2 + w2, rho2 * u1, rho2 * u2 + u
                u, w = rho1 * u + w, rho2 * u
                lead += 1
            Z[n, 0, lane] = 1.0
            Z[n, 1, lane] = u
            Z[n, 2, lane] = w
            H[n, lane] = theta[7 + n] * theta[7 + n]
            slopes[lane, n, 0] = u1
            slopes[lane, n, 1] = u2
            slopes[lane, n, 2] = w1
            slopes[lane, n, 3] = w2
            if n:
                d[n, lane] = theta[7 + k + n]
                Z[n, 3, lane] = theta[6 + 2 * k + n] if n > 1 else 1.0


@compiled
def _chain(
    slopes: Floats, dT: Floats, dQ: Floats, dZ: Floats, dd: Floats, dH: Floats, by_lane: Floats,
    points: Floats, first: int, logliks: Floats, gradients: Floats,
) -> None:  # fmt: skip
    """Fill in each point's log-likelihood, and its gradient from that by its lane's system."""
    k = len(dd) - 1
    for lane in range(min(len(points) - first, _LANES)):
        theta = points[first + lane]
        gradient = gradients[first + lane]
        logliks[first + lane] = by_lane[lane]
        by_rho1 = dT[1, 1, lane]
        by_rho2 = dT[1, 2, lane]
        for n in range(k + 1):
            by_rho1 += dZ[n, 1, lane] * slopes[lane, n, 0] + dZ[n, 2, lane] * slopes[lane, n, 2]
            by_rho2 += dZ[n, 1, lane] * slopes[lane, n, 1] + dZ[n, 2, lane] * slopes[lane, n, 3]
            gradient[7 + n] = 2 * theta[7 + n] * dH[n, lane]
            if n:
                gradient[7 + k + n] = dd[n, lane]
            if n > 1:
                gradient[6 + 2 * k + n] = dZ[n, 3, lane]
        gradient[0] = by_rho1 * np.cos(theta[0]) * (1 - np.sin(theta[1]))
        gradient[1] = (by_rho2 - by_rho1 * np.sin(theta[0])) * np.cos(theta[1])
        gradient[2] = dT[3, 3, lane] * np.cos(theta[2])
        gradient[3] = 2 * (theta[3] * dQ[0, 0, lane] + theta[4] * dQ[0, 1, lane])
        gradient[4] = 2 * (theta[3] * dQ[0, 1, lane] + theta[4] * dQ[1, 1, lane])
        gradient[5] = 2 * theta[5] * dQ[1, 1, lane]
        gradient[6] = 2 * theta[6] * dQ[3, 3, lane]


class JinLikelihood:
    """Of a window's prices, spot first, that mature in `leads` bars."""

    def __init__(self, prices: Floats, leads: Ints, prior: Prior) -> None:
        starts, rows, values = list_quotes(prices)
        self.kalman = Kalman(starts, rows, values, prior, height=len(leads), lanes=_LANES)
        self.observations = len(rows)
        slopes = np.empty((_LANES, len(leads), 4))
        T, _, Q, Z, d, H = self.kalman.system
        dT, _, dQ, dZ, dd, dH = self.kalman.derivatives
        self._fill = partial(_fill, leads, slopes, T, Q, Z, d, H)
        self._chain = partial(_chain, slopes, dT, dQ, dZ, dd, dH)

    def system(self, theta: Floats) -> StateSpace:
        """The system that `kalman` filters from here on."""
        self._fill(theta[None], 0)
        return StateSpace(*[part[..., 0].copy() for part in self.kalman.system])

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        logliks = np.empty(len(points))
        gradients = np.empty(points.shape)
        for first in range(0, len(points), _LANES):
            self._fill(points, first)
            by_lane = self.kalman.loglik()
            self.kalman.differentiate()
            self._chain(by_lane, points, first, logliks, gradients)
        return logliks, gradients


def named(theta: Floats, contracts: tuple[int, ...]) -> dict[str, float]:
    """The parameters as the paper writes them."""
    k = len(contracts)
    autocorrelation, rho2, rho_rp = np.sin(theta[:3]).tolist()
    sigma_tau, c_with_tau, c_alone, sigma_rp, sigma_spot = theta[3:8].tolist()
    noises = theta[8 : 8 + k].tolist()
    mus = theta[8 + k : 8 + 2 * k].tolist()
    betas = theta[8 + 2 * k :].tolist()
    parameters = {
        "rho1": autocorrelation * (1 - rho2),
        "rho2": rho2,
        "rho_rp": rho_rp,
        "sigma_tau": abs(sigma_tau),
        "sigma_c": (c_with_tau**2 + c_alone**2) ** 0.5,
        "cov_tau_c": sigma_tau * c_with_tau,
        "sigma_rp": abs(sigma_rp),
        "sigma_spot": abs(sigma_spot),
    }
    for place, rank in enumerate(contracts):
        parameters[f"sigma_F{rank}"] = abs(noises[place])
        parameters[f"mu_F{rank}"] = mus[place]
        if place:
            parameters[f"beta_F{rank}"] = betas[place - 1]
    return parameters


def scale(change: float, k: int) -> Floats:
    """A large step in each parameter, for `k` contracts and a spot price whose typical `change` is this."""
    return np.array([0.2, 0.3, 0.2] + [change / 2] * (5 + k) + [4 * change] * k + [1.0] * (k - 1))


class _Guess(NamedTuple):
    """Where a search starts. Standard deviations are in typical changes of the spot price."""

    reversions: tuple[float, float]
    """Of the cycle and of the risk premium, a year."""
    rho2: float
    shocks: tuple[float, float, float, float]
    """theta[3:7]"""
    noises: tuple[float, float, float, float]
    """Of spot, the nearer contracts, the middle one and the further ones."""
    last_beta: float


# The likelihood's peaks differ in which prices are measured almost exactly, and in whether the cycle or
# the risk premium moves the far contracts.
_GUESSES = (
    _Guess((1.5, 1.5), 0.0, (0.5, 0.1, 0.6, 0.4), (0.1, 0.02, 0.02, 0.02), 1.0),
    _Guess((0.7, 4.0), 0.0, (0.3, -0.4, 0.3, 0.4), (0.1, 0.15, 0.03, 0.15), 1.6),
    _Guess((0.3, 1.5), 0.3, (0.3, -0.4, 0.9, 0.05), (0.02, 0.01, 0.03, 0.03), 1.6),
    _Guess((1.5, 1.5), 0.0, (0.5, 0.1, 0.6, 0.15), (0.9, 0.1, 0.01, 0.1), 1.0),
)
_FURTHER_GUESSES = (
    _Guess((15.0, 4.0), 0.0, (0.5, 0.1, 0.9, 0.05), (0.9, 0.15, 0.15, 0.01), 1.0),
    _Guess((1.5, 4.0), 0.3, (0.5, 0.4, 0.6, 0.05), (0.02, 0.03, 0.01, 0.01), 1.6),
    _Guess((1.5, 4.0), 0.3, (0.9, -0.4, 0.9, 0.05), (0.1, 0.03, 0.03, 0.03), 1.6),
    _Guess((1.5, 0.3), -0.4, (0.9, 0.1, 0.9, 0.15), (0.9, 0.01, 0.03, 0.01), 1.0),
)


def _start(guess: _Guess, change: float, k: int, bars_per_year: int) -> Peak:
    cycle, premium = np.arcsin(np.exp(-np.array(guess.reversions) / bars_per_year))
    spot, near, middle, far = guess.noises
    noises = [spot] + [near] * (k // 2) + [middle] + [far] * (k - 1 - k // 2)
    deviations = change * np.array([*guess.shocks, *noises])
    betas = np.linspace(1, guess.last_beta, k)[1:]
    return Peak(np.concatenate([[cycle, guess.rho2, premium], deviations, np.zeros(k), betas]))


def starts(change: float, k: int, bars_per_year: int, guesses: tuple[_Guess, ...] = _GUESSES) -> list[Peak]:
    return [_start(guess, change, k, bars_per_year) for guess in guesses]


def follow(likelihood: JinLikelihood, peaks: list[Peak], change: float, k: int) -> list[Peak]:
    """The distinct peaks above these, highest first."""
    return climb(likelihood, peaks, scale(change, k), roots=np.arange(5, 8 + k))


def search(likelihood: JinLikelihood, change: float, k: int, bars_per_year: int) -> list[Peak]:
    """The peaks that can be found from nothing, highest first."""
    peaks = follow(likelihood, starts(change, k, bars_per_year), change, k)
    if len(peaks) < len(_GUESSES):
        return peaks
    # No two guesses met, so there are likely more peaks than these.
    return follow(likelihood, peaks + starts(change, k, bars_per_year, _FURTHER_GUESSES), change, k)


@cache
def compile_likelihood() -> None:
    """Compile the filter for this model, or load it from the cache."""
    likelihood = JinLikelihood(np.ones((2, 2)), np.arange(2), Prior(np.ones(4), 1.0))
    likelihood(np.ones((1, 10)))
    predict(likelihood.system(np.ones(10)), likelihood.kalman.last(), (1,))
