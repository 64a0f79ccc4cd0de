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

from collections.abc import Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from backtest import Description, Exhibit, Fit, Floats, Forecast, Forecaster, History, InputError, Request
from backtest_strategies.compiled import compiled
from backtest_strategies.contracts import Contracts
from backtest_strategies.statespace.bands import named_states, normal_quantiles
from backtest_strategies.statespace.estimation import Objective, Peak, climb_all, compile_search, std_errors
from backtest_strategies.statespace.kernel import Ints
from backtest_strategies.statespace.system import Kalman, States, System, compile_kernel

_FEWEST_BARS = 24


@compiled
def _fill(
    theta: Floats,
    leads: Ints,
    slopes: Floats,
    T: Floats,
    c: Floats,
    Q: Floats,
    Z: Floats,
    d: Floats,
    H: Floats,
) -> None:
    """The system for prices that mature in `leads` bars, spot first, and dZ[:, 1:3] / d(rho1, rho2)."""
    k = len(leads) - 1
    rho2 = np.sin(theta[1])
    rho1 = np.sin(theta[0]) * (1 - rho2)
    T[0, 0], T[1, 1], T[1, 2], T[2, 1], T[3, 3] = 1.0, rho1, rho2, 1.0, np.sin(theta[2])
    Q[0, 0], Q[1, 1], Q[3, 3] = theta[3] ** 2, theta[4] ** 2 + theta[5] ** 2, theta[6] ** 2
    Q[0, 1] = Q[1, 0] = theta[3] * theta[4]
    # E c(t + lead) = u c(t) + w c(t-1); u1 is du/drho1, and so on.
    lead, u, w, u1, u2, w1, w2 = 0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for n in range(k + 1):
        while lead < leads[n]:
            u1, u2, w1, w2 = rho1 * u1 + w1 + u, rho1 * u2 + w2, rho2 * u1, rho2 * u2 + u
            lead, u, w = lead + 1, rho1 * u + w, rho2 * u
        Z[n, 0], Z[n, 1], Z[n, 2], H[n] = 1.0, u, w, theta[7 + n] ** 2
        slopes[n, 0], slopes[n, 1], slopes[n, 2], slopes[n, 3] = u1, u2, w1, w2
        if n:
            d[n], Z[n, 3] = theta[7 + k + n], theta[6 + 2 * k + n] if n > 1 else 1.0


@compiled
def _chain(
    theta: Floats, slopes: Floats, dT: Floats, dQ: Floats, dZ: Floats, dd: Floats, dH: Floats
) -> Floats:
    """The gradient by `theta`, from the gradient by the system."""
    k, gradient = len(dd) - 1, np.zeros(len(theta))
    rho1, rho2 = dT[1, 1], dT[1, 2]
    for n in range(k + 1):
        rho1 += dZ[n, 1] * slopes[n, 0] + dZ[n, 2] * slopes[n, 2]
        rho2 += dZ[n, 1] * slopes[n, 1] + dZ[n, 2] * slopes[n, 3]
        gradient[7 + n] = 2 * theta[7 + n] * dH[n]
        if n:
            gradient[7 + k + n] = dd[n]
        if n > 1:
            gradient[6 + 2 * k + n] = dZ[n, 3]
    gradient[0] = rho1 * np.cos(theta[0]) * (1 - np.sin(theta[1]))
    gradient[1] = (rho2 - rho1 * np.sin(theta[0])) * np.cos(theta[1])
    gradient[2] = dT[3, 3] * np.cos(theta[2])
    gradient[3] = 2 * (theta[3] * dQ[0, 0] + theta[4] * dQ[0, 1])
    gradient[4] = 2 * (theta[3] * dQ[0, 1] + theta[4] * dQ[1, 1])
    gradient[5] = 2 * theta[5] * dQ[1, 1]
    gradient[6] = 2 * theta[6] * dQ[3, 3]
    return gradient


def _system(theta: Floats, leads: Ints) -> System:
    system = System.zeros(4, len(leads))
    _fill(theta, leads, np.empty((len(leads), 4)), *system)
    return system


def _objective(kalman: Kalman, leads: Ints) -> Objective:
    system, slopes = System.zeros(4, len(leads)), np.empty((len(leads), 4))

    def objective(theta: Floats) -> tuple[float, Floats]:
        _fill(theta, leads, slopes, *system)
        loglik, by = kalman.gradient(system)
        return loglik, _chain(theta, slopes, by.T, by.Q, by.Z, by.d, by.H)

    return objective


def _kalman(prices: Floats, prior: tuple[float, float], ahead: int = 0) -> Kalman:
    quotes = np.vstack([prices, np.full((ahead, prices.shape[1]), np.nan)])
    return Kalman(quotes, np.nonzero(~np.isnan(quotes))[1], np.array([prior[0], 0, 0, 0]), prior[1])


def _scale(prices: Floats) -> Floats:
    """A large step in each parameter."""
    change, k = np.diff(prices[~np.isnan(prices[:, 0]), 0]).std(), prices.shape[1] - 1
    if not change > 0:
        raise InputError("the spot price never moves in the window.")
    return np.array([0.2, 0.3, 0.2] + [change / 2] * (5 + k) + [4 * change] * k + [1.0] * (k - 1))


def _starts(scale: Floats, k: int, bars_per_year: int) -> Iterator[Peak]:
    """The likelihood's peaks differ mainly in which prices are measured almost exactly."""
    change = 2 * scale[3]  # the typical change of spot, which is the unit of noise and shocks
    for spot, middle, others, premium, reversion in (
        (0.1, 0.02, 0.02, 0.4, 1.5),
        (0.9, 0.01, 0.1, 0.15, 1.5),
        (0.9, 0.02, 0.02, 0.15, 6.0),
    ):
        cycle, slow = np.arcsin(np.exp(-np.array([reversion, 1.5]) / bars_per_year))
        noise = [spot] + [middle if n == k // 2 else others for n in range(k)]
        deviations = change * np.array([0.5, 0.1, 0.6, premium, *noise])
        yield Peak(np.array([cycle, 0.0, slow, *deviations] + [0.0] * k + [1.0] * (k - 1)))


class UnobservedComponents(Forecaster):
    """Jin's model of price levels: a trend, an AR(2) cycle and a risk premium, seen in spot and futures."""

    __backtest_inline__ = True

    contracts: Contracts = (6, 12, 18)
    """The contracts to fit beside spot. Contract n matures in n months."""
    spot: Literal["spot", "F1"] = "spot"
    """The price that plays spot. Choose F1 for a market that has no spot series."""
    prior_variance: float | None = Field(None, gt=0, allow_inf_nan=False)
    """Of each state before the first bar. By default that of spot in the window; the paper has 100."""

    def _prior(self, prices: Floats) -> tuple[float, float]:
        spot = prices[~np.isnan(prices[:, 0]), 0]
        if len(spot) < 2:
            raise InputError("the window has no spot prices.")
        return float(spot.mean()), self.prior_variance or float(spot.var())

    @property
    def _columns(self) -> tuple[int, ...]:
        return (int(self.spot == "F1"), *self.contracts)

    def _leads(self, history: History) -> Ints:
        return np.array([0] + [round(n * history.bars_per_year / 12) for n in self.contracts])

    def prepare(self) -> None:
        compile_kernel(4)
        compile_search()
        _objective(_kalman(np.ones((2, 2)), (1.0, 1.0)), np.arange(2))(np.ones(10))

    def check(self, history: History, request: Request) -> None:
        if self.spot == "spot" and np.isnan(history.curve[:, 0]).all():
            raise InputError('needs a spot price. Add [data.spot], or set spot = "F1" for this forecaster.')
        if self._columns[0] in self.contracts:
            raise InputError("F1 plays spot, so it cannot be among the contracts as well. Remove it.")
        history.require(*self._columns)
        if others := [name for name, n in zip(request.targets, request.columns) if n not in self._columns]:
            raise InputError(
                f"forecasts only {self.spot} and its contracts {list(self.contracts)}, not {others[0]}. "
                "Add it to `contracts`, or change the targets."
            )
        if len(history) < _FEWEST_BARS:
            raise InputError(f"needs a window of at least {_FEWEST_BARS} bars. Raise `size`.")

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        prices, leads = history.prices(self._columns), self._leads(history)
        prior, scale = self._prior(prices), _scale(prices)
        starts = previous.state[0] if previous else _starts(scale, len(self.contracts), history.bars_per_year)
        peaks = climb_all(_objective(_kalman(prices, prior), leads), starts, scale)
        theta, _, loglik, converged = peaks[0]
        return Fit((peaks, len(history)), self._named(theta, leads), loglik, converged)

    def forecast(self, history: History, request: Request, fit: Fit) -> Forecast:
        prices, system = history.prices(self._columns), _system(fit.state[0][0].theta, self._leads(history))
        states = _kalman(prices, self._prior(prices), request.horizons[-1]).filter(system)
        bars = len(history) - 1 + np.array(request.horizons)
        rows = [self._columns.index(column) for column in request.columns]
        means, variances = States(states.means[bars], states.covariances[bars]).project(system.Z[rows])
        means, variances = (means + system.d[rows]).T, (variances + system.H[rows]).T
        return Forecast(means, normal_quantiles(means, variances, request.quantiles))

    def _named(self, theta: Floats, leads: Ints) -> dict[str, float]:
        T, _, Q, Z, d, H = (part.tolist() for part in _system(theta, leads))
        named = {"rho1": T[1][1], "rho2": T[1][2], "rho_rp": T[3][3], "sigma_tau": Q[0][0] ** 0.5}
        named |= {"sigma_c": Q[1][1] ** 0.5, "cov_tau_c": Q[0][1], "sigma_rp": Q[3][3] ** 0.5}
        named["sigma_spot"] = H[0] ** 0.5
        for row, n in enumerate(self.contracts, 1):
            named |= {f"sigma_F{n}": H[row] ** 0.5, f"mu_F{n}": d[row]}
            if row > 1:
                named[f"beta_F{n}"] = Z[row][3]
        return named

    def describe(self, history: History, fit: Fit) -> Description:
        peaks, bars = fit.state
        prices, leads, theta = history.prices(self._columns), self._leads(history), peaks[0].theta
        prior, system = self._prior(prices[:bars]), _system(theta, leads)
        sample, whole = _kalman(prices[:bars], prior), _kalman(prices, prior)
        paths = {"filter": whole.filter(system), "smoother": whole.smooth(system)}
        fitted = {method: np.full(history.curve.shape, np.nan) for method in paths}
        for method, states in paths.items():
            fitted[method][:, self._columns] = states.means @ system.Z.T + system.d
        premiums, variances = paths["smoother"].project(system.Z[1:] * [0, 0, 0, 1])
        names = [f"F{n}" for n in self.contracts]
        exhibit = Exhibit(
            "Risk premiums by contract",
            {"date": history.dates} | dict(zip(names, (premiums + system.d[1:]).T)),
            "The futures price minus the expected spot price, smoothed. Below zero, buyers earn a premium.",
            chart=True,
            std_errors=dict(zip(names, np.sqrt(variances).T)),
        )
        objective, places = _objective(sample, leads), {"trend": 0, "cycle": 1, "risk_premium": 3}
        return Description(
            std_errors(objective, theta, _scale(prices[:bars]), lambda point: self._named(point, leads)),
            sample.observations,
            {method: named_states(states, places) for method, states in paths.items()},
            fitted,
            self._columns,
            [exhibit],
        )
