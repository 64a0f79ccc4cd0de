"""The settings that settle what a file leaves open, and the limits on its size."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from backtest.errors import InputError
from backtest.reading.names import label, short

MAX_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000
VINTAGES = "vintages = true in [data.series.NAME] (--vintages on the command line)"


def check_limit(amount: int, most: int, what: str) -> None:
    if amount > most:
        raise InputError(f"it is over the limit of {most:,} {what}. Keep only the rows and columns you need.")


def check_size(rows: int, cells: int) -> None:
    check_limit(rows, MAX_ROWS, "rows")
    check_limit(cells, MAX_CELLS, "cells")


def check_unpacked(size: int) -> None:
    check_limit(size, MAX_UNPACKED_BYTES, "bytes once unpacked")


@contextmanager
def enough_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            "it is over the limit of this computer's memory. Keep only the rows and columns you need."
        ) from None


def _one_value(value: object) -> str:
    if isinstance(value, list | tuple | set | dict):
        raise ValueError("should be one value")
    return label(value)


class Reading(BaseModel):
    """How to read a table. Each setting is needed only where the file is ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    column: str | None = None
    date_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    duplicates: Literal["first", "last"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    where: dict[str, Annotated[str, BeforeValidator(_one_value)]] | None = None


def setting(name: str, *values: str) -> str:
    """How a message tells the user to give a setting, in a study or on the command line."""
    choices = " or ".join(f'"{value}"' for value in map(short, values[:4] or ("...",)))
    if len(values) > 4:
        choices += f" or {len(values) - 4} more"
    return f"{name} = {choices} (--{name.replace('_', '-')} on the command line)"
