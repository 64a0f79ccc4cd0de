"""The `[data]` table of a study."""

import re
from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer

from backtest.api.history import Aggregate, Frequency
from backtest.data.contracts import CODES
from backtest.reading.periods import month_number
from backtest.reading.source import FileSettings


def _days(value: object) -> object:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(\d{1,5})\s*(d|days?|w|weeks?)\s*", value.lower())
    if not match:
        raise ValueError('should be a number of days or weeks, such as "45d" or "2w"')
    return int(match[1]) * (7 if match[2].startswith("w") else 1)


def _not_negative(value: object) -> object:
    days = _days(value)
    if isinstance(days, int) and days < 0:
        raise ValueError("cannot be negative: that would show a value before it was published")
    return days


Duration = Annotated[int, BeforeValidator(_not_negative), PlainSerializer(lambda days: f"{days}d")]


def _month_numbers(value: object) -> object:
    names = value.replace(",", " ").split() if isinstance(value, str) else value
    if not isinstance(names, list | tuple) or not names:
        raise ValueError('should list the delivery months, such as ["Mar", "May", "Jul", "Sep", "Dec"]')
    numbers = set()
    for name in map(str, names):
        if name.isdigit():
            number = int(name)
        elif len(name) == 1:
            number = CODES.find(name.upper()) + 1
        else:
            number = month_number(name) or 0
        if not 1 <= number <= 12:
            raise ValueError(f'has {name!r}, which is no month. Write one as "Mar", "H" or 3')
        numbers.add(number)
    return tuple(sorted(numbers))


Months = Annotated[tuple[int, ...], BeforeValidator(_month_numbers)]


def _inflation(value: object) -> object:
    is_rate = isinstance(value, int | float) and not isinstance(value, bool) and -50 <= value <= 1000
    if not (is_rate or value == "trailing"):
        raise ValueError('should be "trailing", or percent a year such as 2.5')
    if isinstance(value, float) and 0 < value < 0.1:
        raise ValueError(f"is in percent a year: write {100 * value:g} for {value:.1%}, or 0 for none")
    return value


Inflation = Annotated[Literal["trailing"] | float, BeforeValidator(_inflation)]


class SeriesSettings(FileSettings):
    lag: Duration | None = None
    max_age: Duration | None = None
    vintages: bool = False


class FuturesSettings(FileSettings):
    calendar: str | None = None
    months: Months | None = None
    expiries: FileSettings | None = None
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
    base: date | None = None
    expected_inflation: Inflation | None = None
    futures: FuturesSettings | None = None
    spot: FileSettings | None = None
    series: dict[str, SeriesSettings] = {}
