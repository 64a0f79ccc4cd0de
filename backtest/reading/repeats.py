"""Rows that share a date: what tells them apart, and which one stays."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from backtest.errors import InputError, counted
from backtest.notices import Notice, caution, note
from backtest.reading.column import Column
from backtest.reading.entries import Entries
from backtest.reading.grid import Cells
from backtest.reading.names import CLOCK_NAMES, RELEASE_NAMES, few, label, short
from backtest.reading.settings import VINTAGES, setting
from backtest.reading.table import DataTable
from backtest.reading.where import where_setting

_MARKET_NAMES = (
    "market", "market name", "commodity", "product", "cmdty", "series", "series id", "series name",
    "country", "region", "hub", "location", "grade", "indicator", "variable", "item", "symbol", "ticker",
)  # fmt: skip
_UNIT_NAMES = ("unit", "units", "uom", "price unit", "currency", "ccy", "crncy")
_FORECAST_FLAGS = {"forecast", "forecasts", "projection", "projections", "projected", "outlook"}
_FIRST_OR_LAST = setting("duplicates", "first", "last")


def drop_repeats(entries: Entries, keys: list[str], notices: list[Notice]) -> Entries:
    """With one `value` for each combination of `keys`. Two different ones need `duplicates`."""
    tables = list(entries.tables.values())
    keep = tables[0].settings.duplicates
    rows = entries.frame.reset_index(drop=True)
    if not rows.duplicated(keys).any():
        if keep:
            notices.append(note("The setting `duplicates` had no effect: no date is repeated."))
        return entries
    if "clock" in rows:
        rows = rows.sort_values("clock", kind="stable", na_position="first")
    distinct = rows.drop_duplicates([*keys, "value"])
    clashes = distinct[distinct.duplicated(keys, keep=False)].sort_values(keys, kind="stable")
    if len(clashes):
        telling = _telling_columns(clashes, keys, tables[clashes["file"].iloc[0]])
        if not keep:
            raise InputError(_clash(clashes, keys, entries.tables, telling))
        if telling:
            notices.append(_caution_on("The setting duplicates chose among rows that", telling))
    repeated = rows.duplicated(keys, keep=keep or "first").sort_index()
    how = f", keeping each day's {keep} by the clock" if _differ(clashes, keys, "clock") else ""
    notices.append(note(f"Dropped {counted(repeated.sum(), 'duplicate row')}{how}."))
    return entries.without(repeated, "duplicate")


def _differ(clashes: pd.DataFrame, keys: list[str], name: str) -> bool:
    return name in clashes and bool((clashes.groupby(keys)[name].nunique() > 1).any())


def _labels_rows(column: Column) -> bool:
    """Whether a column may name a market or a release: it holds text, dates or a few whole numbers."""
    if column.is_clock or column.is_called(*CLOCK_NAMES):
        return False
    if not column.is_numeric or column.is_called(*RELEASE_NAMES, *_MARKET_NAMES):
        return True
    codes = pd.unique(column.texts())
    return 2 * len(codes) <= len(column.cells) and all(code.isdigit() for code in codes)


def _labels(clashes: pd.DataFrame, keys: list[str], table: DataTable) -> dict[Column, Cells]:
    """The texts of the clashing rows, in each column that may name a market or a release."""
    block = clashes["block"].iloc[0]
    labels = {}
    for column in table.columns:
        if column.block != block or column.is_called(*keys) or not _labels_rows(column):
            continue
        texts = column.texts()[np.searchsorted(column.lines, clashes["line"])]
        is_price = column.is_numeric and (pd.to_numeric(texts, "coerce") == clashes["value"]).all()
        if not is_price and 4 * (texts == "").sum() < len(texts):
            labels[column] = texts
    return labels


def _telling_columns(clashes: pd.DataFrame, keys: list[str], table: DataTable) -> list[Column]:
    """The fewest columns that tell the rows apart, as far as any do."""
    first = clashes.iloc[0]
    clashes = clashes[(clashes["file"] == first["file"]) & (clashes["block"] == first["block"])]
    labels = _labels(clashes, keys, table)
    rows = clashes.filter([*keys, "clock"]).copy()
    telling: list[Column] = []
    while labels and rows.duplicated().any():
        repeats = {column: rows.assign(by=texts).duplicated().sum() for column, texts in labels.items()}
        best = min(labels, key=lambda c: (repeats[c], not c.is_called(*RELEASE_NAMES), c.is_numeric))
        if repeats[best] == rows.duplicated().sum():
            break
        rows[f"by {len(telling)}"] = labels.pop(best)
        telling.append(best)
    return telling


def _caution_on(rows: str, telling: list[Column]) -> Notice:
    """`rows` starts a sentence on rows that the `telling` columns tell apart."""
    labels = [column for column in telling if not column.is_called(*RELEASE_NAMES)][:3]
    if not labels:
        return caution(
            f"{rows} are releases of one figure, dated by the column {short(telling[0].name)!r}.",
            f"A later release would look ahead, so read them all with {VINTAGES}.",
        )
    differences = [f"{short(column.name)!r} ({few(pd.unique(column.texts()), 4)})" for column in labels]
    first_row = {column.name: label(column.cells[0]) for column in labels}
    return caution(
        f"{rows} differ in {' and '.join(differences)}.", f"Choose with {where_setting(first_row)}."
    )


def _clash(
    clashes: pd.DataFrame, keys: list[str], tables: Mapping[str, DataTable], telling: list[Column]
) -> str:
    def place(row: pd.Series) -> str:
        path, table = list(tables.items())[row["file"]]
        within = f" of {Path(path).name}" if len(tables) > 1 else ""
        return f"{row['value']:.10g} on {table.dialect.unit} {row['line']}{within}"

    first = clashes.iloc[0]
    second = clashes.iloc[1]
    what = " ".join(label(first[name]) for name in keys if label(first[name]) not in ("", "nan", "NaT"))
    start = f"{what} has two different values: {place(first)} and {place(second)}."
    if telling:
        return f"{start} {_caution_on('The rows', telling)}"
    if _differ(clashes, keys, "clock"):
        return f"{start} They differ in their time of day. Keep the earliest or latest with {_FIRST_OR_LAST}."
    mend = f"Remove one, or keep the one that comes first or last in the file with {_FIRST_OR_LAST}."
    if keys == ["date"] and clashes["date"].nunique() > 2:
        mend = f"If the rows are of several contracts or markets, add a column that names them. {mend}"
    return f"{start} {mend}"


def market_columns(table: DataTable) -> list[Column]:
    """Those whose text says which market a row is of."""
    named = [column for column in table.columns if column.is_called(*_MARKET_NAMES)]
    return [column for column in named if column.filled and not column.is_numeric]


def mixed_markets(table: DataTable, but: Sequence[Column] = ()) -> list[Notice]:
    """A caution if rows of several markets or units became one series, which no repeated date need reveal."""
    units = [column for column in table.columns if column.is_called(*_UNIT_NAMES) and not column.is_numeric]
    for column in (*market_columns(table), *units):
        if column not in but and len({label(cell).casefold() for cell in column.filled}) > 1:
            return [_caution_on("One series was made of rows that", [column])]
    return []


def flagged_forecasts(table: DataTable) -> list[Notice]:
    """A caution if a column says that some rows are forecasts, as in an agency's outlook."""
    for column in table.columns:
        if column.is_numeric or column.is_dated:
            continue
        words = {"f"} if column.is_called("obs status", "obs flag") else _FORECAST_FLAGS  # SDMX has codes
        flags = [text for text in pd.unique(column.texts()) if text.casefold() in words]
        if flags:
            cause = f"Rows that say {flags[0]!r} in the column {short(column.name)!r} count as what happened."
            return [caution(cause, "Remove them, or choose the others with `where`.")]
    return []


def mixed_currencies(column: Column) -> list[Notice]:
    """A caution if the figures carry the signs of several currencies."""
    signs = [sign for sign in "$€£¥" if any(sign in str(cell) for cell in column.filled)]
    if len(signs) < 2:
        return []
    return [
        caution(f"One series was made of figures in {' and '.join(signs)}.", "Convert them to one currency.")
    ]
