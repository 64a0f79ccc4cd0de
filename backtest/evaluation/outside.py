"""Reads forecasts that were made elsewhere."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.history import QUANTILES
from backtest.errors import InputError, counted, listing
from backtest.reading.layout import read_table
from backtest.reading.settings import Reading
from backtest.reading.table import Column, drop_repeats
from backtest.store.tables import COLUMNS, KEYS, typed, unguarded

QUANTILE_COLUMNS = [f"q{100 * level:.0f}" for level in QUANTILES]
_REQUIRED = ("forecaster", "target", "horizon", "forecast")


def _texts(column: Column) -> Any:
    codes, distinct = pd.factorize(column.cells)
    texts = [f"{cell:.15g}" if isinstance(cell, float) else unguarded(str(cell).strip()) for cell in distinct]
    return np.array([re.sub(r"[^\S ]+", " ", text) for text in texts], dtype=object)[codes]


def _target(name: str) -> str:
    return name.upper() if re.fullmatch(r"f\d+", name) else "spot" if name.lower() == "spot" else name


def read_forecasts(
    source: Path | pd.DataFrame, reading: Reading, default_label: str
) -> tuple[pd.DataFrame, list[str]]:
    """The forecast table, in which `date`, `actual` and `last` may have gaps, and notes on the reading."""
    table = read_table(source, reading.model_copy(update={"date_column": "origin"}))
    columns = {}
    for name in COLUMNS["forecasts"]:
        found = [column for column in table.columns if column.is_called(name)]
        if len(found) > 1:
            raise InputError(f"it has {len(found)} columns called {name!r}. Keep one.")
        if found:
            columns[name] = found[0]
    if missing := [name for name in _REQUIRED if name not in columns]:
        present = listing(column.name for column in (table.dated, *table.columns))
        raise InputError(
            f"it has no column {missing[0]!r}, only {present}. "
            f"Forecasts need the columns {listing(COLUMNS['forecasts'])}; beside a run, "
            "date, actual and last may be left out."
        )
    rows = pd.DataFrame({"origin": table.dates, "line": table.lines, "date": np.datetime64("NaT", "s")})
    for name, column in columns.items():
        read = {"forecaster": _texts, "target": _texts, "date": table.days}.get(name, table.numbers)
        rows[name] = read(column)
    rows["target"] = rows["target"].map({name: _target(name) for name in rows["target"].unique()})
    unfit = [name for name in {*rows["forecaster"], *rows["target"]} if not name or not name.isprintable()]
    for wrong, what in (
        (
            rows[["forecaster", "target"]].isin(unfit).any(axis=1),
            "the forecaster and the target need printable names",
        ),
        (rows["target"] == "all", "the target `all` is reserved for the average over targets"),
        (
            ~(rows["horizon"].between(1, 1e9) & (rows["horizon"] % 1 == 0)),
            "the horizon should be a whole number from 1",
        ),
        (rows["date"] <= rows["origin"], "the date should lie after the origin"),
    ):
        if wrong.any():
            raise InputError(f"{table.place(int(wrong.argmax()))}: {what}. Mend it.")
    notes = table.notes
    if gaps := rows["forecast"].isna().sum():
        notes.append(f"Skipped {counted(gaps, 'row')} without a forecast.")
    if gaps == len(rows):
        raise InputError("it holds no forecast.")
    rows = rows.dropna(subset="forecast").astype({"horizon": int})
    rows = drop_repeats(rows.assign(value=rows["forecast"]), KEYS, reading, notes)
    found = typed("forecasts", rows).astype({"horizon": float}).assign(step="", line=rows["line"])
    return found.assign(**dict.fromkeys(QUANTILE_COLUMNS, np.nan)), notes
