"""Wide files of forecasts: one column a period, a horizon or a round."""

import re

import numpy as np
import pandas as pd

from backtest.evaluation.outside.captions import about_column_captions
from backtest.evaluation.periods import period_end, step_of_dates
from backtest.notices import note
from backtest.reading.column import Column
from backtest.reading.origins import header_column, header_times, origins_in, origins_run_down, periods_in
from backtest.reading.table import DataTable

_HORIZON = re.compile(r"(?:h|horizon)[ _=+]*(\d{1,4})|([tmqy]?)\+(\d{1,4})", re.IGNORECASE)
_STEP_OF_LETTER = {"m": "month", "q": "quarter", "y": "year"}


def periods_meant(table: DataTable, column: Column) -> pd.DataFrame:
    """As `periods_in`, for a column in which days may stand for the periods that they start or end."""
    periods = periods_in(table, column)
    dated = (periods["step"] == "") & periods["date"].notna()
    days = periods.loc[dated, "date"].to_numpy("M8[D]")
    step = step_of_dates(list(days)) if len(days) else ""
    if step:
        periods.loc[dated, "date"] = period_end(days, step).astype("M8[s]")
        periods.loc[dated, "step"] = step
    return periods


def unfolded(table: DataTable) -> tuple[pd.DataFrame, list[Column]] | None:
    """A wide table as one row a figure, with its `row` and `column` in the table; and the columns used."""
    horizons = {}
    steps = []
    times = header_times(table)
    for column in table.columns:
        match = _HORIZON.fullmatch(column.name)
        if match:
            horizons[column] = float(match[1] or match[3])
            steps.append(_STEP_OF_LETTER.get((match[2] or "").lower(), ""))
    columns = list(times or horizons)
    if not columns:
        return None

    side = table.date_columns[0]
    down = np.tile(np.arange(len(side.cells)), len(columns))
    across = np.repeat(np.arange(len(columns)), len(side.cells))
    rows = pd.DataFrame({"row": down, "column": np.array([column.place for column in columns])[across]})
    rows["value"] = np.concatenate([table.numbers(column) for column in columns])
    if not times:
        rows["origin"] = origins_in(table, side)[down]
        rows["horizon"] = np.array(list(horizons.values()))[across]
        return _with_periods(rows, np.array(steps)[across]), columns
    table.notices.extend(about_column_captions(columns))
    top = header_column(table, times)
    if origins_run_down(table, top):
        rows["origin"] = origins_in(table, side)[down]
        periods = periods_meant(table, top).take(across)
    else:
        table.notices.append(note("Took each column as one round of forecasts, made on the date above it."))
        rows["origin"] = origins_in(table, top)[across]
        periods = periods_meant(table, side).take(down)
    return rows.join(periods.reset_index(drop=True)), columns


def _with_periods(rows: pd.DataFrame, steps: np.ndarray) -> pd.DataFrame:
    """Headers such as `Q+1` count their own periods from the origin's, whatever the run's horizons count."""
    rows = rows.assign(step=steps, date=np.datetime64("NaT", "s"))
    for step, counted in rows[steps != ""].dropna(subset="origin").groupby("step"):
        ends = period_end(counted["origin"].to_numpy("M8[D]"), str(step), counted["horizon"].to_numpy(int))
        rows.loc[counted.index, "date"] = ends.astype("M8[s]")
    return rows.assign(horizon=rows["horizon"].where(steps == ""))
