"""Reads a forecaster's answer by its labels, if it is a table that has any. Position never overrules them."""

import re
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.description import STEPS
from backtest.api.history import History, Request
from backtest.api.prices import is_price, respelt
from backtest.errors import InputError, listing
from backtest.market.dating import bar_date, bar_meant, weeks_are_ambiguous
from backtest.reading.frames import as_pandas
from backtest.reading.levels import parse_levels, parse_quantile, quantile_names

_BY_POSITION = "Label it with request.dates or request.horizons, or return a plain array."
_HORIZON = re.compile(r"(?:h|horizon|step|t\+)?[ _=]?(\d+)(?:\.0)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d+)(\D*)")
_SPANS_OF_TIME = ("d", "day", "w", "week", "m", "month", "q", "quarter", "y", "year")
_DATED = re.compile(r"\d{4}[-/Q].*")
_STATISTICS = ("mean", "median", "sd", "se", "std", "mean_se", "variance")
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


def _counts_rows(labels: pd.Index) -> bool:
    """Whether these are pandas' default labels, which say nothing."""
    return labels.dtype.kind == "i" and list(labels) == list(range(len(labels)))


def _as_times(labels: pd.Index) -> pd.DatetimeIndex | pd.PeriodIndex | None:
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return labels
    if all(isinstance(label, date | np.datetime64) for label in labels):
        return pd.DatetimeIndex(labels)
    if all(isinstance(label, pd.Period) or _DATED.fullmatch(str(label)) for label in labels):
        return pd.PeriodIndex([pd.Period(label) for label in labels])
    return None


def _as_numbers(labels: pd.Index) -> list[int] | None:
    matches = [_HORIZON.fullmatch(str(label)) for label in labels]
    return [int(match[1]) for match in matches if match] if all(matches) else None


def _numbers_in_words(labels: pd.Index, history: History, request: Request) -> list[int] | None:
    """The horizons in labels that differ only in a number, such as `3m` and `lead_3`, if those are plain."""
    matches = [match for label in labels if (match := _NUMBERED.fullmatch(str(label)))]
    words = {(match[1] + match[3]).strip(" _+-").lower().removesuffix("s") for match in matches}
    if len(labels) < 2 or len(matches) < len(labels) or len(words) > 1:
        return None
    numbers = [int(match[2]) for match in matches]
    step = STEPS[history.frequency]
    if words <= {step, step[0]}:
        return numbers
    if words.isdisjoint(_SPANS_OF_TIME) and set(request.horizons) <= set(numbers):
        return numbers
    if numbers != sorted(numbers):
        raise InputError(f"forecast returned {listing(labels, 3)}, which are out of order. {_BY_POSITION}")
    return None


def _horizons_of_times(times: Any, history: History, request: Request) -> list[int] | None:
    """The horizon that each date or period means, and 0 for one that was not asked for."""
    frequency = history.frequency
    if isinstance(times, pd.PeriodIndex):
        days = times.start_time.to_numpy().astype("M8[D]")
        longest = (times.end_time.to_numpy().astype("M8[D]") - days).astype(int).max() + 1
        if longest > {"daily": 1, "weekly": 7, "monthly": 31}[frequency]:
            raise InputError(
                f"forecast returned periods that are longer than {frequency} bars. {_BY_POSITION}"
            )
    else:
        days = times.tz_localize(None).to_numpy().astype("M8[D]")
        longest = 1
    if len(days) == 1 and bar_date(days, frequency)[0] <= history.dates[-1]:
        return None  # a row of the history, which holds for every horizon
    if longest == 1 and weeks_are_ambiguous(days, frequency):
        raise InputError(
            f"forecast returned weeks dated on a weekend, which may start or end them. {_BY_POSITION}"
        )
    return [request.horizons[bar] if bar >= 0 else 0 for bar in bar_meant(days, request.dates, frequency)]


def _horizons_of_numbers(numbers: list[int], history: History, request: Request) -> list[int] | None:
    """Numbers are horizons, unless they go on counting the history's bars, or are positions in a path."""
    horizons = list(request.horizons)
    if set(horizons) <= set(numbers):
        return numbers
    if numbers == [len(history) - 1]:
        return None  # the history's last row, which holds for every horizon
    count = len(numbers)
    if numbers == list(range(len(history), len(history) + count)):
        steps = list(range(1, count + 1))
        # Just as many may also be the horizons asked for, from a model that counts fewer bars.
        return [0] * count if count == len(horizons) and steps != horizons else steps
    # A model of changes counts fewer bars than the history has, and a path may count from zero.
    shifts = {number - horizon for number, horizon in zip(numbers, horizons)}
    is_path = shifts == {-1} and numbers != list(range(1, count + 1))
    if count == len(horizons) and len(shifts) == 1 and (is_path or numbers[0] > horizons[-1]):
        return horizons
    return numbers


def _after_origin(spans: pd.TimedeltaIndex, history: History) -> pd.Index:
    """As dates on daily bars, and otherwise as the nearest numbers of bars."""
    if history.frequency == "daily":
        return pd.Timestamp(history.dates[-1]) + spans
    return pd.Index(np.rint(spans.days * history.bars_per_year / 365.25).astype(int))


def _names_statistic(label: Any) -> bool:
    return str(label).lower() in _STATISTICS or parse_quantile(str(label)) is not None


def _by_horizon(table: pd.DataFrame, history: History, request: Request) -> pd.DataFrame:
    """With a row for each horizon, if the rows' labels tell them. A horizon without a row is declined."""
    labels = table.index
    if _counts_rows(labels):
        return table
    if isinstance(labels, pd.TimedeltaIndex):
        labels = _after_origin(labels, history)
    times = _as_times(labels)
    numbers = _as_numbers(labels) or _numbers_in_words(labels, history, request)
    if times is not None:
        horizons = _horizons_of_times(times, history, request)
        wanted = listing(request.dates, 3)
    elif numbers is not None:
        horizons = _horizons_of_numbers(numbers, history, request)
        wanted = f"the horizons {listing(request.horizons, 3)}"
    elif len(labels) > 1 and any(map(_names_statistic, labels)):
        raise InputError(f"forecast returned {listing(labels, 3)}, which are not horizons. {_BY_POSITION}")
    else:
        return table
    if horizons is None:
        return table
    asked = np.isin(horizons, request.horizons)
    table = table.set_axis(horizons)[asked]
    if not asked.any():
        given = listing(labels.astype(str), 3)
        raise InputError(f"forecast returned figures for {given}, and none for {wanted}. {_BY_POSITION}")
    if table.index.has_duplicates:
        raise InputError(f"forecast returned several figures for one {history.frequency} bar. {_BY_POSITION}")
    return table.reindex(request.horizons)


def _tells_horizons(labels: pd.Index) -> bool:
    return not _counts_rows(labels) and (_as_times(labels) is not None or _as_numbers(labels) is not None)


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
        column for column in texts if column not in times and _as_times(pd.Index(table[column])) is not None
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
    if table.shape[1] == 1 and len(request.targets) == 1 and not _tells_horizons(table.columns):
        return False
    rows = list(table.index)
    are_ranks = rows == list(request.columns) and rows != list(request.horizons)
    if are_ranks or not _tells_horizons(table.index):
        return True
    return len(rows) == 1 and _tells_horizons(table.columns)  # one row, dated by its origin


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
    figures = _figures(_by_horizon(_by_target(table, request.targets), history, request)).T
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
    if len(names) == len(headers):
        parsed = [names[header].level for header in headers]
    if _counts_rows(table.columns) or not all(parsed):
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
    return _figures(_by_horizon(_by_level(table, request.quantiles), history, request))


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
