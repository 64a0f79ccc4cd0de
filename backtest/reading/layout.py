"""Finds the table in a grid: its date column, header rows, data rows and footer."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from backtest.errors import InputError, counted, listing, suggest
from backtest.reading.dates import from_number, looks_like_date
from backtest.reading.grid import Grid, read_grids
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.settings import Reading, setting
from backtest.reading.table import Column, Table, key, spread

EXPIRY_NAMES = (
    "expiry", "expiration", "expiry date", "expiration date", "last trade", "last trade date",
    "last trading day", "last tradeable dt", "maturity", "maturity date",
)  # fmt: skip
_DATE_NAME = re.compile(
    r"(trade|trading|observation|business|quote|settlement|as of)? ?"
    r"(dates?|day|time|timestamp|datetime|period|datum|fecha)( ?\(.*\))?|bizdt"
)
_HEAD = 100  # rows searched for a header's name
Cells = NDArray[np.object_]


class _NoTableError(InputError):
    pass


def read_table(source: Path | pd.DataFrame | pd.Series, settings: Reading) -> Table:
    """The one dated table in a file or frame."""
    tables: dict[str, Table] = {}
    problems: list[InputError] = []
    for grid in read_grids(source, settings):
        try:
            tables[grid.sheet] = _find_table(grid, settings)
        except _NoTableError as problem:
            problems.append(problem)
    if len(tables) > 1:
        # A cover sheet may hold a date or two, but no numbers beside them.
        tables = {
            sheet: table
            for sheet, table in tables.items()
            if len(table.lines) > 1
            and any(c.is_called(settings.column) if settings.column else c.is_numeric for c in table.columns)
        } or tables
    if len(tables) > 1:
        raise InputError(f"several sheets hold data: {listing(tables)}. Choose one with {setting('sheet')}.")
    if not tables:
        raise problems[0] if problems else InputError("the workbook has no sheet.")
    [(sheet, table)] = tables.items()
    if sheet:
        table.notes.append(f"Read the sheet {sheet!r}.")
    return table


def _each(test: Callable[[object], bool], cells: Cells) -> NDArray[np.bool_]:
    codes, distinct = pd.factorize(cells.ravel())
    return np.asarray(np.array([test(cell) for cell in distinct], dtype=bool)[codes].reshape(cells.shape))


def _is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _is_date_or_serial(cell: object) -> bool:
    return looks_like_date(cell) or from_number(cell) is not None


def _date_column(cells: Cells, wanted: str | None) -> tuple[int, Callable[[object], bool]]:
    """The column of the rows' dates, and the test that its dates pass."""
    names = [{key(c) for c in column if isinstance(c, str)} for column in cells[:_HEAD].T]
    if wanted:
        for number, found in enumerate(names):
            if key(wanted) in found:
                return number, _is_date_or_serial
        raise _NoTableError(f"there is no column {wanted!r}. {suggest(wanted, map(str, cells[:1].ravel()))}")
    sample = spread(cells)
    spelt, serial = _each(looks_like_date, sample).sum(axis=0), _each(_is_date_or_serial, sample).sum(axis=0)
    named = [n for n, found in enumerate(names) if serial[n] and any(map(_DATE_NAME.fullmatch, found))]
    if named:
        return max(named, key=lambda n: (2 * serial[n] > serial[named].max(), -n)), _is_date_or_serial
    spelt[[not found.isdisjoint(EXPIRY_NAMES) for found in names]] //= 3
    if spelt.any() and 2 * spelt.max() > serial[0]:
        return int((2 * spelt > spelt.max()).argmax()), looks_like_date
    if len(serial) and 2 * serial[0] >= len(sample) and serial[0]:
        return 0, _is_date_or_serial
    raise _NoTableError(
        "no column of dates was found. Each row needs a date such as 2024-01-31; "
        f"name the column with {setting('date_column')}."
    )


def _find_table(grid: Grid, settings: Reading) -> Table:
    notes = list(grid.notes)
    blank = _each(_is_blank, grid.cells)
    rows, columns = np.asarray(~blank.all(axis=1)), ~blank.all(axis=0)
    cells, blank, lines = grid.cells[rows][:, columns], blank[rows][:, columns], grid.lines[rows]
    at, is_date = _date_column(cells, settings.date_column)
    dated = _each(is_date, cells[:, at])
    if not dated.any():
        raise _NoTableError("it has no dated rows.")

    def has_numbers(row: int) -> bool:
        return any(looks_like_number(cell) for cell in np.delete(cells[row], at))

    def is_data(row: int, neighbour: int) -> bool:
        """A date alone among text is a title or a footer."""
        return has_numbers(row) or (0 <= neighbour < len(dated) and bool(dated[neighbour]))

    candidates: list[int] = np.flatnonzero(dated).tolist()
    first = next((row for row in candidates if is_data(row, row + 1)), candidates[0])
    last = next((row for row in candidates[::-1] if is_data(row, row - 1)), candidates[-1])
    dated[:first] = dated[last + 1 :] = False
    header = cells[:first]
    unit = "line" if grid.delimiter else "row"
    for row in np.flatnonzero(~dated).tolist():
        text = str(cells[row, at]).strip()
        inside = first < row < last
        if not has_numbers(row) or (inside and any((cells[row] == above).all() for above in header)):
            continue
        if inside or re.search(r"\d[-/.]\w+[-/.]\d|^[\d\W]+$", text):
            raise InputError(
                f"{unit} {lines[row]} has values, but {text!r} is not a date. Mend or remove it."
            )
    for count, what in (
        ((~dated[first:last]).sum(), "text row"),
        (len(cells) - 1 - last, "footer row"),
        ((~rows[np.flatnonzero(rows)[first] : np.flatnonzero(rows)[last]]).sum(), "empty row"),
    ):
        if count:
            notes.append(f"Skipped {counted(count, what)}.")

    if grid.delimiter and first:
        width = np.flatnonzero(~blank[:first].all(axis=0)).max() + 1
        spilt = dated & ~blank[:, width:].all(axis=1)
        if spilt.any() and not (at == 0 and spilt[dated].all() and _lacks_date_header(header, width)):
            raise InputError(
                f"line {lines[spilt.argmax()]} has more cells than the header. If its numbers contain "
                f"{grid.delimiter!r}, put them in quotation marks or save the file with another delimiter."
            )
        if spilt.any():
            header = np.roll(header, 1, axis=1)
    body = cells[dated]
    found = [Column(*name, body[:, n]) for n, name in enumerate(_names(header, at, blank[dated]))]
    if first > 1:
        notes.append(f"Took {first} rows above the data as titles and headers.")
    table = Table(found.pop(at), found, lines[dated], grid.delimiter, settings, notes)
    return _one_date_column(table)


def _lacks_date_header(header: Cells, width: int) -> bool:
    """R writes no header for its row names, so each name stands one column too far left."""
    names = [key(cell) for cell in header[-1, :width]]
    return header.shape == (1, width + 1) and width > 2 and not _DATE_NAME.fullmatch(names[0])


def _label(cell: object) -> str:
    if hasattr(cell, "strftime"):  # a spreadsheet turns a header such as Dec-24 into a date
        return str(cell.strftime("%Y-%m-%d"))
    return " ".join((f"{cell:g}" if isinstance(cell, float) else str(cell)).split())


def _names(header: Cells, at: int, blank: NDArray[np.bool_]) -> list[tuple[str, tuple[str, ...]]]:
    """Each column's name, from the header row that tells the columns apart, and all its header cells."""
    width = header.shape[1]
    used = [n for n in range(width) if n != at and not blank[:, n].all()]
    rows = [[_label(cell) for cell in row] for row in header[-4:]]
    for row in rows[:-1]:
        dates = [n for n in range(width) if looks_like_date(row[n]) and row[n].count("-") == 2]
        if len(dates) == 1:  # a title such as "End Date, 2024-12-01", which names no column or contract
            row[dates[0]] = ""

    def telling(row: Sequence[str]) -> bool:
        return len({row[n] for n in used} - {""}) == len(used)

    ranked = sorted(rows, key=lambda row: bool(_DATE_NAME.fullmatch(key(row[at]))))[::-1]
    best = next(filter(telling, ranked), None)
    if best is None:
        for row in rows[:-1]:  # a merged cell names the columns to its right too
            for n in range(1, width):
                row[n] = row[n] or (row[n - 1] if n - 1 != at else "")
    cells = [tuple(dict.fromkeys(row[n] for row in rows if row[n])) for n in range(width)]
    names = best or [" ".join(texts) for texts in cells]
    return [(names[n] or f"column {n + 1}", cells[n]) for n in range(width)]


def _one_date_column(table: Table) -> Table:
    """Refuse series that stand side by side, each with dates of its own."""
    for column in table.columns:
        if table.dated.headers and column.is_called(table.dated.headers[-1]) and column.is_dated:
            differs = (column.cells != table.dated.cells) & ~_each(is_missing, column.cells)
            if differs.any():
                raise InputError(
                    f"it has several columns of dates, which differ on {table.place(int(differs.argmax()))}. "
                    "Export it with one date column, or save each series in a file of its own."
                )
    return table
