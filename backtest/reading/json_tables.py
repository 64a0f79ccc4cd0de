"""The tables in a JSON document. Each counts as a sheet, named by the keys that lead to it."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from backtest.errors import InputError
from backtest.notices import Notice, caution
from backtest.reading.dates import is_date_or_serial
from backtest.reading.grid import CellGrid, Dialect, rectangle
from backtest.reading.ledger import unread_sheet
from backtest.reading.settings import check_size
from backtest.reading.workbook import beside_unread, chosen_sheets

Rows = list[list[Any]]
"""The names of the columns, and then the records."""
_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_DEEPEST = 8


def is_json(text: str) -> bool:
    return _START.match(text) is not None


def read_json(text: str, sheet: str | None) -> list[CellGrid]:
    check_size(text.count("{"), text.count(","))
    tables = {path: (rows, notices) for path, rows, notices in _tables(_document(text), "", {}, 0)}
    if not tables:
        raise InputError("it holds JSON, but no table: no list of records, and no figures by date.")
    chosen = chosen_sheets(list(tables), sheet) if any(tables) else [""]
    grids = []
    for path in chosen:
        rows, notices = tables[path]
        cells = rectangle([list(map(_cell, row)) for row in rows])
        grid = CellGrid.of(cells, Dialect("record", is_text=True), np.arange(len(rows)))
        grids.append(replace(grid, sheet=path, notices=notices))
    unread = [unread_sheet(path, len(rows) - 1) for path, (rows, _) in tables.items() if path not in chosen]
    return beside_unread(grids, unread)


def _document(text: str) -> Any:
    """The one value, or a list of them if each line has its own."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        return [json.loads(line) for line in text.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"its JSON is damaged or cut short ({error}). Save or fetch it again.") from None


def _cell(value: Any) -> Any:
    if value is None or value != value:
        return ""
    return json.dumps(value) if isinstance(value, list | dict | bool) else value


def _tables(value: Any, path: str, parent: Any, depth: int) -> Iterator[tuple[str, Rows, tuple[Notice, ...]]]:
    if not isinstance(value, dict | list) or not value or depth > _DEEPEST:
        return
    rows = _from_list(value, parent) if isinstance(value, list) else _from_mapping(value)
    if rows:
        yield path, rows, _cut_short(len(rows) - 1, parent)
        return
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _tables(inner, f"{path}.{name}".removeprefix("."), value, depth + 1)


def _all_are(kind: type, values: Any) -> bool:
    return all(isinstance(value, kind) for value in values)


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0 and isinstance(value[0], dict | list)


def _is_chart(mapping: dict[str, Any]) -> bool:
    """Yahoo's chart has its times apart from its columns."""
    match mapping:
        case {"timestamp": list(), "indicators": {"quote": [dict()]}}:
            return True
    return False


def _from_list(items: list[Any], parent: Any) -> Rows:
    """Records; or rows, whose names stand beside them."""
    if _all_are(dict, items):
        holds_tables = _is_chart(items[0]) or any(_is_table(v) and any(v) for v in items[0].values())
        return [] if holds_tables else _from_records(items)
    if not _all_are(list, items):
        return []
    beside = parent if isinstance(parent, dict) else {}
    names = beside.get("columns") or beside.get("column_names")
    if not isinstance(names, list):
        return (
            items if _all_are(str, items[0]) and not any(map(is_date_or_serial, items[0])) else [[], *items]
        )
    names = [name.get("name") if isinstance(name, dict) else name for name in names]
    index = beside.get("index")
    if isinstance(index, list) and len(index) == len(items) and is_date_or_serial(index[0]):
        return [["date", *names], *([day, *row] for day, row in zip(index, items))]
    return [names, *items]


def _from_mapping(mapping: dict[str, Any]) -> Rows:
    """Figures or records by date; or columns by name, each a list or keyed by its rows."""
    if _is_chart(mapping):
        mapping = {"timestamp": mapping["timestamp"], **mapping["indicators"]["quote"][0]}
    values = list(mapping.values())
    if all(map(is_date_or_serial, mapping)):
        records = [value if isinstance(value, dict) else {"value": value} for value in values]
        return _from_records([{"date": day} | record for day, record in zip(mapping, records)])
    if _all_are(list, values) and not any(map(_is_table, values)):
        is_rectangle = len(values) > 1 and len(set(map(len, values))) == 1
        return [list(mapping), *map(list, zip(*values))] if is_rectangle else []
    if not _all_are(dict, values):
        return []
    keys = list(dict.fromkeys(key for column in values for key in column))
    if not keys or not all(key.isdigit() or is_date_or_serial(key) for key in keys):
        return []
    check_size(len(keys), len(keys) * len(values))
    rows = [list(mapping)]
    for key in keys:
        rows.append([column.get(key) for column in values])
    if not all(map(is_date_or_serial, keys)):  # they only number the rows
        return rows
    return [[day, *row] for day, row in zip(["date", *keys], rows)]


def _from_records(records: list[dict[str, Any]]) -> Rows:
    flat = list(map(_flattened, records))
    names = list(dict.fromkeys(name for record in flat for name in record))
    check_size(len(flat), len(flat) * len(names))
    return [names, *(list(map(record.get, names)) for record in flat)]


def _flattened(record: dict[str, Any]) -> dict[str, Any]:
    """With the fields of inner records as `outer.inner`, and lists of figures as `outer[1]`."""
    flat = {}
    for name, value in record.items():
        if isinstance(value, dict):
            flat.update({f"{name}.{inner}": field for inner, field in value.items()})
        elif isinstance(value, list) and any(isinstance(item, int | float) for item in value):
            flat.update({f"{name}[{number}]": item for number, item in enumerate(value, 1)})
        else:
            flat[name] = value
    return flat


def _cut_short(records: int, parent: Any) -> tuple[Notice, ...]:
    """A service sends a page at a time, and says how many records there are in all."""
    if isinstance(parent, list):  # the World Bank's reply starts with the paging
        parent = parent[0]
    total = str(parent.get("total", parent.get("count"))) if isinstance(parent, dict) else ""
    if not total.isdecimal() or int(total) <= records:
        return ()
    cause = f"It holds {records:,} of the {int(total):,} records that the service has."
    return (caution(cause, "Fetch the other pages too, and name their folder."),)
