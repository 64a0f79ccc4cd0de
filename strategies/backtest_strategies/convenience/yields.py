"""Convenience yields by month, and the risk premium that discounts them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from backtest import Floats, History, InputError
from backtest_strategies.regression import complete


def month_steps(history: History, bars: int | None = None) -> Any:
    """The bars that lie whole months before the last, oldest first, itself included."""
    dates = history.dates[:bars]
    if history.frequency == "monthly":
        return np.arange(len(dates))
    months = np.arange(dates[0].astype("M8[M]"), dates[-1].astype("M8[M]") + 1)
    days = np.minimum(months.astype("M8[D]") + (dates[-1] - months[-1]), (months + 1).astype("M8[D]") - 1)
    return np.searchsorted(dates, days[days >= dates[0]], side="right") - 1


class Months(NamedTuple):
    """The market at monthly steps. Column k - 1 of `carry` and `yields` is for k months."""

    dates: Any
    price: Floats
    """F1, which stands for spot."""
    futures: Floats
    """F2"""
    carry: Floats
    """R(k + 1): the interest from the expiry of F1 to that of F(k + 1)."""
    yields: Floats
    """Y(k) = (1 + R(k + 1)) F1 - F(k + 1), equation 11. Y(1) is the marginal yield."""

    def expected_yields(self, premium: float) -> Floats:
        """Column j - 1: the marginal yield that the market expects j months on, equation 5."""
        return self.yields[:, 1:] - (1 + premium + self.carry[:, :1]) * self.yields[:, :-1]


def by_month(history: History, rates: Mapping[int, str], ahead: int, bars: int | None = None) -> Months:
    steps, tenors, terms = month_steps(history, bars), sorted(rates), np.arange(1, ahead + 2)
    curve = history.prices(terms.tolist())[steps]
    for row in np.flatnonzero(np.isnan(curve).any(axis=1)):  # bridge gaps inside a curve
        if (quoted := ~np.isnan(curve[row])).any():
            curve[row] = np.interp(terms, terms[quoted], curve[row, quoted], np.nan, np.nan)
    weights = np.array([np.interp(terms, tenors, unit) for unit in np.eye(len(tenors))])
    annual = np.column_stack([history.series[rates[tenor]][steps] for tenor in tenors]) @ weights / 100
    carry = (terms[1:] * annual[:, 1:] - annual[:, :1]) / 12
    yields = (1 + carry) * curve[:, :1] - curve[:, 1:]
    return Months(history.dates[steps], curve[:, 0], curve[:, 1], carry, yields)


class Premium(NamedTuple):
    value: float
    """A month."""
    std_error: float
    bdm: float
    """The t statistic of beta1, which tests for cointegration (Banerjee, Dolado and Mestre)."""


def risk_premium(price: Floats, futures: Floats) -> Premium:
    """1 + beta1 / beta2 in dp(t) = beta1 p(t-1) + beta2 f(t-1) + beta3 df(t) + e(t), equation 10."""
    table = complete(price[:-1], futures[:-1], np.diff(futures), np.diff(price))
    x, y = table[:, :3], table[:, 3]
    if len(y) < 10:
        raise InputError(
            f"needs 11 months of F1 and F2 for the risk premium, not {len(y) + 1}. Raise `size`."
        )
    beta, squares, rank, _ = np.linalg.lstsq(x, y)
    if rank < 3:
        raise InputError("F1 and F2 move in lockstep, so the risk premium cannot be estimated.")
    covariance = np.linalg.inv(x.T @ x) * squares[0] / (len(y) - 3)
    slope = np.array([1 / beta[1], -beta[0] / beta[1] ** 2, 0.0])
    bdm = beta[0] / np.sqrt(covariance[0, 0])
    return Premium(float(1 + beta[0] / beta[1]), float(np.sqrt(slope @ covariance @ slope)), float(bdm))
