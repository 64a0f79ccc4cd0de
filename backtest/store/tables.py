"""The columns of the output tables, and CSV files that are safe to open in a spreadsheet."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from pandas.api.types import infer_dtype, is_object_dtype

from backtest.api.history import QUANTILES, Floats

KEYS = ["forecaster", "target", "origin", "horizon"]
COLUMNS = {
    "forecasts": [*KEYS, "date", "forecast", "actual", "last"],
    "quantiles": [*KEYS, "quantile", "value"],
    "fits": ["forecaster", "origin", "status", "message", "loglik", "seconds"],
    "parameters": ["forecaster", "origin", "parameter", "estimate"],
    "volatility": [
        "target",
        "origin",
        "horizon",
        "years",
        "known",
        "deviation",
        "relative",
        "contract",
        "no_contract",
    ],
    "metrics": ["metric", "forecaster", "benchmark", "target", "horizon", "level", "value", "n"],
    "tests": [
        "test",
        "forecaster",
        "benchmark",
        "target",
        "horizon",
        "loss",
        "statistic",
        "p_value",
        "n",
        "note",
    ],
}
_TYPES = (
    dict.fromkeys(("origin", "date"), "M8[s]")
    | dict.fromkeys(("horizon", "n"), "int64")
    | dict.fromkeys(("forecast", "actual", "last", "quantile", "value", "loglik", "seconds"), "float64")
    | dict.fromkeys(("estimate", "level", "statistic", "p_value"), "float64")
    | dict.fromkeys(("years", "known", "deviation", "relative", "contract"), "float64")
)
_TEXT = pd.Series(dtype="str").dtype
# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
_FORMULA = r"['\s]*[=+\-@]|'*[\t\r]"


BY_FORECASTER = ("forecasts", "quantiles", "fits", "parameters")
"""The tables that have a column `forecaster`."""


@dataclass(frozen=True, eq=False)
class Tables:
    """What forecasting leaves, and evaluation starts from."""

    forecasts: pd.DataFrame
    quantiles: pd.DataFrame
    fits: pd.DataFrame
    parameters: pd.DataFrame
    volatility: pd.DataFrame = field(default_factory=lambda: stack("volatility", []))


def _as_text(values: pd.Series) -> pd.Series:
    """A gap stays a gap. pandas 2 keeps text as objects, and would write a gap out as "None"."""
    if not is_object_dtype(_TEXT):
        return values.astype(_TEXT)
    if is_object_dtype(values) and infer_dtype(values, skipna=False) == "string":
        return values
    return values.astype(str).where(values.notna(), np.nan)


def typed(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """The columns of the table `name`, in order, each with its type."""
    columns = COLUMNS[name]
    if name in ("fits", "parameters") and "market" in table:
        columns = [*columns, "market"]
    table = table.reindex(columns=columns)
    for key, dtype in table.dtypes.items():
        if key in _TYPES:
            if dtype != _TYPES[key]:
                table[key] = table[key].astype(_TYPES[key])
        elif is_object_dtype(dtype) or dtype != _TEXT:
            table[key] = _as_text(table[key])
    return table


@cache
def _empty(name: str) -> pd.DataFrame:
    return typed(name, pd.DataFrame())


def stack(name: str, parts: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """The table `name` from its parts, of which there may be none."""
    parts = list(parts)
    filled = [part for part in parts if len(part)]
    if not filled:
        by_market = any("market" in part for part in parts)
        return typed(name, pd.DataFrame(columns=["market"])) if by_market else _empty(name).copy()
    if len({tuple(part.dtypes.items()) for part in filled}) > 1:  # parts that are alike are typed as one
        filled = [typed(name, part) for part in filled]
    return typed(name, pd.concat(filled, ignore_index=True))


def from_rows(name: str, rows: Sequence[Sequence[Any]]) -> pd.DataFrame:
    return typed(name, pd.DataFrame(rows, columns=COLUMNS[name]))


def with_quantiles(forecasts: pd.DataFrame, values: Floats) -> pd.DataFrame:
    """The quantile table for `values` (rows of `forecasts`, levels), without its gaps."""
    row, level = np.nonzero(~np.isnan(values))
    return forecasts[KEYS].take(row).assign(quantile=np.array(QUANTILES)[level], value=values[row, level])


def guarded(text: str) -> str:
    return f"'{text}" if re.match(_FORMULA, text) else text


def unguarded(text: str) -> str:
    """Text as it was before `write_csv`."""
    return text[1:] if text.startswith("'") and re.match(_FORMULA, text[1:]) else text


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table without its index. Text that a spreadsheet would run gets an apostrophe in front.

    Args:
        table: Dates are written as days, and gaps as empty cells.
        path: The file, which is replaced.

    Examples:
        >>> backtest.write_csv(pd.DataFrame({"label": ["=1+1"], "value": [2.5]}), "safe.csv")
        >>> Path("safe.csv").read_text().split()
        ['label,value', "'=1+1,2.5"]
    """
    columns = []
    needs_quotes = False
    for _, values in table.items():
        if values.dtype.kind == "M":
            columns.append(pa.array(values.to_numpy("M8[D]")))
        elif values.dtype.kind in "fiub":
            columns.append(pa.array(values, from_pandas=True))
        else:
            codes, distinct = pd.factorize(values)
            texts = [guarded(str(text)) for text in distinct]
            needs_quotes |= any(re.search(r'[",;\t\r\n]', text) for text in texts)
            # A gap has the code -1, which stands for the last of these.
            values_or_gap = pa.array([text or None for text in texts] + [None], pa.string())
            columns.append(values_or_gap.take(codes % len(values_or_gap)))
    header = pd.DataFrame(columns=[guarded(str(name)) for name in table.columns])
    options = pyarrow.csv.WriteOptions(
        include_header=False, quoting_style="needed" if needs_quotes else "none"
    )
    with Path(path).open("wb") as file:
        file.write(header.to_csv(index=False, lineterminator="\n").encode())
        pyarrow.csv.write_csv(pa.table(columns, names=list(map(str, range(len(columns))))), file, options)
