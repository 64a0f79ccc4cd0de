"""The steps from a file to its table.

1. `formats`: bytes become grids of cells, one for each sheet.
2. `where`: only the wanted rows stay.
3. `orientation`: the grid is turned, or its years and months are joined, until dates run down a column.
4. `blocks`: series that stand side by side are split, each with its own dates.
5. `layout` and `headers`: in each block, titles and footers go, and the columns get their names.

The cells of a text file are decoded after step 2, so rows that `where` leaves out cost little. They stay
as the file has them until a `DataTable` is asked for a column's `dates` or `numbers`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from backtest.errors import InputError
from backtest.notices import note
from backtest.reading.blocks import find_blocks
from backtest.reading.databento import databento_table, is_databento
from backtest.reading.grid import CellGrid, NoTableError
from backtest.reading.layout import dated_table
from backtest.reading.ledger import unread_sheet
from backtest.reading.names import few, key
from backtest.reading.orientation import upright
from backtest.reading.settings import Reading, enough_memory, setting
from backtest.reading.table import DataTable
from backtest.reading.where import matching_rows

Finder = Callable[[CellGrid, Reading], DataTable]


def _find_dated_table(grid: CellGrid, settings: Reading) -> DataTable:
    if is_databento(grid):
        return databento_table(grid, settings)
    grid = upright(grid, settings.date_column)
    return dated_table(grid, find_blocks(grid.cells, settings.date_column), settings)


@enough_memory()
def table_in(grids: Sequence[CellGrid], settings: Reading, find: Finder = _find_dated_table) -> DataTable:
    """The one table in a file's grids. `find` takes the place of steps 3 to 5 for a table of another kind."""
    all_grids = grids
    if len(grids) > 1 and settings.column:
        grids = [grid for grid in grids if _mentions(grid, settings.column)] or grids
    tables: dict[str, DataTable] = {}
    faulty: dict[str, InputError] = {}
    absent: list[NoTableError] = []
    for grid in sorted(grids, key=lambda grid: grid.hidden):
        if grid.hidden and (faulty or any(map(_holds_data, tables.values()))):
            break
        try:
            tables[grid.sheet] = find(matching_rows(grid, settings.where or {}).decoded(), settings)
        except NoTableError as problem:
            absent.append(problem)
        except InputError as error:
            faulty[grid.sheet] = error
    if len(tables) + len(faulty) > 1:
        with_data = {sheet: table for sheet, table in tables.items() if _holds_data(table)}
        if with_data or faulty:
            tables = with_data
    if len(tables) + len(faulty) > 1:
        sheets = few([*tables, *faulty], 8)
        raise InputError(f"several sheets hold data: {sheets}. Choose one with {setting('sheet')}.")
    if faulty:
        [(sheet, fault)] = faulty.items()
        if sheet:
            raise InputError(f"sheet {sheet!r}: {fault}")
        raise fault
    if not tables:
        raise absent[0]
    [(sheet, table)] = tables.items()
    if sheet:
        hidden = any(grid.hidden for grid in grids if grid.sheet == sheet)
        kind = "table" if table.dialect.unit == "record" else "sheet"
        table.notices.append(note(f"Read the {'hidden ' if hidden else ''}{kind} {sheet!r}."))
    others = [unread_sheet(grid.sheet, len(grid.ledger.rows)) for grid in all_grids if grid.sheet != sheet]
    return replace(table, ledger=replace(table.ledger, other_sheets=(*table.ledger.other_sheets, *others)))


def _mentions(grid: CellGrid, name: str) -> bool:
    return key(name) in (key(cell) for cell in pd.unique(grid.cells.ravel()) if isinstance(cell, str))


def _holds_data(table: DataTable) -> bool:
    """A cover sheet may hold a date or two, but no numbers beside them."""
    wanted = table.settings.column
    columns = [column for column in table.columns if len(column.lines) > 1]
    if wanted:
        return any(column.is_called(wanted) for column in columns)
    return any(column.is_numeric or (column.is_dated and not table.date_columns) for column in columns)
