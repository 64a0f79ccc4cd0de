"""Convenience yields by month, and the risk premium that discounts them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest import Floats, History, InputError
from backtest_strategies.contracts import interpolate
from backtest_strategies.months import delivery_months, month_steps
from backtest_strategies.regression import complete


@dataclass(frozen=True)
class MonthlyMarket:
    """The market at monthly steps. Column k - 1 of `carry` and `yields` is for k months.

    As in the paper, F(k + 1) delivers k months after F1. Where no contract does, it is interpolated.
    """

    dates: Any
    price: Floats
    """F1, which stands for spot."""
    futures: Floats
    """F(2)"""
    carry: Floats
    """R(k + 1): the interest from the expiry of F1 to that of F(k + 1)."""
    yields: Floats
    """Y(k) = (1 + R(k + 1)) F1 - F(k + 1), equation 11. Y(1) is the marginal yield."""

    def expected_yields(self, premium: float) -> Floats:
        """Column j - 1: the marginal yield that the market expects j months on, equation 5."""
        return self.yields[:, 1:] - (1 + premium + self.carry[:, :1]) * self.yields[:, :-1]


def monthly_curve(history: History, bars: NDArray[np.int64], months: int) -> Floats:
    """(bars, 1 + months): the price for delivery 0, 1, ... months after F1; NaN beyond the curve."""
    prices = history.curve[bars, 1:]
    places = delivery_months(history.maturities[bars, 1:])
    wanted = np.arange(months + 1.0)
    curve = history.prices(range(1, months + 2))[bars]
    uneven = (places > np.arange(places.shape[1])).any(axis=1)
    for row in np.flatnonzero((uneven | np.isnan(curve).any(axis=1)) & ~np.isnan(curve[:, 0])):
        curve[row] = interpolate(wanted, places[row], prices[row])
    return curve


def _rate(history: History, rate: str | float) -> Floats:
    return history.series[rate] if isinstance(rate, str) else np.full(len(history), rate)


def by_month(
    history: History, rates: Mapping[int, str | float], ahead: int, bars: int | None = None
) -> MonthlyMarket:
    """The market up to so many `bars`, with yields for up to `ahead` months."""
    steps = month_steps(history, bars)
    tenors = sorted(rates)
    terms = np.arange(1, ahead + 2)
    curve = monthly_curve(history, steps, ahead)
    weights = np.array([np.interp(terms, tenors, unit) for unit in np.eye(len(tenors))])
    percent_by_tenor = np.column_stack([_rate(history, rates[tenor])[steps] for tenor in tenors])
    annual = percent_by_tenor @ weights / 100
    carry = (terms[1:] * annual[:, 1:] - annual[:, :1]) / 12
    yields = (1 + carry) * curve[:, :1] - curve[:, 1:]
    return MonthlyMarket(history.dates[steps], curve[:, 0], curve[:, 1], carry, yields)


@dataclass(frozen=True)
class Premium:
    value: float
    """A month."""
    std_error: float
    bdm: float
    """The t statistic of beta1, which tests for cointegration (Banerjee, Dolado and Mestre)."""


def risk_premium(price: Floats, futures: Floats) -> Premium:
    """1 + beta1 / beta2 in dp(t) = beta1 p(t-1) + beta2 f(t-1) + beta3 df(t) + e(t), equation 10."""
    table = complete(price[:-1], futures[:-1], np.diff(futures), np.diff(price))
    x = table[:, :3]
    y = table[:, 3]
    if len(y) < 10:
        raise InputError(
            f"needs 11 months of F1 and F2 for the risk premium, not {len(y) + 1}. Raise `size`."
        )
    beta, squares, rank, _ = np.linalg.lstsq(x, y)
    if rank < 3:
        raise InputError("F1 and F2 move in lockstep, so the risk premium cannot be estimated.")
    covariance = np.linalg.inv(x.T @ x) * squares[0] / (len(y) - 3)
    gradient = np.array([1 / beta[1], -beta[0] / beta[1] ** 2, 0.0])  # of the premium, for the delta method
    std_error = np.sqrt(gradient @ covariance @ gradient)
    bdm = beta[0] / np.sqrt(covariance[0, 0])
    return Premium(float(1 + beta[0] / beta[1]), float(std_error), float(bdm))
