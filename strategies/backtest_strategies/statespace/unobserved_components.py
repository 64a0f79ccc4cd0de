"""The forecaster `unobserved_components`. `jin.py` has its equations."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from backtest import Description, Exhibit, Fit, Floats, Forecast, Forecaster, History, InputError, Request
from backtest_strategies.contracts import Contracts
from backtest_strategies.statespace import jin, jin_search, meanings
from backtest_strategies.statespace.bands import named_states, normal_quantiles
from backtest_strategies.statespace.estimation import Peak, std_errors
from backtest_strategies.statespace.seasons import is_seasonal
from backtest_strategies.statespace.system import Prior, StateSpace, predict

_FEWEST_BARS = 24
_WELL_APART = 6
"""Months. Closer prices move so alike that any of them may be the one that is measured exactly."""
_SEASONAL = "the curve is seasonal and this model is not. Prefer n_factor with harmonics"


@dataclass(frozen=True)
class _JinEstimate:
    peaks: list[Peak]
    """Highest first."""
    system: StateSpace
    """At the highest."""
    curve: Floats
    """That of the history which it was estimated on."""
    last: tuple[Floats, Floats]
    """The state at the end of that history."""


def _spot(prices: Floats) -> Floats:
    spot: Floats = prices[~np.isnan(prices[:, 0]), 0]
    if len(spot) < 2:
        raise InputError("the window has no spot prices.")
    return spot


def _deviation(values: Floats) -> float:
    """`values.std()`, in a third of the time."""
    centred = values - values.sum() / len(values)
    return float(np.sqrt(centred @ centred / len(values)))


def _typical_change(prices: Floats) -> float:
    spot = _spot(prices)
    change = _deviation(spot[1:] - spot[:-1])
    if not change > 0:
        raise InputError("the spot price never moves in the window.")
    return change


class UnobservedComponents(Forecaster):
    """Jin's model of price levels: a trend, an AR(2) cycle and a risk premium, seen in spot and futures."""

    __backtest_inline__ = True
    __backtest_imports__ = ("numba", __name__)
    __backtest_notes__ = (_SEASONAL,)  # no option of this model mends it
    __backtest_declines__ = (
        "it forecasts only spot and the contracts that it fits",
        "Add the others to `contracts`, or change the targets.",
    )

    contracts: Contracts = (6, 12, 18)
    """The contracts to fit beside spot. Contract n matures in n months."""
    spot: Literal["spot", "F1"] = "spot"
    """The price that plays spot. Choose F1 for a market that has no spot series."""
    prior_variance: float | None = Field(None, gt=0, allow_inf_nan=False)
    """Of each state before the first bar. By default that of spot in the window; the paper has 100."""

    @property
    def _columns(self) -> tuple[int, ...]:
        return (int(self.spot == "F1"), *self.contracts)

    def _likelihood(self, prices: Floats, sample: Floats, bars_per_year: int) -> jin_search.JinLikelihood:
        """Of `prices`, under the prior that `sample` gives."""
        spot = _spot(sample)
        variance = self.prior_variance or _deviation(spot) ** 2
        prior = Prior(np.array([spot.sum() / len(spot), 0.0, 0.0, 0.0]), variance)
        leads = np.array([0] + [round(n * bars_per_year / 12) for n in self.contracts])
        return jin_search.JinLikelihood(prices, leads, prior, bars_per_year)

    def prepare(self) -> None:
        jin_search.compile_likelihood()

    def check(self, history: History, request: Request) -> None:
        if self.spot == "spot" and np.isnan(history.curve[:, 0]).all():
            raise InputError('needs a spot price. Add [data.spot], or set spot = "F1" for this forecaster.')
        if self._columns[0] in self.contracts:
            raise InputError("F1 plays spot, so it cannot be among the contracts as well. Remove it.")
        history.require(*self._columns)
        if set(request.columns).isdisjoint(self._columns):
            raise InputError(
                f"forecasts only {self.spot} and its contracts {list(self.contracts)}, "
                f"not {request.targets[0]}. Add it to `contracts`, or change the targets."
            )
        if len(history) < _FEWEST_BARS:
            raise InputError(f"needs a window of at least {_FEWEST_BARS} bars. Raise `size`.")

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        prices = history.prices(self._columns)
        k = len(self.contracts)
        change = _typical_change(prices)
        likelihood = self._likelihood(prices, prices, history.bars_per_year)
        if previous:
            peaks = jin_search.follow(likelihood, previous.state.peaks, change, k)
            message = previous.message
        else:
            seasonal = is_seasonal(history)
            are_close = bool((np.diff((0, *self.contracts)) < _WELL_APART).any())
            peaks = jin_search.search(likelihood, change, k, has_many_peaks=seasonal or are_close)
            message = _SEASONAL if seasonal else ""
        best = peaks[0]
        system = likelihood.system(best.theta)
        estimate = _JinEstimate(peaks, system, history.curve, likelihood.kalman.last())
        parameters = jin.named(best.theta, self.contracts, history.bars_per_year)
        return Fit(estimate, parameters, best.loglik, best.converged, message)

    def forecast(self, history: History, request: Request, fit: Fit) -> Forecast:
        system = fit.state.system
        last = fit.state.last
        if history.curve is not fit.state.curve:
            prices = history.prices(self._columns)
            likelihood = self._likelihood(prices, prices, history.bars_per_year)
            system = likelihood.system(fit.state.peaks[0].theta)
            last = likelihood.kalman.last()
        states = predict(system, last, request.horizons)
        Z, d, H = system.measurement
        is_fitted = [rank in self._columns for rank in request.columns]
        rows = [self._columns.index(rank) for rank in request.columns if rank in self._columns]
        state_means, state_variances = states.project(Z[rows])
        means, variances = np.full((2, len(request.columns), len(request.horizons)), np.nan)
        means[is_fitted] = (state_means + d[rows]).T
        variances[is_fitted] = (state_variances + H[rows]).T
        return Forecast(means, normal_quantiles(means, variances, request.quantiles))

    def describe(self, history: History, fit: Fit) -> Description:
        prices = history.prices(self._columns)
        theta = fit.state.peaks[0].theta
        sample_prices = prices[: len(fit.state.curve)]
        sample = self._likelihood(sample_prices, sample_prices, history.bars_per_year)
        whole = self._likelihood(prices, sample_prices, history.bars_per_year)
        system = whole.system(theta)
        paths = {"filter": whole.kalman.filter(), "smoother": whole.kalman.smooth()}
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
        scale = jin_search.scale(_typical_change(sample_prices), len(self.contracts))
        places = {"trend": 0, "cycle": 1, "risk_premium": 3}
        named = partial(jin.named, contracts=self.contracts, bars_per_year=history.bars_per_year)
        errors = std_errors(sample, theta, scale, named)
        named_paths = {method: named_states(states, places) for method, states in paths.items()}
        return Description(
            errors,
            sample.observations,
            named_paths,
            fitted,
            self._columns,
            [exhibit],
            about="The spot price is a trend that wanders plus a cycle that dies out (Jin); a contract is "
            "the price expected at its expiry, plus a risk premium that varies, plus noise.",
            meanings=meanings.of_unobserved_components(fit.parameters, history.bars_per_year),
        )
