"""Reads a table of expiries."""

from pathlib import Path

import numpy as np
import pandas as pd

from backtest.data.contracts import identify
from backtest.data.quotes import contract_column, contract_names, months_in_order
from backtest.data.settings import FuturesSource
from backtest.data.sources import read_tables
from backtest.errors import InputError, located
from backtest.reading.layout import EXPIRY_NAMES
from backtest.reading.source import Source


def read_expiry_table(source: Source, base: Path, futures: FuturesSource) -> pd.DataFrame:
    """Columns `delivery` and `expiry`, from a table with a column of expiries and maybe of contracts."""
    parts = []
    for path, table in read_tables(source, base).items():
        with located(path):
            column = table.find(*EXPIRY_NAMES)
            days = table.days(column) if column else table.dates
            naming = futures.model_copy(update={"layout": "contract"})
            named = contract_column(table, naming) or (table.dated if column else None)
            names = contract_names(named) if named else months_in_order(days := np.unique(days))
            contracts = identify(names, None, "contract")
            if stranger := next((name for name in names if name not in contracts), None):
                raise InputError(f"{stranger!r} is not a contract. Name it like CLZ24 or 2024-12.")
            months = [contracts[name].delivery(days[n : n + 1])[0] for n, name in enumerate(names)]
        parts.append(pd.DataFrame({"delivery": months, "expiry": days.astype("M8[s]")}))
    return pd.concat(parts).dropna()
