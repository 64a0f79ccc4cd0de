"""Finds the origins in a file of forecasts: the days on which they were made."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.reading.blocks import ColumnGroup
from backtest.reading.calendars import with_parts
from backtest.reading.column import Column
from backtest.reading.dates import is_date_or_serial, looks_like_date
from backtest.reading.grid import HEAD, CellGrid, Cells, NoTableError, cells_where, is_figure, spread
from backtest.reading.layout import dated_table
from backtest.reading.names import RELEASE_NAMES, compact, few, key, label
from backtest.reading.numbers import is_missing
from backtest.reading.periods import YEAR_NAMES, parse_period, part_of_year, with_quarters_marked, year_of
from backtest.reading.settings import Reading
from backtest.reading.table import DataTable

ORIGIN_NAMES = (
    "origin", "forecast origin", "origin date", "made", "made on", "date made", "cutoff", "cut-off",
    "cutoff date", "cut-off date", "issued", "issue date", "round", "forecast round", "survey date", "survey",
    "report date", *RELEASE_NAMES, "publication", "forecast made", "date of forecast", "forecast date",
)  # fmt: skip
PERIOD_NAMES = (
    "period", "target period", "forecast period", "reference period", "quarter", "target quarter", "month",
    "target month", "year", "target year",
)  # fmt: skip


def date_within(cell: object) -> object:
    """The date in a name such as "March 2019 round"; or else the cell."""
    if not isinstance(cell, str) or len(cell) > 80 or is_time(cell):
        return cell
    words = re.split(r"[\s_()]+", cell.strip())
    for length in range(len(words) - 1, 0, -1):
        for start in range(len(words) - length + 1):
            text = " ".join(words[start : start + length])
            if looks_like_date(text):
                return text
    return cell


def is_time(cell: object) -> bool:
    return is_date_or_serial(cell) or parse_period(cell) is not None


def _with_years_joined(grid: CellGrid) -> CellGrid:
    """With years joined to the quarters or months in the row below them, or in another column."""
    cells = grid.cells.copy()
    for top in range(min(HEAD, len(cells) - 1)):
        years = [place for place, cell in enumerate(cells[top]) if key(cell) in YEAR_NAMES]
        parts = [place for place, cell in enumerate(cells[top]) if key(cell) in ("quarter", "qtr", "month")]
        if years and parts and any(map(year_of, cells[top:, years[0]])):
            periods = with_parts(grid, years[0], parts[0])
            if periods is not None:
                cells[:, years[0]] = periods
                cells[:, parts[0]] = ""
                cells[top, years[0]] = "period"
            break
        if any(map(year_of, cells[top])) and sum(map(bool, map(part_of_year, cells[top + 1]))) > 1:
            periods = with_parts(grid.rows(slice(top, top + 2)).turned(), 0, 1)
            if periods is not None:
                pairs = zip(periods, cells[top + 1])
                cells[top + 1] = [str(period) if label(period) else below for period, below in pairs]
                cells[top] = ""
            break
    return grid.with_cells(cells)


def _place_of_origins(cells: Cells, rows: list[Cells]) -> int:
    """The column that is named as the origins, or else the first of dates. `rows` are some of the data."""
    with_times = []
    headers = []
    for place, head in enumerate(cells[:HEAD].T):
        if 2 * sum(is_time(date_within(row[place])) for row in rows) >= len(rows):
            with_times.append(place)
        headers.append({compact(cell) for cell in head if isinstance(cell, str)})
    places = [place for place, names in enumerate(headers) if "origin" in names]
    for name in ORIGIN_NAMES:
        places += [place for place in with_times if compact(name) in headers[place]]
    places += with_times
    if not places:
        raise NoTableError(
            "it has no column 'origin', with the day on which each forecast was made. Add one."
        )
    return places[0]


def find_forecasts(grid: CellGrid, settings: Reading) -> DataTable:
    """The table whose rows are dated by their origins; or, if no column is so named, by its first dates."""
    if not any(key(cell) == "horizon" for cell in grid.cells[:HEAD].ravel()):
        grid = _with_years_joined(grid)
    cells = grid.cells
    rows = [row for row in spread(cells) if any(map(is_figure, row))] or list(cells)
    place = _place_of_origins(cells, rows)
    if 2 * sum(is_time(row[place]) for row in rows) < len(rows):
        cells = cells.copy()
        cells[:, place] = [date_within(cell) for cell in cells[:, place]]
    group = ColumnGroup(0, cells.shape[1], place, is_time)
    return dated_table(replace(grid, stored=cells), [group], settings, one_span=False)


def periods_in(table: DataTable, column: Column) -> pd.DataFrame:
    """The `date` and `step` of each cell: a period's last day and its length, or a day and no step."""
    codes, distinct = pd.factorize(column.cells)
    periods = [parse_period(cell) for cell in with_quarters_marked(list(distinct))]
    steps = np.array([period.step if period else "" for period in periods], object)[codes]
    ends = np.array([period.end if period else "NaT" for period in periods], "M8[D]")[codes]
    dated = steps == ""
    if dated.any():
        days = table.days(replace(column, cells=np.where(dated, column.cells, "")))
        ends[dated] = days[dated]
    return pd.DataFrame({"date": ends.astype("M8[s]"), "step": steps})


def origins_in(table: DataTable, column: Column) -> Days:
    """An origin that is given as a month or a quarter counts from its end."""
    bare = cells_where(lambda cell: year_of(cell) is not None, column.cells)
    if bare.any():
        raise InputError(
            f"{table.place(column, int(bare.argmax()))}: an origin needs at least its month, not only "
            f"{few(column.cells[bare][:1])}. Mend it."
        )
    if not cells_where(lambda cell: not is_date_or_serial(cell) and not is_missing(cell), column.cells).any():
        return table.days(column).astype("M8[s]")
    return np.asarray(periods_in(table, column)["date"].to_numpy("M8[s]"))


def header_times(table: DataTable) -> dict[Column, object]:
    """The period or round in the header of each column of a wide table."""
    times = {}
    for column in table.columns:
        named = [text for text in map(date_within, column.headers) if is_time(text)]
        if named and not column.is_dated:
            times[column] = named[-1]
    return times


def header_column(table: DataTable, times: Mapping[Column, object]) -> Column:
    """The `header_times`, as a column of their own."""
    line = table.date_columns[0].lines[0] - 1
    return Column("the header", (), np.array(list(times.values()), object), np.full(len(times), line))


def origins_run_down(table: DataTable, top: Column) -> bool:
    """Periods reach further ahead than origins. The corner's name may be the row's, so it comes second."""
    down = table.date_columns[0]
    if down.is_called("origin"):
        return True
    last_down = periods_in(table, down)["date"].max()
    last_across = periods_in(table, top)["date"].max()
    if last_down != last_across:
        return bool(last_down < last_across)
    if not down.is_called(*ORIGIN_NAMES, *PERIOD_NAMES):
        raise InputError(
            "nothing shows whether its rows or its columns are the origins. "
            "Head its first column 'origin' or 'period'."
        )
    return down.is_called(*ORIGIN_NAMES)
