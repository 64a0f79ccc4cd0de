"""The settings that settle what a file leaves open, and the limits on its size."""

from typing import Literal

from pydantic import BaseModel, ConfigDict

MAX_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
MAX_CELLS = 50_000_000


class Reading(BaseModel):
    """How to read a table. Each setting is needed only where the file is ambiguous."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True)

    column: str | None = None
    date_column: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    duplicates: Literal["first", "last"] | None = None
    sheet: str | None = None
    encoding: str | None = None
    timezone: str | None = None


def setting(name: str, *values: str) -> str:
    """How a message tells the user to give a setting, in a study or on the command line."""
    choices = " or ".join(f'"{value}"' for value in values or ("...",))
    return f"{name} = {choices} (--{name.replace('_', '-')} on the command line)"


class Caution(str):
    """A note on the reading that needs the user's attention, unlike those that only tell what was skipped."""
