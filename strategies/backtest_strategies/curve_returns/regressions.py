"""The paper's benchmarks: the last return, and direct regressions on the last bar's predictors."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PositiveInt

from backtest import Description, Fit, Floats, Forecaster, History, InputError, Request
from backtest_strategies.contracts import Contracts, logs
from backtest_strategies.curve_returns.returns import (
    CONTRACTS,
    in_sample_losses,
    latest,
    log_returns,
    to_prices,
)
from backtest_strategies.regression import complete, least_squares


class LastReturn(Forecaster):
    """Every coming bar repeats the last log return: Kearney and Shang's "random walk", a weak benchmark."""

    __backtest_inline__ = True

    def check(self, history: History, request: Request) -> None:
        if len(history) < 2:
            raise InputError("needs a window of at least 2 bars. Raise `size`.")

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        returns = log_returns(history.curve[-2:, list(request.columns)])[0]
        if np.isnan(returns).any():
            warnings.warn("a target's last return is missing, so its latest known one is used", stacklevel=1)
            returns = latest(log_returns(history.prices(request.columns)))
        return to_prices(history, request, returns[:, None] * request.horizons)


@dataclass(frozen=True)
class _DirectEstimate:
    learnt: Any
    """What `DirectRegression.learn` returned."""
    slopes: Floats
    """(targets, horizons, 1 + predictors), the constant first. NaN where the rows are too few."""
    bars: int
    """The length of the history that it was estimated on."""


class DirectRegression(Forecaster):
    """Regresses each target's log return over each horizon on predictors known at its start."""

    __backtest_declines__ = ("the window has too few complete rows for that regression", "Raise `size`.")

    contracts: Contracts = CONTRACTS
    """The contracts that make up the curve."""

    def learn(self, history: History) -> Any:
        """Whatever `predictors` needs estimated."""

    @abstractmethod
    def predictors(self, history: History, learnt: Any, bars: int) -> Floats:
        """(bars - 1, predictors), for the last `bars` of the history but the first of them."""

    def check(self, history: History, request: Request) -> None:
        self.fit(history, request, None)

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        learnt = self.learn(history)
        x = self.predictors(history, learnt, len(history))
        log_prices = logs(history.prices(request.columns))[1:]
        slopes = np.full((len(request.columns), len(request.horizons), 1 + x.shape[1]), np.nan)
        refusals = []
        for row, y in enumerate(log_prices.T):
            for column, h in enumerate(request.horizons):
                try:
                    slopes[row, column] = least_squares(x[:-h], y[h:] - y[:-h])
                except InputError as refusal:
                    refusals.append(refusal)
        if np.isnan(slopes).all():
            raise refusals[0]
        names = ["constant", *self.names]
        first = f"{request.targets[0]}_h{request.horizons[0]}"
        parameters = {}
        if not np.isnan(slopes[0, 0]).any():
            parameters = {f"{name}_{first}": slope for name, slope in zip(names, slopes[0, 0].tolist())}
        return Fit(_DirectEstimate(learnt, slopes, len(history)), parameters)

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """Of the predictors."""

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        [now] = self.predictors(history, fit.state.learnt, 2)
        for name, value in zip(self.names, now):
            if np.isnan(value):
                raise InputError(f"{name} has no log change at this origin: it is stale, or not positive.")
        return to_prices(history, request, fit.state.slopes @ np.append(1.0, now))

    def describe(self, history: History, fit: Fit) -> Description:
        bars = fit.state.bars
        x = self.predictors(history, fit.state.learnt, len(history))[: bars - 2]
        returns = log_returns(history.prices(self.contracts))[1 : bars - 1]
        estimable = [n for n, y in enumerate(returns.T) if len(complete(x, y)) > x.shape[1] + 3]
        phrases = ["The part of the log return that no predictor explains"]
        phrases += [f"The log return for each unit of the last bar's move in {name}" for name in self.names]
        meanings = {
            parameter: f"{phrase}, at the first target and horizon."
            for parameter, phrase in zip(fit.parameters, phrases)
        }
        if not estimable:
            return Description(meanings=meanings)
        slopes = np.array([least_squares(x, returns[:, n]) for n in estimable])
        predicted = slopes[:, 0] + x @ slopes[:, 1:].T
        losses = in_sample_losses([self.contracts[n] for n in estimable], returns[:, estimable], predicted)
        return Description(exhibits=[losses], meanings=meanings)


class PrincipalComponents(DirectRegression):
    """Log returns regressed on the last bar's principal components of the curve's log returns."""

    __backtest_inline__ = True

    components: PositiveInt = 3
    """The number of components."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"component_{n + 1}" for n in range(self.components))

    def check(self, history: History, request: Request) -> None:
        if self.components > len(self.contracts):
            raise InputError(
                f"{len(self.contracts)} contracts have no {self.components} components. Ask for fewer."
            )
        history.require(*self.contracts)
        super().check(history, request)

    def learn(self, history: History) -> tuple[Floats, Floats]:
        returns = complete(log_returns(history.prices(self.contracts)))
        if len(returns) <= self.components + 3:
            raise InputError(f"the window has only {len(returns)} returns of the whole curve. Raise `size`.")
        centred = returns - returns.mean(axis=0)
        loadings = np.linalg.eigh(centred.T @ centred)[1][:, ::-1][:, : self.components]
        return returns.mean(axis=0), loadings * np.where(loadings[0] < 0, -1, 1)

    def predictors(self, history: History, learnt: tuple[Floats, Floats], bars: int) -> Floats:
        mean, loadings = learnt
        centred = log_returns(history.prices(self.contracts)[-bars:]) - mean
        scores = centred @ loadings
        known = ~np.isnan(centred[-1])
        if not known.all():  # a forecast is due all the same: the scores that best fit what is there
            scores[-1] = np.linalg.lstsq(loadings[known], centred[-1, known])[0]
        return scores


class Fundamental(DirectRegression):
    """Log returns regressed on the last bar's log changes of other series."""

    __backtest_inline__ = True

    series: Annotated[tuple[str, ...], Field(min_length=1)] = ("sp500",)
    """Names from [data.series]. The paper has the S&P 500, the VIX, the dollar and policy uncertainty."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.series

    def check(self, history: History, request: Request) -> None:
        history.require(*self.series)
        super().check(history, request)

    def predictors(self, history: History, learnt: None, bars: int) -> Floats:
        return log_returns(np.column_stack([history.series[name][-bars:] for name in self.series]))
