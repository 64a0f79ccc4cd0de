"""A plain function in the place of a forecaster."""

from collections.abc import Callable, Mapping
from functools import partial
from inspect import Parameter, signature, unwrap
from typing import Any

from numpy.typing import ArrayLike
from pydantic import ConfigDict

from backtest.api.forecaster import Fit, Forecast, Forecaster
from backtest.api.global_forecaster import AnyForecaster
from backtest.api.history import History, Request
from backtest.api.plugin import Plugin
from backtest.errors import InputError, suggest


class FunctionForecaster(Forecaster):
    """Calls `function(history, request, **options)` at every origin."""

    model_config = ConfigDict(extra="allow")
    _function: Callable[..., ArrayLike | Forecast]

    def forecast(self, history: History, request: Request, fit: Fit) -> ArrayLike | Forecast:
        return self._function(history, request, **dict(self))


def innermost(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function behind any decorators and partial applications."""
    while isinstance(function, partial):
        function = function.func
    unwrapped: Callable[..., Any] = unwrap(function)
    return unwrapped


def own_code(forecaster: AnyForecaster) -> Callable[..., Any]:
    """The function that a forecaster's author wrote to make its forecasts."""
    if isinstance(forecaster, FunctionForecaster):
        return innermost(forecaster._function)
    return type(forecaster).forecast


def as_written(forecaster: Plugin) -> list[object]:
    """The objects on which its author may have declared something, the outermost first."""
    if isinstance(forecaster, FunctionForecaster):
        return [forecaster._function, innermost(forecaster._function)]
    return [forecaster]


def option_names(function: Callable[..., Any]) -> list[str]:
    """The arguments after `history` and `request`."""
    try:
        arguments = list(signature(function).parameters.values())
    except ValueError:
        raise InputError(f"{function!r:.80} is not a function f(history, request).") from None
    named = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
    return [argument.name for argument in arguments[2:] if argument.kind in named]


def as_forecaster(function: Callable[..., Any], options: Mapping[str, Any]) -> FunctionForecaster:
    known = option_names(function)
    arguments = signature(function)
    takes_any = any(argument.kind is Parameter.VAR_KEYWORD for argument in arguments.parameters.values())
    for name in options:
        if name not in known and not takes_any:
            raise InputError(
                f"unknown key {name!r}: the function has no such argument. {suggest(name, known)}"
            )
    try:
        arguments.bind("history", "request", **options)
    except TypeError as error:
        raise InputError(
            f"the function cannot be called as f(history, request): {error}. "
            "Give each further argument a default, or a value in this table."
        ) from None
    forecaster = FunctionForecaster(**options)
    forecaster._function = function
    return forecaster
