"""The `[data]` table of a study."""

import re
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator, model_validator

from backtest.api.history import Aggregate, Frequency
from backtest.reading.settings import Reading


def _days(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"\s*(\d{1,5})\s*(d|days?|w|weeks?)\s*", value.lower())):
        raise ValueError('should be a number of days or weeks, such as "45d" or "2w"')
    return int(match[1]) * (7 if match[2].startswith("w") else 1)


def _not_negative(value: object) -> object:
    days = _days(value)
    if isinstance(days, int) and days < 0:
        raise ValueError("cannot be negative: that would show a value before it was published")
    return days


def _origin(value: object) -> object:
    if not isinstance(value, str | Path | pd.DataFrame | pd.Series):
        raise ValueError("should be a path or, from Python, a DataFrame or Series")
    return value


def _shown(value: object) -> str:
    return str(value) if isinstance(value, str | Path) else f"<{type(value).__name__}>"


Duration = Annotated[int, BeforeValidator(_not_negative), PlainSerializer(lambda days: f"{days}d")]
Origin = Annotated[Any, PlainValidator(_origin), PlainSerializer(_shown, when_used="json")]


class Source(Reading):
    """A file or frame, and how to read it. A bare path or frame stands for `{path = ...}`."""

    path: Origin

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, value: object) -> object:
        return {"path": value} if isinstance(value, str | Path | pd.DataFrame | pd.Series) else value


class SeriesSource(Source):
    lag: Duration | None = None
    max_age: Duration | None = None


class FuturesSource(Source):
    calendar: Literal["nymex-cl", "ice-brent"] | None = None
    expiries: Source | None = None
    root: str | None = None
    layout: Literal["position", "contract"] | None = None


class DataSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    dataset: str | None = None
    frequency: Frequency | None = None
    aggregate: Aggregate = "last"
    start: date | None = None
    end: date | None = None
    deflate: str | None = None
    futures: FuturesSource | None = None
    spot: Source | None = None
    series: dict[str, SeriesSource] = {}
