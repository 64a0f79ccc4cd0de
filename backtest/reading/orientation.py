"""Rearranges a grid until its dates run down a column."""

from collections.abc import Iterator
from itertools import chain

from backtest.reading.blocks import date_column
from backtest.reading.calendars import join_years, unfold_calendar, with_annual_series
from backtest.reading.dates import last_day, looks_like_date, span_of
from backtest.reading.grid import HEAD, CellGrid, Cells, NoTableError, is_figure, spread, title
from backtest.reading.names import names_attribute, names_dates, names_remark
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.periods import are_crop_years, year_of


def upright(grid: CellGrid, wanted: str | None) -> CellGrid:
    """The first arrangement in which most rows of figures have a date; failing that, the grid as it is."""
    down = _dates_down(grid.cells, wanted)
    if down is not None and not _may_be_labels(down):
        return with_annual_series(grid)
    for other in _arrangements(grid):
        dates = _dates_down(other.cells, None)
        if dates is not None and (down is None or _outweigh(dates, down)):
            return other
    return with_annual_series(grid)


def _arrangements(grid: CellGrid) -> Iterator[CellGrid]:
    turned = grid.turned()
    yield turned
    for view in (grid, turned):
        for rearrange in (unfold_calendar, join_years):
            rearranged = rearrange(view)
            if rearranged:
                yield rearranged


def _dates_down(cells: Cells, wanted: str | None) -> Cells | None:
    """The column of dates, if most rows of figures have one there."""
    try:
        at, is_date = date_column(cells[:, :HEAD] if not wanted else cells, wanted)
    except NoTableError:
        return None
    rows = [row for row in spread(cells) if any(map(is_figure, chain(row[at + 1 :], row[:at])))]
    below_first = rows[1:] or rows  # the first may be a header of years or codes
    dates = [row[at] for row in below_first if not is_missing(row[at])] or [row[at] for row in rows[:1]]
    if are_crop_years(row[at] for row in rows):
        return None
    dated = sum(bool(is_date(cell) or year_of(cell)) for cell in dates)
    return cells[:, at] if any(map(is_date, dates)) and 2 * dated >= len(dates) else None


def _may_be_labels(column: Cells) -> bool:
    """Whether dates may belong to series whose own dates run across: codes, delivery months or remarks."""
    heading = title(column)
    if names_dates(heading):
        return False
    spans = set(map(span_of, spread(column)))
    return "day" not in spans or names_remark(heading) or names_attribute(heading)


def _outweigh(dates: Cells, down: Cells) -> bool:
    """Whether the dates of another arrangement are the real ones, and those that run `down` only labels."""
    heading = title(down)
    labels = [cell for cell in down if looks_like_date(cell)]
    others = [cell for cell in dates if looks_like_date(cell)]
    if not labels:  # serial dates, unless they are headed as something else
        return (
            bool(heading)
            and "date" not in str(heading).lower()
            and len(others) > sum(map(looks_like_number, down))
        )
    if "day" in map(span_of, labels):
        return len(set(others)) > len(set(labels))
    # Delivery months lie after the days on which they are quoted.
    spelt_days = [cell for cell in others if span_of(cell) == "day"]
    days = list(filter(None, map(last_day, spelt_days)))
    months = list(filter(None, map(last_day, labels)))
    if not days or not months or all(day.day == 1 for day in days):
        return False
    return min(months) >= min(days) and max(months) > max(days)
