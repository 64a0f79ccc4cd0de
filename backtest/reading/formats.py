"""From a file or a frame to grids of cells. The content tells the format, whatever the file is called."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.errors import InputError, describe
from backtest.reading.delimited import cells_in, read_delimited
from backtest.reading.encoding import decode
from backtest.reading.frames import as_pandas
from backtest.reading.grid import CellGrid, NoTableError
from backtest.reading.json_tables import is_json, read_json
from backtest.reading.ledger import unread_sheet
from backtest.reading.settings import (
    MAX_BYTES,
    MAX_CELLS,
    Reading,
    check_limit,
    check_unpacked,
    enough_memory,
    setting,
)
from backtest.reading.typed import from_feather, from_frame, from_parquet, from_stata
from backtest.reading.workbook import OLE, beside_unread, chosen_sheets, damage, read_workbook

_TEXT = (".csv", ".tsv", ".txt")
_BINARY = (".xlsx", ".xls", ".parquet", ".feather", ".arrow", ".dta", ".gz", ".zst", ".bz2", ".xz")
JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")
SUFFIXES = (*_TEXT, *_BINARY)
"""Of the files that are read from a folder. JSON is read only if there is nothing else."""
_ZIP = b"PK\x03\x04"
_MARKUP = re.compile(r"\s*<(!|\?xml|(html|head|body|script|meta|title|div|h1|p|table)\b)", re.IGNORECASE)
_TYPED = (
    (re.compile(rb"PAR1"), from_parquet),
    (re.compile(rb"ARROW1|\xff\xff\xff\xff"), from_feather),
    (re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"), from_stata),
)
_FOREIGN = (
    (re.compile(rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]"), "R data", "In R, save it as CSV with write.csv."),
    (re.compile(rb"DBN[\x01-\x09]"), "Databento's binary format", "Ask for CSV, or convert it with to_csv."),
    (re.compile(rb"FEA1"), "the first version of Feather", "Save it again, or as CSV."),
    (re.compile(rb"%PDF-"), "a PDF document", "Get the table as CSV or xlsx."),
    (re.compile(rb"SQLite format 3\0"), "an SQLite database", "Export the table as CSV."),
    (re.compile(rb"\x89HDF|MATLAB \d"), "HDF5 or MATLAB data", "Export the table as CSV."),
    (re.compile(rb"\$FL[23]@|\0{12}\xc2\xea\x81\x60"), "SPSS or SAS data", "Export the table as CSV."),
    (re.compile(rb"\x80[\x02-\x05]"), "a Python pickle", "Save the frame as CSV or Parquet."),
    (re.compile(rb"7z\xbc\xaf|Rar!\x1a"), "a 7z or RAR archive", "Unpack it."),
)


def _open_zstd(file: io.BytesIO) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_PACKED: tuple[tuple[re.Pattern[bytes], Callable[[io.BytesIO], Any]], ...] = (
    (re.compile(rb"\x1f\x8b"), gzip.open),
    (re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"), _open_zstd),
    (re.compile(rb"BZh\d1AY"), bz2.open),
    (re.compile(rb"\xfd7zXZ"), lzma.open),
)


def read_grids(source: Path | bytes | pd.DataFrame | pd.Series, settings: Reading) -> list[CellGrid]:
    """One grid, or one for each sheet of a workbook."""
    with enough_memory():
        if not isinstance(source, Path | bytes):
            return [from_frame(as_pandas(source)).trimmed()]
        content = _unpacked(_read_bytes(source) if isinstance(source, Path) else source)
        grids = _from_archive(content, settings) if _is_archive(content) else _from_file(content, settings)
        grids = [grid.trimmed() for grid in grids]
    if not any(grid.stored.size for grid in grids):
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


def _unpacked(content: bytes) -> bytes:
    opener = next((opener for mark, opener in _PACKED if mark.match(content)), None)
    if opener is None:
        return content
    unpacked = io.BytesIO()
    with damage("packed file"), opener(io.BytesIO(content)) as stream:
        while unpacked.write(stream.read(2**22)):
            check_unpacked(unpacked.tell())
    return unpacked.getvalue()


def _from_file(content: bytes, settings: Reading) -> list[CellGrid]:
    if content.startswith((_ZIP, OLE)):
        return read_workbook(content, settings.sheet)
    for mark, read in _TYPED:
        if mark.match(content):
            return [read(content)]
    for mark, kind, mend in _FOREIGN:
        if mark.match(content):
            raise InputError(f"it is {kind}, which is not read. {mend}")
    text, notices = decode(content, settings.encoding)
    text = text.rstrip("\0\x1a")
    if "\0" in text and text.count("\0") < len(text) / 20 and text[:20].replace("\n", "").isprintable():
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line} holds a NUL character, so it is not a table of text. Remove it.")
    if "\0" in text:
        raise InputError("it is not a table. Use CSV, xlsx, xls, JSON, Parquet, Feather or Stata.")
    if _MARKUP.match(text):
        raise InputError("it holds a web page or XML, not a table. Save the data as CSV or xlsx.")
    grids = read_json(text, settings.sheet) if is_json(text) else [read_delimited(text)]
    return [replace(grid, notices=(*notices, *grid.notices)) for grid in grids]


def _is_archive(content: bytes) -> bool:
    """Whether it is a zip archive, other than a workbook. Refuses either if it unpacks to too much."""
    if not content.startswith(_ZIP):
        return False
    with damage("workbook or archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    check_unpacked(sum(item.file_size for item in archive.infolist()))
    return {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}.isdisjoint(archive.namelist())


def _from_archive(content: bytes, settings: Reading) -> list[CellGrid]:
    """Its files count as its sheets, and the limits hold for all of them together."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = _data_files(archive.namelist())
    is_one_workbook = len(names) == 1 and not names[0].lower().endswith(_TEXT)
    chosen = names if is_one_workbook else chosen_sheets(names, settings.sheet)
    if not is_one_workbook:
        settings = settings.model_copy(update={"sheet": None})

    def member(name: str) -> bytes:
        with damage("zip archive"):
            unpacked = _unpacked(archive.read(name))
        if _is_archive(unpacked):
            raise InputError(f"{name} is an archive within an archive. Unpack it.")
        return unpacked

    if is_one_workbook:
        return _from_file(member(names[0]), settings)
    if len(chosen) > 1:
        texts = (name for name in chosen if name.lower().endswith(_TEXT))
        _check_archive(sum(cells_in(decode(member(name), settings.encoding)[0]) for name in texts))
    grids: list[CellGrid] = []
    for name in chosen:
        for grid in _from_file(member(name), settings):
            grids.append(replace(grid, sheet=f"{name}: {grid.sheet}" if grid.sheet else name))
        _check_archive(sum(grid.stored.size for grid in grids))
    unread = []
    for name in names:
        if name not in chosen and name.lower().endswith(_TEXT):
            with damage("zip archive"), archive.open(name) as file:
                unread.append(unread_sheet(name, sum(1 for _ in file)))
    return beside_unread(grids, unread)


def _data_files(names: list[str]) -> list[str]:
    """Those of the likeliest kind: beside them, a text or JSON file only describes the data."""
    visible = [name for name in names if not Path(name).name.startswith((".", "~$"))]
    for suffixes in ((".csv", ".tsv"), _BINARY, (".txt",), JSON_SUFFIXES):
        files = [name for name in visible if name.lower().endswith(suffixes)]
        if files:
            return files
    raise InputError("the archive holds no data file, such as CSV or xlsx.")


def _check_archive(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"its files together are over the limit of {MAX_CELLS:,} cells. "
            f"Choose one with {setting('sheet')}."
        )
