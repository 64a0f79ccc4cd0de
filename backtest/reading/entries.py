"""The figures taken from files, of which none can be dropped without a reason."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from copy import copy
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from backtest.accounts import USED, Account, AccountLine
from backtest.reading.table import DataTable

_TRACED = ["file", "line", "column", "date"]


class Entries:
    """A frame with a row for each figure, and the rows that it has lost, each with its reason.

    The frame needs `file`, the place of a figure's table among `tables`, and its `line`. With `column`, a
    column counts as used if any of its figures is kept; without, say so with `DataTable.use`.
    """

    def __init__(self, frame: pd.DataFrame, tables: Mapping[str, DataTable]) -> None:
        self.frame = frame
        self.tables = tables
        self._totals = np.bincount(frame["file"].to_numpy(np.int64), minlength=len(tables))
        self._dropped: tuple[tuple[str, pd.DataFrame], ...] = ()

    def with_frame(self, frame: pd.DataFrame) -> Self:
        """The same figures with other columns, or in another order. A lost one unbalances the accounts."""
        changed = copy(self)
        changed.frame = frame
        return changed

    def without(self, unwanted: ArrayLike, reason: str) -> Self:
        mask = np.asarray(unwanted, bool)
        if not mask.any():
            return self
        changed = self.with_frame(self.frame[~mask])
        changed._dropped = (*self._dropped, (reason, self.frame.filter(_TRACED)[mask]))
        return changed

    def accounts(self, noun: str = "prices") -> tuple[AccountLine, ...]:
        """Of each file's rows and columns; and of its figures, called `noun`, where a row holds several."""
        fates: dict[int, list[tuple[str, pd.DataFrame]]] = defaultdict(list)
        for fate, frame in (*self._dropped, (USED, self.frame.filter(_TRACED))):
            for file, rows in frame.groupby("file") if len(self.tables) > 1 else [(0, frame)]:
                fates[file].append((fate, rows))
        lines = []
        for file, (name, table) in enumerate(zip(source_names(self.tables), self.tables.values())):
            lines += _of_file(name, table, fates[file])
            of_figures = _of_figures(f"{name}: {noun}", int(self._totals[file]), fates[file])
            if _several_a_row(fates[file]):
                lines += of_figures
        return tuple(lines)


def source_names(tables: Mapping[str, DataTable]) -> list[str]:
    """What the accounts call each file: its name, or its path if another has that name too."""
    uses = Counter(Path(path).name for path in tables)
    return [Path(path).name if uses[Path(path).name] == 1 else path for path in tables]


def _dates(rows: pd.DataFrame) -> ArrayLike | None:
    return rows["date"].to_numpy("M8[D]") if "date" in rows and rows["date"].notna().all() else None


def _of_file(name: str, table: DataTable, fates: list[tuple[str, pd.DataFrame]]) -> list[AccountLine]:
    ledger = table.ledger_with_columns()
    names = {column.place: column.name for column in table.columns}
    for fate, rows in fates:
        ledger = ledger.noting(table.dialect.along, rows["line"], fate, _dates(rows))
        if "column" in rows:
            places = rows["column"].unique()
            ledger = ledger.noting(table.dialect.across, places, fate, [names.get(n, "") for n in places])
    return ledger.close(name)


def _of_figures(source: str, total: int, fates: list[tuple[str, pd.DataFrame]]) -> list[AccountLine]:
    account = Account("rows", total)
    used = 0
    for fate, rows in fates:
        if fate == USED:
            used = len(rows)
        else:
            dates = _dates(rows)
            account.drop(fate, len(rows), () if dates is None else np.unique(dates))
    return account.close(source, used)


def _several_a_row(fates: list[tuple[str, pd.DataFrame]]) -> bool:
    lines = [rows["line"].to_numpy(np.int64) for _, rows in fates]
    return bool(lines) and bool(np.bincount(np.concatenate(lines).clip(0)).max(initial=0) > 1)
