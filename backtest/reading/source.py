"""Where a table comes from."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from backtest.reading.address import address_in, shown
from backtest.reading.frames import as_pandas, is_frame
from backtest.reading.settings import Reading


@dataclass(frozen=True, eq=False)
class NamedFrame:
    """A frame that stands for a path, with what messages and accounts call it."""

    name: str
    frame: Any


def _location(value: object) -> object:
    if not (isinstance(value, str | Path | NamedFrame) or is_frame(value)):
        raise ValueError("should be a path or, from Python, a DataFrame or Series")
    return as_pandas(value)


def _shown(value: object) -> str:
    if isinstance(value, NamedFrame):
        return value.name
    address = address_in(value)
    if address:
        return shown(address)
    return str(value) if isinstance(value, str | Path) else f"<{type(value).__name__}>"


Location = Annotated[Any, PlainValidator(_location), PlainSerializer(_shown, when_used="json")]


class FileSettings(Reading):
    """A file, address or frame, and how to read it. A bare path or frame stands for `{path = ...}`."""

    path: Location = Field(repr=False)

    @property
    def shown(self) -> str:
        """The path as messages may give it: an address has lost any key or password."""
        return _shown(self.path)

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, value: object) -> object:
        return {"path": value} if isinstance(value, str | Path) or is_frame(value) else value
