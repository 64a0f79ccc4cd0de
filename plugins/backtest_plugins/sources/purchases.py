"""The files that were bought from Databento. Each is kept as it came, under the days that it covers."""

import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest import InputError
from backtest_plugins.sources.services import import_extra

_NAME = re.compile(r"([a-z]+)_(\d{4}-\d\d-\d\d)_(\d{4}-\d\d-\d\d)\.dbn\.zst(\.part)?")
_RECORDS_AT_ONCE = 200_000


@dataclass(frozen=True, order=True)
class Purchase:
    """The records of one schema that Databento received on some whole days, in UTC."""

    start: date
    end: date
    """The first day that it lacks."""
    schema: str
    folder: Path

    @property
    def path(self) -> Path:
        return self.folder / f"{self.schema}_{self.start}_{self.end}.dbn.zst"

    @property
    def draft(self) -> Path:
        """Where it is written while it arrives."""
        return self.path.with_name(f"{self.path.name}.part")

    def records(self) -> Iterator[Any]:
        """Arrays of its records. A file that was cut short may hold the start of a further day."""
        end = np.uint64(pd.Timestamp(self.end).value)
        try:
            for records in _records_in(self.path):
                yield records[records["ts_recv"] < end]
        except InputError:
            raise
        except Exception:
            raise InputError(
                f"{self.path} is damaged. Restore it from a backup, or remove it to buy its days again."
            ) from None

    def keep(self) -> bool:
        """Keeps what has arrived of the draft, and says whether that was all of it."""
        if not self.draft.exists():
            return False
        end = self._complete_until()
        if end <= self.start:
            self.draft.unlink()
            return False
        with self.draft.open("r+b") as file:
            os.fsync(file.fileno())
        self.draft.replace(Purchase(self.start, end, self.schema, self.folder).path)
        return end == self.end

    def _complete_until(self) -> date:
        """Records come in order, so every day before that of the last one is whole."""
        end = self.start
        try:
            for records in _records_in(self.draft):
                if len(records):
                    end = pd.Timestamp(int(records["ts_recv"][-1])).date()
        except InputError:
            raise
        except Exception:  # the client has many errors for bytes that are not its format
            return self.start
        return self.end if _ends_properly(self.draft) else min(end, self.end)


def _records_in(path: Path) -> Iterator[Any]:
    databento = import_extra("databento", "databento")
    # From bytes, since the client leaves a file open, and Windows could then not rename it.
    batches = databento.DBNStore.from_bytes(path.read_bytes()).to_ndarray(count=_RECORDS_AT_ONCE)
    while True:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "DBN file is truncated")
            records = next(batches, None)
        if records is None:
            return
        yield records


def _ends_properly(path: Path) -> bool:
    """The client reads a Zstandard stream that was cut short without complaint. Arrow does not."""
    import pyarrow as pa

    try:
        with pa.input_stream(pa.py_buffer(path.read_bytes()), compression="zstd") as stream:
            while stream.read(2**24):
                pass
    except OSError:
        return False
    return True


def _listed(folder: Path, drafts: bool) -> list[Purchase]:
    purchases = []
    for path in folder.iterdir():
        match = _NAME.fullmatch(path.name)
        if match and bool(match[4]) == drafts:
            start = date.fromisoformat(match[2])
            purchases.append(Purchase(start, date.fromisoformat(match[3]), match[1], folder))
    return sorted(purchases)


def purchases_in(folder: Path) -> list[Purchase]:
    """By their first days, with what a killed command had received."""
    for interrupted in _listed(folder, drafts=True):
        interrupted.keep()
    return _listed(folder, drafts=False)


def still_to_buy(folder: Path, schema: str, start: date, end: date) -> list[Purchase]:
    """The days from `start` to before `end` that no file covers, in runs within a month."""
    bought = set()
    for purchase in purchases_in(folder):
        if purchase.schema == schema:
            bought.update(_days(purchase.start, purchase.end))
    runs: list[Purchase] = []
    for day in _days(start, end):
        if day in bought:
            continue
        first = day
        if runs and runs[-1].end == day and day.day > 1:
            first = runs.pop().start
        runs.append(Purchase(first, day + timedelta(1), schema, folder))
    return runs


def _days(start: date, end: date) -> list[date]:
    return [start + timedelta(offset) for offset in range((end - start).days)]
