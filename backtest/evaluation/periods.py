"""Months, quarters and years, as people write them in files of forecasts."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.api.history import Days, Floats
from backtest.market.calendar import DAY, Ints, bar_date
from backtest.reading.dates import month_number
from backtest.reading.numbers import is_missing
from backtest.study.targets import MONTHS_IN

_YEAR = r"(?P<year>(?:19|20|21)\d\d)"
_SHORT_YEAR = r"'?(?P<year>(?:19|20|21)?\d\d)"
_GAP = r"[\s:/._-]*"
_SPELLINGS = [
    (re.compile(pattern), step)
    for pattern, step in (
        (rf"{_SHORT_YEAR}{_GAP}q{_GAP}(?P<number>[1-4])", "quarter"),
        (rf"q(?P<number>[1-4]){_GAP}{_SHORT_YEAR}", "quarter"),
        (rf"(?P<number>[1-4])q{_GAP}{_SHORT_YEAR}", "quarter"),
        (rf"{_YEAR}(?:[\s:/_-]*m|[:/_-]|)(?P<number>0[1-9]|1[0-2])", "month"),
        (rf"{_YEAR}(?:[\s:/_-]*m|[:/_-])(?P<number>[1-9])", "month"),
        (rf"(?P<number>0?[1-9]|1[0-2])[/-]{_YEAR}", "month"),
        (rf"(?P<number>[^\W\d_]{{3,10}}){_GAP}{_SHORT_YEAR}", "month"),
        (rf"{_YEAR}{_GAP}(?P<number>[^\W\d_]{{3,10}})", "month"),
        (rf"(?:cal|cy)?{_GAP}{_YEAR}", "year"),
        (rf"(?:cal|cy){_GAP}{_SHORT_YEAR}", "year"),
    )
]


class CalendarPeriod(NamedTuple):
    step: str
    end: np.datetime64


def period_end(days: Days, step: str, ahead: Ints | int = 0) -> Days:
    """The last day of the week, month, quarter or year that holds each day, or of the one so many `ahead`."""
    if step not in MONTHS_IN:
        return bar_date(days, "weekly" if step == "week" else "daily", ahead)
    months = MONTHS_IN[step]
    following = (days.astype("M8[M]").astype(np.int64) // months + ahead + 1) * months
    return np.asarray(following.astype("M8[M]").astype("M8[D]") - DAY)


def periods_ahead(rows: pd.DataFrame) -> Floats:
    """How many of its `step` each row's `date` lies after its `origin`; NaN for a row without a step."""
    months = rows["step"].map(MONTHS_IN).to_numpy(float)
    made, wanted = (rows[name].to_numpy("M8[M]").astype(np.int64) // months for name in ("origin", "date"))
    return np.asarray(wanted - made)


def parse_period(cell: object) -> CalendarPeriod | None:
    """None unless the cell names a period, as `2019-07`, `Jul-19`, `2019Q3`, `3Q19` and `2020` do."""
    if isinstance(cell, date):
        return None
    if isinstance(cell, pd.Period):
        cell = str(cell) if cell.freqstr[0] in "MQY" else ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = str(cell).strip().lower()
    text = re.sub(r"(?<=\d)\s*\(?[efp]\)?$", "", text)  # marked as an estimate, forecast or projection
    for pattern, step in _SPELLINGS:
        if not (match := pattern.fullmatch(text)):
            continue
        written = match.groupdict().get("number", "1")
        if number := int(written) if written.isdigit() else month_number(written):
            year = int(match["year"])
            if year < 100:
                year += 1900 if year >= 70 else 2000
            start = np.datetime64(f"{year}-{(number - 1) * MONTHS_IN[step] + 1:02}-01")
            return CalendarPeriod(step, period_end(np.array([start]), step)[0])
    return None


def with_quarters_marked(cells: Sequence[object]) -> Sequence[object]:
    """`2016:4` is a quarter beside `2017:1`, if no number is higher."""
    matches = [re.fullmatch(rf"{_YEAR}[:.]([1-4])", str(cell).strip()) for cell in cells]
    years = {match["year"] for match in matches if match}
    if len(years) < 2 or not all(match or is_missing(cell) for match, cell in zip(matches, cells)):
        return cells
    return [f"{match['year']}Q{match[2]}" if match else cell for match, cell in zip(matches, cells)]


def step_of_dates(days: Sequence[Any]) -> str:
    """The period that dates stand for, as when a spreadsheet has turned "Jul-19" into 1 July; or none."""
    dates = pd.DatetimeIndex(days).dropna().unique()
    if len(dates) > 1 and (dates.is_year_start.all() or dates.is_year_end.all()):
        return "year"
    if len(dates) > 1 and (dates.is_quarter_start.all() or dates.is_quarter_end.all()):
        return "quarter"
    return "month" if dates.is_month_start.all() or dates.is_month_end.all() else ""
