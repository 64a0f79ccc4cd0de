"""From a file or a frame to grids of cells, whatever its format, encoding and delimiter."""

import codecs
import csv
import gzip
import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.errors import InputError, describe, suggest
from backtest.reading.dates import looks_like_date
from backtest.reading.settings import MAX_BYTES, MAX_CELLS, MAX_ROWS, MAX_UNPACKED_BYTES, Reading, setting

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLE = b"\xd0\xcf\x11\xe0"
_SPACES = " "


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells as the file holds them: text, or numbers and dates where the format has types."""

    cells: NDArray[np.object_]
    """(rows, columns); an empty cell is ""."""
    lines: NDArray[np.int64]
    """The line or row number of each row."""
    sheet: str = ""
    delimiter: str = ""
    notes: list[str] = field(default_factory=list)


def read_grids(source: Path | pd.DataFrame | pd.Series, settings: Reading) -> list[Grid]:
    """One grid, or one for each sheet of a workbook."""
    if not isinstance(source, Path):
        return [_from_frame(source)]
    content = _read_bytes(source)
    if content[:4] == b"PAR1":
        return [_from_parquet(content)]
    if content[:4] in (b"PK\x03\x04", _OLE):
        return _from_workbook(content, settings.sheet)
    return [_from_text(*decode(content, settings.encoding))]


def _limit(amount: int, most: int, what: str) -> None:
    if amount > most:
        raise InputError(f"it is over the limit of {most:,} {what}. Keep only the rows and columns you need.")


def _read_bytes(path: Path) -> bytes:
    try:
        _limit(path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)  # a pipe or device has no size
        _limit(len(content), MAX_BYTES, "bytes")
        if content[:2] == b"\x1f\x8b":
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_UNPACKED_BYTES + 1)
            _limit(len(content), MAX_UNPACKED_BYTES, "bytes once unpacked")
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"it cannot be read ({describe(error)}). Check the file, or fetch it again."
        ) from None
    if not content.strip():
        raise InputError("the file is empty.")
    return content


def decode(content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """Text by its byte-order mark, else UTF-16 or UTF-8 by its bytes, else Windows-1252 with a note."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").replace("\ufeff", ""), []
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"it is not {encoding} text ({error}). Set {setting('encoding')}.") from None
    text = content.decode(errors="replace")
    if 2 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")):
        line = text.count("\n", 0, text.index("\ufffd")) + 1
        return text, [f"Read as UTF-8, though line {line} has a byte that is not."]
    note = f"Not UTF-8, so read as Windows-1252; if names look wrong, set {setting('encoding')}."
    return content.decode("cp1252", errors="replace"), [note]


def _from_text(text: str, notes: list[str]) -> Grid:
    if "\0" in text.rstrip("\0"):
        raise InputError("it is not a table. Use CSV, TSV (also gzipped), xlsx, xls or Parquet.")
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\{\s*\"|\[\s*[\[{])", text[:200], re.IGNORECASE):
        raise InputError("it holds a web page, XML or JSON, not a table. Save the data as CSV or xlsx.")
    _limit(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    text = text.rstrip("\0\x1a")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text)
    _limit(text.count(delimiter), MAX_CELLS, "cells")
    reader = _reader(io.StringIO(text, newline=""), delimiter, strict=True)
    rows, lines = [], [1]
    try:
        for row in reader:
            rows.append(tuple(row))  # the garbage collector soon stops visiting a tuple of text
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        raise InputError(f"line {lines[-1]} has a stray quotation mark ({error}). Remove it.") from None
    return Grid(_rectangle(rows), np.array(lines[:-1]), delimiter=delimiter, notes=notes)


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


def _rectangle(rows: Sequence[Sequence[Any]]) -> NDArray[np.object_]:
    width = max(map(len, rows), default=0)
    _limit(len(rows), MAX_ROWS, "rows")
    _limit(len(rows) * width, MAX_CELLS, "cells")
    cells = np.empty((len(rows), width), dtype=object)
    if rows:
        cells[:] = [row if len(row) == width else (*row, *[""] * (width - len(row))) for row in rows]
    return cells


def _from_frame(source: pd.DataFrame | pd.Series) -> Grid:
    frame = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    _limit(len(frame), MAX_ROWS, "rows")
    _limit(frame.size, MAX_CELLS, "cells")
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(allow_duplicates=True)
    header = [list(map(str, frame.columns.get_level_values(n))) for n in range(frame.columns.nlevels)]
    body = frame.astype(object).where(frame.notna(), "").to_numpy()
    cells = np.vstack([_rectangle(header), body])
    return Grid(cells, np.arange(len(cells)) + 1 - len(header))


def _from_parquet(content: bytes) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        _limit(about.num_rows, MAX_ROWS, "rows")
        _limit(about.num_rows * about.num_columns, MAX_CELLS, "cells")
        unpacked = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        _limit(unpacked, MAX_UNPACKED_BYTES, "bytes once unpacked")
        return _from_frame(file.read().to_pandas())
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file is damaged ({describe(error)}). Write it again.") from None


def _from_workbook(content: bytes, sheet: str | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if not content.startswith(_OLE):
            _check_archive(zipfile.ZipFile(io.BytesIO(content)))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [name for name in book.sheet_names if sheet is None or name.lower() == sheet.lower()]
        if not names:
            raise InputError(f"there is no sheet {sheet!r}. {suggest(str(sheet), book.sheet_names)}")
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"it is not a workbook that can be opened ({describe(error)}). "
            "Unpack a zip archive first; save a damaged or protected workbook again."
        ) from None
    return [Grid(_rectangle(rows), np.arange(len(rows)) + 1, name) for name, rows in sheets.items()]


def _check_archive(archive: zipfile.ZipFile) -> None:
    _limit(sum(item.file_size for item in archive.infolist()), MAX_UNPACKED_BYTES, "bytes once unpacked")
    for name in archive.namelist():
        if name.startswith("xl/worksheets/") and name.endswith(".xml"):
            # One stray cell far away makes the sheet a rectangle too large for memory.
            xml = archive.read(name)
            last_row = re.match(rb'<row r="(\d+)"', xml[max(xml.rfind(b'<row r="'), 0) :][:30])
            letters = max(set(re.findall(rb'<c r="([A-Z]+)', xml)), key=lambda s: (len(s), s), default=b"")
            columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
            _limit(int(last_row[1]) * columns if last_row else 0, MAX_CELLS, "cells")
