"""The columns of a wide curve, whose headers name its contracts."""

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from itertools import chain

from backtest.data.contracts import (
    ROOTS,
    Contract,
    counts_from_zero,
    identify,
    is_chance,
    is_other_instrument,
    meanings,
)
from backtest.data.settings import FuturesSettings
from backtest.notices import Notice, caution
from backtest.reading.column import Column
from backtest.reading.fields import field_of
from backtest.reading.names import NOT_PRICE_NAMES, few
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


def about_position_zero(unused: Sequence[Column], names: Collection[str]) -> Iterator[Notice]:
    """Position 0 is the cash price to some vendors, and the nearest contract to others."""
    contracts = [contract for name in names for contract in meanings(name).values()]
    for column in unused:
        is_first_copy = field_of(column.name) and f"{column.name}.1" in names  # pandas numbers repeated names
        if is_first_copy or any(counts_from_zero(header, contracts) for header in column.headers):
            yield caution(
                f"Left out the column {column.name!r:.60}, and took position 1 as F1.",
                "If it is the nearest contract, number the columns from 1. If it is spot, call it that.",
            )


def about_misspelt(
    unused: Sequence[Column], names: Collection[str], source: FuturesSettings
) -> Iterator[Notice]:
    """Figures under a header that is nearly a contract's name, such as CLM2A beside CLK24."""
    roots = {contract.root for name in names for contract in meanings(name).values()}

    def is_explained(header: str) -> bool:
        contracts = meanings(header).values()
        has_a_root = any(source.root or contract.root in ROOTS | roots for contract in contracts)
        return has_a_root or is_other_instrument(header)

    def resembles_a_name(header: str) -> bool:
        slack = int(any(map(str.isdigit, header)))  # WTI beside WTI1 is spot
        as_long = [name for name in names if abs(len(name) - len(header)) <= slack]
        return bool(get_close_matches(header, as_long, 1))

    misspelt = []
    for column in unused:
        if not any(map(is_explained, column.headers)) and not column.is_called(*NOT_PRICE_NAMES):
            misspelt += [header for header in column.headers if resembles_a_name(header)][:1]
    if misspelt:
        yield caution(
            f"Left out the figures under {few(misspelt, 3)}, which names no contract of this curve.",
            "If it is one of its contracts, name it like the others. If not, rename or remove it.",
        )
