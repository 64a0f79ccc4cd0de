"""Dates that no single cell spells out: years beside months, bare years, and a column for each month."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.accounts import USED
from backtest.errors import InputError
from backtest.reading.dates import looks_like_date
from backtest.reading.grid import HEAD, CellGrid, Cells, is_blank, is_figure, rectangle, sample, title
from backtest.reading.names import key, label, names_crop_years, names_dates
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.periods import (
    MONTH_HEADERS,
    YEAR_NAMES,
    are_crop_years,
    crop_year,
    part_of_year,
    parts_of_year,
    year_of,
)

_YEAR_AND_MONTH = re.compile(r"((?:18|19|20|21)\d\d)(?:\.?(0[1-9]|1[0-3])|\.(1))")


def _period(year: int, step: str, number: int) -> pd.Period:
    return pd.Period(year=year, month=3 * number if step == "Q" else number, freq=step)


def _holds_years(column: Cells) -> bool:
    if not any(map(year_of, column[:HEAD])):
        return False
    return all(year_of(cell) for cell in sample(column) if looks_like_number(cell) or looks_like_date(cell))


def _heading(cells: Cells, top: int, at: int) -> str:
    return key(cells[top - 1, at]) if top else ""


def _over_their_years(parts: Cells, years: Cells) -> Cells:
    """With each month or quarter repeated, if it is named once for a run of several years."""
    starts = [row for row, cell in enumerate(parts) if not is_blank(cell)]
    if len(starts) < 2 or starts[0] or len({label(parts[row]) for row in starts}) < len(starts):
        return parts
    lengths = np.diff([*starts, len(parts)])
    runs = [[year for year in map(year_of, run) if year] for run in np.split(years, starts[1:])]
    if min(map(len, runs[:2])) > 1 and all(len(set(run)) == len(run) for run in runs):
        return np.repeat(parts[starts], lengths)
    return parts


def with_parts(grid: CellGrid, years: int, parts: int) -> Cells | None:
    """One column of dates for a column of years and its neighbour, if that holds months or quarters."""
    cells = grid.cells
    top = next(row for row, cell in enumerate(cells[:, years]) if year_of(cell))
    heading = _heading(cells, top, parts)
    parsed = parts_of_year(_over_their_years(cells[top:, parts], cells[top:, years]), heading)
    if 2 * sum(map(bool, parsed)) <= sum(not is_blank(cell) for cell in cells[top:, parts]):
        return None
    if top and part_of_year(cells[top - 1, parts]) and is_blank(cells[top - 1, years]):
        raise InputError(f"{grid.place(top - 1)} has no year. Put it at its first month.")
    days = next((n for n in range(cells.shape[1]) if _heading(cells, top, n) in ("day", "dd")), None)
    dates = cells[:, years].copy()
    year = 0
    of_this_year = list[tuple[str, int]]()
    for row, part in enumerate(parsed, top):
        stated = year_of(cells[row, years])
        if stated:
            year = stated
            of_this_year = []
        elif not is_missing(cells[row, years]):
            continue
        if part is None:
            dates[row] = f"{year} {label(cells[row, parts])}".strip() if stated else cells[row, parts]
        elif days is not None and part[0] == "M":
            dates[row] = f"{year}-{part[1]:02}-{label(cells[row, days]):0>2}"
        else:
            of_this_year.append(part)
            moves = np.diff([number for step, number in of_this_year if step == part[0]])
            if (moves > 0).any() and (moves < 0).any():
                raise InputError(
                    f"{grid.place(row)} starts another year, but does not say which. Add its year."
                )
            dates[row] = _period(year, *part)
    _refuse_crop_years(dates, _heading(cells, top, years))
    if days is not None:
        cells[:, days] = ""
    return dates


def _bare_years(column: Cells, first: bool) -> Cells | None:
    """Years are dates if they are so headed or count up or down, and otherwise prices."""
    years = [year_of(cell) for cell in column]
    steps = np.diff([year for year in years if year])
    in_order = len(steps) >= (1 if first else 2) and ((steps > 0).all() or (steps < 0).all())
    named = key(title(column)) in YEAR_NAMES or names_dates(title(column))
    if not named and not (in_order and np.abs(steps).min() in ((1, 5, 10) if first else (1,))):
        return None
    return np.array([_period(year, "Y", 1) if year else cell for year, cell in zip(years, column)], object)


def _numbered_months(column: Cells) -> Cells | None:
    """202403, or 2024.03."""
    numbers = [label(cell) for cell in column[:HEAD] if looks_like_number(cell)]
    matches = [match for match in map(_YEAR_AND_MONTH.fullmatch, numbers) if match]
    heading = key(title(column))
    named = "yyyymm" in heading or (heading and heading in MONTH_HEADERS)
    months = {match[2] for match in matches}
    if not matches or len(matches) < len(numbers) or not (named or len(months) > 1):
        return None
    if not (named or names_dates(heading) or not heading):
        return None
    dates = column.copy()
    for row, cell in enumerate(column):
        match = _YEAR_AND_MONTH.fullmatch(label(cell))
        if match:
            month = int(match[2] or 10)  # as a number, 2024.10 has lost its zero
            year = int(match[1])
            dates[row] = _period(year, "Y", 1) if month == 13 else _period(year, "M", month)
    return dates


def join_years(grid: CellGrid) -> CellGrid | None:
    """With a column of dates in place of each column of years, and of the months or quarters beside it."""
    cells = grid.cells.copy()
    changing = replace(grid, stored=cells)
    width = cells.shape[1]
    joined = False
    for at in range(width):
        dates = None if joined else _numbered_months(cells[:, at])
        if dates is None and _holds_years(cells[:, at]):
            for beside in (n for n in (at + 1, at - 1) if 0 <= n < width):
                dates = with_parts(changing, at, beside)
                if dates is not None:
                    cells[:, beside] = ""
                    break
            else:
                dates = _bare_years(cells[:, at], first=not joined)
        if dates is not None:
            cells[:, at] = dates
            joined = True
    return grid.with_cells(cells) if joined else None


def with_annual_series(grid: CellGrid) -> CellGrid:
    """With dates for the years of any annual series that stands beside dated ones."""
    cells = grid.cells
    for at in range(2, cells.shape[1] - 1):
        heading = title(cells[:, at])
        if not ((key(heading) in YEAR_NAMES or names_dates(heading)) and _holds_years(cells[:, at])):
            continue
        years = [year for year in map(year_of, cells[:, at]) if year]
        beside = {key(title(cells[:, n])) for n in (at - 1, at + 1)} - {""}
        if len(set(years)) == len(years) > 1 and beside.isdisjoint((*MONTH_HEADERS, "quarter")):
            cells = cells.copy()
            cells[:, at] = _bare_years(cells[:, at], first=True)
    return replace(grid, stored=cells)


def unfold_calendar(grid: CellGrid) -> CellGrid | None:
    """One row for each cell of a table that has a row for each year and a column for each month."""
    for top, header in enumerate(grid.cells[:HEAD]):
        parts = {n: part for n, part in enumerate(parts_of_year(header[:HEAD])) if part}
        if len(set(parts.values())) == len(parts) > 2:
            return _unfolded(grid, top, parts)
    return None


def _after_new_year(parts: dict[int, tuple[str, int]]) -> set[int]:
    """The columns from January on, where the months or quarters run as in a crop year: Sep to Aug."""
    steps = [step for step, _ in parts.values()]
    step = max(steps, key=steps.count)
    numbers = {n: number for n, (kind, number) in parts.items() if kind == step}
    first, *later = numbers.values()
    moves = np.diff([first, *later])
    if (moves < 0).sum() != 1 or later[-1] > first:
        return set()
    return {n for n, number in numbers.items() if number < first}


def _refuse_crop_years(dates: Cells, heading: str) -> None:
    """Months under a year that is no calendar year would be dated up to a year early or late."""
    periods = [cell for cell in dict.fromkeys(dates) if isinstance(cell, pd.Period)]
    step, in_a_year = ("M", 12) if any(period.freqstr == "M" for period in periods) else ("Q", 4)
    moves = np.diff([period.ordinal for period in periods if period.freqstr[0] == step])
    is_in_order = len(moves) > 0 and (np.abs(moves) == 1).mean() > 0.5
    # In a crop year, January follows the December of the same number.
    wraps = is_in_order and (moves == (1 - in_a_year) * np.sign(np.median(moves))).any()
    if wraps or names_crop_years(heading):
        raise InputError(
            "its years look like crop or fiscal years, each of which spans two calendar years. "
            "Give each row its calendar year, under the header Year."
        )


def _unfolded(grid: CellGrid, top: int, parts: dict[int, tuple[str, int]]) -> CellGrid | None:
    body = grid.cells[top + 1 :]
    labels = list(range(min(parts)))
    in_next_year = _after_new_year(parts)
    at = next((n for n in labels if in_next_year and are_crop_years(body[:, n])), None)
    read_year = year_of if at is None else crop_year
    if at is None:
        at = next((n for n in labels if _holds_years(body[:, n])), None)
        if at is None:
            return None
        if in_next_year:
            raise InputError(
                f"its years start with {label(grid.cells[top, min(parts)])}, so each spans two calendar "
                "years, and does not say which. Write them like 2020/21."
            )
        _refuse_crop_years(body[:, at], key(grid.cells[top, at]))
    labels.remove(at)
    rows = [("date", *grid.cells[top, labels], "value")]
    lines = [grid.lines[top]]
    for row, line in zip(body, grid.lines[top + 1 :]):
        year = read_year(row[at])
        if year:
            for n, part in parts.items():
                rows.append((_period(year + (n in in_next_year), *part), *row[labels], row[n]))
            lines += [line] * len(parts)
        elif is_blank(row[at]) and any(map(is_figure, row[list(parts)])):
            raise InputError(f"{grid.dialect.unit} {line} has values, but no year. Mend or remove it.")
    others = [n for n in range(min(parts), body.shape[1]) if n not in parts]
    grid = grid.noting_columns(list(parts), USED).noting_columns(others, "names no month or quarter")
    unwanted = ~np.isin(grid.lines, lines)
    grid = grid.without(unwanted, "title, footer or text")
    places = grid.places[[at, *labels, min(parts)]]
    return replace(grid, stored=rectangle(rows), lines=np.array(lines), places=places)
