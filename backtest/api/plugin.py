"""The base of every plugin, and datasets."""

from abc import abstractmethod
from collections.abc import Mapping
from time import time
from typing import Any
from weakref import WeakKeyDictionary

from pydantic import BaseModel, ConfigDict

RESERVED = ("use", "of", "window", "size", "refit_every", "time_limit", "engine")
DEFINED: WeakKeyDictionary[type, float] = WeakKeyDictionary()
"""When each plugin class was defined. A file edited since then no longer holds its code."""


class Plugin(BaseModel):
    """An immutable object whose annotated fields are its options, checked before anything runs."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        DEFINED[cls] = time()

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(
                f"self.{name} cannot be set, as a plugin is immutable. Return estimates in Fit(state=...), "
                "and declare options as fields such as `lags: int = 2`, with no __init__"
            )
        super().__setattr__(name, value)


class Dataset(Plugin):
    """Market data under a name, for `[data] dataset = "name"`."""

    @abstractmethod
    def load(self) -> Mapping[str, Any]:
        """The `futures`, `spot` and `series` tables as a study's `[data]` would give them."""
