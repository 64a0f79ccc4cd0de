"""Creates a plugin from the class or function that a table names, and the table's options."""

from collections.abc import Container, Iterable, Mapping
from inspect import signature
from typing import Any

from backtest.api.forecaster import Forecaster
from backtest.api.function import as_forecaster, innermost, option_names
from backtest.api.plugin import Plugin
from backtest.errors import InputError, describe, located
from backtest.study.registry import flaw
from backtest.study.schema import EngineSettings, ForecasterSettings
from backtest.study.validation import validate

ENGINE_KEYS = {"forecasters": tuple(ForecasterSettings.model_fields), "combinations": ("of",)}


def is_function(value: object) -> bool:
    return callable(value) and not isinstance(value, type | Plugin)


def _refuse_engine_settings(options: Iterable[str], known: Container[str]) -> None:
    for key in options:
        if key in EngineSettings.model_fields and key not in known:
            raise InputError(f"unknown key {key!r}. It belongs under `engine`: write engine.{key}.")


def from_function(function: Any, options: Mapping[str, Any], reserved: Iterable[str]) -> Forecaster:
    taken = [key for key in reserved if key in option_names(function)]
    if taken:
        raise InputError(f"the key {taken[0]!r} is reserved for the engine. Rename the function's argument.")
    arguments = signature(function).parameters
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments.values()):
        _refuse_engine_settings(options, arguments)
    return as_forecaster(function, options)


def _how_to_wrap(kind: str, value: object) -> str:
    if kind != "forecasters" or (isinstance(value, type) and issubclass(value, Plugin)):
        return ""
    return (
        " Give another library's model as an option of a forecaster that wraps it (`backtest plugins` lists "
        "them), or call it from a function f(history, request)."
    )


def from_class(kind: str, cls: Any, use: object, options: Mapping[str, Any], place: str) -> Plugin:
    """If `use` is an instance, the options go over its own."""
    reason = flaw(kind, cls)
    if reason:
        raise InputError(f"[{place}]: {use!r:.80} {reason}.{_how_to_wrap(kind, cls)}")
    if kind == "forecasters" and cls.model_config.get("extra") == "forbid":
        with located(f"[{place}]"):
            _refuse_engine_settings(options, cls.model_fields)
    if isinstance(use, Plugin):
        if not options:
            return use
        options = {**dict(use), **options}
    try:
        plugin: Plugin = validate(cls, options, place, also=("use", *ENGINE_KEYS.get(kind, ())))
        return plugin
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"[{place}] {cls.__name__} cannot be created: {describe(error)}.") from error


def reference_to(value: Any) -> str:
    """`module:Name`, for the record."""
    named = innermost(value) if is_function(value) else value
    if not hasattr(named, "__qualname__"):
        named = type(named)
    return f"{named.__module__}:{named.__qualname__}"
