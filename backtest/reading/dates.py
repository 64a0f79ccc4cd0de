"""Columns of dates, in the spellings that vendors and spreadsheets use."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.reading.clock import TIME, UNIX_ZERO, from_number, plain_text, stamped_time, zone_named
from backtest.reading.periods import (
    CalendarPeriod,
    are_crop_years,
    full_year,
    month_number,
    parse_period,
    spelt_period,
    with_quarters_marked,
)
from backtest.reading.settings import Reading, setting

_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_PRICE = re.compile(r"-?\d+\.\d+|\d{0,7}")
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/.])\s*(\d{1,2})\s*\2\s*(\d{1,4})\.?|(\d{4})年(\d\d?)月(\d\d?)日")
_WORD = r"([^\W\d_]{3,10})\.?"
_DAY = r"(\d{1,2})(?:st|nd|rd|th|\.)?"
_ORDERED = (
    (re.compile(rf"{_DAY}[-/ ]?{_WORD}[-/, ]*(\d{{4}}|\d\d)"), "dmy"),
    (re.compile(rf"{_WORD}[-/ ]?{_DAY}[-/, ]+(\d{{4}}|\d\d)"), "mdy"),
    (re.compile(rf"(\d{{4}})[-/ ]?{_WORD}[-/ ]?(\d{{1,2}})"), "ymd"),
    (re.compile(r"((?:19|20)\d\d)([01]\d)(0[1-9]|[1-3]\d)"), "ymd"),
)
_CODE = re.compile(r" \[\w+\]$")  # the World Bank writes 2020M01 [2020M01]


@dataclass(frozen=True)
class _SpeltDay:
    numbers: tuple[str, ...]
    order: str
    """Which number is the day, month and year; empty if the cell alone cannot tell."""


_Spelling = _SpeltDay | CalendarPeriod


def _spelling(cell: object) -> _Spelling | None:
    """The day, month or quarter that a cell is spelt as. 2024 and 202403 are not, as they may be prices."""
    if isinstance(cell, str):  # first the two most common kinds of cell, for speed
        iso = _ISO.fullmatch(cell)
        if iso:
            return _SpeltDay(iso.groups(), "ymd")
        if _PRICE.fullmatch(cell):
            return None
    if isinstance(cell, float) and not cell.is_integer():
        return None
    text = TIME.sub("", _WEEKDAY.sub("", _CODE.sub("", plain_text(cell))))
    if _PRICE.fullmatch(text):
        return None
    numeric = _NUMERIC.fullmatch(text)
    if numeric:
        numbers = tuple(part for part in numeric.groups() if part and part.isdigit())
        return _SpeltDay(numbers, "ymd" if len(numbers[0]) == 4 else "")
    for pattern, order in _ORDERED:
        match = pattern.fullmatch(text)
        if not match:
            continue
        numbers = tuple(part if part.isdigit() else str(month_number(part) or "") for part in match.groups())
        if all(numbers):
            return _SpeltDay(numbers, order)
    period = spelt_period(text)
    if period is None or period.step == "year" or period.year < 1800:  # 1150-6 is a price in eighths
        return None
    return period


def _lacks_order(spelling: _Spelling | None) -> bool:
    return isinstance(spelling, _SpeltDay) and not spelling.order


def needs_order(cell: object) -> bool:
    """Whether a cell is spelt as 01/02/2024 is."""
    return isinstance(cell, str) and len(cell) < 200 and _lacks_order(_spelling(cell))


def looks_like_date(cell: object) -> bool:
    """Whether a cell is spelt as a date. It may still be an impossible one."""
    if isinstance(cell, str):
        return bool(_ISO.fullmatch(cell)) or (len(cell) < 60 and _spelling(cell) is not None)
    return isinstance(cell, (date, pd.Period)) or _spelling(cell) is not None


def span_of(cell: object) -> str:
    """What a cell is spelt as: a day, month, quarter or year; or nothing."""
    if isinstance(cell, pd.Period):
        return {"M": "month", "Q": "quarter", "Y": "year"}.get(cell.freqstr[0], "day")
    if not looks_like_date(cell):
        return ""
    spelling = None if isinstance(cell, date) else _spelling(cell)
    return spelling.step if isinstance(spelling, CalendarPeriod) else "day"


def is_date_or_serial(cell: object) -> bool:
    return looks_like_date(cell) or from_number(cell) is not None


def _day_of(spelling: _Spelling | None, order: str) -> date | None:
    """None if there is no such day. A period's figure is known at its end at the earliest."""
    if spelling is None:
        return None
    if isinstance(spelling, CalendarPeriod):
        return spelling.last_day if spelling.exists else None
    given = dict(zip(spelling.order or order, spelling.numbers))
    if len(given["y"]) not in (2, 4):
        return None
    try:
        return date(full_year(given["y"]), int(given["m"]), int(given["d"]))
    except (ValueError, OverflowError):
        return None


def last_day(cell: object) -> date | None:
    """The day of one cell, or the last of its month or quarter, in any order that makes a date of it."""
    if isinstance(cell, pd.Period):
        return date.fromordinal(cell.asfreq("D", "end").ordinal + UNIX_ZERO.toordinal())
    if isinstance(cell, date):
        return date(cell.year, cell.month, cell.day)
    spelling = _spelling(cell)
    return _day_of(spelling, "mdy") or _day_of(spelling, "dmy")


def _in_zone(cell: object, day: date, zone: ZoneInfo) -> date:
    """The day in `zone`, for Unix time or a stated offset; otherwise the day as written."""
    moment = stamped_time(cell)
    return (moment + (day - UNIX_ZERO)).astimezone(zone).date() if moment and moment.tzinfo else day


def _best_readings(spellings: Sequence[_Spelling | None], orders: Iterable[str]) -> dict[str, list[Any]]:
    """The dates under each of the orders that leave the fewest impossible."""
    readings = {}
    for order in orders:
        readings[order] = [_day_of(spelling, order) for spelling in spellings]
    fewest = min(dates.count(None) for dates in readings.values())
    return {order: dates for order, dates in readings.items() if dates.count(None) == fewest}


def _order(spellings: Sequence[_Spelling | None], hints: Iterable[object], example: str) -> str:
    """The only order of day, month and year that makes dates of a column."""
    best = _best_readings(spellings, ("dmy", "mdy", "ymd"))
    if len(best) > 1:
        hinted = filter(_lacks_order, map(_spelling, hints))
        with_hints = _best_readings([*spellings, *hinted], best)
        hints_agree = None not in next(iter(with_hints.values()))[len(spellings) :]
        best = with_hints if hints_agree else best
    possible = None not in next(iter(best.values()))
    if "ymd" in best and len(best) > 1 and possible:
        # 24/01/05 may start with its year. The wrong reading scatters neighbouring days over decades.
        spans = {order: np.ptp(np.array(dates, "M8[D]")).astype(int) for order, dates in best.items()}
        if spans["ymd"] >= min(span for order, span in spans.items() if order != "ymd"):
            del best["ymd"]
    first, *rivals = (dates[: len(spellings)] for dates in best.values())
    if None not in first and any(dates != first for dates in rivals):
        raise InputError(
            f"dates such as {example!r} are ambiguous: nothing shows whether the day or the month is first. "
            f"Set {setting('date_order', *best)}."
        )
    return next(iter(best))


def _spellings(cells: Sequence[object]) -> Sequence[_Spelling | None]:
    """Of a column's distinct cells, which together may settle what one alone leaves open."""
    spellings = []
    for cell in with_quarters_marked(cells):
        may_be_spelt = not isinstance(cell, date) and len(str(cell)) < 200
        spellings.append(_spelling(cell) if may_be_spelt else None)
    if any(spellings):
        return spellings
    numbered_months = []  # such as 202403
    for cell in cells:
        period = parse_period(plain_text(cell))
        if period is None or period.step != "month":
            return spellings
        numbered_months.append(period)
    return numbered_months


def _plain_days(cells: Any) -> Days | None:
    """All at once, if each is a possible day that is typed as one, or each is written like 2024-01-31."""
    if all(isinstance(cell, date) and 1800 < cell.year < 2200 for cell in cells):
        ordinals = np.fromiter(map(date.toordinal, cells), np.int64, len(cells))
        return (ordinals - UNIX_ZERO.toordinal()).astype("M8[D]")
    if not all(isinstance(cell, str) and _ISO.fullmatch(cell) and "1801" < cell < "2200" for cell in cells):
        return None
    try:
        return np.array(cells, "M8[D]")
    except ValueError:
        return None


def _refuse_swapped(cells: Sequence[object], example: object) -> None:
    typed = [cell for cell in cells if isinstance(cell, date)]
    if typed and all(cell.day <= 12 for cell in typed):
        raise InputError(
            f"some dates are text, such as {example!r}, and only those with a day up to 12 are real "
            "dates: the spreadsheet has probably swapped their days and months. Use the original download."
        )


def parse_dates(
    cells: Any, settings: Reading, place: Callable[[int], str], hints: Iterable[object], serial_zero: date
) -> Days:
    """A column of cells as days, NaT for "". `hints` are cells of other columns in the same spelling."""
    codes, distinct = pd.factorize(cells)
    plain_days = None if settings.timezone else _plain_days(distinct)
    if plain_days is not None:
        return np.asarray(plain_days[codes])
    if are_crop_years(distinct):
        raise InputError(
            f"{place(0)}: {cells[0]!r:.60} is a crop or fiscal year, whose months the file does not give. "
            "Date each row by its last month, such as 2021-08."
        )
    spellings = _spellings(distinct)
    unordered = {cell: spelling for cell, spelling in zip(distinct, spellings) if _lacks_order(spelling)}
    order: str = settings.date_order or ""
    if unordered:
        example = next(iter(unordered))
        order = order or _order(list(unordered.values()), hints, str(example))
        _refuse_swapped(distinct, example)
    zone = zone_named(settings.timezone)
    numbers = np.full(len(distinct), np.iinfo(np.int64).min)  # the least integer is NaT
    for code, (cell, spelling) in enumerate(zip(distinct, spellings)):
        if isinstance(cell, date | pd.Period):
            day = last_day(cell)
        else:
            day = _day_of(spelling, order) if spelling else from_number(cell, serial_zero)
        if day and 1800 < day.year < 2200:
            day = _in_zone(cell, day, zone) if zone else day
            numbers[code] = (day - UNIX_ZERO).days
        elif plain_text(cell):
            how = f" in the order {order}, which the other rows have" if _lacks_order(spelling) else ""
            row = int((codes == code).argmax())
            raise InputError(f"{place(row)}: {cell!r:.60} is not a date{how}. Mend it.")
    return np.asarray(numbers.view("M8[D]")[codes])
