"""Functional time series (Kearney and Shang, 2019, section 3.1).

Each bar's log returns are a function of maturity, X(m), linear between the contracts. By equation 2,

    X(m) = mean(m) + sum of score(k) component(k, m)

where the components are orthonormal under the integral over maturity. Each score is forecast by
damped-trend exponential smoothing.
"""

from dataclasses import dataclass
from functools import cache
from typing import Annotated

import numpy as np
from pydantic import Field

from backtest import Description, Exhibit, Fit, Floats, Forecaster, History, InputError, Request
from backtest_strategies.contracts import Contracts
from backtest_strategies.curve_returns import damped_trend
from backtest_strategies.curve_returns.returns import CONTRACTS, in_sample_losses, log_returns, to_prices

_FEWEST_RETURNS = 12


@cache
def _inner_product(ranks: tuple[int, ...]) -> Floats:
    """G such that u' G v is the integral of the product of the functions through the points u and v.

    Ranks stand for maturities. In any yearly cycle of contracts a rank's mean maturity grows evenly with
    it, and the integral is over a range of length one, so the months between contracts do not matter.
    """
    widths = np.diff(ranks) / (ranks[-1] - ranks[0])
    ends = np.append(widths, 0) + np.append(0, widths)
    return np.asarray(np.diag(ends / 3) + np.diag(widths / 6, 1) + np.diag(widths / 6, -1))


def _months_to_expiry(history: History, contracts: tuple[int, ...]) -> Floats:
    """On average over the history."""
    return np.asarray(np.round(12 * np.nanmean(history.maturities[:, list(contracts)], axis=0), 1))


@dataclass(frozen=True)
class Expansion:
    """The mean function and the principal components, at the contracts."""

    mean: Floats
    components: Floats
    """(components, contracts)"""
    shares: Floats
    """Of the variance, by component."""

    def scores(self, curves: Floats, ranks: tuple[int, ...]) -> Floats:
        """(components, bars)"""
        return np.ascontiguousarray(self.components @ _inner_product(ranks) @ (curves - self.mean).T)


def expand(curves: Floats, ranks: tuple[int, ...], variance: float) -> Expansion:
    """The fewest functional principal components that explain this share of the variance."""
    mean = curves.mean(axis=0)
    root = np.linalg.cholesky(_inner_product(ranks))
    centred = curves - mean
    values, vectors = np.linalg.eigh(root.T @ (centred.T @ centred) @ root)
    if not values[-1] > 0:
        raise InputError("the curve never moves in the window.")
    shares = np.maximum(values[::-1], 0) / np.maximum(values, 0).sum()
    kept = int(np.searchsorted(shares.cumsum(), variance - 1e-12)) + 1
    components = np.linalg.solve(root.T, vectors[:, ::-1][:, :kept]).T
    return Expansion(mean, components * np.where(components[:, :1] < 0, -1, 1), shares[:kept])


@dataclass(frozen=True)
class _FunctionalEstimate:
    expansion: Expansion
    points: list[Floats]
    """The parameters of each score's trend."""
    curve: Floats
    """That of the history which it was estimated on."""
    trends: list[damped_trend.Smoothing]
    """At the end of that history."""


class FunctionalTimeSeries(Forecaster):
    """The curve's log returns as functions of maturity, whose components follow damped trends."""

    __backtest_inline__ = True

    contracts: Annotated[Contracts, Field(min_length=2)] = CONTRACTS
    """The contracts through which the functions run. Beyond them, spot included, the functions are flat."""
    variance: Annotated[float, Field(gt=0, le=1)] = 0.99
    """The share of the variance that the components must explain."""

    def _curves(self, history: History, bars: int | None = None) -> Floats:
        """Log returns; a function runs straight past a missing one, and a bar with none is left out."""
        curves = log_returns(history.prices(self.contracts)[:bars])
        ranks = np.array(self.contracts)
        gaps = np.isnan(curves)
        if gaps.any():
            for bar in np.flatnonzero(gaps.any(axis=1) & ~gaps.all(axis=1)):
                curves[bar] = np.interp(ranks, ranks[~gaps[bar]], curves[bar, ~gaps[bar]])
            curves = curves[~gaps.all(axis=1)]
        if len(curves) < _FEWEST_RETURNS:
            raise InputError(f"needs at least {_FEWEST_RETURNS} returns of the curve. Raise `size`.")
        return curves

    def prepare(self) -> None:
        damped_trend.fit(np.arange(4.0), None)

    def check(self, history: History, request: Request) -> None:
        history.require(*self.contracts)
        self._curves(history)

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        curves = self._curves(history)
        expansion = expand(curves, self.contracts, self.variance)
        starts = dict(enumerate(previous.state.points)) if previous else {}
        points = []
        trends = []
        parameters = {"components": float(len(expansion.shares))}
        for k, scores in enumerate(expansion.scores(curves, self.contracts)):
            point = damped_trend.fit(scores, starts.get(k))
            trend = damped_trend.smooth(scores, point)
            points.append(point)
            trends.append(trend)
            parameters[f"share_{k + 1}"] = float(expansion.shares[k])
            parameters[f"alpha_{k + 1}"] = trend.alpha
            parameters[f"beta_{k + 1}"] = trend.beta
            parameters[f"phi_{k + 1}"] = trend.phi
        return Fit(_FunctionalEstimate(expansion, points, history.curve, trends), parameters)

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        expansion = fit.state.expansion
        trends = fit.state.trends
        if history.curve is not fit.state.curve:
            scores = expansion.scores(self._curves(history), self.contracts)
            trends = [damped_trend.smooth(y, point) for y, point in zip(scores, fit.state.points)]
        ahead = np.array([trend.forecast(request.horizons[-1]) for trend in trends])
        curves = (expansion.mean + ahead.T @ expansion.components).cumsum(axis=0)
        returns = [np.interp(request.columns, self.contracts, curves[h - 1]) for h in request.horizons]
        return to_prices(history, request, np.array(returns).T)

    def describe(self, history: History, fit: Fit) -> Description:
        expansion = fit.state.expansion
        curves = self._curves(history, len(fit.state.curve))
        scores = expansion.scores(curves, self.contracts)
        paths = np.array([damped_trend.predictions(y, point) for y, point in zip(scores, fit.state.points)])
        names = [f"component {k} ({share:.1%})" for k, share in enumerate(expansion.shares, 1)]
        components = Exhibit(
            "Functional components",
            {"months to expiry": _months_to_expiry(history, self.contracts)}
            | dict(zip(names, expansion.components)),
            "The shapes in which the curve moves, each with its share of the variance of log returns.",
            chart=True,
        )
        losses = in_sample_losses(self.contracts, curves, expansion.mean + paths.T @ expansion.components)
        meanings = {"components": "The number of shapes needed to explain the chosen share of the variance."}
        for k in range(1, len(names) + 1):
            meanings |= {
                f"share_{k}": f"The share of the variance of log returns that shape {k} explains.",
                f"alpha_{k}": "How much of a surprise in its score carries on: near 0, none.",
                f"beta_{k}": "How much of a surprise changes the score's trend.",
                f"phi_{k}": "The share of that trend that is left after each bar.",
            }
        return Description(exhibits=[components, losses], meanings=meanings)
