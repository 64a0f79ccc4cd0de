"""The `[data]` table of a study."""

import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from backtest.api.history import Aggregate, Frequency
from backtest.data.contracts import delivery_month
from backtest.reading.address import shown_options
from backtest.reading.settings import Reading
from backtest.reading.source import FileSettings, Location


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
        number = delivery_month(name)
        if number is None:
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


def _source_table(value: object) -> object:
    """A name, or from Python a class or an instance, stands for a table with only `use`."""
    table = dict(value) if isinstance(value, Mapping) else {"use": value}
    if "use" not in table:
        raise ValueError("needs the key `use`, which names the source; `backtest plugins` lists them")
    return table


def _shown_table(table: dict[str, Any]) -> dict[str, object]:
    instance = table["use"]
    return shown_options({**(dict(instance) if isinstance(instance, BaseModel) else {}), **table})


SourceTable = Annotated[
    dict[str, Any], BeforeValidator(_source_table), PlainSerializer(_shown_table, when_used="json")
]
Layout = Literal["position", "contract"]


class _FileOrSource(FileSettings):
    path: Location | None = Field(default=None, repr=False)
    source: SourceTable | None = Field(default=None, repr=False)

    def _needs_one_of(self, *keys: str) -> Self:
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise ValueError(f"the key 'path' is missing. Add it, or {' or '.join(map(repr, keys[1:]))}")
        if len(given) > 1:
            raise ValueError(f"has both {given[0]!r} and {given[1]!r}. Keep one, or list each among `parts`")
        return self


class PartSettings(_FileOrSource):
    """One of `parts`."""

    dataset: str | None = None
    """It stands for that dataset's table of the same name."""
    root: str | None = None
    layout: Layout | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        return self._needs_one_of("path", "source", "dataset")

    @staticmethod
    def reading_keys() -> tuple[str, ...]:
        return (*Reading.model_fields, "root", "layout")


class TableSettings(_FileOrSource):
    """Where a table of the market comes from: a `path`, a `source`, or `parts` that are joined."""

    parts: Annotated[tuple[PartSettings, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        return self._needs_one_of("path", "source", "parts")

    @property
    def is_file(self) -> bool:
        return self.path is not None

    def as_parts(self) -> list[PartSettings]:
        """Each with the table's settings for reading, unless it has its own."""
        parts = []
        for part in self.parts or [PartSettings.model_construct(path=self.path, source=self.source)]:
            unset = [key for key in PartSettings.reading_keys() if getattr(part, key) is None]
            parts.append(part.model_copy(update={key: getattr(self, key, None) for key in unset}))
        return parts


class SeriesSettings(TableSettings):
    lag: Duration | None = None
    max_age: Duration | None = None
    vintages: bool = False


class FuturesSettings(TableSettings):
    calendar: str | None = None
    months: Months | None = None
    expiries: TableSettings | None = None
    root: str | None = None
    layout: Layout | None = None


class DataSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    dataset: str | None = None
    archive: Path | None = None
    refetch: bool = False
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
    spot: TableSettings | None = None
    series: dict[str, SeriesSettings] = {}
