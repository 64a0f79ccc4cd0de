"""The forecaster: the present value model, p(t + 1) = (1 + mu) p(t) - psi(t), equation 2.

The variants differ in how they predict the marginal convenience yield psi: M takes the market's
expectation, P iterates an autoregression, D estimates one for each horizon, and C adds the market's
expectation to D. The letter a stands for the AIC, and b for the BIC with its switch to HQ.
"""

from math import ceil
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PositiveInt

from backtest import Description, Exhibit, Fit, Floats, Forecaster, History, InputError, Request
from backtest_strategies.contracts import at_ranks
from backtest_strategies.convenience.selection import (
    Criterion,
    Equation,
    is_usable,
    iterate,
    predictability,
    select,
)
from backtest_strategies.convenience.yields import Months, Premium, by_month, risk_premium


def _months_ahead(history: History, request: Request) -> Floats:
    return np.asarray(12 * np.array(request.horizons) / history.bars_per_year)


class ConvenienceYield(Forecaster):
    """Knetsch's model: the price is the present value of convenience yields, which are easier to predict."""

    __backtest_inline__ = True

    variant: Literal["M", "Pa", "Pb", "Da", "Db", "Ca", "Cb"] = "M"
    """Yields from the Market, a Plug-in or Direct autoregression, or Combined; by AIC (a) or BIC (b)."""
    rates: Annotated[dict[PositiveInt, str], Field(min_length=1)] = {1: "rate"}
    """Months to the series that holds that interest rate, in percent a year."""
    max_lag: PositiveInt = 13
    """The longest lag tried, in months, if the sample allows."""

    def _months(self, history: History, request: Request) -> Months:
        return by_month(history, self.rates, ceil(_months_ahead(history, request)[-1]))

    def check(self, history: History, request: Request) -> None:
        history.require(1, 2, *self.rates.values())
        ahead, farthest = ceil(_months_ahead(history, request)[-1]), max(request.columns)
        if self.variant == "M" or farthest > 1:
            history.require(max(farthest, 1) + ahead)
        if self.variant[0] == "C" and ahead > 1:
            history.require(3)
        self.fit(history, request, None)

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        months = self._months(history, request)
        premium, psi = risk_premium(months.price, months.futures), months.yields[:, 0]
        kind, steps = self.variant[0], range(1, months.yields.shape[1])
        criterion: Criterion = "aic" if self.variant.endswith("a") else "bic"
        market = months.expected_yields(premium.value)
        # Footnote 9: no weight where the curve is too short to give an expectation.
        others = {j: market[:, j - 1] for j in steps if kind == "C" and is_usable(psi, market[:, j - 1], j)}
        short = [j for j in steps if kind == "C" and j not in others]
        equations = [
            select(psi, j, criterion, self.max_lag, others.get(j))
            for j in {"M": (), "P": (1,)}.get(kind, steps)
        ]
        named = {
            "risk_premium": premium.value,
            "risk_premium_std_error": premium.std_error,
            "bdm": premium.bdm,
        }
        for j, equation in enumerate(equations, 1):
            named[f"lag_order_{j}"] = len(equation.lags)
            if criterion == "bic":
                named[f"switched_to_hq_{j}"] = equation.criterion == "hq"
            if kind == "C":
                named[f"market_weight_{j}"] = equation.weight
        message = f"the curve is too short to get a weight beyond month {short[0]}" if short else ""
        return Fit((premium, equations, len(history)), named, message=message)

    def _yields(self, months: Months, premium: Premium, equations: list[Equation]) -> Floats:
        """The marginal yield in each coming month. The first is observed."""
        psi, market = months.yields[:, 0], months.expected_yields(premium.value)[-1]
        if np.isnan(psi[-1]):
            raise InputError("F1, F2 or an interest rate is missing at this origin.")
        known = np.flatnonzero(~np.isnan(psi))
        psi = np.interp(np.arange(len(psi)), known, psi[known])
        if self.variant == "M":
            return np.append(psi[-1], market)
        if self.variant[0] == "P":
            return np.append(psi[-1], iterate(equations[0], psi, len(market)))
        return np.array([psi[-1], *(eq.predict(psi, expected) for eq, expected in zip(equations, market))])

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        (premium, equations, _), months = fit.state, self._months(history, request)
        prices = [months.price[-1]]
        for psi in self._yields(months, premium, equations):
            prices.append((1 + months.carry[-1, 0] + premium.value) * prices[-1] - psi)
        path, steps, spot = np.array(prices), np.arange(len(prices), dtype=float), history.curve[-1, 0]

        def for_target(rank: int) -> Floats:
            if rank == 0:  # growth from a price that is not positive has no meaning
                return np.asarray(spot * path / path[0] if path[0] > 0 else spot + path - path[0])
            # A later contract departs from today's curve by as much as the first does.
            return (
                path if rank == 1 else path + at_ranks(history, rank + steps) - at_ranks(history, 1 + steps)
            )

        ahead = _months_ahead(history, request)
        return np.array([np.interp(ahead, steps, for_target(rank)) for rank in request.columns])

    def describe(self, history: History, fit: Fit) -> Description:
        premium, _, bars = fit.state
        months = by_month(history, self.rates, 1, bars)
        psi = months.yields[:, 0]
        changes = np.diff(months.price) / np.where(months.price > 0, months.price, np.nan)[:-1]
        criteria: tuple[Criterion, ...] = ("aic", "bic")
        measures = {
            f"{name}, {criterion.upper()}": predictability(values, criterion, self.max_lag)
            for name, values in (("convenience yield", psi), ("price change", changes))
            for criterion in criteria
        }
        exhibits = [
            Exhibit(
                "Marginal convenience yield",
                {"date": months.dates, "yield": psi},
                "The benefit of holding a unit for a month, as a price. It is negative in steep contango.",
                chart=True,
            ),
            Exhibit(
                "Risk premium",
                {
                    "percent a year": [1200 * premium.value],
                    "standard error": [1200 * premium.std_error],
                    "BDM statistic": [premium.bdm],
                },
                "The premium means little unless F1 and F2 are cointegrated, which a BDM statistic well "
                "below -3 supports.",
            ),
            Exhibit(
                "Diebold-Kilian predictability",
                {"months ahead": np.arange(1, 25)} | measures,
                "The share by which the mean squared error is below that of a two-year forecast.",
                chart=True,
            ),
        ]
        return Description({"risk_premium": premium.std_error}, exhibits=exhibits)
