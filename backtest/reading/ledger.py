"""What became of each row and column of a file."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from backtest.accounts import USED, Account, AccountLine

Axis = Literal["rows", "columns"]
Places = NDArray[np.int64]
ANOTHER_SHEET = "another sheet"
HEADER = "header"
"""The fate of the row that names the columns. It is not counted among the rows."""


@dataclass(frozen=True, eq=False)
class _Posting:
    axis: Axis
    places: Places
    fate: str
    names: NDArray[Any] | None


@dataclass(frozen=True, eq=False)
class Ledger:
    """It opens with all that a sheet holds, and closes only if each row and column has a fate."""

    rows: Places
    """The line, or the row of the sheet, at which each row starts."""
    columns: Places
    unit: str = "row"
    other_sheets: tuple[AccountLine, ...] = ()
    other_files: tuple[AccountLine, ...] = ()
    """Of its folder, which hold no table of their own."""
    _postings: tuple[_Posting, ...] = ()

    def noting(self, axis: Axis, places: ArrayLike, fate: str, names: ArrayLike | None = None) -> "Ledger":
        """With the fate of these rows or columns. `names` has one for each, to serve as examples.

        What is used for anything counts as used. Otherwise the latest reason stands.
        """
        numbers = np.asarray(places, np.int64)
        if not len(numbers):
            return self
        posting = _Posting(axis, numbers, fate, None if names is None else np.asarray(names))
        return replace(self, _postings=(*self._postings, posting))

    def close(self, source: str) -> list[AccountLine]:
        others = [line.at(source) for line in self.other_sheets]
        return [*self._closed("rows", source), *self._closed("columns", source), *others, *self.other_files]

    def _closed(self, axis: Axis, source: str) -> list[AccountLine]:
        postings = [posting for posting in self._postings if posting.axis == axis]
        places = self.rows if axis == "rows" else self.columns
        is_open = _marked(places, int(places.max(initial=0)) + 1)
        for posting in postings:
            if posting.fate == HEADER:
                is_open &= ~_marked(posting.places, len(is_open) - 1)
        account = Account(axis, int(np.count_nonzero(is_open)))
        used_names: list[object] = []
        used = 0
        latest_first = postings[::-1]
        for posting in sorted(latest_first, key=lambda posting: posting.fate != USED):
            settled = np.flatnonzero(is_open & _marked(posting.places, len(is_open) - 1))
            is_open[settled] = False
            examples = self._examples(posting, settled)
            if posting.fate == USED:
                used += len(settled)
                used_names += examples if posting.names is not None else []
            else:
                account.drop(posting.fate, len(settled), examples)
        return account.close(source, used, used_names)

    def _examples(self, posting: _Posting, places: Places) -> list[object]:
        if posting.names is not None:
            early = np.flatnonzero(posting.places <= places[:100].max(initial=0))
            return list(posting.names[early[np.isin(posting.places[early], places[:100])][:1000]])
        unit = self.unit if posting.axis == "rows" else "column"
        return [f"{unit} {place}" for place in places[:3]]


def _marked(places: Places, last: int) -> NDArray[np.bool_]:
    """For each number from 0 to `last`, whether it is one of these places, which count from 1."""
    marked = np.zeros(last + 1, bool)
    marked.put(places, True, mode="clip")  # any that is no row, as a frame's header, falls on an end
    marked[0] = False
    return marked


def unread_sheet(name: str, rows: int) -> AccountLine:
    """Of another sheet of the workbook, or another file of the archive."""
    return AccountLine(name, "rows", ANOTHER_SHEET, rows)
