"""What is kept of an exception in a forecaster."""

import re
import traceback
from contextlib import suppress
from inspect import signature
from pathlib import Path
from typing import NamedTuple

from backtest.api.function import FunctionForecaster, own_code
from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.errors import InputError, describe

LONGEST_MESSAGE = 500
_LONGEST_TRACEBACK = 20_000
_ENGINE = ("backtest.engine.", FunctionForecaster.__module__)


class Trace(NamedTuple):
    kind: str
    """The exception without its figures, and the lines that it passed."""
    text: str


def _expects_all_markets(forecaster: AnyForecaster) -> bool:
    """Whether it is handed one market, but names its arguments as a global forecaster does."""
    with suppress(ValueError):  # compiled code may have no signature
        names = signature(own_code(forecaster)).parameters
        return "histories" in names and not isinstance(forecaster, GlobalForecaster)
    return False


def explain(error: BaseException, forecaster: AnyForecaster) -> str:
    """An exception on one line, with the last place in the forecaster's own file that it passed."""
    home = own_code(forecaster).__module__
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if frame.f_globals.get("__name__") == home and not isinstance(error, InputError):
            file = frame.f_globals.get("__file__")  # a notebook has none
            place = f" ({Path(file).name if file else frame.f_code.co_qualname}, line {line})"
    message = describe(error)[:LONGEST_MESSAGE] + place
    if isinstance(error, AttributeError | TypeError) and _expects_all_markets(forecaster):
        return f"{message}. It is handed one market; to get them all, subclass backtest.GlobalForecaster"
    return message


def trace(error: BaseException) -> Trace:
    """From where the forecaster's code begins."""
    start = error.__traceback__
    while start and start.tb_frame.f_globals.get("__name__", "").startswith(_ENGINE):
        start = start.tb_next
    lines = [f"{frame.f_code.co_qualname}:{line}" for frame, line in traceback.walk_tb(start)]
    words = re.sub(r"-?\d[\d.e+-]*|\s+", "", describe(error)[:LONGEST_MESSAGE])
    text = "".join(traceback.format_exception(type(error), error, start))
    if len(text) > _LONGEST_TRACEBACK:
        text = f"{text[: _LONGEST_TRACEBACK // 2]}\n[...]\n{text[-_LONGEST_TRACEBACK // 2 :]}"
    return Trace(" ".join([words, *lines]), text)
