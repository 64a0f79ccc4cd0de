"""The `[evaluation]` table of a study."""

from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, field_validator, model_validator

from backtest.api.evaluator import Loss, Scale
from backtest.api.fields import DISTINCT, ONE_OR_MANY, Names, Settings
from backtest.api.history import Days


def _no_number(value: object) -> object:
    """pydantic would take it for seconds since 1970."""
    if isinstance(value, int | float):
        raise ValueError("should be a day, such as 2014-01-01")
    return value


Day = Annotated[date, BeforeValidator(_no_number)]


class OriginPeriod(Settings):
    """Origins that the verdict judges beside the whole sample. All bounds are inclusive."""

    start: Day | None = None
    end: Day | None = None
    exclude: tuple[tuple[Day, Day], ...] = ()

    @field_validator("exclude", mode="before")
    @classmethod
    def _ranges(cls, value: object) -> object:
        if not isinstance(value, list | tuple) or not all(
            isinstance(bounds, list | tuple) and len(bounds) == 2 for bounds in value
        ):
            raise ValueError("should be a list of first and last days, such as [[2020-01-01, 2020-12-31]]")
        return value

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not (self.start or self.end or self.exclude):
            raise ValueError("needs start, end or exclude")
        for first, last in [(self.start, self.end), *self.exclude]:
            if first and last and first > last:
                raise ValueError(f"runs from {first} back to {last}; put the earlier day first")
        return self

    def holds(self, origins: Days) -> NDArray[np.bool_]:
        """Which of these origins lie in the period."""
        inside = _between(origins, self.start or date.min, self.end or date.max)
        for first, last in self.exclude:
            inside &= ~_between(origins, first, last)
        return inside


def _between(days: Days, first: date, last: date) -> NDArray[np.bool_]:
    return (np.datetime64(first) <= days) & (days <= np.datetime64(last))


class EvaluationSettings(Settings):
    benchmarks: Names = ()
    scale: Scale = "level"
    losses: Annotated[tuple[Loss, ...], Field(min_length=1), ONE_OR_MANY, DISTINCT] = (
        "squared",
        "absolute",
    )
    seed: Annotated[int, Field(ge=0)] = 0
    skip: Names = ()
    intervals: Literal["volatility", "past_errors"] = "volatility"
    periods: dict[str, OriginPeriod] = {}

    @field_validator("periods")
    @classmethod
    def _named(cls, periods: dict[str, OriginPeriod]) -> dict[str, OriginPeriod]:
        if "all" in periods:
            raise ValueError("cannot name a period 'all', which stands for the whole sample")
        if not all(name.strip() and name.isprintable() for name in periods):
            raise ValueError("has a name that is empty or holds a control character")
        return periods
