"""The `[targets.NAME]` tables of a study."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, FiniteFloat, model_validator

from backtest.api.fields import ASCENDING, ONE_OR_MANY, Settings, Whole, flattened
from backtest.data.contracts import delivery_month
from backtest.reading.periods import MONTHS

AveragePeriod = Literal["month", "quarter", "year"]


def _weights(value: object) -> object:
    if isinstance(value, str):
        return {value: 1}
    if isinstance(value, Mapping):
        return flattened(value)
    raise ValueError('should be a price such as "F1", or weights such as { F1 = 1, F2 = -1 }')


def _not_zero(weight: float) -> float:
    if weight == 0:
        raise ValueError("is no weight; leave that price out")
    return weight


def _month(value: object) -> str:
    number = delivery_month(str(value))
    if number is None:
        raise ValueError('should be a month, such as "Nov"')
    return MONTHS[number - 1]


Weights = Annotated[
    dict[str, Annotated[FiniteFloat, AfterValidator(_not_zero)]],
    Field(min_length=1),
    BeforeValidator(_weights),
]
MonthNames = Annotated[tuple[Annotated[str, BeforeValidator(_month)], ...], Field(min_length=1), ONE_OR_MANY]
Horizons = Annotated[tuple[Whole, ...], Field(min_length=1), ONE_OR_MANY, ASCENDING]


class TargetSettings(Settings):
    of: Weights | None = None
    strip: MonthNames | None = None
    average: AveragePeriod | None = None
    horizons: Horizons | None = None

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if bool(self.of) == bool(self.strip):
            raise ValueError("should have either `of` or `strip`")
        if self.average and not self.horizons:
            raise ValueError(f"needs `horizons` of its own, in {self.average}s; 0 is the current one")
        if not self.average and self.horizons and self.horizons[0] == 0:
            raise ValueError("counts its horizons in bars, from 1; only an `average` has a horizon 0")
        return self
