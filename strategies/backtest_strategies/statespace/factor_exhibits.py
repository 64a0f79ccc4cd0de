"""Cortazar and Naranjo's checks of a factor model's second moments, and its seasonal cycle."""

from typing import Any

import numpy as np

from backtest import Exhibit, Floats, History
from backtest_strategies.contracts import logs
from backtest_strategies.regression import chi2_tail, newey_west
from backtest_strategies.statespace.factors import Factors
from backtest_strategies.statespace.seasons import MONTHS, by_month, cycle


def fitted_prices(history: History, factors: Factors, states: Floats) -> Floats:
    """The model's price of every quote in `history.curve`, given the `states` (bars, factors)."""
    years, places = np.unique(history.maturities, return_inverse=True)
    Z, d = factors.pricing(years)
    intercepts = d[places] + cycle(factors.seasons, history.dates[:, None], history.maturities)
    return np.asarray(np.exp((Z[places] * states[:, None]).sum(axis=2) + intercepts))


def _held_returns(prices: Floats, maturities: Floats, bar_years: float) -> Floats:
    """Log returns of each contract from the bar before, when its rank may have been one or two higher."""

    def by_rolls(values: Floats) -> Floats:
        """(rolls, bars - 1, contracts): each contract's value a bar earlier, after 0, 1 and 2 rolls."""
        padded = np.pad(values[:-1], ((0, 0), (0, 2)), constant_values=np.nan)
        return np.stack([padded[:, rolls : rolls + values.shape[1]] for rolls in range(3)])

    mismatch = np.abs(by_rolls(maturities) - bar_years - maturities[1:])
    rolls = np.ma.masked_invalid(mismatch).mean(axis=2).argmin(axis=0)
    earlier = by_rolls(logs(prices))[rolls, np.arange(len(prices) - 1)]
    return np.asarray(logs(prices[1:]) - earlier)


def _volatility_curve(history: History, bars: int, factors: Factors) -> Exhibit:
    maturities = history.maturities[:bars, 1:]
    returns = _held_returns(history.curve[:bars, 1:], maturities, 1 / history.bars_per_year)
    enough = (~np.isnan(returns)).sum(axis=0) >= min(60, bars // 2)
    years = np.nanmean(maturities[:, enough], axis=0)
    empirical = np.nanstd(returns[:, enough], axis=0) * np.sqrt(history.bars_per_year)
    return Exhibit(
        "Volatility by maturity",
        {"years to expiry": years, "model": factors.volatility(years), "empirical": empirical},
        "Annual volatility of log returns. A model with enough factors follows the empirical line.",
        chart=True,
    )


def exhibits(history: History, factors: Factors, states: Floats) -> list[Exhibit]:
    """`states` (bars, factors) are the filtered ones of the sample that the model was estimated on."""
    bars = len(states)
    decay, shift, _ = factors.moments(np.array([1 / history.bars_per_year]), factors.drift)
    shocks = states[1:] - states[:-1] * decay - shift
    checks = [_volatility_curve(history, bars, factors), _covariance_test(history.dates[1:bars], shocks)]
    return [_seasonal_cycle(factors.seasons), *checks] if len(factors.seasons) else checks


def _covariance_test(dates: Any, shocks: Floats) -> Exhibit:
    """A Wald test that the factors' `shocks` (bars, factors) have one covariance in both halves."""
    i, j = np.tril_indices(shocks.shape[1])
    halves = np.array_split(shocks[:, i] * shocks[:, j], 2)
    gap = halves[0].mean(axis=0) - halves[1].mean(axis=0)
    lags = int(4 * (len(halves[0]) / 100) ** (2 / 9))
    variance = sum(newey_west((half - half.mean(axis=0)) / len(half), lags) for half in halves)
    statistic = float(gap @ np.linalg.pinv(variance) @ gap)
    first, second = (f"{part[0]} to {part[-1]}" for part in np.array_split(dates, 2))
    return Exhibit(
        "Equal factor covariance in two periods",
        {
            "Wald statistic": [statistic],
            "degrees of freedom": [len(gap)],
            "p-value": [chi2_tail(statistic, len(gap))],
        },
        f"Compares the covariance of the filtered factors' shocks in {first} and in {second}, with "
        "Newey-West errors. A small p-value means that it changed, which the model rules out.",
    )


def _seasonal_cycle(weights: Floats) -> Exhibit:
    return Exhibit(
        "Seasonal cycle",
        {"end of month": MONTHS, "percent": 100 * by_month(weights)},
        "What the time of year adds to the log price of spot on that day, and of a contract that expires "
        "then. Most energy contracts deliver in the month after they expire.",
        chart=True,
    )
