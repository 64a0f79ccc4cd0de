"""The kinds of value that a study's tables hold."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str | int) else value


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


Count = Annotated[int, BeforeValidator(_no_flag), Field(gt=0)]
ONE_OR_MANY = BeforeValidator(_listed)
DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))
ASCENDING = AfterValidator(lambda values: tuple(sorted(set(values))))
Names = Annotated[tuple[str, ...], ONE_OR_MANY, DISTINCT]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
