"""Calls a forecaster, and checks what it returns. An ordinary forecaster is the case of one market."""

from collections.abc import Mapping
from math import nan
from typing import Any, NamedTuple

import numpy as np

from backtest.api.forecaster import Fit, Forecast
from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.api.history import Floats, History, Request
from backtest.api.quantiles import crossing, in_order, upside_down
from backtest.errors import InputError, listing

Histories = Mapping[str, History]
Requests = Mapping[str, Request]
TRANSPOSED = "It looks transposed: give each target a row, and each horizon a column."


class CheckedFit(NamedTuple):
    """A fit, with its log-likelihood and parameters as plain floats."""

    fit: Fit
    loglik: float
    parameters: dict[str, float]


class Answer(NamedTuple):
    """One market's forecasts, as new arrays of the full shape."""

    prices: Floats
    quantiles: Floats | None = None
    crossed: int = 0
    """The number of forecasts whose quantiles had to be sorted."""
    fault: str = ""
    """Why its quantiles are left out."""


def call_fit(
    forecaster: AnyForecaster, histories: Histories, requests: Requests, previous: Fit | None
) -> CheckedFit:
    if isinstance(forecaster, GlobalForecaster):
        fit = forecaster.fit(dict(histories), dict(requests), previous)
    else:
        [market] = histories
        fit = forecaster.fit(histories[market], requests[market], previous)
    if not isinstance(fit, Fit):
        raise InputError(f"fit returned {type(fit).__name__}. Return backtest.Fit(state, parameters).")
    try:
        loglik = nan if fit.loglik is None else float(fit.loglik)
        return CheckedFit(fit, loglik, {str(name): float(value) for name, value in fit.parameters.items()})
    except (TypeError, ValueError, AttributeError):
        raise InputError("Fit.loglik should be a number, and Fit.parameters a dict of numbers.") from None


def call_forecast(
    forecaster: AnyForecaster, histories: Histories, requests: Requests, fit: Fit
) -> Mapping[str, object]:
    """By market, yet to be checked."""
    if not isinstance(forecaster, GlobalForecaster):
        [market] = histories
        return {market: forecaster.forecast(histories[market], requests[market], fit)}
    outputs = forecaster.forecast(dict(histories), dict(requests), fit)
    if not isinstance(outputs, Mapping):
        raise InputError(f"forecast returned {type(outputs).__name__}. Return a dict by market.")
    return outputs


def _is_table(value: object) -> bool:
    """Of pandas, polars or Arrow. It asks without importing pandas, which most workers never need."""
    return hasattr(value, "iloc") or hasattr(value, "__arrow_c_stream__")


def _is_labelled(value: Any, request: Request) -> bool:
    """Whether it is a table, or a list with a table for each target."""
    if isinstance(value, np.ndarray):
        return False
    if isinstance(value, list | tuple):
        return len(value) == len(request.targets) and _is_table(value[0])
    return _is_table(value)


def _array(values: Any, shape: tuple[int, ...], what: str, axes: str) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        given = np.ma.filled(values.astype(float), nan)
    else:
        given = np.asarray(values)
    if given.dtype.kind not in "fiu":
        raise InputError(f"forecast returned {values!r:.60} as {what}. Return an array of real numbers.")
    # With one target, a flat array can only run over the horizons.
    full = (1, *given.shape) if shape[0] == 1 and given.ndim == len(shape) - 1 else given.shape
    same_at_each_horizon = full == (shape[0], 1, *shape[2:])
    single_price = given.size == 1 and shape[0] == 1 and len(shape) == 2
    if not (full == shape or same_at_each_horizon or single_price):
        hint = f" {TRANSPOSED}" if given.shape == (shape[1], shape[0], *shape[2:]) else ""
        raise InputError(
            f"forecast returned {what} of shape {given.shape}. Return {axes}, here {shape}.{hint}"
        )
    array = np.empty(shape)
    array[...] = given
    return array


def _prices(given: Any, history: History, request: Request) -> Floats:
    if _is_labelled(given, request):
        from backtest.engine.labels import labelled_prices

        given = labelled_prices(given, history, request)
    prices = _array(given, (len(request.targets), len(request.horizons)), "prices", "(targets, horizons)")
    if np.count_nonzero(np.isinf(prices)):
        raise InputError("forecast returned an infinite price.")
    return prices


def _quantiles(given: Any, history: History, request: Request) -> Floats:
    if _is_labelled(given, request):
        from backtest.engine.labels import labelled_quantiles

        given = labelled_quantiles(given, history, request)
    shape = (len(request.targets), len(request.horizons), len(request.quantiles))
    quantiles = _array(given, shape, "quantiles", "(targets, horizons, levels)")
    if np.count_nonzero(np.isinf(quantiles)):
        raise InputError("forecast returned infinite quantiles.")
    return quantiles


def checked_answer(outputs: Mapping[str, object], market: str, history: History, request: Request) -> Answer:
    """Bad prices raise `InputError`. Bad quantiles are left out, and cost nothing else."""
    if market not in outputs:
        given = listing(map(repr, outputs))
        raise InputError(f"forecast returned nothing for {market!r}, only for {given}. Answer every market.")
    output = outputs[market]
    if not isinstance(output, Forecast):
        return Answer(_prices(output, history, request))
    prices = _prices(output.prices, history, request)
    try:
        quantiles = _quantiles(output.quantiles, history, request)
    except (ValueError, TypeError) as error:
        return Answer(prices, fault=str(error))
    crossed = int(crossing(quantiles).sum())
    if not crossed:
        return Answer(prices, quantiles)
    if upside_down(quantiles).any():
        return Answer(prices, fault="forecast returned quantiles that fall as the level rises.")
    return Answer(prices, in_order(quantiles), crossed)
