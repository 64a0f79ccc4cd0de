"""The `[data]` table of a study."""

import re
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from backtest.api.history import Aggregate, Frequency
from backtest.reading.source import Source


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


Duration = Annotated[int, BeforeValidator(_not_negative), PlainSerializer(lambda days: f"{days}d")]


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
    title: str | None = None
    unit: str | None = None
    frequency: Frequency | None = None
    aggregate: Aggregate = "last"
    start: date | None = None
    end: date | None = None
    deflate: str | None = None
    futures: FuturesSource | None = None
    spot: Source | None = None
    series: dict[str, SeriesSource] = {}
