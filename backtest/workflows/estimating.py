"""One model estimated on one market, as rows of the tables of `backtest fit`."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.exhibit import Description, Exhibit
from backtest.api.figures import logs
from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.api.history import History, Request
from backtest.engine.answers import CheckedFit, call_fit

Rows = list[tuple[Any, ...]]

COLUMNS = {
    "fits": ["status", "message", "loglik", "parameters", "observations", "aic", "bic"],
    "parameters": ["parameter", "estimate", "std_error"],
    "states": ["date", "state", "method", "value", "std_error"],
    "pricing_errors": ["series", "period", "method", "rmse", "bias", "n"],
}


@dataclass(frozen=True, eq=False)
class FitData:
    """One market as the models are given it."""

    estimation: History
    whole: History
    """With the bars after `[fit] end`."""
    request: Request


@dataclass(frozen=True, eq=False)
class ModelEstimate:
    rows: dict[str, Rows]
    """By table."""
    exhibits: list[Exhibit]
    about: str
    meanings: dict[str, str]


def _pricing_errors(description: Description, data: FitData) -> Iterator[tuple[Any, ...]]:
    """Of log prices, observed minus model."""
    whole = data.whole
    in_sample = np.arange(len(whole)) < len(data.estimation)
    periods = np.where(in_sample, "in_sample", whole.dates.astype("M8[Y]").astype(str))
    columns_of = {"all": list(description.used)} | {name: [rank] for rank, name in enumerate(whole.names)}
    for method, fitted in description.fitted.items():
        all_errors = logs(whole.curve) - logs(fitted)
        for series, columns in columns_of.items():
            for period in dict.fromkeys(periods.tolist()):
                errors = all_errors[:, columns][periods == period]
                errors = errors[~np.isnan(errors)]
                if len(errors):
                    yield series, period, method, np.sqrt(np.mean(errors**2)), errors.mean(), len(errors)


def _states(description: Description, whole: History) -> Iterator[tuple[Any, ...]]:
    dates = whole.dates.astype("M8[s]")
    for method, states in description.states.items():
        for state, (values, std_errors) in states.items():
            for date, value, std_error in zip(dates, values, std_errors, strict=True):
                yield date, state, method, value, std_error


def _curves(description: Description, whole: History) -> Iterator[Exhibit]:
    """The model's curve beside the market's, on the days that try it most."""
    if not description.fitted:
        return
    method, fitted = next(iter(description.fitted.items()))
    priced = ~np.isnan(fitted + whole.curve)
    counts = priced.sum(axis=1)
    bars = np.flatnonzero(counts >= max(2, counts.max() / 2))
    slopes = []
    for bar in bars:
        log_prices = logs(whole.curve[bar, priced[bar]])
        slopes.append(log_prices[-1] - log_prices[0])
    if np.isnan(slopes).all():
        return
    for bar, when in (
        (bars[np.nanargmax(slopes)], "the curve at its most upward-sloping"),
        (bars[np.nanargmin(slopes)], "the curve at its most downward-sloping"),
        (bars[-1], "the last curve"),
    ):
        quoted = ~np.isnan(whole.curve[bar])
        columns = {
            "years to expiry": whole.maturities[bar, quoted],
            "observed": whole.curve[bar, quoted],
            "model": fitted[bar, quoted],
        }
        how_to_read = f"Prices for {when}, with the model's states from the {method}."
        yield Exhibit(f"Fitted against observed, {whole.dates[bar]}", columns, how_to_read, chart=True)


def estimate(model: AnyForecaster, data: Mapping[str, FitData]) -> dict[str, ModelEstimate]:
    """One fit, as it shows in each market. Only a global forecaster is given several."""
    markets = sorted(data)
    wholes = {market: data[market].whole for market in markets}
    histories = {market: data[market].estimation for market in markets}
    requests = {market: data[market].request for market in markets}
    model.prepare()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = call_fit(model, histories, requests, None)
        if isinstance(model, GlobalForecaster):
            descriptions = model.describe(wholes, fitted.fit)
        else:
            descriptions = {market: model.describe(whole, fitted.fit) for market, whole in wholes.items()}
    messages = [fitted.fit.message, *(str(warning.message) for warning in caught)]
    message = "; ".join(dict.fromkeys(filter(None, messages)))
    return {
        market: _in_market(model, fitted, message, descriptions.get(market, Description()), data[market])
        for market in data
    }


def _in_market(
    model: AnyForecaster, fitted: CheckedFit, message: str, description: Description, data: FitData
) -> ModelEstimate:
    fit, loglik, parameters = fitted
    status = "ok" if fit.converged else "not_converged"
    observations = description.observations or np.nan
    aic = 2 * len(parameters) - 2 * loglik
    bic = len(parameters) * np.log(observations) - 2 * loglik
    rows: dict[str, Rows] = {
        "fits": [(status, message, loglik, len(parameters), observations, aic, bic)],
        "parameters": [
            (name, value, float(description.std_errors.get(name, np.nan)))
            for name, value in parameters.items()
        ],
        "states": list(_states(description, data.whole)),
        "pricing_errors": list(_pricing_errors(description, data)),
    }
    exhibits = [*_curves(description, data.whole), *description.exhibits]
    first_paragraph = (type(model).__doc__ or "").split("\n\n")[0]
    return ModelEstimate(
        rows=rows,
        exhibits=[replace(exhibit, columns=pd.DataFrame(exhibit.columns)) for exhibit in exhibits],
        about=description.about or " ".join(first_paragraph.split()),
        meanings={str(name): str(text) for name, text in description.meanings.items()},
    )
