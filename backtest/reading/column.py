"""A column of a table, and what kind of cells it holds."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.reading.clock import (
    seconds_into_day,
)
from backtest.reading.dates import looks_like_date
from backtest.reading.grid import Cells, is_value, sample
from backtest.reading.names import compact, label
from backtest.reading.numbers import looks_like_number

_compact = lru_cache(maxsize=1024)(compact)  # every column is asked for the same few dozen names


@dataclass(frozen=True, eq=False)
class Column:
    """A column under one or more header rows."""

    name: str
    headers: tuple[str, ...]
    """Each of its header cells, any of which may be used to choose it."""
    cells: Cells
    lines: NDArray[np.int64]
    block: int = 0
    """Which of the table's `date_columns` dates it."""
    place: int = 0
    """Where it stands in the file."""

    @cached_property
    def _keys(self) -> set[str]:
        return {compact(name) for name in (self.name, *self.headers)}

    def is_called(self, *names: str) -> bool:
        return not self._keys.isdisjoint(map(_compact, names))

    @cached_property
    def filled(self) -> list[Any]:
        """A sample of its distinct cells that are not missing."""
        return sample(self.cells, most=30)

    @cached_property
    def is_numeric(self) -> bool:
        return _mostly(looks_like_number, self.filled)

    @cached_property
    def is_zero(self) -> bool:
        """Whether it holds nothing but zeros, as a field that the vendor does not fill may."""
        return all(re.fullmatch(r"0([.,]0+)?", label(cell)) for cell in self.filled)

    @cached_property
    def is_dated(self) -> bool:
        return _mostly(looks_like_date, self.filled)

    @cached_property
    def is_clock(self) -> bool:
        """Whether it holds times of day."""
        times = (not is_value(cell) and seconds_into_day(cell) is not None for cell in self.filled)
        return bool(self.filled) and all(times)

    @cached_property
    def coded(self) -> tuple[NDArray[np.intp], Cells]:
        """Each row's place among the distinct cells, and those in the order of their first rows."""
        codes, distinct = pd.factorize(self.cells)
        return codes, distinct

    def texts(self) -> Cells:
        codes, distinct = self.coded
        return np.asarray(np.array([label(cell) for cell in distinct], dtype=object)[codes])


def _mostly(test: Callable[[object], bool], cells: Sequence[object]) -> bool:
    return 0 < len(cells) <= 2 * sum(map(test, cells))
