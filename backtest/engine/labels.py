"""Reads a forecaster's answer by its labels, if it is a table that has any. Position never overrules them."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.history import History, Request
from backtest.api.prices import is_price, respelt
from backtest.engine.horizon_labels import as_times, by_horizon, counts_rows, tells_horizons
from backtest.errors import InputError, listing
from backtest.reading.frames import as_pandas
from backtest.reading.levels import parse_levels, quantile_names

_HORIZON_COLUMNS = ("horizon", "h", "step")
_DATE_COLUMNS = ("date", "ds", "period")
_ORIGIN_COLUMNS = ("origin", "cutoff")


def _price_in(label: Any) -> Any:
    """The one price that a label names, as `f1`, `wti.F1` and `F1_pred` do; or else the label."""
    if not isinstance(label, str):
        return label
    prices = list(filter(is_price, map(respelt, re.split(r"[\W_]+", label))))
    return prices[0] if len(prices) == 1 else label


def _names_prices(labels: Any) -> bool:
    return len(labels) > 0 and all(is_price(str(_price_in(label))) for label in labels)


def _with_prices_respelt(table: pd.DataFrame) -> pd.DataFrame:
    if _names_prices(table.columns):
        table = table.rename(columns=_price_in)
    if _names_prices(table.index.get_level_values(-1)):
        table = table.rename(index=_price_in)
    return table


def _with_label_columns_as_index(table: pd.DataFrame) -> pd.DataFrame:
    """A polars frame, or a long table, holds its labels in columns."""
    if table.index.nlevels > 1:
        table = table.reset_index()
    if all(dtype.kind in "fi" for dtype in table.dtypes) and not table.columns.isin(_HORIZON_COLUMNS).any():
        return table
    by_name = {str(column).lower(): column for column in table.columns}
    table = table.drop(columns=[by_name[name] for name in _ORIGIN_COLUMNS if name in by_name])
    texts = [column for column in table.columns if table[column].dtype.kind not in "fiu"]
    targets = [column for column in texts if _names_prices(table[column])]
    times = [by_name[name] for name in (*_DATE_COLUMNS, *_HORIZON_COLUMNS) if name in by_name]
    times += [
        column for column in texts if column not in times and as_times(pd.Index(table[column])) is not None
    ]
    # Such as the name of the one series, which Nixtla's libraries add.
    constants = [column for column in texts if table[column].nunique() == 1]
    labels = [*times[:1], *targets[:1]]
    if not labels:
        return table
    return table.set_index(labels).drop(columns=[*times, *constants], errors="ignore")


def _as_frame(answer: Any) -> pd.DataFrame:
    return _with_prices_respelt(_with_label_columns_as_index(pd.DataFrame(as_pandas(answer))))


def _by_target(table: pd.DataFrame, targets: tuple[str, ...]) -> pd.DataFrame:
    """With a column for each target, if the columns name prices."""
    if not _names_prices(table.columns):
        return table
    missing = [target for target in targets if target not in table.columns]
    if missing:
        raise InputError(f"forecast returned a table without {listing(missing)}. Return every target.")
    if table.columns.has_duplicates:
        raise InputError("forecast returned several columns for one price. Return one for each target.")
    return table[list(targets)]


def _figures(table: pd.DataFrame) -> Any:
    """pandas' own missing values become NaN. Text stays, to be refused."""
    if all(dtype.kind in "fiu" for dtype in table.dtypes):
        return table.to_numpy(float, na_value=np.nan)
    return table.to_numpy()


def _rows_are_targets(table: pd.DataFrame, request: Request) -> bool:
    """If no label tells, they are, as in an array."""
    if _names_prices(table.index) or _names_prices(table.columns):
        return _names_prices(table.index)
    if table.shape[1] == 1 and len(request.targets) == 1 and not tells_horizons(table.columns):
        return False
    rows = list(table.index)
    are_ranks = rows == list(request.columns) and rows != list(request.horizons)
    if are_ranks or not tells_horizons(table.index):
        return True
    return len(rows) == 1 and tells_horizons(table.columns)  # one row, dated by its origin


def _table_of_prices(answer: Any, history: History, request: Request) -> Any:
    is_flat = isinstance(as_pandas(answer), pd.Series)
    table = _as_frame(answer)
    if is_flat:
        table = table.set_axis([0], axis=1)  # its name may be that of the price that it was made from
    if table.index.nlevels > 1:
        if table.shape[1] != 1:
            raise InputError(f"forecast returned the columns {listing(table.columns)}. Return one of prices.")
        table = table.iloc[:, 0].unstack()
        is_flat = False
    rows_are_targets = _names_prices(table.index) if is_flat else _rows_are_targets(table, request)
    if rows_are_targets:
        table = table.T
    figures = _figures(by_horizon(_by_target(table, request.targets), history, request)).T
    return figures[0] if is_flat and not rows_are_targets else figures


def _for_each_target(request: Request) -> list[Request]:
    pairs = zip(request.targets, request.columns)
    return [replace(request, targets=(target,), columns=(column,)) for target, column in pairs]


def labelled_prices(answer: Any, history: History, request: Request) -> Any:
    """From a table, or a list with one for each target: an array in the request's order."""
    if not isinstance(answer, list | tuple):
        return _table_of_prices(answer, history, request)
    by_name = {_price_in(getattr(table, "name", None)): table for table in answer}
    if by_name.keys() == set(request.targets):
        answer = [by_name[target] for target in request.targets]
    tables = zip(answer, _for_each_target(request))
    return np.vstack([_table_of_prices(table, history, narrow) for table, narrow in tables])


def _by_level(table: pd.DataFrame, levels: tuple[float, ...]) -> pd.DataFrame:
    """With a column for each level, if the columns name levels, as 0.05, `q5` or `lo-90` do."""
    headers = list(map(str, table.columns))
    names = quantile_names(headers)
    parsed = parse_levels(headers)
    if names and len(names) >= len(headers) - 1:  # the one other is the point forecast, amid its bands
        parsed = [names[header].level if header in names else 0.5 for header in headers]
    if counts_rows(table.columns) or not all(parsed):
        return table
    given = np.round(np.array(parsed, float), 6)
    if not np.isin(levels, given).all():
        raise InputError(
            f"forecast returned quantiles at {listing(given)}. Return those of request.quantiles."
        )
    return table.set_axis(given, axis=1)[list(levels)]


def _table_of_quantiles(answer: Any, target: str, history: History, request: Request) -> Any:
    """One target's (horizons, levels)."""
    table = _as_frame(answer)
    if table.index.nlevels > 1:
        table = table[table.index.get_level_values(1) == target].droplevel(1)
    elif _names_prices(table.index):
        table = table[table.index == target].reset_index(drop=True)
    elif table.shape[1] == 1 or (table.index.dtype.kind == "f" and table.index.max() < 1):
        table = table.T  # it has a row for each level
    return _figures(by_horizon(_by_level(table, request.quantiles), history, request))


def labelled_quantiles(answer: Any, history: History, request: Request) -> Any:
    """As `labelled_prices`, from tables with a column for each level."""
    if isinstance(answer, list | tuple):
        tables = list(answer)
    else:
        tables = [answer] * len(request.targets)
        rows = _as_frame(answer).index
        if len(tables) > 1 and not _names_prices(rows.get_level_values(-1)):
            raise InputError(
                "forecast returned quantiles that name no target. Return a table for each target."
            )
    pairs = zip(tables, request.targets)
    return np.stack([_table_of_quantiles(table, target, history, request) for table, target in pairs])
