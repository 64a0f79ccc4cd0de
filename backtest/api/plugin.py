"""The base of every plugin; datasets and calendars."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from datetime import date
from time import time
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

RESERVED = ("use", "of", "window", "size", "refit_every", "time_limit", "engine")
IMPORTED_AT = time()
"""No plugin class is older. A file that was edited since may no longer hold the code that runs."""


class Plugin(BaseModel):
    """An immutable object whose annotated fields are its options, checked before anything runs."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise AttributeError(
                f"self.{name} cannot be set, as a plugin is immutable. Return estimates in Fit(state=...), "
                "and declare options as fields such as `lags: int = 2`, with no __init__"
            )
        super().__setattr__(name, value)


class Dataset(Plugin):
    """Market data under a name, for `[data] dataset = "name"`. The hook `backtest_datasets` registers it.

    Examples:
        >>> class Desk(backtest.Dataset):
        ...     def load(self):
        ...         return {"spot": {"path": "desk_prices.csv"}, "unit": "dollars a barrel"}
        >>> list(Desk().load())
        ['spot', 'unit']
    """

    @abstractmethod
    def load(self) -> Mapping[str, Any]:
        """The keys of a study's `[data]`: `futures`, `spot`, `series`, `title` and `unit`."""


class Exchange(Plugin):
    """A market's delivery months, holidays and expiry rule, for `[data.futures] calendar = "name"`.

    The hook `backtest_calendars` registers it.

    Examples:
        >>> class Quarterly(backtest.Exchange):
        ...     months = (3, 6, 9, 12)
        ...     def holidays(self):
        ...         return []
        ...     def expiries(self, months):
        ...         return np.busday_offset(months.astype("datetime64[D]"), -1, roll="forward")
        >>> str(Quarterly().expiries(np.array(["2024-06"], "datetime64[M]"))[0])
        '2024-05-31'
    """

    months: ClassVar[tuple[int, ...]] = tuple(range(1, 13))
    """The delivery months; January is 1."""
    first_year: ClassVar[int | None] = None
    """The year of delivery from which the rule is known to be right. Earlier use gets a caution."""

    @abstractmethod
    def holidays(self) -> Iterable[date]:
        """The weekdays without a settlement that were announced well ahead, past and future."""

    def closures(self) -> Iterable[date]:
        """The weekdays on which it closed at short notice. No earlier origin knows of them."""
        return ()

    @abstractmethod
    def expiries(self, months: NDArray[np.datetime64]) -> NDArray[np.datetime64]:
        """The last trading day of each delivery month; `datetime64[M]` in, `datetime64[D]` out."""
