"""The kinds of value that a study's tables hold."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


def _listed(value: object) -> object:
    return (value,) if isinstance(value, str | int | float | Path) else value


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return value


def flattened(table: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads an unquoted `a.b = 1` as nested tables. This gives the key "a.b" for either spelling."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}.{inner}": item for inner, item in flattened(value).items()}
        else:
            flat[key] = value
    return flat


Whole = Annotated[int, BeforeValidator(_no_flag), Field(ge=0)]
Count = Annotated[int, BeforeValidator(_no_flag), Field(gt=0)]
ONE_OR_MANY = BeforeValidator(_listed)
DISTINCT = AfterValidator(lambda values: tuple(dict.fromkeys(values)))
ASCENDING = AfterValidator(lambda values: tuple(sorted(set(values))))
Names = Annotated[tuple[str, ...], ONE_OR_MANY, DISTINCT]


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)
