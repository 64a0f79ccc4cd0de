"""The forecaster: the present value model, p(t + 1) = (1 + mu) p(t) - psi(t), equation 2.

The variants differ in how they predict the marginal convenience yield psi: M takes the market's
expectation, P iterates an autoregression, D estimates one for each horizon, and C adds the market's
expectation to D. The letter a stands for the AIC, and b for the BIC with its switch to HQ.
"""

from dataclasses import dataclass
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
from backtest_strategies.convenience.yields import MonthlyMarket, Premium, by_month, risk_premium
from backtest_strategies.months import delivery_months, month_steps, months_ahead, skips_months


@dataclass(frozen=True)
class _YieldEstimate:
    premium: Premium
    equations: list[Equation]
    """For the yield 1, 2, ... months on. The plug-in variants have one, and the market's none."""
    bars: int
    """The length of the history that it was estimated on."""


def _require_months(history: History, months: int) -> None:
    """Refuse a curve that never reaches so many months beyond F1."""
    maturities = history.maturities[month_steps(history), 1:]
    if not skips_months(maturities):
        history.require(1 + months)
        return
    reach = np.nanmax(delivery_months(maturities))
    if reach < months:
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


def _to_targets(history: History, request: Request, path: Floats) -> Floats:
    """(targets, horizons), from the `path` of F1 at 0, 1, 2, ... months on."""
    steps = np.arange(len(path), dtype=float)
    ahead = months_ahead(history, request)
    spot = history.curve[-1, 0]
    forecasts = []
    for row, rank in enumerate(request.columns):
        if rank == 0:  # growth from a price that is not positive has no meaning
            grown = spot * path / path[0] if path[0] > 0 else spot + path - path[0]
            forecasts.append(np.interp(ahead, steps, grown))
        elif skips_months(history.maturities[-1:, 1:]):
            forecasts.append(np.interp(ahead, steps, path) + _to_contracts(history, request, ahead)[row])
        elif rank == 1:
            forecasts.append(np.interp(ahead, steps, path))
        else:  # a later contract departs from today's curve by as much as the first does
            spreads = at_ranks(history, rank + steps) - at_ranks(history, 1 + steps)
            forecasts.append(np.interp(ahead, steps, path + spreads))
    return np.array(forecasts)


def _meanings(fit: Fit) -> dict[str, str]:
    meanings = {
        "risk_premium": f"The return above interest, a month: {fit.state.premium.value * 12:.1%} a year.",
        "risk_premium_std_error": "The standard error of that premium.",
        "bdm": "Tests whether F1 and F2 move together in the long run, as they do if it is well below -3.",
    }
    for j in range(1, len(fit.state.equations) + 1):
        meanings |= {
            f"lag_order_{j}": f"The months of past yields that forecast the yield of month {j}.",
            f"switched_to_hq_{j}": "1 if BIC left autocorrelation, so that HQ chose those lags.",
            f"market_weight_{j}": f"The weight on the yield that the curve implies for month {j}.",
        }
    return {name: meanings[name] for name in fit.parameters}


class ConvenienceYield(Forecaster):
    """Knetsch's model: the price is the present value of convenience yields, which are easier to predict."""

    __backtest_inline__ = True
    __backtest_declines__ = (
        "the curve or the window is too short for that horizon",
        "Shorten the horizons, supply more contracts, or raise `size`.",
    )

    variant: Literal["M", "Pa", "Pb", "Da", "Db", "Ca", "Cb"] = "M"
    """Yields from the Market, a Plug-in or Direct autoregression, or Combined; by AIC (a) or BIC (b)."""
    rates: Annotated[dict[PositiveInt, str | FiniteFloat], Field(min_length=1)] = {1: "rate"}
    """Months to that interest rate, in percent a year: the name of a series, or a constant."""
    max_lag: PositiveInt = 13
    """The longest lag tried, in months, if the sample allows."""

    def _months(self, history: History, request: Request) -> MonthlyMarket:
        return by_month(history, self.rates, ceil(months_ahead(history, request)[-1]))

    def check(self, history: History, request: Request) -> None:
        history.require(1, 2, *(rate for rate in self.rates.values() if isinstance(rate, str)))
        ahead = np.ceil(months_ahead(history, request)).astype(int)
        nearest = max(min(request.columns), 1)
        if self.variant == "M" or nearest > 1:
            _require_months(history, nearest - 1 + int(ahead[0]))
        if self.variant.startswith("C") and ahead[-1] > 1:
            _require_months(history, 2)
        self.fit(history, request, None)

    def _equations(self, months: MonthlyMarket, premium: Premium, needed: int) -> tuple[list[Equation], str]:
        """The equations of the marginal yield, and a message if one lacks the market's expectation.

        After the first `needed`, they end where the window becomes too short.
        """
        psi = months.yields[:, 0]
        criterion: Criterion = "aic" if self.variant.endswith("a") else "bic"
        if self.variant == "M":
            return [], ""
        if self.variant.startswith("P"):
            return [select(psi, 1, criterion, self.max_lag)], ""
        market = months.expected_yields(premium.value)
        equations = []
        message = ""
        for j in range(1, months.yields.shape[1]):
            expected = market[:, j - 1] if self.variant.startswith("C") else None
            # Footnote 9: no weight where the curve is too short to give an expectation.
            if expected is not None and not is_usable(psi, expected, j):
                expected = None
            try:
                equations.append(select(psi, j, criterion, self.max_lag, expected))
            except InputError:
                if j <= needed:
                    raise
                break
            if self.variant.startswith("C") and expected is None:
                message = message or f"the curve is too short to get a weight beyond month {j}"
        return equations, message

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        months = self._months(history, request)
        premium = risk_premium(months.price, months.futures)
        equations, message = self._equations(months, premium, ceil(months_ahead(history, request)[0]) - 1)
        parameters = {
            "risk_premium": premium.value,
            "risk_premium_std_error": premium.std_error,
            "bdm": premium.bdm,
        }
        for j, equation in enumerate(equations, 1):
            parameters[f"lag_order_{j}"] = len(equation.lags)
            if self.variant.endswith("b"):
                parameters[f"switched_to_hq_{j}"] = equation.criterion == "hq"
            if self.variant.startswith("C"):
                parameters[f"market_weight_{j}"] = equation.weight
        return Fit(_YieldEstimate(premium, equations, len(history)), parameters, message=message)

    def _yields(self, months: MonthlyMarket, premium: Premium, equations: list[Equation]) -> Floats:
        """The marginal yield in each coming month. The first is observed."""
        psi = months.yields[:, 0]
        market = months.expected_yields(premium.value)[-1]
        if np.isnan(psi[-1]):
            raise InputError("F1, F2 or an interest rate is missing at this origin.")
        known = np.flatnonzero(~np.isnan(psi))
        psi = np.interp(np.arange(len(psi)), known, psi[known])
        if self.variant == "M":
            return np.append(psi[-1], market)
        if self.variant.startswith("P"):
            return np.append(psi[-1], iterate(equations[0], psi, len(market)))
        predicted = np.full(len(market), np.nan)
        for month, (equation, expected) in enumerate(zip(equations, market)):
            predicted[month] = equation.predict(psi, expected)
        return np.append(psi[-1], predicted)

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        months = self._months(history, request)
        premium = fit.state.premium
        interest = months.carry[-1, 0]
        path = [months.price[-1]]
        for psi in self._yields(months, premium, fit.state.equations):
            path.append((1 + interest + premium.value) * path[-1] - psi)
        return _to_targets(history, request, np.array(path))

    def describe(self, history: History, fit: Fit) -> Description:
        premium = fit.state.premium
        months = by_month(history, self.rates, 1, fit.state.bars)
        psi = months.yields[:, 0]
        changes = np.diff(months.price) / np.where(months.price > 0, months.price, np.nan)[:-1]
        criteria: tuple[Criterion, ...] = ("aic", "bic")
        measures = {}
        for name, values in (("convenience yield", psi), ("price change", changes)):
            for criterion in criteria:
                measures[f"{name}, {criterion.upper()}"] = predictability(values, criterion, self.max_lag)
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
