"""From a file or a frame to grids of cells, whatever its format, encoding and delimiter."""

import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import InputError, describe
from backtest.notices import Notice
from backtest.reading.dates import looks_like_date
from backtest.reading.encoding import decode
from backtest.reading.grid import CellGrid, Dialect, NoTableError, rectangle
from backtest.reading.settings import (
    MAX_BYTES,
    MAX_CELLS,
    MAX_ROWS,
    MAX_UNPACKED_BYTES,
    Reading,
    check_limit,
)
from backtest.reading.workbook import OLE, chosen_sheets, damage, read_workbook

_MARKUP = re.compile(
    r'<(!|\?xml|(html|head|body|script|meta|title|div|h1|p|table)\b)|\{\s*"|\[\s*[\[{]', re.I
)
_SPACES = " "


def read_grids(source: Path | bytes | pd.DataFrame | pd.Series, settings: Reading) -> list[CellGrid]:
    """One grid, or one for each sheet of a workbook."""
    if not isinstance(source, Path | bytes):
        return [_from_frame(source).trimmed()]
    content = _read_bytes(source) if isinstance(source, Path) else source
    if content[:2] == b"\x1f\x8b":
        content = _gunzipped(content)
    if content[:4] == b"PAR1":
        grids = [_from_parquet(content)]
    elif content[:4] == b"PK\x03\x04":
        grids = _from_archive(content, settings)
    elif content[:4] == OLE:
        grids = read_workbook(content, settings.sheet)
    else:
        grids = [_from_text(*decode(content, settings.encoding))]
    grids = [grid.trimmed() for grid in grids]
    if not any(grid.cells.size for grid in grids):
        raise NoTableError(f"the {'sheet' if settings.sheet else 'file'} is empty.")
    return grids


def _read_bytes(path: Path) -> bytes:
    try:
        check_limit(path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe or device has no size
    except OSError as error:
        raise InputError(f"it cannot be read ({describe(error)}). Check the file.") from None
    check_limit(len(content), MAX_BYTES, "bytes")
    return content


def _gunzipped(content: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_UNPACKED_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"it cannot be read ({describe(error)}). Check the file, or fetch it again."
        ) from None
    check_limit(len(content), MAX_UNPACKED_BYTES, "bytes once unpacked")
    return content


def _from_archive(content: bytes, settings: Reading) -> list[CellGrid]:
    """An xlsx workbook, or else an archive whose text files count as its sheets."""
    with damage("workbook or archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(item.file_size for item in archive.infolist())
        check_limit(unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
        names = [name for name in archive.namelist() if not Path(name).name.startswith(".")]
        texts = [name for name in names if name.lower().endswith((".csv", ".tsv"))]
        texts = texts or [name for name in names if name.lower().endswith(".txt")]
        members = {name: archive.read(name) for name in chosen_sheets(texts, settings.sheet)} if texts else {}
    if not members:
        return read_workbook(content, settings.sheet)
    grids = {name: _from_text(*decode(text, settings.encoding)) for name, text in members.items()}
    return [replace(grid, sheet=name) for name, grid in grids.items()]


def _from_text(text: str, notices: list[Notice]) -> CellGrid:
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a table. Use CSV, TSV (also gzipped), xlsx, xls or Parquet.")
    if _MARKUP.match(text[:10_000].lstrip()):
        raise InputError("it holds a web page, XML or JSON, not a table. Save the data as CSV or xlsx.")
    check_limit(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    text = text.rstrip("\0\x1a")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    check_limit(text.count(delimiter), MAX_CELLS, "cells")
    reader = _reader(io.StringIO(text, newline=""), delimiter, strict=True)
    rows = []
    lines = [1]
    try:
        for row in reader:
            rows.append(tuple(row))  # the garbage collector soon stops visiting a tuple of text
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(f"line {lines[-1]} has a stray quotation mark ({error}). Remove it.") from None
    return CellGrid(
        rectangle(rows), np.array(lines[:-1], np.int64), Dialect("line", delimiter), tuple(notices)
    )


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    # Spaces after a closing quotation mark are harmless, and would trip the strict reader.
    stray = re.compile(rf'" +(?={re.escape(delimiter)}|\r|\n|$)' if delimiter != _SPACES else "$^")
    tidy = (stray.sub('"', line) if '" ' in line else line for line in lines)
    if delimiter == _SPACES:
        tidy = (line.strip() for line in lines)
    return csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(text: str) -> str:
    """The delimiter that splits the most lines into a date and something else."""
    lines = list(islice(io.StringIO(text[:200_000], newline=""), 300))
    scores: Counter[str] = Counter()
    for delimiter in "\t;|,":  # the earlier wins a tie, as a comma may also be a decimal mark
        try:
            rows = [row for row in _reader(lines, delimiter) if len(row) > 1]
        except csv.Error:
            continue
        scores[delimiter] = 2 * sum(any(map(looks_like_date, row[:12])) for row in rows) + len(rows)
    delimiter, score = max(scores.items(), key=lambda item: item[1], default=(",", 0))
    spaced = sum(len(parts) > 1 and looks_like_date(parts[0]) for parts in map(str.split, lines))
    return _SPACES if spaced > score else delimiter


def _from_frame(source: pd.DataFrame | pd.Series) -> CellGrid:
    frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    check_limit(len(frame), MAX_ROWS, "rows")
    check_limit(frame.size, MAX_CELLS, "cells")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    header = [list(map(str, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)]
    body = frame.astype(object).where(frame.notna(), "").to_numpy(copy=True)
    for column in np.flatnonzero((frame.dtypes == np.dtype(object)).to_numpy()):
        body[:, column] = [cell if pd.api.types.is_scalar(cell) else str(cell) for cell in body[:, column]]
    cells = np.vstack([rectangle(header), body])
    return CellGrid(cells, np.arange(len(cells)) + 1 - len(header))


def _from_parquet(content: bytes) -> CellGrid:
    import pyarrow.parquet as pq

    with damage("Parquet file"):
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_limit(about.num_rows, MAX_ROWS, "rows")
        check_limit(about.num_rows * about.num_columns, MAX_CELLS, "cells")
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        check_limit(unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
        return _from_frame(file.read().to_pandas())
