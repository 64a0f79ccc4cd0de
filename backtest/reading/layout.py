"""Finds the data rows of a grid, among its titles, headers, totals and footers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backtest.errors import InputError, counted
from backtest.notices import Notice, caution, note
from backtest.reading.blocks import ColumnGroup, DateTest
from backtest.reading.clock import from_number
from backtest.reading.column import Column
from backtest.reading.dates import last_day, looks_like_date, span_of
from backtest.reading.grid import CellGrid, Cells, Mask, NoTableError, cells_where, empty_columns, spread
from backtest.reading.headers import column_names, told_apart
from backtest.reading.ledger import HEADER
from backtest.reading.names import few, key, label, mentions_dates, names_crop_years, names_dates
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.settings import Reading, setting
from backtest.reading.table import DataTable

_SPANS = ("month", "quarter", "year")
_TOTAL = re.compile(r"(\d{4}\W*)?(\d{4}|q[1-4]|h[12]|(total|average|avg|mean|annual|year|ytd|sum)\b.*)")


def dated_table(
    grid: CellGrid, blocks: Sequence[ColumnGroup], settings: Reading, one_span: bool = True
) -> DataTable:
    """With `one_span`, the figures of years and quarters among those of shorter periods are left out."""
    skipped = Counter[str]()
    date_columns = []
    columns = []
    header_lines = []
    notices = list(grid.notices)
    ledger = grid.ledger
    turned = grid.dialect.unit == "column"
    for number, block in enumerate(blocks):
        span = slice(block.start, block.stop)
        part = replace(grid, stored=grid.cells[:, span], places=grid.places[span], ledger=ledger)
        if len(blocks) > 1:
            part = part.rows(np.asarray((part.cells != "").any(axis=1)))
        at = block.at - block.start
        top, body = _split_rows(part, at, block.is_date, one_span, skipped)
        header_lines += top.lines[-1:].tolist()
        header = top.cells
        notices += _about_stacked(part, header, at)
        if grid.dialect.unit == "line" and block is blocks[-1]:
            header = _checked_width(header, body, at, least=at + 2 if len(blocks) > 1 else 0)
        used = [n for n in np.flatnonzero(~empty_columns(body.cells)).tolist() if n != at]
        names = column_names(header, at, used, alone=len(blocks) == 1, turned=turned)
        for n, (name, headers) in enumerate(names):
            name = name or f"column {block.start + n + 1}"
            column = Column(name, headers, body.cells[:, n], body.lines, number, int(body.places[n]))
            if n == at:
                date_columns.append(column)
            elif n in used or not turned:
                columns.append(column)
            else:  # once turned, a title is an empty column
                body = body.noting_columns([n], "title, footer or text")
        ledger = body.ledger
        if len(blocks) > 1:
            ledger = ledger.noting(grid.dialect.along, body.lines, "of another series")
    ledger = ledger.noting("rows", [date_columns[0].place] if turned else header_lines[:1], HEADER)
    if len(blocks) > 1:
        columns = told_apart(columns, date_columns)
        notices.append(note(f"Read {len(blocks)} series side by side, each with its own dates."))
    elif not turned and not settings.date_column:
        notices += _about_serials(date_columns[0])
        notices += _about_spans(date_columns[0], columns)
    if turned:
        notices.append(note("The dates run across."))
    elif len(header) > 1:
        notices.append(note(f"Took {len(header)} rows above the data as titles and headers."))
    notices += [note(f"Skipped {counted(count, what)}.") for what, count in skipped.items() if count]
    return DataTable(date_columns, columns, grid.dialect, settings, notices, ledger, grid.sheet)


def _about_serials(dates: Column) -> list[Notice]:
    """Volumes, or the prices of nickel, are in the range of a spreadsheet's dates too."""
    is_serial = all(
        from_number(cell) and not looks_like_date(cell) and len(label(cell)) < 9 for cell in dates.filled
    )
    days = filter(None, map(from_number, dates.filled))
    if is_serial and all(day.year < 1970 for day in days):
        return [
            caution(
                f"Took the numbers in the column {dates.name!r:.60} as a spreadsheet's dates, all "
                "before 1970. Stata and R count days from later years.",
                "Save the dates as text, such as 2024-01-31.",
            )
        ]
    if not is_serial or not dates.headers or any(map(mentions_dates, dates.headers)):
        return []
    cause = f"Took the numbers in the column {dates.name!r:.60} as a spreadsheet's dates."
    return [caution(cause, f"Confirm it, or name another, with {setting('date_column')}.")]


def _about_spans(dates: Column, columns: Sequence[Column]) -> list[Notice]:
    """Rows of weeks or longer, whose dates may mislead."""
    if dates.is_called("week", "wk", "year week") and span_of(dates.cells[0]) == "month":
        cause = f"Took the column {dates.name!r:.60} as months. Numbers of weeks are not read."
        return [caution(cause, "Date each week by its last day, or rename the column.")]
    if names_crop_years(dates.name) and span_of(dates.cells[0]) == "year":
        cause = f"Dated each {dates.name!r:.60} on 31 December, though it may end in another month."
        return [caution(cause, "Date each row by its last month, such as 2021-08.")]
    start = last_day(dates.cells[0])
    if not start or not re.search(r"start|begin|\bfrom\b", key(dates.name)):
        return []
    for column in columns:
        is_end = re.search(r"\b(end|ending|to)\b|enddate", key(column.name)) and column.is_dated
        end = last_day(column.cells[0]) if is_end else None
        if end and (end - start).days > 1:
            cause = (
                f"Dated the rows by {dates.name!r:.60}, though their periods run to {column.name!r:.60}. "
                "A period's figure then counts as known too early."
            )
            return [caution(cause, f"Choose one with {setting('date_column')}.")]
    return []


def _about_stacked(grid: CellGrid, header: Cells, at: int) -> list[Notice]:
    """A header that recurs under another title starts another table. The number of a page is no title."""
    if len(header) < 2 or not names_dates(header[-1, at]):
        return []
    titles: dict[str, str] = {}
    for row in np.flatnonzero(grid.cells[1:, at] == header[-1, at]):
        above = grid.cells[row]
        if not looks_like_date(above[at]):
            text = " ".join(map(label, above)).strip()
            titles.setdefault(re.sub(r"[\W\d]", "", text.lower()), text)
    if len(titles) < 2:
        return []
    cause = f"Joined tables that have different titles: {few(titles.values(), 3)}."
    return [caution(cause, "If they are of different series, save each in a file of its own.")]


def _split_rows(
    grid: CellGrid, at: int, is_date: DateTest, one_span: bool, skipped: Counter[str]
) -> tuple[CellGrid, CellGrid]:
    """The rows above the data, and the data. Counts the others in `skipped`."""
    dated = cells_where(is_date, grid.cells[:, at])
    totals = _totals(grid.cells[:, at], dated) if one_span else np.zeros_like(dated)
    skipped["annual or quarterly figure"] += int(totals.sum())
    grid = grid.without(totals, "annual or quarterly figure", grid.cells[:, at])
    data = _data_rows(grid, at, dated[~totals], skipped)
    return grid.rows(slice(data.argmax())), _only(grid, data)


def _only(grid: CellGrid, data: Mask) -> CellGrid:
    """The rows of data, with those above, among and below them counted."""
    first, last = np.flatnonzero(data)[[0, -1]]
    rows = np.arange(len(data))
    ledger = grid.ledger
    for unwanted, reason in ((~data, "text"), (rows < first, "title or header"), (rows > last, "footer")):
        ledger = ledger.noting(grid.dialect.along, grid.lines[unwanted], reason)
    is_one_run = data[first:last].all()  # which needs no copy
    return replace(grid.rows(slice(first, last + 1) if is_one_run else data), ledger=ledger)


def plain_table(grid: CellGrid, header: Cells, data: Mask, settings: Reading) -> DataTable:
    """These rows as a table in which no column is set apart as the dates."""
    body = _only(grid, data)
    width = grid.cells.shape[1]
    if grid.dialect.unit == "line":
        header = _checked_width(header, body, at=0)
    names = column_names(header, 0, np.flatnonzero(~empty_columns(body.cells))[1:].tolist())
    columns = [
        Column(
            names[n][0] or f"column {n + 1}",
            names[n][1],
            body.cells[:, n],
            body.lines,
            0,
            int(body.places[n]),
        )
        for n in range(width)
    ]
    ledger = body.ledger.noting("rows", grid.lines[: data.argmax()][-1:], HEADER)
    return DataTable([], columns, grid.dialect, settings, list(grid.notices), ledger, grid.sheet)


def _data_rows(grid: CellGrid, at: int, dated: Mask, skipped: Counter[str]) -> Mask:
    """The dated rows from the first with data to the last. Counts the others in `skipped`."""
    cells = grid.cells
    if not dated.any():
        raise NoTableError("it has no dated rows.")

    def has_numbers(row: int) -> bool:
        return any(looks_like_number(cell) for cell in np.delete(cells[row], at))

    def is_data(row: int, neighbour: int) -> bool:
        """A date alone among text is a title or a footer."""
        return has_numbers(row) or (0 <= neighbour < len(dated) and bool(dated[neighbour]))

    candidates: list[int] = np.flatnonzero(dated).tolist()
    first = next((row for row in candidates if is_data(row, row + 1)), candidates[0])
    last = next((row for row in candidates[::-1] if is_data(row, row - 1)), candidates[-1])
    data = dated.copy()
    data[:first] = data[last + 1 :] = False
    for row in np.flatnonzero(~data).tolist():
        text = label(cells[row, at])
        inside = first < row < last
        if inside and _is_new_header(cells[row], cells[:first], at):
            raise InputError(
                f"{grid.place(row)} is a header that differs from the first. Put the "
                "rows below it under the first header's columns, or in a file of their own."
            )
        if not has_numbers(row) or (inside and (cells[row] == cells[:first]).all(axis=1).any()):
            continue
        if inside or re.search(r"\d[-/.]\w+[-/.]\d|^[\d\W]+$", text[:100]):
            raise InputError(
                f"{grid.place(row)} has values, but {text!r:.60} is not a date. Mend or remove it."
            )
    skipped["text row"] += int((~data[first:last]).sum())
    skipped["footer row"] += len(cells) - 1 - last
    return data


def _is_new_header(row: Cells, header: Cells, at: int) -> bool:
    """Whether a row starts as one of the header's does, and goes on to name other columns."""
    names = [key(cell) for cell in row]
    alike = [list(map(key, above)) for above in header if key(above[at]) == names[at]]
    named = sum(bool(name) and not is_missing(cell) for name, cell in zip(names, row))
    return bool(alike) and names not in alike and named > 1


def _totals(column: Cells, dated: Mask) -> Mask:
    """The rows of years among months or quarters, and of quarters among months."""
    rows = np.flatnonzero(dated)
    spans = set(map(span_of, column[spread(rows)])) | set(map(span_of, column[rows[:20]]))
    if not spans or "day" in spans or "" in spans:
        return np.zeros(len(column), bool)
    longer = _SPANS[min(map(_SPANS.index, spans)) + 1 :]
    named = cells_where(lambda cell: _TOTAL.fullmatch(key(cell)) is not None, column) & ~dated
    named[: dated.argmax()] &= cells_where(
        looks_like_number, column[: dated.argmax()]
    )  # "Year" may be the header
    return named | cells_where(lambda cell: span_of(cell) in longer, column)


def _checked_width(header: Cells, body: CellGrid, at: int, least: int = 0) -> Cells:
    """The header of a text file, once no line is known to have more cells."""
    headed = np.flatnonzero((header != "").any(axis=0))
    if not len(headed):
        return header
    width = max(headed.max() + 1, least)
    spilt = (body.cells[:, width:] != "").any(axis=1)
    if not spilt.any():
        return header
    # R writes no header for its row names, so each name stands one column too far left.
    if (
        at == 0
        and spilt.all()
        and header.shape == (1, width + 1)
        and width > 2
        and not names_dates(header[0, 0])
    ):
        return np.roll(header, 1, axis=1)
    raise InputError(
        f"line {body.lines[spilt.argmax()]} has more cells than the header. If its numbers contain "
        f"{body.dialect.delimiter!r}, put them in quotation marks or save the file with another delimiter."
    )
