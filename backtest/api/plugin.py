"""The base of every plugin, and datasets."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict

RESERVED = ("use", "of", "window", "size", "refit_every", "time_limit", "engine")


class Plugin(BaseModel):
    """An immutable object whose annotated fields are its options, checked before anything runs."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )


class Dataset(Plugin):
    """Market data under a name, for `[data] dataset = "name"`."""

    @abstractmethod
    def load(self) -> Mapping[str, Any]:
        """The `futures`, `spot` and `series` tables as a study's `[data]` would give them."""
