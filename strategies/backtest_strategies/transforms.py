"""The `series` option: further series by name, each with the form in which a model takes it."""

from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from backtest import Floats
from backtest_strategies.contracts import logs

Transform = Literal["level", "log", "change", "log_change"]


def _as_table(value: object) -> object:
    if isinstance(value, str):
        return {value: "level"}
    if isinstance(value, list | tuple):
        return {str(name): "level" for name in value}
    return value


NamedSeries = Annotated[dict[str, Transform], BeforeValidator(_as_table)]
"""A list of names stands for their levels."""


def is_change(transform: Transform) -> bool:
    return transform in ("change", "log_change")


def transformed(values: Floats, transform: Transform) -> Floats:
    """As long as `values`; the first change is missing."""
    if transform in ("log", "log_change"):
        values = logs(values)
    if is_change(transform):
        return np.diff(values, prepend=np.nan)
    return values
