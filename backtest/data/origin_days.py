"""`[backtest] origins`: a list of days, or a file with a column of origins."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, PlainValidator, ValidationError

from backtest.accounts import AccountLine
from backtest.api.history import Days
from backtest.data.opening import notices_of, read_source
from backtest.errors import InputError, located
from backtest.notices import Notice
from backtest.reading.entries import Entries
from backtest.reading.names import few
from backtest.reading.origins import (
    ORIGIN_NAMES,
    find_forecasts,
    header_column,
    header_times,
    origins_in,
    origins_run_down,
)
from backtest.reading.source import FileSettings
from backtest.reading.table import DataTable

_EXPECTED = "should list days, such as [2024-01-09, 2024-02-06], or name a file with a column of origins"


def _day(value: object) -> date:
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    if value is pd.NaT:
        raise ValueError("has a missing day")
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    try:
        return datetime.strptime(str(value), "%Y-%m-%d").date()
    except ValueError:
        raise ValueError(f"has {value!r:.40}, which is no day such as 2024-01-09") from None


def _days_or_file(value: Any) -> tuple[date, ...] | FileSettings:
    if isinstance(value, date):
        return (_day(value),)
    if isinstance(
        value, list | tuple | set | np.ndarray | pd.Index | pd.Series | pd.api.extensions.ExtensionArray
    ):
        if not len(value):
            raise ValueError(_EXPECTED)
        return tuple(sorted(set(map(_day, value))))
    try:
        return FileSettings.model_validate(value)
    except ValidationError:
        if isinstance(value, Mapping):
            raise
        raise ValueError(_EXPECTED) from None


def _plain(origins: tuple[date, ...] | FileSettings) -> Any:
    if isinstance(origins, FileSettings):
        return origins.model_dump(mode="json", exclude_none=True)
    return [day.isoformat() for day in origins]


Origins = Annotated[
    tuple[date, ...] | FileSettings, PlainValidator(_days_or_file), PlainSerializer(_plain, when_used="json")
]


@dataclass(frozen=True, eq=False)
class OriginDays:
    days: Days | None = None
    """Ascending and distinct; None if the study names none."""
    accounts: tuple[AccountLine, ...] = ()
    notices: tuple[Notice, ...] = ()


def _days_in(table: DataTable) -> pd.DataFrame:
    column = table.date_columns[0]
    others = [other for other in table.columns if other.filled]
    is_date_of_round = column.is_called("date") and not any(other.is_dated for other in others)
    if others and not (column.is_called(*ORIGIN_NAMES) or is_date_of_round):
        raise InputError(
            f"it has no column 'origin', only {few(other.name for other in (column, *others))}. "
            "Add one with the day of each round, or list the days in the study."
        )
    times = header_times(table)
    if times and not origins_run_down(table, header_column(table, times)):
        raise InputError(
            f"its rounds run across, as in {few(times.values(), 2)}, and its periods down. "
            "List the days of the rounds in the study, or turn the table."
        )
    table.use(column)
    table.leave_out("not the origins", *others)
    return pd.DataFrame({"date": origins_in(table, column), "line": column.lines})


def _from_tables(tables: dict[str, DataTable]) -> OriginDays:
    parts = []
    for number, (path, table) in enumerate(tables.items()):
        with located(path):
            parts.append(_days_in(table).assign(file=number))
    entries = Entries(pd.concat(parts, ignore_index=True), tables)
    entries = entries.without(entries.frame["date"].isna(), "no origin")
    return OriginDays(
        days=np.unique(entries.frame["date"].to_numpy("M8[D]")),
        accounts=tuple(line.at("origins") for line in entries.accounts()),
        notices=tuple(notice.at("Reading origins") for notice in notices_of(tables)),
    )


def origin_days(origins: Origins | None, base: Path) -> OriginDays:
    """Relative paths start at `base`."""
    if origins is None:
        return OriginDays()
    if isinstance(origins, FileSettings):
        return read_source(origins, base, _from_tables, find_forecasts)
    return OriginDays(np.array(origins, "M8[D]"))
