"""The forecasters `two_factor` and `n_factor`. `factors.py` has their equations."""

from abc import abstractmethod
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from pydantic import PositiveInt

from backtest import Description, Fit, Floats, Forecast, Forecaster, History, InputError, Request
from backtest_strategies.contracts import Contracts, logs
from backtest_strategies.statespace.bands import named_states, normal_quantiles
from backtest_strategies.statespace.estimation import Peak, climb_all, compile_search, std_errors
from backtest_strategies.statespace.factor_exhibits import covariance_test, volatility_curve
from backtest_strategies.statespace.factors import Coding, Discrete, Factors
from backtest_strategies.statespace.kernel import Ints
from backtest_strategies.statespace.system import Kalman, System, compile_kernel


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A window's log quotes, each at its true time to expiry, under a model's free parameters."""

    coding: Coding
    kalman: Kalman
    dt: float
    years: Floats
    groups: Ints

    @classmethod
    def of(
        cls, history: History, columns: list[int], coding: Coding, bars: int | None = None
    ) -> "Likelihood":
        quotes = logs(history.curve[:bars, columns])
        quoted = ~np.isnan(quotes)
        if not quoted.any():
            raise InputError("the window has no positive futures price.")
        # Quotes with the same time to expiry and noise share a row; a complex number holds the pair.
        groups = np.minimum(np.arange(len(columns)), coding.groups - 1)
        pairs, rows = np.unique(
            (history.maturities[:bars, columns] + 1j * groups)[quoted], return_inverse=True
        )
        mean = np.zeros(coding.factors)
        mean[0] = np.nanmean(quotes[quoted.any(axis=1).argmax()])
        kalman = Kalman(quotes, rows, mean, 1.0)  # wide: one standard deviation is a factor of e in price
        return cls(coding, kalman, 1 / history.bars_per_year, pairs.real, pairs.imag.astype(np.int64))

    def system(self, theta: Floats) -> System:
        return Discrete(self.coding.decode(theta), self.dt, self.years, self.groups).system

    def __call__(self, theta: Floats) -> tuple[float, Floats]:
        discrete = Discrete(self.coding.decode(theta), self.dt, self.years, self.groups)
        loglik, by = self.kalman.gradient(discrete.system)
        return loglik, self.coding.chain(theta, discrete.chain(by))

    def search(self) -> Peak:
        """The best start on a grid of reversion speeds, and then of volatilities and noises."""

        def best(starts: list[Floats]) -> int:
            return int(np.argmax([self.kalman.loglik(self.system(theta)) for theta in starts]))

        powers, start = np.arange(self.coding.factors - 1), self.coding.start
        speeds = np.unique(
            [k * ratio**powers for k, ratio in product((0.3, 0.6, 1.2, 2.4), (2.5, 5.0))], axis=0
        )
        kappas = speeds[best([start(kappas, 0.25, 0.005) for kappas in speeds])]
        starts = [start(kappas, *rest) for rest in product((0.15, 0.3), (0.001, 0.004, 0.015, 0.06))]
        return Peak(starts[best(starts)])


class FactorModel(Forecaster):
    contracts: Contracts | None = None
    """The contracts to fit; by default every quote."""
    measure: Literal["physical", "risk_neutral"] = "physical"
    """The measure under which the forecast is the expected price."""
    carry_error: bool = False
    """Carry the target's pricing error at the origin forward."""

    @property
    @abstractmethod
    def coding(self) -> Coding: ...

    @property
    @abstractmethod
    def states(self) -> dict[str, int]:
        """Each factor's name and place."""

    @abstractmethod
    def named(self, factors: Factors) -> dict[str, float]:
        """The parameters as the paper writes them."""

    def _columns(self, history: History) -> list[int]:
        width = history.curve.shape[1]
        return [n for n in self.contracts or range(1, width) if n < width]

    def _likelihood(self, history: History, bars: int | None = None) -> Likelihood:
        return Likelihood.of(history, self._columns(history), self.coding, bars)

    def prepare(self) -> None:
        compile_kernel(self.coding.factors)
        compile_search()

    def check(self, history: History, request: Request) -> None:
        history.require(*self.contracts or ())
        quoted = (history.curve[:, self._columns(history)] > 0).any(axis=0).sum()
        if quoted < self.coding.factors + 1:
            raise InputError(
                f"needs at least {self.coding.factors + 1} futures contracts, and has {quoted}. "
                "Give a longer curve in [data.futures], or fit fewer factors."
            )
        if len(history) < 24:
            raise InputError("needs a window of at least 24 bars. Raise `size`.")

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        likelihood = self._likelihood(history)
        [peak] = climb_all(
            likelihood, [previous.state[0] if previous else likelihood.search()], self.coding.scale
        )
        named = self.named(self.coding.decode(peak.theta))
        return Fit((peak, len(history)), named, peak.loglik, peak.converged)

    def forecast(self, history: History, request: Request, fit: Fit) -> Forecast:
        likelihood, theta = self._likelihood(history), fit.state[0].theta
        factors = self.coding.decode(theta)
        state, doubt = (part[-1] for part in likelihood.kalman.filter(likelihood.system(theta)))
        drift = factors.drift if self.measure == "physical" else factors.neutral_drift
        decay, shift, spread = factors.moments(request.years, drift)
        shape = request.maturities.shape  # (targets, horizons)
        Z, d = factors.pricing(request.maturities.ravel())
        Z = Z.reshape(*shape, -1)
        means = (Z * (decay * state + shift)).sum(axis=2) + d.reshape(shape)
        variances = np.einsum("thi,hij,thj->th", Z, spread, Z)
        columns = list(request.columns)
        if self.carry_error:
            now, offset = factors.pricing(history.maturities[-1, columns])
            means += np.nan_to_num(logs(history.curve[-1, columns]) - now @ state - offset)[:, None]
        nearest = np.array(columns)[:, None] <= self._columns(history)[0]
        noise = np.where(nearest, factors.noise[0], factors.noise[-1])
        around = variances + np.einsum("thi,ij,thj->th", Z * decay, doubt, Z * decay) + noise
        quantiles = normal_quantiles(means, around, request.quantiles)
        return Forecast(np.exp(means + variances / 2), np.exp(quantiles))

    def describe(self, history: History, fit: Fit) -> Description:
        (theta, *_), bars = fit.state
        sample, whole, factors = (
            self._likelihood(history, bars),
            self._likelihood(history),
            self.coding.decode(theta),
        )
        system = whole.system(theta)
        paths = {"filter": whole.kalman.filter(system), "smoother": whole.kalman.smooth(system)}
        years, places = np.unique(history.maturities, return_inverse=True)
        Z, d = (part[places] for part in factors.pricing(years))
        fitted = {method: np.exp((Z * path.means[:, None]).sum(axis=2) + d) for method, path in paths.items()}
        means = paths["filter"].means[:bars]
        shocks = means[1:] - means[:-1] @ system.T.T - system.c
        return Description(
            std_errors(sample, theta, self.coding.scale, lambda point: self.named(self.coding.decode(point))),
            sample.kalman.observations,
            {method: named_states(path, self.states) for method, path in paths.items()},
            fitted,
            self._columns(history),
            [volatility_curve(history, bars, factors), covariance_test(history.dates[1:bars], shocks)],
        )


def _volatilities(factors: Factors) -> tuple[list[float], list[list[float]]]:
    sigma = np.sqrt(np.diag(factors.covariance))
    return sigma.tolist(), (factors.covariance / np.outer(sigma, sigma)).tolist()


class TwoFactor(FactorModel):
    """He et al.'s model of log prices: a fast and a slow factor, both mean-reverting."""

    __backtest_inline__ = True

    @property
    def coding(self) -> Coding:
        return Coding(factors=2, reverting=True, groups=2)

    @property
    def states(self) -> dict[str, int]:
        return {"chi": 1, "xi": 0}

    def named(self, factors: Factors) -> dict[str, float]:
        (gamma, kappa), (sigma, rho) = factors.kappa.tolist(), _volatilities(factors)
        (lambda_xi, lambda_chi), (s1, s2) = factors.drift - factors.neutral_drift, np.sqrt(factors.noise)
        return {
            "kappa": kappa, "gamma": gamma, "mu": factors.drift[0], "sigma_chi": sigma[1],
            "sigma_xi": sigma[0], "rho": rho[0][1], "lambda_chi": lambda_chi, "lambda_xi": lambda_xi,
            "s1": s1, "s2": s2,
        }  # fmt: skip


class NFactor(FactorModel):
    """Cortazar and Naranjo's model of log prices: a random walk and mean-reverting factors."""

    __backtest_inline__ = True

    factors: PositiveInt = 3
    """The number of factors, the random walk included."""

    @property
    def coding(self) -> Coding:
        return Coding(self.factors, reverting=False, groups=1)

    @property
    def states(self) -> dict[str, int]:
        return {f"x_{i + 1}": i for i in range(self.factors)}

    def named(self, factors: Factors) -> dict[str, float]:
        each, (sigma, rho) = range(self.factors), _volatilities(factors)
        named = {f"kappa_{i + 1}": factors.kappa[i] for i in each[1:]}
        named |= {f"sigma_{i + 1}": sigma[i] for i in each}
        named |= {f"rho_{i + 1}_{j + 1}": rho[i][j] for i in each for j in range(i)}
        named["mu"] = factors.drift[0]
        named |= {f"lambda_{i + 1}": factors.drift[i] - factors.neutral_drift[i] for i in each}
        return named | {"xi": np.sqrt(factors.noise[0])}
