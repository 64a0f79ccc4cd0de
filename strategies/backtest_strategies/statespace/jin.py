"""Jin (2017), Does the Future Price Help Forecast the Spot Price? Equation numbers are the paper's.

    spot(t) = tau(t) + c(t) + noise                                     (1)
    tau(t)  = tau(t-1) + shock                                          (2)
    c(t)    = rho1 c(t-1) + rho2 c(t-2) + shock, correlated with tau's  (3)
    f(t, T) = E spot(t + T) + mu(T) + beta(T) rp(t) + noise             (7)
    rp(t)   = rho_rp rp(t-1) + shock                                    (8)

The state is (tau, c, lagged c, rp). The free parameters `theta`, for k contracts, are:

    0, 1, 2   angles whose cosines are c's first autocorrelation, minus rho2 and rho_rp, all within -1 and 1
    3, 4, 5   the Cholesky factor of the covariance of two shocks: that of tau + c, and that of c times its
              weight (see `cycle`)
    6         the standard deviation of rp's shock
    then      k + 1 standard deviations of noise (signed, so that they can reach zero), k mu, and
              k - 1 beta; the first beta is 1, which sets the scale of rp
"""

import math

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.arrays import Ints

LANES = 4
_SLOWEST = 0.02
"""The least rate at which the cycle reverts, a year: a half-life of 35 years."""


@compiled
def cycle(angle: float, bars_per_year: int) -> tuple[float, float, float, float]:
    """c's first autocorrelation and the weight of its shock, and the derivatives of both by the angle.

    A cycle that hardly reverts merges with the trend: their shocks grow without bound, and cancel. The weight
    shrinks as they grow, so that the search meets no endless ridge.
    """
    highest = 1 - _SLOWEST / bars_per_year
    autocorrelation = highest * np.cos(angle)
    slope = -highest * np.sin(angle)
    rate = bars_per_year * (1 - autocorrelation)
    return autocorrelation, rate / (1 + rate), slope, -bars_per_year * slope / (1 + rate) ** 2


@compiled
def fill(
    points: Floats, first: int, bars_per_year: int, leads: Ints, slopes: Floats,
    T: Floats, Q: Floats, Z: Floats, d: Floats, H: Floats,
) -> None:  # fmt: skip
    """A system in each lane from point `first` on, and dZ[:, 1:3] / d(rho1, rho2). The last repeats."""
    k = len(leads) - 1
    for lane in range(LANES):
        theta = points[min(first + lane, len(points) - 1)]
        autocorrelation, weight, _, _ = cycle(theta[0], bars_per_year)
        rho2 = -np.cos(theta[1])
        rho1 = autocorrelation * (1 - rho2)
        shared = theta[4] / weight  # the part of c's shock that moves tau + c
        cancelled = theta[5] / weight
        T[0, 0, lane] = 1.0
        T[1, 1, lane] = rho1
        T[1, 2, lane] = rho2
        T[2, 1, lane] = 1.0
        T[3, 3, lane] = np.cos(theta[2])
        Q[3, 3, lane] = theta[6] * theta[6]
        Q[0, 0, lane] = (theta[3] - shared) ** 2 + cancelled**2
        Q[1, 1, lane] = shared**2 + cancelled**2
        Q[0, 1, lane] = Q[1, 0, lane] = (theta[3] - shared) * shared - cancelled**2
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
def chain(
    points: Floats, first: int, logliks: Floats, gradients: Floats, bars_per_year: int, slopes: Floats,
    dT: Floats, dQ: Floats, dZ: Floats, dd: Floats, dH: Floats, by_lane: Floats,
) -> None:  # fmt: skip
    """Fill in each point's log-likelihood, and its gradient from that by its lane's system."""
    k = len(dd) - 1
    for lane in range(min(len(points) - first, LANES)):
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
        autocorrelation, weight, slope, weight_slope = cycle(theta[0], bars_per_year)
        shared = theta[4] / weight
        cancelled = theta[5] / weight
        by_total = 2 * ((theta[3] - shared) * dQ[0, 0, lane] + shared * dQ[0, 1, lane])
        by_shared = 2 * ((theta[3] - shared) * dQ[0, 1, lane] + shared * dQ[1, 1, lane]) - by_total
        by_cancelled = 2 * cancelled * (dQ[0, 0, lane] + dQ[1, 1, lane] - 2 * dQ[0, 1, lane])
        by_weight = -(by_shared * shared + by_cancelled * cancelled) / weight
        gradient[0] = by_rho1 * (1 + np.cos(theta[1])) * slope + by_weight * weight_slope
        gradient[1] = (by_rho2 - by_rho1 * autocorrelation) * np.sin(theta[1])
        gradient[2] = -dT[3, 3, lane] * np.sin(theta[2])
        gradient[3] = by_total
        gradient[4] = by_shared / weight
        gradient[5] = by_cancelled / weight
        gradient[6] = 2 * theta[6] * dQ[3, 3, lane]


def named(theta: Floats, contracts: tuple[int, ...], bars_per_year: int) -> dict[str, float]:
    """The parameters as the paper writes them."""
    k = len(contracts)
    autocorrelation, weight, _, _ = cycle(theta[0], bars_per_year)
    rho2 = -math.cos(theta[1])
    total, weighted_shared, weighted_cancelled, sigma_rp, sigma_spot = theta[3:8].tolist()
    shared = weighted_shared / weight
    cancelled = weighted_cancelled / weight
    noises = theta[8 : 8 + k].tolist()
    mus = theta[8 + k : 8 + 2 * k].tolist()
    betas = theta[8 + 2 * k :].tolist()
    parameters = {
        "rho1": autocorrelation * (1 - rho2),
        "rho2": rho2,
        "rho_rp": math.cos(theta[2]),
        "sigma_tau": math.hypot(total - shared, cancelled),
        "sigma_c": math.hypot(shared, cancelled),
        "cov_tau_c": (total - shared) * shared - cancelled**2,
        "sigma_rp": abs(sigma_rp),
        "sigma_spot": abs(sigma_spot),
    }
    for place, rank in enumerate(contracts):
        parameters[f"sigma_F{rank}"] = abs(noises[place])
        parameters[f"mu_F{rank}"] = mus[place]
        if place:
            parameters[f"beta_F{rank}"] = betas[place - 1]
    return parameters
