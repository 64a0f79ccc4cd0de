"""When each row of a long file was forecast, and for when."""

import numpy as np
import pandas as pd

from backtest.errors import InputError
from backtest.evaluation.outside.columns import NamedColumns, is_cross_validation
from backtest.evaluation.outside.shapes import periods_meant
from backtest.evaluation.outside.slots import days_of
from backtest.evaluation.periods import period_end, periods_ahead, step_of_dates
from backtest.notices import caution
from backtest.reading.column import Column
from backtest.reading.names import few
from backtest.reading.origins import ORIGIN_NAMES, PERIOD_NAMES, origins_in, periods_in
from backtest.reading.periods import MONTHS_IN, parse_period, part_of_year
from backtest.reading.table import DataTable

_LATEST_FIRST_WEEKDAY = 4
"""Of a month that starts with a weekend and a holiday."""


def origin_and_others(table: DataTable, columns: NamedColumns) -> tuple[Column, NamedColumns]:
    """The column of origins, and the others once it is known whether `date` is that column."""
    dated = table.date_columns[0]
    if dated.is_called(*ORIGIN_NAMES) or (dated.is_called("date") and "period" in columns):
        return dated, columns
    if dated.is_called(*PERIOD_NAMES) and "date" in columns:
        others = {role: column for role, column in columns.items() if role != "date"}
        return columns["date"], others | {"period": dated}
    raise InputError(
        f"it has no column 'origin', only {few(column.name for column in (dated, *table.columns))}. "
        "Add one with the day on which each forecast was made."
    )


def row_times(table: DataTable, origin: Column, columns: NamedColumns) -> tuple[pd.DataFrame, list[Column]]:
    """Each row's `origin`, and its `horizon`, or its `date` and `step`, or all; and the columns used."""
    rows = pd.DataFrame({"origin": origins_in(table, origin)})
    if "horizon" in columns:
        return _counted_times(table, rows, columns)
    if "period" in columns:
        return rows.join(periods_meant(table, columns["period"])), [columns["period"]]
    if "date" not in columns:
        present = few((column.name for column in (*table.date_columns, *table.columns)), 10)
        raise InputError(
            f"it has no column 'horizon', 'period' or 'date', only {present}. Add one that says what each "
            "forecast is for, or give the file one column a period, such as 2019Q3."
        )
    rows = rows.join(periods_in(table, columns["date"]))
    return _as_whole_periods(rows) if is_cross_validation(table) else rows, [columns["date"]]


def _as_whole_periods(rows: pd.DataFrame) -> pd.DataFrame:
    """A cutoff names the last period that the model saw whole. Dated by its start, it would look ahead."""
    labels = pd.concat([rows["origin"], rows["date"]])
    in_later_month = rows["date"].to_numpy("M8[M]") > rows["origin"].to_numpy("M8[M]")
    if not ((labels.dt.day <= _LATEST_FIRST_WEEKDAY).all() and in_later_month.all()):
        return rows
    step = step_of_dates(list(labels.to_numpy("M8[M]").astype("M8[D]")))
    ends = {name: period_end(days_of(rows[name]), step).astype("M8[s]") for name in ("origin", "date")}
    return rows.assign(**ends, step=step)


def _counted_times(
    table: DataTable, rows: pd.DataFrame, columns: NamedColumns
) -> tuple[pd.DataFrame, list[Column]]:
    horizon = columns["horizon"]
    period = columns.get("period")
    rows = rows.assign(horizon=table.numbers(horizon), counted=True)
    if "date" in columns:
        rows["date"] = table.days(columns["date"]).astype("M8[s]")
        if is_cross_validation(table):
            rows = _as_whole_periods(rows)
        if period is None:
            return rows, [horizon, columns["date"]]
        _check_periods(table, period, rows)
        return rows, [horizon, columns["date"], period]
    if period is None or not all(map(parse_period, pd.unique(period.cells))):
        return _with_bare_periods(table, rows, horizon)
    by_period = rows.join(periods_meant(table, period))
    # Only the horizons of a named target can be the run's own, in bars.
    if "target" not in columns or _counts_periods(by_period):
        return by_period.drop(columns=["horizon", "counted"]), [period]
    table.notices.append(
        caution(
            "Its horizons do not count its periods, and were taken as the run's own.",
            "If the periods say what is forecast, remove the column 'horizon'.",
        )
    )
    return rows, [horizon]


def _place_in_year(cell: object, step: str) -> float:
    """From 0, of the month or quarter that a cell names, with or without its year; or NaN."""
    period = parse_period(cell)
    if period and period.step == step:
        return float(period.end.astype("M8[M]").astype(int) % 12 // MONTHS_IN[step])
    part = part_of_year(cell, step)
    return part[1] - 1 if part and part[0] == step[0].upper() else np.nan


def _with_bare_periods(
    table: DataTable, rows: pd.DataFrame, horizon: Column
) -> tuple[pd.DataFrame, list[Column]]:
    """A column such as `quarter` says what is forecast, if the horizons count its periods."""
    for step in ("month", "quarter"):
        column = table.find(step)
        if column is None or not (rows["horizon"] % 1 == 0).all() or rows["origin"].isna().any():
            continue
        codes, cells = pd.factorize(column.cells)
        places = np.array([_place_in_year(cell, step) for cell in cells])[codes]
        in_year = 12 // MONTHS_IN[step]
        ahead = (places - (rows["origin"].dt.month - 1) // MONTHS_IN[step]) % in_year
        if ahead.isna().any() or not ahead.any():  # unreadable, or the origin's own
            continue
        offsets = (rows["horizon"] - ahead) % in_year
        dates = period_end(days_of(rows["origin"]), step, (rows["horizon"] - offsets).to_numpy(int))
        by_period = rows.assign(date=dates.astype("M8[s]"), step=step)
        if _counts_periods(by_period):
            return by_period.drop(columns=["horizon", "counted"]), [horizon, column]
    return rows, [horizon]


def _counts_periods(rows: pd.DataFrame) -> bool:
    """Whether horizons count the periods beside them, from 0 or from 1. Then the periods are the surer."""
    offsets = set(rows["horizon"] - periods_ahead(rows))
    return offsets == {0} or (offsets == {1} and rows["horizon"].nunique() > 1)


def _check_periods(table: DataTable, column: Column, rows: pd.DataFrame) -> None:
    """A period beside a date should hold that date."""
    cells = pd.DataFrame({"cell": column.cells, "date": rows["date"]}).dropna().drop_duplicates()
    for row, cell, date in cells.itertuples():
        period = parse_period(cell)
        if period and period_end(np.array([date], "M8[D]"), period.step)[0] != period.end:
            cause = (
                f"On {table.place(column, row)}, the date {date:%F} lies outside the period {few([cell])}."
            )
            table.notices.append(caution(f"{cause} The dates count.", "Mend one of the two columns."))
            return
