"""The columns of a table that may hold its price."""

from collections.abc import Sequence

import numpy as np

from backtest.reading.column import Column
from backtest.reading.fields import CLOSING, are_of_bars, field_of
from backtest.reading.names import NOT_PRICE_NAMES, label


def _with_field(columns: Sequence[Column], name: str) -> list[Column]:
    return [column for column in columns if name in map(field_of, column.headers)]


def closing_column(columns: Sequence[Column]) -> Column | None:
    """The settlement, or else the close, among the fields of one series' bars."""
    if not are_of_bars(header for column in columns for header in column.headers):
        return None
    priced = [column for column in columns if column.is_numeric and not column.is_zero]
    for name in CLOSING:
        closing = _with_field(priced, name)
        if closing:
            return closing[0] if len(closing) == 1 else None
    return None


def with_figures(columns: Sequence[Column]) -> list[Column]:
    """Those that hold numbers. A volume never stands in for a price that is empty or cannot be read."""
    if any(column.headers for column in columns):
        columns = columns[1:] if _numbers_the_rows(columns[0]) else columns
    numeric = [column for column in columns if column.is_numeric]
    if not all(column.is_called(*NOT_PRICE_NAMES) for column in numeric):
        return [*numeric, *_lost_closes(columns, numeric)]
    for name in CLOSING:
        closing = _with_field(columns, name)
        if closing:
            return closing
    if not numeric:
        return []
    return [column for column in columns if column in numeric or _may_be_a_lost_price(column)]


def _numbers_the_rows(column: Column) -> bool:
    """Whether it is the count without a header that R and pandas write first."""
    if column.headers or not all(label(cell).isdecimal() for cell in column.cells):
        return False
    return bool((np.diff([int(label(cell)) for cell in column.cells]) == 1).all())


def _lost_closes(columns: Sequence[Column], numeric: Sequence[Column]) -> list[Column]:
    """An empty settlement or close stays a rival of figures that are none, such as a bid."""
    closing = [column for name in CLOSING for column in _with_field(columns, name)]
    if any(column in numeric for column in closing):
        return []
    return list(filter(_may_be_a_lost_price, closing))


def _may_be_a_lost_price(column: Column) -> bool:
    """Whether it has a header, and is empty or holds text that starts with a digit."""
    if not column.headers or column.is_dated or column.is_clock:
        return False
    return all(label(cell)[:1].isdigit() for cell in column.filled)


def columns_called(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns that a name may mean: first exact matches, then those of numbers. Copies count once."""
    exact = [column for column in columns if column.name == name]
    called = exact or [column for column in columns if column.is_called(name)]
    called = [column for column in called if column.is_numeric] or called
    copies = [np.array_equal(c.cells, called[0].cells) and c.block == called[0].block for c in called]
    return called[:1] if all(copies) else called
