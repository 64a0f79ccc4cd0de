"""The columns of a long table that say which contract a row is of, and when it expires."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.data.contracts import delivery_month, identify
from backtest.reading.column import Column
from backtest.reading.dates import span_of
from backtest.reading.grid import Cells, cells_where
from backtest.reading.names import CONTRACT_NAMES, EXPIRY_NAMES, label
from backtest.reading.numbers import is_missing
from backtest.reading.periods import MONTHS, YEAR_NAMES, year_of
from backtest.reading.table import DataTable

_YEAR_NAMES = (*(f"{kind} year" for kind in ("contract", "delivery", "del", "expiry")), *YEAR_NAMES)
_MONTH_NAMES = (
    "contract month",
    "delivery month",
    "del month",
    "month",
    "month letter",
    "month code",
    "mon",
    "mm",
)


def contract_names(column: Column) -> Cells:
    """A column's cells as names. A bare number is a position, and a date is a delivery month."""
    codes, distinct = column.coded
    texts = [label(cell).removesuffix(" 00:00:00") for cell in distinct]
    return np.asarray(np.array([f"F{t}" if t.isdigit() and len(t) < 4 else t for t in texts], object)[codes])


def _month_of(cell: object) -> int | None:
    return delivery_month(label(cell).removesuffix(".0"))


def _year_of(cell: object) -> str:
    """Two digits or four, or none if the cell is no year."""
    text = label(cell)
    return text if text.isdecimal() and len(text) == 2 else str(year_of(cell) or "")


def year_and_month(table: DataTable) -> list[Column]:
    """The two columns, if a table has both."""
    columns = []
    for names, read in ((_YEAR_NAMES, _year_of), (_MONTH_NAMES, _month_of)):
        named = (column for name in names for column in table.columns if column.is_called(name))
        column = next((c for c in named if c.filled and all(map(read, c.filled))), None)
        if column is None:
            return []
        columns.append(column)
    return columns


def _joined(years: Column, months: Column) -> Cells:
    """Names such as Mar-24, whose short years then resolve as those of any contract do."""
    codes, pairs = pd.MultiIndex.from_arrays([years.texts(), months.texts()]).factorize()
    names = []
    for year_text, month_text in pairs:
        year = _year_of(year_text)
        month = _month_of(month_text)
        names.append(f"{MONTHS[month - 1]}-{year}" if year and month else f"{year_text} {month_text}")
    return np.asarray(np.array(names, object)[codes])


def _repeats_the_date(table: DataTable, column: Column) -> bool:
    """Whether a column called month only holds that of each row's own date."""
    if not table.date_columns or not column.is_called("month", "mon", "mm"):
        return False
    months = pd.DatetimeIndex(table.dates(column))
    spelt = pd.Series(column.texts())
    as_numbers = spelt.map({text: _month_of(text) for text in spelt.unique()})
    return bool((as_numbers == months.month).all() or (spelt == months.strftime("%Y-%m")).all())


def named_contracts(
    table: DataTable, are_contracts: Callable[[Cells], bool]
) -> tuple[list[Column], Cells] | None:
    """The columns that name each row's contract, and those names."""
    parts = year_and_month(table)
    for name in CONTRACT_NAMES:
        column = table.find(name)
        if column and column not in parts and not (name == "month" and _repeats_the_date(table, column)):
            names = contract_names(column)
            if are_contracts(pd.unique(names)):
                return [column, *parts], names
    if parts and not _repeats_the_date(table, parts[1]):
        return parts, _joined(*parts)
    return None


def holds_months(table: DataTable, column: Column) -> bool:
    """Whether a column of expiries holds delivery months, perhaps turned into their first days."""
    if not column.filled:
        return False
    if all(span_of(cell) == "month" or _is_month_name(cell) for cell in column.filled):
        return True
    if not column.is_dated:
        return False
    days = pd.DatetimeIndex(table.days(column)).dropna().unique()
    return bool(days.is_month_start.all() and (len(days) > 1 or days[0].day_of_week > 4))


def _is_month_name(cell: object) -> bool:
    """Such as 202104 or J21."""
    return not span_of(cell) and bool(identify([label(cell)], None, "contract"))


def month_names(table: DataTable, column: Column) -> Cells:
    """The names of the contracts in a column that `holds_months`."""
    if not column.is_dated:
        return column.texts()
    names = table.days(column).astype("M8[M]").astype(str).astype(object)
    return np.asarray(np.where(cells_where(is_missing, column.cells), "", names))


def expiry_columns(table: DataTable) -> list[Column]:
    """Those headed as expiries, the surest first."""
    return list(dict.fromkeys(c for name in EXPIRY_NAMES for c in table.columns if c.is_called(name)))


def expiry_days(table: DataTable, column: Column) -> Days:
    """NaT where a cell gives only a month."""
    days = table.days(column)
    days[cells_where(lambda cell: span_of(cell) == "month", column.cells)] = np.datetime64("NaT", "D")
    return days


def months_in_order(expiries: Any) -> Any:
    """Names for contracts known only by ascending expiries: each one's month, or the next that is free."""
    months = expiries.astype("M8[M]").astype(np.int64)
    steps = np.arange(len(expiries))
    return (np.maximum.accumulate(months - steps) + steps).astype("M8[M]").astype(str)
