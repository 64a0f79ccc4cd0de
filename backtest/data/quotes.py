"""Futures quotes from wide files, long files, or one file a contract."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.data.contracts import identify
from backtest.data.settings import FuturesSource
from backtest.errors import InputError, counted, listing, located
from backtest.reading.layout import EXPIRY_NAMES
from backtest.reading.settings import setting
from backtest.reading.table import Column, Table, drop_repeats

CONTRACT_NAMES = (
    "contract", "contract month", "delivery", "delivery month", "symbol", "ticker", "ric", "security",
    "series", "code", "month", "mmy", "contract code", "instrument", "position", "rank",
)  # fmt: skip
_NOT_PRICES = ("volume", "vol", "open interest", "oi", "openinterest", "change", "est volume", "column 1")


def contract_names(column: Column) -> Any:
    """A column's cells as names. A bare number is a position, and a date is a delivery month."""
    codes, distinct = pd.factorize(column.cells)
    texts = [f"{cell:.0f}" if isinstance(cell, float) else str(cell).strip() for cell in distinct]
    texts = [text.removesuffix(" 00:00:00") for text in texts]
    return np.array([f"F{t}" if t.isdigit() and len(t) < 4 else t for t in texts], dtype=object)[codes]


def contract_column(table: Table, source: FuturesSource) -> Column | None:
    """The column that says which contract each row is of."""
    for name in CONTRACT_NAMES:
        column = table.find(name)
        if column and identify(pd.unique(contract_names(column)), source.root, source.layout):
            return column
    return None


def _wide_columns(table: Table, source: FuturesSource) -> dict[str, Column]:
    headers = (header for column in table.columns for header in column.headers)
    contracts = identify(dict.fromkeys(headers), source.root, source.layout)
    groups: dict[Any, list[tuple[str, Column]]] = {}
    for column in table.columns:
        name = next((header for header in column.headers if header in contracts), None)
        if name and not column.is_dated:
            groups.setdefault(contracts[name], []).append((name, column))
    return {
        group[0][0]: group[0][1] if len(group) == 1 else table.value_column([c for _, c in group])
        for group in groups.values()
    }


def is_curve(tables: dict[str, Table], source: FuturesSource) -> bool:
    """Whether files hold several contracts rather than one series."""
    if len(tables) > 1:
        return True
    [(path, table)] = tables.items()
    with located(path):
        if column := contract_column(table, source):
            return len(pd.unique(column.cells)) > 1
        wide = _wide_columns(table, source)
    chosen = source.column and sum(column.is_called(source.column) for column in table.columns) == 1
    return table.find(*EXPIRY_NAMES) is not None or (len(wide) > 1 and not chosen)


def _rows(path: str, table: Table, source: FuturesSource, alone: bool) -> pd.DataFrame:
    rows = pd.DataFrame({"date": table.dates, "line": table.lines, "expiry": np.datetime64("NaT", "s")})
    named, expiry = contract_column(table, source), table.find(*EXPIRY_NAMES)
    if not named and (wide := _wide_columns(table, source)):
        return pd.concat([rows.assign(name=name, value=table.numbers(c)) for name, c in wide.items()])
    if expiry:
        rows["expiry"] = table.days(expiry).astype("M8[s]")
    if named:
        rows["name"] = contract_names(named)
    elif expiry:
        expiries = pd.Series(rows["expiry"].dropna().unique()).sort_values()
        rows["name"] = rows["expiry"].map(dict(zip(expiries, months_in_order(expiries.to_numpy()))))
    else:
        rows["name"] = _from_file_name(path, table, source, alone)
    others = [c for c in table.columns if c not in (named, expiry)]
    prices = others if source.column else [c for c in others if not c.is_called(*_NOT_PRICES)]
    return rows.assign(value=table.numbers(table.value_column(prices)))


def months_in_order(expiries: Any) -> Any:
    """Names for contracts known only by ascending expiries: each one's month, or the next that is free."""
    months, steps = expiries.astype("M8[M]").astype(np.int64), np.arange(len(expiries))
    return (np.maximum.accumulate(months - steps) + steps).astype("M8[M]").astype(str)


def _from_file_name(path: str, table: Table, source: FuturesSource, alone: bool) -> str:
    stem = Path(path).name.split(".")[0]
    words = stem.replace("-", "_").replace(" ", "_").split("_")
    for name in (stem, *reversed(words)):
        if identify([name], source.root, source.layout or ("position" if name[-1:] == "1" else None)) or (
            identify([name], source.root, "contract")
        ):
            return name
    raise InputError(
        f"no contract is named in its {'' if alone else 'file name or '}columns "
        f"({listing(c.name for c in table.columns)}). Name columns or files like CL1, F1, CLZ24 or Dec-24, "
        "or give the columns date, contract and settle."
        + (f" No name has the root {source.root!r}; check {setting('root')}." if source.root else "")
    )


def read_quotes(tables: dict[str, Table], source: FuturesSource, notes: list[str]) -> pd.DataFrame:
    """Columns `date`, `value` and `expiry`, with `rank` or else `delivery` (months since 1970)."""
    parts = []
    for path, table in tables.items():
        with located(path):
            parts.append(_rows(path, table, source, len(tables) == 1))
        notes += [f"{Path(path).name}: {note}" if len(tables) > 1 else note for note in table.notes]
    with located(path if len(tables) == 1 else str(source.path)):
        return _settle(pd.concat(parts, ignore_index=True), source, notes)


def _settle(rows: pd.DataFrame, source: FuturesSource, notes: list[str]) -> pd.DataFrame:
    contracts = identify(rows["name"].dropna().unique(), source.root, source.layout)
    strangers = ~rows["name"].isin(contracts)
    if strangers.any():
        examples = listing(rows["name"][strangers].unique(), 3)
        notes.append(f"Dropped {counted(strangers.sum(), 'row')} of no contract on this curve ({examples}).")
    if gaps := (rows["value"].isna() & ~strangers).sum():
        notes.append(f"Skipped {counted(gaps, 'missing quote')}.")
    rows = rows[~strangers & rows["value"].notna()].reset_index(drop=True)
    if rows.empty:
        raise InputError("it holds no quote.")
    by_position = next(iter(contracts.values())).rank > 0
    days, numbers = rows["date"].to_numpy("M8[D]"), np.zeros(len(rows), np.int64)
    for name, where in rows.groupby("name").indices.items():
        numbers[where] = contracts[name].rank or contracts[name].delivery(days[where])
    rows["contract"] = numbers if by_position else numbers.astype("M8[M]")
    rows["rank" if by_position else "delivery"] = numbers
    return drop_repeats(rows, ["date", "contract"], source, notes).drop(columns=["name", "contract"])
