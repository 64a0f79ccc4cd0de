"""The sheets of xlsx and xls workbooks, as a spreadsheet program would show them."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

from backtest.accounts import AccountLine
from backtest.errors import InputError, counted, describe
from backtest.notices import Notice, note
from backtest.reading.clock import SERIAL_ZERO_1900, SERIAL_ZERO_1904
from backtest.reading.dates import looks_like_date
from backtest.reading.grid import CellGrid, Cells, Dialect, is_blank, rectangle
from backtest.reading.ledger import unread_sheet
from backtest.reading.names import nearest
from backtest.reading.settings import MAX_CELLS, check_limit

OLE = b"\xd0\xcf\x11\xe0"
_ERROR_FORMULA = re.compile(
    rb'<c\b[^>]*\br="([A-Z]+)(\d+)"[^>]*>\s*<f\b[^>]*>[=+ ]*(?:NA\(\)|#[A-Z/0]+[!?]?|\d+/0)</f>', re.I
)
# Record types and formula tokens, from Microsoft's [MS-XLS].
_FORMULA = 0x06
_DATE_1904 = 0x22
_SHEET = 0x85
_END = 0x0A
_ERROR_TOKENS = re.compile(
    rb"[\x21\x41\x61]\x0a\x00|[\x22\x42\x62]\x00\x0a\x00|\x1c.|\x1e..\x1e\0\0\x06", re.S
)
_CELL_RECORDS = (_FORMULA, 0xBD, 0xFD, 0x203, 0x204, 0x205, 0x27E)


@dataclass(frozen=True)
class _Marks:
    """What a workbook says beside its cells' values."""

    from_1904: bool
    errors: list[list[tuple[int, int]]]
    """For each sheet, the row and column of formulas such as =NA(), whose stored result may be a zero."""


@contextmanager
def damage(what: str) -> Iterator[None]:
    """The libraries raise many kinds of error on damaged bytes, and Rust's panic is no `Exception`."""
    try:
        yield
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise InputError(
            f"it is not a {what} that can be opened ({describe(error):.150}). "
            "If it is damaged or protected, save or fetch it again."
        ) from None


def chosen_sheets(names: Sequence[str], wanted: str | None) -> list[str]:
    chosen = [name for name in names if wanted is None or name.strip().lower() == wanted.strip().lower()]
    if wanted is not None and not chosen:
        raise InputError(f"there is no sheet {wanted!r}. {nearest(wanted, names)}")
    return chosen


def read_workbook(content: bytes, wanted: str | None) -> list[CellGrid]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    grids = []
    with damage("workbook"):
        marks = _xls_marks(content) if content.startswith(OLE) else _xlsx_marks(content)
        dialect = Dialect(serial_zero=SERIAL_ZERO_1904 if marks.from_1904 else SERIAL_ZERO_1900)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in chosen_sheets(book.sheet_names, wanted):
            number = book.sheet_names.index(name)
            sheet = book.get_sheet_by_name(name)
            cells = rectangle(sheet.to_python(skip_empty_area=False))
            notices = _blank_errors(cells, marks.errors[number] if number < len(marks.errors) else [])
            _fill_merged(cells, sheet.merged_cell_ranges or [])
            hidden = book.sheets_metadata[number].visible != SheetVisibleEnum.Visible
            grids.append(replace(CellGrid.of(cells, dialect), notices=notices, sheet=name, hidden=hidden))
        read = [grid.sheet for grid in grids]
        unread = [unread_sheet(name, _height(book, name)) for name in book.sheet_names if name not in read]
    return beside_unread(grids, unread)


def _height(book: Any, name: str) -> int:
    end = book.get_sheet_by_name(name).end
    return int(end[0]) + 1 if end else 0


def beside_unread(grids: Sequence[CellGrid], unread: Sequence[AccountLine]) -> list[CellGrid]:
    """The grids, whose accounts also count the sheets that were not read."""
    ledgers = [replace(grid.ledger, other_sheets=(*grid.ledger.other_sheets, *unread)) for grid in grids]
    return [replace(grid, ledger=ledger) for grid, ledger in zip(grids, ledgers)]


def _blank_errors(cells: Cells, errors: Sequence[tuple[int, int]]) -> tuple[Notice, ...]:
    height, width = cells.shape
    zeros = [(row, column) for row, column in errors if row < height and column < width]
    zeros = [place for place in zeros if cells[place] in (0, "0")]
    for place in zeros:
        cells[place] = "#N/A"
    if not zeros:
        return ()
    return (note(f"Took {counted(len(zeros), 'error formula')} with a stored zero as missing."),)


def _fill_merged(cells: Cells, ranges: Sequence[Any]) -> None:
    """A merged cell holds for each row that it spans; a merged date, for each column too."""
    for (top, left), (bottom, right) in ranges:
        if top >= cells.shape[0] or left >= cells.shape[1]:
            continue
        value = cells[top, left]
        for row in range(top + 1, min(bottom + 1, len(cells))):
            if not all(map(is_blank, cells[row])):
                cells[row, left] = value
        if looks_like_date(value):
            for column in range(left + 1, min(right + 1, cells.shape[1])):
                if not all(map(is_blank, cells[top + 1 :, column])):
                    cells[top, column] = value


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters.upper())))


def _xlsx_marks(content: bytes) -> _Marks:
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "xl/workbook.xml" not in archive.namelist():  # OpenDocument, or a binary workbook
        return _Marks(False, [])
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    errors = []
    for sheet in book.findall("{*}sheets/{*}sheet"):
        target = targets[next(value for name, value in sheet.items() if name.endswith("}id"))]
        path = target[1:] if target.startswith("/") else f"xl/{target}"
        xml = archive.read(path) if path in archive.namelist() else b""
        # One stray cell far away makes the sheet a rectangle too large for memory.
        places = re.findall(rb'<c r="([A-Z]{1,9})(\d{1,18})', xml)
        width = max(map(_column_number, {letters for letters, _ in places}), default=0)
        check_limit(width * max((int(row) for _, row in places), default=0), MAX_CELLS, "cells")
        formulas = _ERROR_FORMULA.findall(xml) if b"</f>" in xml else []
        errors.append([(int(row) - 1, _column_number(letters) - 1) for letters, row in formulas])
    return _Marks(any(p.get("date1904") in ("1", "true") for p in book.findall("{*}workbookPr")), errors)


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """The type and content of each record, to the end of the workbook's header or of one sheet."""
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        if kind == _END:
            return
        yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _xls_marks(content: bytes) -> _Marks:
    import olefile

    with olefile.OleFileIO(io.BytesIO(content)) as file:
        stream = file.openstream("Workbook" if file.exists("Workbook") else "Book").read()
    header = list(_records(stream, 0))
    starts = [int.from_bytes(record[:4], "little") for kind, record in header if kind == _SHEET]
    errors = []
    for start in starts:
        sheet_errors = []
        height = 0
        width = 0
        for kind, record in _records(stream, start):
            if kind in _CELL_RECORDS:
                row, column = struct.unpack_from("<HH", record)
                height = max(height, row + 1)
                width = max(width, column + 1)
                if kind == _FORMULA and _ERROR_TOKENS.fullmatch(record[22:]):
                    sheet_errors.append((row, column))
        check_limit(height * width, MAX_CELLS, "cells")
        errors.append(sheet_errors)
    return _Marks((_DATE_1904, b"\1\0") in header, errors)
