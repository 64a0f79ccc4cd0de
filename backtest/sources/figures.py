"""Figures: what the reader makes of a table, in the few long shapes that are archived and joined."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

DATED = ("date", "released", "expiry", "fetched")


@dataclass(frozen=True)
class Shape:
    name: str
    keys: tuple[str, ...]
    """The columns that tell one figure from another."""
    values: tuple[str, ...]
    """The figure itself comes last."""
    is_price: bool = False
    grows_at_its_end: bool = True
    """False where news may concern any row, so that a source is always asked for everything."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.keys, *self.values)

    @property
    def noun(self) -> str:
        return "price" if self.is_price else "figure"


QUOTES = Shape("quotes", ("date", "contract"), ("expiry", "value"), is_price=True)
"""A contract is a position such as `F1`, or a delivery month such as `2024-12`."""
SPOT = Shape("series", ("date",), ("value",), is_price=True)
SERIES = Shape("series", ("date",), ("value",))
VINTAGES = Shape("vintages", ("date", "released"), ("value",), grows_at_its_end=False)
EXPIRIES = Shape("expiries", ("contract",), ("expiry",), grows_at_its_end=False)


def no_figures(columns: Iterable[str]) -> pd.DataFrame:
    types = {"value": "float64", "contract": "object"}
    return pd.DataFrame({name: np.array([], types.get(name, "M8[s]")) for name in columns})


def stacked(tables: Iterable[pd.DataFrame], shape: Shape) -> pd.DataFrame:
    filled = [table[list(shape.columns)] for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else no_figures(shape.columns)


def last_word(rows: pd.DataFrame, shape: Shape) -> pd.DataFrame:
    """One row for each figure: its last. A contract takes the last expiry that any of its rows gave."""
    if shape is QUOTES and not is_by_position(rows) and rows["expiry"].notna().any():
        last_expiries = rows.groupby("contract")["expiry"].transform("last")
        rows = rows.assign(expiry=last_expiries.where(rows["expiry"].notna()))
    keys = list(shape.keys)
    return rows.drop_duplicates(keys, keep="last").sort_values(keys, ignore_index=True)[list(shape.columns)]


def is_by_position(quotes: pd.DataFrame) -> bool:
    return bool(len(quotes)) and str(quotes["contract"].iloc[0]).startswith("F")


def beside(later: pd.DataFrame, earlier: pd.DataFrame, shape: Shape) -> pd.DataFrame:
    """`later`, with what `earlier` has in columns such as `value_before`.

    `is_new` marks the figures that `earlier` lacks, and `differs` those for which it has another value.
    """
    rows = later.merge(earlier, how="left", on=list(shape.keys), suffixes=("", "_before"), indicator=True)
    figure = rows[shape.values[-1]]
    before = rows[f"{shape.values[-1]}_before"]
    is_new = rows.pop("_merge") == "left_only"
    is_same = (figure == before) | (figure.isna() & before.isna())
    return rows.assign(is_new=is_new, differs=~is_new & ~is_same)


def largest_difference(differing: pd.DataFrame) -> str:
    """Such as "70.1 against 70.3, for 2024-12 on 2024-03-05", of some rows of `beside`."""
    row = differing.iloc[(differing["value"] - differing["value_before"]).abs().fillna(0).argmax()]
    contract = f" for {row['contract']}" if "contract" in row else ""
    return f"{row['value']:.10g} against {row['value_before']:.10g},{contract} on {row['date']:%Y-%m-%d}"
