"""The forecasters `two_factor` and `n_factor`. `factors.py` has their equations."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveInt

from backtest import Description, Fit, Floats, Forecast, Forecaster, History, InputError, Request
from backtest_strategies.contracts import Contracts, interpolate, logs
from backtest_strategies.statespace import meanings, seasons
from backtest_strategies.statespace.bands import named_states, normal_quantiles
from backtest_strategies.statespace.coding import Coding
from backtest_strategies.statespace.estimation import Peak, climb, std_errors
from backtest_strategies.statespace.factor_exhibits import exhibits, fitted_prices
from backtest_strategies.statespace.factor_likelihood import FactorLikelihood, compile_likelihood
from backtest_strategies.statespace.factors import Factors

_NEW_SHARE = 0.04
"""Of the window's bars. Once so many are new, factors that have merged are tried apart."""
_WIDE_GAP = 1.0
"""Between their kappas then, a year."""
_OFF_THE_BOUND = 0.03
"""A warm start's least gap. At `LEAST_GAP` the likelihood is too flat to show that a peak has moved away."""
_FEWEST_BARS = 24
_LEAST_SPAN = 0.25  # years


@dataclass(frozen=True)
class _FactorEstimate:
    peak: Peak
    columns: list[int]
    coding: Coding
    curve: Floats
    """That of the history which it was estimated on."""
    last: tuple[Floats, Floats]
    """The mean and covariance of the state at the end of that history."""
    searched: np.datetime64
    """The origin of the last search from factors that lay apart."""

    def is_stale(self, history: History) -> bool:
        """A warm start cannot part two factors that have merged, so it needs a rival as new bars come in."""
        new = len(history) - history.dates.searchsorted(self.searched, side="right")
        return bool(new >= _NEW_SHARE * len(history)) and self.coding.decode(self.peak.theta).merged


def _carried_errors(history: History, request: Request, factors: Factors, state: Floats) -> Floats:
    """(targets, horizons): the origin's pricing error of the contract that will be the target, else zero."""
    years = history.maturities[-1]
    Z, d = factors.pricing(years)
    cycle = seasons.cycle(factors.seasons, history.dates[-1], years)
    errors = logs(history.curve[-1]) - Z @ state - d - cycle
    return np.nan_to_num(interpolate(request.ranks, np.arange(len(errors), dtype=float), errors))


class FactorModel(Forecaster):
    __backtest_imports__ = ("numba", __name__)

    contracts: Contracts | None = None
    """The contracts to fit; by default every quote."""
    measure: Literal["physical", "risk_neutral"] = "physical"
    """The measure under which the forecast is the expected price."""
    carry_error: bool = False
    """Carry forward the origin's pricing error of the contract that will be the target."""
    harmonics: int = Field(0, ge=0, le=5)
    """Waves in a yearly cycle by delivery date: 1 has one peak a year, and 3 suits natural gas."""
    noise_by_contract: bool = False
    """Give each contract a noise variance of its own."""

    @property
    @abstractmethod
    def coding(self) -> Coding:
        """The paper's, without seasons or noise by contract."""

    @property
    @abstractmethod
    def states(self) -> dict[str, int]:
        """Each factor's name and place."""

    @abstractmethod
    def named(self, factors: Factors) -> dict[str, float]:
        """The factors' parameters as the paper writes them."""

    @abstractmethod
    def noise_names(self, columns: list[int]) -> list[str]:
        """One for each group of quotes."""

    @property
    @abstractmethod
    def parts(self) -> str:
        """What the log price is the sum of, in words."""

    def _about(self) -> str:
        season = ", plus a yearly cycle by delivery date" if self.harmonics else ""
        noise = "noise of its own size" if self.noise_by_contract else "noise"
        return (
            f"The log spot price is {self.parts}{season}; a contract is the price expected at its expiry, "
            f"less a risk premium, plus {noise}."
        )

    def _parameters(self, factors: Factors, columns: list[int]) -> dict[str, float]:
        noises = dict(zip(self.noise_names(columns), np.sqrt(factors.noise).tolist()))
        return self.named(factors) | noises | seasons.named(factors.seasons)

    def _columns(self, history: History) -> list[int]:
        width = history.curve.shape[1]
        columns = [n for n in self.contracts or range(1, width) if n < width]
        if self.noise_by_contract:  # a contract without quotes has no variance to estimate
            return [n for n in columns if (history.curve[:, n] > 0).any()]
        return columns

    def _coding(self, history: History, columns: list[int]) -> Coding:
        quotes = logs(history.curve[:, columns])
        if np.isnan(quotes).all():
            raise InputError("the window has no positive futures price.")
        near, far = np.quantile(history.maturities[:, columns][~np.isnan(quotes)], [0.02, 0.95]).tolist()
        span = (near, max(far, near + _LEAST_SPAN))
        coding = replace(self.coding, harmonics=self.harmonics, level=float(np.nanmean(quotes)), span=span)
        return replace(coding, groups=len(columns), vanishing=True) if self.noise_by_contract else coding

    def prepare(self) -> None:
        compile_likelihood(self.coding.factors)

    def check(self, history: History, request: Request) -> None:
        history.require(*self.contracts or ())
        quoted = (history.curve[:, self._columns(history)] > 0).any(axis=0).sum()
        if quoted < self.coding.factors + 1:
            raise InputError(
                f"needs at least {self.coding.factors + 1} futures contracts, and has {quoted}. "
                "Give a longer curve in [data.futures], or fit fewer factors."
            )
        if len(history) < _FEWEST_BARS:
            raise InputError(f"needs a window of at least {_FEWEST_BARS} bars. Raise `size`.")
        if self.harmonics:
            most = seasons.most_harmonics(history, self._columns(history))
            if self.harmonics > most:
                raise InputError(
                    f"has contracts that expire at too few times of the year for {self.harmonics} harmonics. "
                    f"Set harmonics = {most}, or give it more contracts or a longer window."
                )

    def _season_message(self, history: History, columns: list[int]) -> str:
        if self.harmonics or not seasons.is_seasonal(history):
            return ""
        harmonics = max(1, min(3, seasons.most_harmonics(history, columns)))
        return f"the curve is seasonal and this model is not. Set harmonics = {harmonics}"

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        columns = self._columns(history)
        if previous and self.noise_by_contract and previous.state.columns != columns:
            previous = None  # its parameters are those of other contracts
        coding = previous.state.coding if previous else self._coding(history, columns)
        likelihood = FactorLikelihood.of(history, columns, coding)
        searched = history.dates[-1]
        if not previous:
            starts = [likelihood.search(seasons.first_guess(history, columns, self.harmonics))]
        else:
            last = previous.state.peak
            moved = coding.parted(last.theta, _OFF_THE_BOUND)
            # At the bound, a Hessian with a history would choose among shallow peaks by chance.
            starts = [last if np.array_equal(moved, last.theta) else Peak(moved)]
            if previous.state.is_stale(history):
                starts.append(Peak(coding.parted(last.theta, _WIDE_GAP)))
            else:
                searched = previous.state.searched
        peak = climb(likelihood, starts, coding.scale, coding.roots)[0]
        factors = coding.decode(peak.theta)
        estimate = _FactorEstimate(peak, columns, coding, history.curve, likelihood.last(factors), searched)
        message = previous.message if previous else self._season_message(history, columns)
        return Fit(estimate, self._parameters(factors, columns), peak.loglik, peak.converged, message)

    def _likelihood(self, history: History, estimate: _FactorEstimate) -> FactorLikelihood:
        """A contract that was first quoted after the fit counts too, unless it needs a noise of its own."""
        columns = estimate.columns if self.noise_by_contract else self._columns(history)
        return FactorLikelihood.of(history, columns, estimate.coding)

    def forecast(self, history: History, request: Request, fit: Fit) -> Forecast:
        factors = fit.state.coding.decode(fit.state.peak.theta)
        state, state_covariance = fit.state.last
        if history.curve is not fit.state.curve:
            state, state_covariance = self._likelihood(history, fit.state).last(factors)
        drift = factors.drift if self.measure == "physical" else factors.neutral_drift
        decay, shift, shock_covariance = factors.moments(request.years, drift)
        shape = request.maturities.shape  # (targets, horizons)
        Z, d = factors.pricing(request.maturities.ravel())
        Z = Z.reshape(*shape, -1)
        means = (Z * (decay * state + shift)).sum(axis=2) + d.reshape(shape)
        means += seasons.cycle(factors.seasons, request.dates, request.maturities)
        variances = np.einsum("thi,hij,thj->th", Z, shock_covariance, Z)
        if self.carry_error:
            means += _carried_errors(history, request, factors, state)
        # A target that was not fitted takes the noise of the next contract that was, or else of the last.
        groups = np.minimum(np.searchsorted(fit.state.columns, request.columns), len(factors.noise) - 1)
        noise = factors.noise[groups, None]
        from_state = np.einsum("thi,ij,thj->th", Z * decay, state_covariance, Z * decay)
        total_variances = variances + from_state + noise
        quantiles = normal_quantiles(means, total_variances, request.quantiles)
        return Forecast(np.exp(means + variances / 2), np.exp(quantiles))

    def describe(self, history: History, fit: Fit) -> Description:
        estimate: _FactorEstimate = fit.state
        theta = estimate.peak.theta
        coding = estimate.coding
        factors = coding.decode(theta)
        bars = len(estimate.curve)
        whole = self._likelihood(history, estimate)
        sample = FactorLikelihood.of(history, estimate.columns, coding, bars)
        paths = {"filter": whole.filter(factors), "smoother": whole.smooth(factors)}

        def parameters_at(point: Floats) -> dict[str, float]:
            return self._parameters(coding.decode(point), estimate.columns)

        return Description(
            std_errors(sample, theta, coding.scale, parameters_at),
            sample.observations,
            {method: named_states(path, self.states) for method, path in paths.items()},
            {method: fitted_prices(history, factors, path.means) for method, path in paths.items()},
            self._columns(history),
            exhibits(history, factors, paths["filter"].means[:bars]),
            about=self._about(),
            meanings=meanings.of_factor_model(fit.parameters),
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

    @property
    def parts(self) -> str:
        return "a short-term factor that reverts quickly and a long-term one that reverts slowly (He et al.)"

    def named(self, factors: Factors) -> dict[str, float]:
        gamma, kappa = factors.kappa.tolist()
        sigma, rho = _volatilities(factors)
        lambda_xi, lambda_chi = factors.drift - factors.neutral_drift
        return {
            "kappa": kappa,
            "gamma": gamma,
            "mu": factors.drift[0],
            "sigma_chi": sigma[1],
            "sigma_xi": sigma[0],
            "rho": rho[0][1],
            "lambda_chi": lambda_chi,
            "lambda_xi": lambda_xi,
        }

    def noise_names(self, columns: list[int]) -> list[str]:
        return [f"s_F{n}" for n in columns] if self.noise_by_contract else ["s1", "s2"]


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

    @property
    def parts(self) -> str:
        others = ""
        if self.factors == 2:
            others = " and a factor that reverts"
        elif self.factors > 2:
            others = f" and {self.factors - 1} factors that revert at different speeds"
        return f"a random walk with drift{others} (Cortazar and Naranjo)"

    def named(self, factors: Factors) -> dict[str, float]:
        n = self.factors
        sigma, rho = _volatilities(factors)
        premiums = factors.drift - factors.neutral_drift
        parameters = {f"kappa_{i + 1}": factors.kappa[i] for i in range(1, n)}
        parameters |= {f"sigma_{i + 1}": sigma[i] for i in range(n)}
        for i in range(n):
            parameters |= {f"rho_{i + 1}_{j + 1}": rho[i][j] for j in range(i)}
        parameters["mu"] = factors.drift[0]
        return parameters | {f"lambda_{i + 1}": premiums[i] for i in range(n)}

    def noise_names(self, columns: list[int]) -> list[str]:
        return [f"xi_F{n}" for n in columns] if self.noise_by_contract else ["xi"]
