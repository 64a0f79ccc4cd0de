"""Recognises a page of quotes: one day's curve, with a row for each contract and no history."""

from collections.abc import Sequence
from contextlib import suppress

from backtest.data.contracts import MAX_RANK, meanings
from backtest.errors import InputError
from backtest.reading.dates import looks_like_date
from backtest.reading.grid import CellGrid, Cells, is_figure
from backtest.reading.names import CONTRACT_NAMES, EXPIRY_NAMES, key, label, names_dates
from backtest.reading.table import DataTable

_STAMPS = ("time", "last time", "updated", "last updated", "last update")
_PAGE_NAMES = ("prior settle", "prior day oi", "est volume", "estimated volume", "previous", "prev settle")


def may_be_snapshot(table: DataTable) -> bool:
    """Whether a table's dates may be delivery months, expiries or the times of last trades."""
    return any(dated.is_called(*CONTRACT_NAMES, *EXPIRY_NAMES, *_STAMPS) for dated in table.date_columns)


def refuse_snapshot(grids: Sequence[CellGrid]) -> None:
    if len(grids) == 1 and len(grids[0].lines) <= 2 * MAX_RANK and _is_snapshot(grids[0].cells):
        raise InputError(
            "it is a snapshot of one day's curve, with a row for each contract and no history. "
            "A backtest needs the prices of many days, such as in the columns date, contract and settle."
        ) from None


def _is_contract(name: str) -> bool:
    with suppress(InputError):
        return bool(meanings(name))
    return False


def _is_snapshot(cells: Cells) -> bool:
    top = next((n for n, row in enumerate(cells) if any(map(is_figure, row))), 0)
    if not top or any(map(looks_like_date, cells[top - 1])):
        return False
    headers = [key(cell) for cell in cells[top - 1]]
    if any(names_dates(header) and header not in _STAMPS for header in headers):
        return False
    for header, column in zip(headers, cells[top:].T):
        names = [label(cell) for cell in column if label(cell)]
        if header == "month" and set(headers).isdisjoint(_PAGE_NAMES):  # or it is a monthly history
            continue
        headed = header in (*CONTRACT_NAMES, "name") or (not header and not any(map(looks_like_date, names)))
        if headed and len(set(names)) == len(names) > 1 and 2 * sum(map(_is_contract, names)) > len(names):
            return True
    return False
