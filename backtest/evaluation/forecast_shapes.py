"""The shapes in which people keep forecasts: long, one column a period, or one column a forecast round."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.evaluation.periods import period_end, step_of_dates
from backtest.notices import note
from backtest.reading.blocks import ColumnGroup
from backtest.reading.calendars import with_parts
from backtest.reading.dates import is_date_or_serial, looks_like_date
from backtest.reading.grid import HEAD, CellGrid, NoTableError, cells_where, is_figure, spread
from backtest.reading.layout import dated_table
from backtest.reading.names import RELEASE_NAMES, few, key, label, same_name
from backtest.reading.numbers import is_missing
from backtest.reading.periods import YEAR_NAMES, parse_period, part_of_year, with_quarters_marked, year_of
from backtest.reading.settings import Reading
from backtest.reading.table import Column, DataTable

ORIGIN_NAMES = (
    "origin", "forecast origin", "origin date", "made", "made on", "date made", "issued", "issue date",
    "cutoff", "cut-off", "cutoff date", "round", "forecast round", "survey date", "survey", "report date",
    *RELEASE_NAMES, "publication", "forecast made", "date of forecast", "forecast date",
)  # fmt: skip
PERIOD_NAMES = (
    "period", "target period", "forecast period", "reference period", "quarter", "target quarter", "month",
    "target month", "year", "target year",
)  # fmt: skip
_HORIZON = re.compile(r"(?:h|horizon)[ _=+]*(\d{1,4})|[tmqy]?\+(\d{1,4})", re.IGNORECASE)


def _date_within(cell: object) -> object:
    """The date in a name such as "March 2019 round"; or else the cell."""
    if not isinstance(cell, str) or len(cell) > 80 or _is_time(cell):
        return cell
    words = re.split(r"[\s_()]+", cell.strip())
    for length in range(len(words) - 1, 0, -1):
        for start in range(len(words) - length + 1):
            text = " ".join(words[start : start + length])
            if looks_like_date(text):
                return text
    return cell


def _is_time(cell: object) -> bool:
    return is_date_or_serial(cell) or parse_period(cell) is not None


def _with_years_joined(grid: CellGrid) -> CellGrid:
    """With years joined to the quarters or months in the row below them, or in another column."""
    cells = grid.cells.copy()
    for top in range(min(HEAD, len(cells) - 1)):
        years = [n for n, cell in enumerate(cells[top]) if key(cell) in YEAR_NAMES]
        parts = [n for n, cell in enumerate(cells[top]) if key(cell) in ("quarter", "qtr", "month")]
        if years and parts and any(map(year_of, cells[top:, years[0]])):
            periods = with_parts(grid, years[0], parts[0])
            if periods is not None:
                cells[:, years[0]], cells[:, parts[0]] = periods, ""
                cells[top, years[0]] = "period"
            break
        if any(map(year_of, cells[top])) and sum(map(bool, map(part_of_year, cells[top + 1]))) > 1:
            periods = with_parts(grid.rows(slice(top, top + 2)).turned(), 0, 1)
            if periods is not None:
                cells[top + 1] = [str(p) if label(p) else below for p, below in zip(periods, cells[top + 1])]
                cells[top] = ""
            break
    return grid.with_cells(cells)


def find_forecasts(grid: CellGrid, settings: Reading) -> DataTable:
    """The table whose rows are dated by their origins; or, if no column is so named, by its first dates."""
    if not any(key(cell) == "horizon" for cell in grid.cells[:HEAD].ravel()):
        grid = _with_years_joined(grid)
    cells = grid.cells
    rows = [row for row in spread(cells) if any(map(is_figure, row))] or list(cells)
    timed = [
        n for n in range(cells.shape[1]) if 2 * sum(_is_time(_date_within(r[n])) for r in rows) >= len(rows)
    ]
    texts = [[cell for cell in pd.unique(column) if isinstance(cell, str)] for column in cells[:HEAD].T]
    named = [n for n in range(len(texts)) if any(same_name(text, "origin") for text in texts[n])]
    named += [n for name in ORIGIN_NAMES for n in timed if any(same_name(text, name) for text in texts[n])]
    if not (named or timed):
        raise NoTableError(
            "it has no column 'origin', with the day on which each forecast was made. Add one."
        )
    at = (named or timed)[0]
    if 2 * sum(_is_time(row[at]) for row in rows) < len(rows):
        cells = cells.copy()
        cells[:, at] = [_date_within(cell) for cell in cells[:, at]]
    return dated_table(
        replace(grid, cells=cells), [ColumnGroup(0, len(texts), at, _is_time)], settings, one_span=False
    )


def periods_in(table: DataTable, column: Column, dates_may_be_periods: bool = True) -> pd.DataFrame:
    """The `date` and `step` of each cell: a period's last day and its length, or a day and no step."""
    codes, distinct = pd.factorize(column.cells)
    periods = [parse_period(cell) for cell in with_quarters_marked(list(distinct))]
    steps = np.array([period.step if period else "" for period in periods], object)[codes]
    ends = np.array([period.end if period else "NaT" for period in periods], "M8[D]")[codes]
    dated = steps == ""
    if dated.any():
        days = table.days(replace(column, cells=np.where(dated, column.cells, "")))
        known = ~np.isnat(days)
        if dates_may_be_periods and known.any() and (step := step_of_dates(list(days[known]))):
            days[known], steps[known] = period_end(days[known], step), step
        ends[dated] = days[dated]
    return pd.DataFrame({"date": ends.astype("M8[s]"), "step": steps})


def _as_column(headers: Sequence[object], line: int) -> Column:
    return Column("the header", (), np.array(headers, object), np.full(len(headers), line))


def unfolded(table: DataTable) -> tuple[pd.DataFrame, list[Column]] | None:
    """A wide table as one row a forecast, with the `row` of the table that it is in; and the columns used."""
    down = table.date_columns[0]
    row = np.arange(len(down.cells))
    horizons = {c: match for c in table.columns if (match := _HORIZON.fullmatch(c.name))}
    headers = {}
    for column in table.columns:
        times = [text for text in map(_date_within, column.headers) if _is_time(text)]
        if times and not column.is_dated:
            headers[column] = times[-1]
    columns = list(headers or horizons)
    if not columns:
        return None
    across = np.repeat(np.arange(len(columns)), len(row))
    rows = pd.DataFrame({"row": np.tile(row, len(columns))})
    rows["forecast"] = np.concatenate([table.numbers(column) for column in columns])
    if not headers:
        rows["origin"] = origins_in(table, down)[rows["row"]]
        rows["horizon"] = np.array([float(match[1] or match[2]) for match in horizons.values()])[across]
        return rows, columns
    top = _as_column(list(headers.values()), int(down.lines[0]) - 1)
    made, wanted = (down, rows["row"].to_numpy()), (top, across)
    if not _origins_run_down(table, down, top):
        made, wanted = wanted, made
        table.notices.append(note("Took each column as one round of forecasts, made on the date above it."))
    rows["origin"] = origins_in(table, made[0])[made[1]]
    return rows.join(periods_in(table, wanted[0]).take(wanted[1]).reset_index(drop=True)), columns


def _origins_run_down(table: DataTable, down: Column, top: Column) -> bool:
    """Periods reach further ahead than origins. The corner's name may be the row's, so it comes second."""
    if down.is_called("origin"):
        return True
    last_down, last_across = (periods_in(table, column, False)["date"].max() for column in (down, top))
    if last_down != last_across:
        return bool(last_down < last_across)
    if not down.is_called(*ORIGIN_NAMES, *PERIOD_NAMES):
        raise InputError(
            "nothing shows whether its rows or its columns are the origins. "
            "Head its first column 'origin' or 'period'."
        )
    return down.is_called(*ORIGIN_NAMES)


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
    return np.asarray(periods_in(table, column, False)["date"].to_numpy("M8[s]"))
