"""Columns of dates, in the spellings that vendors and spreadsheets use."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.reading.settings import Reading, setting

# English, German, French, Spanish, Italian and Dutch; "jly" is CME's July.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari", "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt", "april avril abril aprile", "may mai mayo maggio mei",
    "june juni juin junio giugno", "july jly juli juillet julio luglio", "august août agosto augustus",
    "september septembre septiembre settembre", "october oktober octobre octubre ottobre",
    "november novembre noviembre", "december dezember décembre diciembre dicembre",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(
    r"(?:t|,?\s+)(\d{1,2}):(\d\d)(?::\d\d(?:[.,]\d+)?)?\s*([ap]m)?\s*(?:z|[a-z]{3,4})?\s*([+-]\d\d:?(?:\d\d)?)?$"
)
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_DECIMAL = re.compile(r"-?\d+\.\d+")
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/.])\s*(\d{1,2})\s*\2\s*(\d{1,4})\.?|(\d{4})年(\d\d?)月(\d\d?)日")
_WORD = r"([^\W\d_]{3,10})\.?"
_DAY = r"(\d{1,2})(?:st|nd|rd|th|\.)?"
_NAMED = (
    (re.compile(rf"{_DAY}[-/ ]?{_WORD}[-/, ]*(\d{{4}}|\d\d)"), "dmy"),
    (re.compile(rf"{_WORD}[-/ ]?{_DAY}[-/, ]+(\d{{4}}|\d\d)"), "mdy"),
    (re.compile(rf"(\d{{4}})[-/ ]?{_WORD}[-/ ]?(\d{{1,2}})"), "ymd"),
    (re.compile(rf"{_WORD}[-/ ']*(\d{{4}}|\d\d)"), "my"),
    (re.compile(rf"(\d{{4}})[-/ ]?{_WORD}"), "ym"),
    (re.compile(r"(\d{4})[-/m:](\d{1,2})"), "ym"),
    (re.compile(r"(\d{1,2})/(\d{4})"), "my"),
    (re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)"), "ymd"),
)
_SERIAL_ZERO, _UNIX_ZERO = date(1899, 12, 30), date(1970, 1, 1)


class _Parts(NamedTuple):
    values: tuple[str, ...]
    order: str
    """Which value is the day, month and year; empty if the cell alone cannot tell."""


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or its first three letters or more."""
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {word.lower()}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _text(cell: object) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    return " ".join((f"{cell:.0f}" if whole else str(cell)).lower().split()).lstrip("'=").strip('"')


def _split(cell: object) -> _Parts | None:
    if isinstance(cell, str) and (iso := _ISO.fullmatch(cell)):  # by far the most common, and quick
        return _Parts(iso.groups(), "ymd")
    if isinstance(cell, str) and _DECIMAL.fullmatch(cell):  # a price; as common
        return None
    text = _TIME.sub("", _WEEKDAY.sub("", _text(cell)))
    if numeric := _NUMERIC.fullmatch(text):
        values = tuple(part for part in numeric.groups() if part and part.isdigit())
        return _Parts(values, "ymd" if len(values[0]) == 4 else "")
    for pattern, order in _NAMED:
        if named := pattern.fullmatch(text):
            parts = [part if part.isdigit() else str(month_number(part) or "") for part in named.groups()]
            if all(parts):
                return _Parts(tuple(parts), order)
    return None


def looks_like_date(cell: object) -> bool:
    """Whether a cell is spelt as a date. It may still be an impossible one."""
    return isinstance(cell, (date, pd.Period)) or (len(str(cell)) < 60 and _split(cell) is not None)


def from_number(cell: object) -> date | None:
    """A spreadsheet's serial date (1927 to 2119), or Unix time in seconds or milliseconds."""
    try:
        number = float(_text(cell).replace(",", "."))
    except ValueError:
        return None
    if 10_000 <= number < 80_000:
        return _SERIAL_ZERO + timedelta(int(number))
    for per_day in (86_400, 86_400_000):
        if 2_000 <= number / per_day < 50_000:
            return _UNIX_ZERO + timedelta(int(number // per_day))
    return None


def _build(parts: _Parts, order: str, latest_year: int) -> date | None:
    given = dict(zip(parts.order or order, parts.values))
    year, month = int(given["y"]), int(given["m"])
    if len(given["y"]) not in (2, 4):
        return None
    if len(given["y"]) == 2:
        year = latest_year - (latest_year - year) % 100
    try:
        if "d" in given:
            return date(year, month, int(given["d"]))
        # A month's figure is known at its end at the earliest.
        return (date(year, month, 28) + timedelta(4)).replace(day=1) - timedelta(1)
    except ValueError:
        return None


def _in_zone(cell: object, day: date, zone: ZoneInfo) -> date:
    """The day in `zone`, for a timestamp that states its offset; otherwise the day as written."""
    if isinstance(cell, datetime):
        return cell.astimezone(zone).date() if cell.tzinfo else day
    time = _TIME.search(_text(cell))
    if not time or not (time[4] or time[0].endswith(("z", "utc", "gmt"))):
        return day
    hour = int(time[1]) % 12 + 12 * (time[3] == "pm") if time[3] else int(time[1]) % 24
    return datetime.fromisoformat(f"{day}T{hour:02}:{time[2]}{time[4] or 'Z'}").astimezone(zone).date()


def _order(open_parts: Sequence[_Parts], latest_year: int, example: str) -> str:
    """The only order of day, month and year that makes dates of a column."""
    readings = {
        order: [_build(parts, order, latest_year) for parts in open_parts] for order in ("dmy", "mdy", "ymd")
    }
    fewest = min(dates.count(None) for dates in readings.values())
    best = {order: dates for order, dates in readings.items() if dates.count(None) == fewest}
    if "ymd" in best and len(best) > 1 and not fewest:
        # 24/01/05 may start with its year. The wrong reading scatters neighbouring days over decades.
        spans = {order: np.ptp(np.array(dates, "M8[D]")).astype(int) for order, dates in best.items()}
        if spans["ymd"] >= min(span for order, span in spans.items() if order != "ymd"):
            del best["ymd"]
    first, *others = best.values()
    if not fewest and any(dates != first for dates in others):
        raise InputError(
            f"dates such as {example!r} are ambiguous: nothing shows whether the day or the month is first. "
            f"Set {setting('date_order', *best)}."
        )
    return next(iter(best))


def parse_dates(
    cells: Any, settings: Reading, place: Callable[[int], str], hints: Sequence[object] = ()
) -> Days:
    """A column of cells as days, NaT for "". `hints` are cells of other columns in the same spelling."""
    codes, distinct = pd.factorize(cells)
    # Two-digit years reach far enough ahead for expiries, and back to the 1940s for price indexes.
    latest_year = date.today().year + 15
    parts = [None if isinstance(cell, date) else _split(cell) for cell in distinct]
    unsettled = [(cell, part) for cell, part in zip(distinct, parts) if part and not part.order]
    order: str = settings.date_order or ""
    if unsettled and not order:
        others = [part for part in map(_split, hints) if part and not part.order]
        order = _order([part for _, part in unsettled] + others, latest_year, str(unsettled[0][0]))
    typed = [cell for cell in distinct if isinstance(cell, date)]
    if unsettled and typed and all(cell.day <= 12 for cell in typed):
        raise InputError(
            f"some dates are text, such as {unsettled[0][0]!r}, and only those with a day up to 12 are real "
            "dates: the spreadsheet has probably swapped their days and months. Use the original download."
        )
    try:
        zone = ZoneInfo(settings.timezone) if settings.timezone else None
    except (ZoneInfoNotFoundError, ValueError):
        raise InputError(f"unknown timezone {settings.timezone!r}. Use one like 'Europe/London'.") from None
    days: list[date | None] = []
    for code, (cell, part) in enumerate(zip(distinct, parts)):
        day: date | None
        if isinstance(cell, pd.Period):
            day = cell.end_time.date()
        elif isinstance(cell, date):
            day = date(cell.year, cell.month, cell.day)
        else:
            day = _build(part, order, latest_year) if part else from_number(cell)
        if (day is None or not 1800 < day.year < 2200) and _text(cell):
            how = f" in the order {order}, which the other rows have" if part and not part.order else ""
            raise InputError(f"{place(int((codes == code).argmax()))}: {cell!r} is not a date{how}. Mend it.")
        days.append(_in_zone(cell, day, zone) if zone and day else day)
    numbers = [day.toordinal() - _UNIX_ZERO.toordinal() if day else np.iinfo(np.int64).min for day in days]
    return np.asarray(np.array(numbers, np.int64).view("M8[D]")[codes])  # the least integer is NaT
