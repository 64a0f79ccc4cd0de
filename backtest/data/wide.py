"""The columns of a wide curve, whose headers name its contracts."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from backtest.data.contracts import (
    Contract,
    counts_from_zero,
    identify,
    is_chance,
    meanings,
)
from backtest.data.settings import FuturesSettings
from backtest.notices import Notice, caution
from backtest.reading.column import Column
from backtest.reading.names import NOT_PRICE_NAMES
from backtest.reading.table import DataTable


def _distinct_headers(column: Column, source: FuturesSettings) -> list[str]:
    """A column's headers, without those that call the same contract by another root."""
    by_meaning: dict[object, str] = {}
    for header in column.headers:
        contract = next(iter(meanings(header, source.layout).values()), None)
        if contract and source.root is None:
            by_meaning.setdefault((contract.rank, contract.month, contract.year[-2:]), header)
        else:
            by_meaning.setdefault(header, header)
    return list(by_meaning.values())


def chosen_column(table: DataTable, source: FuturesSettings) -> Column | None:
    """The one column that the setting `column` names, as against a field that every contract has."""
    called = [column for column in table.columns if source.column and column.is_called(source.column)]
    return called[0] if len(called) == 1 else None


def _of_price_field(table: DataTable, source: FuturesSettings) -> list[Column]:
    """The columns that may be a contract's prices. One that lacks the field never takes another."""
    columns = [column for column in table.columns if not column.is_dated]
    called = [column for column in columns if source.column and column.is_called(source.column)]
    is_field = len(called) > 1 and not meanings(source.column or "")
    if is_field:
        return called
    return [column for column in columns if column in called or not column.is_called(*NOT_PRICE_NAMES)]


def wide_columns(table: DataTable, source: FuturesSettings) -> dict[str, Column]:
    """The column of each contract that the headers name."""
    headers = {column: _distinct_headers(column, source) for column in _of_price_field(table, source)}
    if source.layout == "position" and not any(headers.values()):
        prices = [column for column in headers if column.is_numeric]
        return {f"{source.root or 'F'}{rank}": column for rank, column in enumerate(prices, 1)}
    root = source.root
    days = table.dates(table.date_columns[0])
    chosen = chosen_column(table, source)
    if root is None and chosen and chosen in headers:
        named = identify(headers[chosen], None, source.layout, days)
        root = next((contract.root for contract in named.values()), None)
    contracts = identify(dict.fromkeys(chain.from_iterable(headers.values())), root, source.layout, days)
    chance = root is None and is_chance(contracts.values())
    if chance and 2 * len(contracts) < sum(column.is_numeric for column in headers):
        return {}
    names: dict[Contract, str] = {}
    fields: dict[str, list[Column]] = {}
    for column, column_headers in headers.items():
        header = next(filter(contracts.__contains__, column_headers), None)
        if header:
            name = names.setdefault(contracts[header], header)
            fields.setdefault(name, []).append(column)
    return {name: table.value_column(group) if len(group) > 1 else group[0] for name, group in fields.items()}


def about_position_zero(unused: Sequence[Column], names: Iterable[str]) -> Iterator[Notice]:
    """Position 0 is the cash price to some vendors, and the nearest contract to others."""
    contracts = [contract for name in names for contract in meanings(name).values()]
    for column in unused:
        if any(counts_from_zero(header, contracts) for header in column.headers):
            yield caution(
                f"Left out the column {column.name!r:.60}, and took position 1 as F1.",
                "If it is the nearest contract, number the columns from 1. If it is spot, call it that.",
            )
