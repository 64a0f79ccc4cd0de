"""What the models' estimates say, in plain words, for the fit page."""

import math
from collections.abc import Mapping

import numpy as np

from backtest_strategies.statespace.factors import CANCELLING


def _half_life(rate: float) -> str:
    """Of a shock that decays at `rate` a year."""
    if rate < math.log(2) / 100:
        return "a shock all but never fades (a half-life of over a century)"
    months = 12 * math.log(2) / rate
    if months >= 10:
        return f"a half-life of {months:.0f} months"
    if months >= 1:
        return f"a half-life of {months:.1f} months"
    return f"a half-life of {months:.2f} months"


def _fading(root: float, bars_per_year: int) -> str:
    """The half-life of a shock that keeps the share `root` of itself each bar."""
    return _half_life(-math.log(max(abs(root), 1e-9)) * bars_per_year)


def of_unobserved_components(parameters: Mapping[str, float], bars_per_year: int) -> dict[str, str]:
    rho1 = parameters["rho1"]
    rho2 = parameters["rho2"]
    slowest = float(np.abs(np.roots([1, -rho1, -rho2])).max())
    scale = parameters["sigma_tau"] * parameters["sigma_c"]
    correlation = parameters["cov_tau_c"] / scale if scale else 0.0
    meanings = {
        "rho1": f"The cycle's weight on its last value. With rho2: {_fading(slowest, bars_per_year)}.",
        "rho2": "The cycle's weight on the value before that.",
        "rho_rp": f"Persistence of the risk premium: {_fading(parameters['rho_rp'], bars_per_year)}.",
        "sigma_tau": "A typical lasting shock to the price in one bar, in the unit of the prices.",
        "sigma_c": "A typical passing shock (to the cycle) in one bar, in that unit.",
        "cov_tau_c": f"Covariance of the two shocks: a correlation of {correlation:.2f}.",
        "sigma_rp": "A typical shock to the risk premium in one bar, in that unit.",
    }
    templates = {
        "sigma": "The typical part of {} that the model leaves as noise; near 0, it is matched exactly.",
        "mu": "How far {} lies above the expected spot price on average.",
        "beta": "How much {} moves with the risk premium, where the first contract has 1.",
    }
    for name in parameters:
        if name not in meanings:
            kind, series = name.split("_")
            meanings[name] = templates[kind].format(series)
    return meanings


def _of_factor_parameter(name: str, value: float, parameters: Mapping[str, float]) -> str:
    factors = {
        "chi": "the short-term factor",
        "xi": "the long-term factor",
        "1": "factor 1 (the random walk)",
    }
    full_names = {"kappa": "kappa_chi", "gamma": "kappa_xi", "rho": "rho_chi_xi"}
    kind, *parts = full_names.get(name, name).split("_")
    subjects = [factors.get(part, f"factor {part}") for part in parts]
    if kind == "kappa":
        return f"Speed at which {subjects[0]} reverts: {_half_life(value)}."
    if kind == "sigma":
        return f"Volatility of {subjects[0]}: {value:.1%} a year."
    if kind == "rho":
        meaning = f"Correlation of the shocks to {subjects[0]} and {subjects[1]}."
        if value < CANCELLING:
            meaning += " They all but cancel, so neither's volatility or premium means much alone."
        return meaning
    if kind == "lambda":
        return (
            f"Risk premium of {subjects[0]}: what a buyer expects to earn for bearing it, {value:.1%} a year."
        )
    if kind == "mu" and "gamma" in parameters:
        return "Drift of the long-term factor, a year, before gamma times the factor is taken off."
    if kind == "mu":
        return f"Long-run growth of the log price: {value:.1%} a year."
    if kind == "season":
        wave = parts[0]
        k = int(parts[1])
        size = math.hypot(parameters[f"season_cos_{k}"], parameters[f"season_sin_{k}"])
        if wave == "sin":
            return f"With season_cos_{k}, sets the time of year at which that wave peaks."
        return f"With season_sin_{k}: a seasonal wave of {12 / k:g} months that moves prices by ±{size:.1%}."
    quotes = {"s1": "the nearest contract", "s2": "the other contracts", "xi": "a quote"}
    return f"Typical pricing error of {quotes.get(name) or parts[0]}: {value:.2%}."


def of_factor_model(parameters: Mapping[str, float]) -> dict[str, str]:
    return {name: _of_factor_parameter(name, value, parameters) for name, value in parameters.items()}
