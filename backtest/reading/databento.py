"""Records in Databento's layout: prices in billionths, and statistics of many kinds in one file.

The meaning of the fields is that of the `dbn` library's documentation.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.accounts import USED
from backtest.api.history import Floats
from backtest.errors import InputError, counted
from backtest.notices import note
from backtest.reading.blocks import ColumnGroup, date_column
from backtest.reading.dates import is_date_or_serial
from backtest.reading.grid import CellGrid, Mask, cells_where
from backtest.reading.layout import dated_table
from backtest.reading.names import key
from backtest.reading.settings import Reading
from backtest.reading.table import DataTable

_PRICE_FIELD = re.compile(r"open|high|low|close|price|(bid|ask) px \d\d")
_MOST_TITLES = 5
_TICKS = 10**9
_UNDEFINED = 9e18  # the largest 64-bit integer stands for no price
_SETTLEMENT = 3
_DELETED = 2
_FINAL = 1
_INTRADAY = 8


def _fields(grid: CellGrid) -> dict[str, int]:
    """Each field's column. In JSON, some lie within the record's header `hd`."""
    return {key(cell).removeprefix("hd "): n for n, cell in enumerate(grid.cells[0])}


def _header_row(grid: CellGrid) -> int | None:
    for row, cells in enumerate(grid.cells[:_MOST_TITLES]):
        if any(key(cell) in ("ts event", "hd ts event") for cell in cells if isinstance(cell, str)):
            return row
    return None


def is_databento(grid: CellGrid) -> bool:
    return _header_row(grid) is not None


def databento_table(grid: CellGrid, settings: Reading) -> DataTable:
    grid = grid.without(np.arange(len(grid.cells)) < (_header_row(grid) or 0), "title or header")
    fields = _fields(grid)
    dated = fields["ts event"]
    chose_statistic = "stat type" in map(key, settings.where or {})
    if {"stat type", "ts ref", "price"} <= fields.keys():
        if not chose_statistic or (_numbers(grid, fields["stat type"])[1:] == _SETTLEMENT).all():
            grid = _settlements(grid, fields)
            dated = fields["ts ref"]
        settings = settings.model_copy(update={"column": settings.column or "price"})
    if settings.date_column:
        dated, _ = date_column(grid.cells, settings.date_column)
    grid = _in_units(grid, [n for name, n in fields.items() if _PRICE_FIELD.fullmatch(name)])
    return dated_table(grid, [ColumnGroup(0, grid.cells.shape[1], dated, is_date_or_serial)], settings)


def _numbers(grid: CellGrid, column: int) -> Floats:
    return np.asarray(pd.to_numeric(pd.Series(grid.cells[:, column]), errors="coerce"), float)


def _settlements(grid: CellGrid, fields: dict[str, int]) -> CellGrid:
    """One for each contract and trading day: the final one, or else the latest."""

    def field(name: str) -> Floats:
        return np.nan_to_num(_numbers(grid, fields[name])) if name in fields else np.zeros(len(grid.cells))

    def leave_out(unwanted: Mask, reason: str) -> CellGrid:
        return grid.without(unwanted & (np.arange(len(unwanted)) > 0), reason)

    records = len(grid.cells)
    grid = leave_out(field("stat type") != _SETTLEMENT, "another statistic than the settlement")
    grid = leave_out(~cells_where(is_date_or_serial, grid.cells[:, fields["ts ref"]]), "no trading day")
    if len(grid.cells) == 1:
        raise InputError("its statistics hold no settlement price (stat_type 3) with a trading day (ts_ref).")
    flags = field("stat flags").astype(int)
    contract = fields.get("symbol", fields.get("instrument id", 0))
    rows = pd.DataFrame({"contract": grid.cells[:, contract], "day": grid.cells[:, fields["ts ref"]]}).astype(
        str
    )
    rows["sent"] = list(map(str, grid.cells[:, fields["ts event"]]))
    rows["deleted_at"] = rows["sent"].where(field("update action") == _DELETED, "")
    rows["stands"] = rows["sent"] > rows.groupby(["contract", "day"])["deleted_at"].transform("max")
    rows["final"] = flags & _FINAL
    rows["of_the_close"] = flags & _INTRADAY == 0
    ranked = rows.sort_values(["stands", "of_the_close", "final", "sent"], kind="stable")
    replaced = ranked.duplicated(["contract", "day"], keep="last").sort_index()
    grid = leave_out((replaced | ~rows["stands"]).to_numpy(), "replaced or withdrawn")
    deciding = [fields[name] for name in ("stat type", "stat flags", "update action") if name in fields]
    taken = note(
        "Took each contract's final settlement, or else its latest, dated by ts_ref. "
        f"Left out {counted(records - len(grid.cells), 'other record')}."
    )
    return replace(grid.noting_columns(deciding, USED), notices=(*grid.notices, taken))


def _in_units(grid: CellGrid, columns: list[int]) -> CellGrid:
    """Prices that are all whole numbers, and too large to be prices, count billionths."""
    numbers = np.array([_numbers(grid, column) for column in columns]).T
    given = numbers[~np.isnan(numbers)]
    if not len(given) or (given % 1).any() or np.abs(given).max() < 10**6:
        return grid
    cells = grid.cells.copy()
    prices = np.where(np.abs(numbers) > _UNDEFINED, "", (numbers / _TICKS).astype(object))
    cells[:, columns] = np.where(np.isnan(numbers), cells[:, columns], prices)
    scaled = note("Took its whole-number prices as Databento's units of 1e-9.")
    return replace(grid, stored=cells, notices=(*grid.notices, scaled))
