"""The forecaster: the present value model, p(t + 1) = (1 + mu) p(t) - psi(t), equation 2.

The variants differ in how they predict the marginal convenience yield psi: M takes the market's
expectation, P iterates an autoregression, D estimates one for each horizon, and C adds the market's
expectation to D. The letter a stands for the AIC, and b for the BIC with its switch to HQ.
"""

from math import ceil
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, FiniteFloat, PositiveInt

from backtest import Description, Exhibit, Fit, Floats, Forecaster, History, InputError, Request
from backtest_strategies.contracts import at_ranks, interpolate
from backtest_strategies.convenience.selection import (
    Criterion,
    Equation,
    is_usable,
    iterate,
    predictability,
    select,
)
from backtest_strategies.convenience.yields import Months, Premium, by_month, risk_premium
from backtest_strategies.months import delivery_months, month_steps, months_ahead, skips_months


def _require_months(history: History, months: int) -> None:
    """Refuse a curve that never reaches so many months beyond F1."""
    maturities = history.maturities[month_steps(history), 1:]
    if not skips_months(maturities):
        history.require(1 + months)
    elif (reach := np.nanmax(delivery_months(maturities))) < months:
        raise InputError(
            f"needs a contract {months} months beyond F1, and the curve ends after {reach:.0f}. "
            "Shorten the horizons, or supply more contracts."
        )


def _to_contracts(history: History, request: Request, ahead: Floats) -> Floats:
    """(targets, horizons): today's spread from the month that the path has reached to the target.

    The path moves one month along the curve in each month. Where months are skipped, `Fn` does not.
    """
    places = delivery_months(history.maturities[-1:, 1:])[0]
    spreads = at_ranks(history, request.ranks) - interpolate(ahead, places, history.curve[-1, 1:])
    # Beyond the curve, the path itself is the best guess of F1.
    return np.where(np.isnan(spreads) & (np.array(request.columns) == 1)[:, None], 0.0, spreads)


def _meanings(fit: Fit) -> dict[str, str]:
    meanings = {
        "risk_premium": f"The return above interest, a month: {fit.state[0].value * 12:.1%} a year.",
        "risk_premium_std_error": "The standard error of that premium.",
        "bdm": "Tests whether F1 and F2 move together in the long run, as they do if it is well below -3.",
    }
    for j in range(1, len(fit.state[1]) + 1):
        meanings |= {
            f"lag_order_{j}": f"The months of past yields that forecast the yield of month {j}.",
            f"switched_to_hq_{j}": "1 if BIC left autocorrelation, so that HQ chose those lags.",
            f"market_weight_{j}": f"The weight on the yield that the curve implies for month {j}.",
        }
    return {name: meanings[name] for name in fit.parameters}


class ConvenienceYield(Forecaster):
    """Knetsch's model: the price is the present value of convenience yields, which are easier to predict."""

    __backtest_inline__ = True

    variant: Literal["M", "Pa", "Pb", "Da", "Db", "Ca", "Cb"] = "M"
    """Yields from the Market, a Plug-in or Direct autoregression, or Combined; by AIC (a) or BIC (b)."""
    rates: Annotated[dict[PositiveInt, str | FiniteFloat], Field(min_length=1)] = {1: "rate"}
    """Months to that interest rate, in percent a year: the name of a series, or a constant."""
    max_lag: PositiveInt = 13
    """The longest lag tried, in months, if the sample allows."""

    def _months(self, history: History, request: Request) -> Months:
        return by_month(history, self.rates, ceil(months_ahead(history, request)[-1]))

    def check(self, history: History, request: Request) -> None:
        history.require(1, 2, *(rate for rate in self.rates.values() if isinstance(rate, str)))
        ahead, farthest = ceil(months_ahead(history, request)[-1]), max(request.columns)
        if self.variant == "M" or farthest > 1:
            _require_months(history, max(farthest, 1) - 1 + ahead)
        if self.variant[0] == "C" and ahead > 1:
            _require_months(history, 2)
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
        if kind == "M":
            equations = []
        elif kind == "P":
            equations = [select(psi, 1, criterion, self.max_lag)]
        else:
            equations = [select(psi, j, criterion, self.max_lag, others.get(j)) for j in steps]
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
        ahead, uneven = months_ahead(history, request), skips_months(history.maturities[-1:, 1:])
        forecasts = []
        for row, rank in enumerate(request.columns):
            if rank == 0:  # growth from a price that is not positive has no meaning
                grown = spot * path / path[0] if path[0] > 0 else spot + path - path[0]
                forecasts.append(np.interp(ahead, steps, grown))
            elif uneven:
                forecasts.append(np.interp(ahead, steps, path) + _to_contracts(history, request, ahead)[row])
            elif rank == 1:
                forecasts.append(np.interp(ahead, steps, path))
            else:  # a later contract departs from today's curve by as much as the first does
                spreads = at_ranks(history, rank + steps) - at_ranks(history, 1 + steps)
                forecasts.append(np.interp(ahead, steps, path + spreads))
        return np.array(forecasts)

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
        return Description({"risk_premium": premium.std_error}, exhibits=exhibits, meanings=_meanings(fit))
