"""Finds the files that a source names, and reads single series."""

import glob
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.data.releases import Releases, changes, release_rows
from backtest.errors import InputError, counted, located, suggest
from backtest.reading.layout import read_table
from backtest.reading.source import Source
from backtest.reading.table import Table, drop_repeats

_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".xlsx", ".xls", ".parquet")


@dataclass(frozen=True, eq=False)
class Series:
    """Values by ascending date, without gaps or repeats."""

    name: str
    days: Days
    values: Floats
    notes: list[str]
    releases: Releases | None = None
    """Of a file of vintages, whose `days` and `values` are those of the last release."""


def read_tables(source: Source, base: Path) -> dict[str, Table]:
    """The table of each file that a path, folder or pattern names, by that file's path."""
    if not isinstance(source.path, str | Path):
        with located("the frame"):
            return {"the frame": read_table(source.path, source)}
    tables = {}
    for path in _files(str(source.path), base):
        with located(str(path)):
            tables[str(path)] = read_table(path, source)
    return tables


def _files(name: str, base: Path) -> list[Path]:
    path = base / Path(name).expanduser()
    if not path.exists():
        name = name.replace("\\", "/")  # as written on Windows
        path = base / Path(name).expanduser()
    if path.is_dir():
        found = [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES]
    elif path.exists():
        return [path]
    else:
        pattern = str(Path(name).expanduser())
        found = [base / file for file in glob.glob(pattern, root_dir=base)]  # noqa: PTH207 (may be absolute)
    # Spreadsheet programs and macOS leave hidden companions beside real files.
    if found := sorted(file for file in found if file.is_file() and not file.name.startswith(("~$", "."))):
        return found
    if path.is_dir():
        raise InputError(f"the folder {path} holds no data file ({', '.join(_SUFFIXES)}).")
    beside = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    raise InputError(
        f"there is no file {path}. A study's relative paths start at its folder, or at --data. "
        + (suggest(path.name, beside) if beside else "")
    )


def series_from(tables: dict[str, Table], source: Source) -> Series:
    """The one series in these tables."""
    parts, notes, name = [], [], ""
    for path, table in tables.items():
        with located(path):
            column = table.value_column()
            rows = {"date": table.dates, "value": table.numbers(column), "line": table.lines}
        parts.append(pd.DataFrame(rows))
        notes += table.notes
        name = column.name
    frame = pd.concat(parts, ignore_index=True)
    if gaps := frame["value"].isna().sum():
        notes.append(f"Skipped {counted(gaps, 'row')} with a missing value.")
    with located(path):
        if gaps == len(frame):
            raise InputError(f"the column {name!r} has no values.")
        frame = drop_repeats(frame.dropna(), ["date"], source, notes).sort_values("date")
    return Series(name, frame["date"].to_numpy("M8[D]"), frame["value"].to_numpy(), notes)


def vintages_from(tables: dict[str, Table], source: Source) -> Series:
    """The one series in these tables, with all its releases."""
    parts, notes, name = [], [], ""
    for path, table in tables.items():
        with located(path):
            name, rows = release_rows(table)
        parts.append(rows)
        notes += table.notes
    with located(path):
        releases = changes(drop_repeats(pd.concat(parts), ["date", "released"], source, notes))
        latest = pd.Series(releases.values, releases.days).groupby(level=0).tail(1).dropna().sort_index()
        if latest.empty:
            raise InputError(f"the series {name!r} has no values.")
    return Series(name, latest.index.to_numpy("M8[D]"), latest.to_numpy(), notes, releases)


def read_series(source: Source, base: Path, vintages: bool = False) -> Series:
    tables = read_tables(source, base)
    return vintages_from(tables, source) if vintages else series_from(tables, source)


def spacing(days: Days) -> float:
    """The usual number of days between observations."""
    return float(np.median(np.diff(days).astype(int))) if len(days) > 1 else 1.0
