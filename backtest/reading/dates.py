"""Columns of dates, in the spellings that vendors and spreadsheets use."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.errors import InputError
from backtest.reading.numbers import TO_ASCII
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
    r"(?:t|,?\s+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|[a-z]{2,4})?\s*(?P<offset>[+-]\d\d:?(?:\d\d)?)?$"
)
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_PRICE = re.compile(r"-?\d+\.\d+|\d{0,7}")
_NUMERIC = re.compile(r"(\d{1,4})\s*([-/.])\s*(\d{1,2})\s*\2\s*(\d{1,4})\.?|(\d{4})年(\d\d?)月(\d\d?)日")
_WORD = r"([^\W\d_]{3,10})\.?"
_DAY = r"(\d{1,2})(?:st|nd|rd|th|\.)?"
_NAMED = (
    (re.compile(rf"{_DAY}[-/ ]?{_WORD}[-/, ]*(\d{{4}}|\d\d)"), "dmy"),
    (re.compile(rf"{_WORD}[-/ ]?{_DAY}[-/, ]+(\d{{4}}|\d\d)"), "mdy"),
    (re.compile(rf"(\d{{4}})[-/ ]?{_WORD}[-/ ]?(\d{{1,2}})"), "ymd"),
    (re.compile(rf"{_WORD}[-/ ']*(\d{{4}}|\d\d)"), "my"),
    (re.compile(rf"(\d{{4}})[-/ ]?{_WORD}"), "ym"),
    (re.compile(r"(\d{4})(?:[-/:_]|[-/:_. ]?m)(\d{1,2})"), "ym"),
    (re.compile(r"m?(\d{1,2})[-/](\d{4})"), "my"),
    (re.compile(r"m(\d{1,2}) (\d{4})"), "my"),
    (re.compile(r"(\d{4})[-/:_. ]?q0?([1-4])"), "yq"),
    (re.compile(r"q([1-4])[-/ ]?(\d{4})"), "qy"),
    (re.compile(r"([1-4])q[-/ ]?(\d{4}|\d\d)"), "qy"),
    (re.compile(r"((?:19|20)\d\d)([01]\d)00"), "ym"),
    (re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)"), "ymd"),
)
_CODE = re.compile(r" \[\w+\]$")  # the World Bank writes 2020M01 [2020M01]
_YEAR_AND_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])")
_COLON = re.compile(r"\d{4}:0?[1-4]")
_UNIX_ZERO = date(1970, 1, 1)
SERIAL_ZERO_1900, SERIAL_ZERO_1904 = date(1899, 12, 30), date(1904, 1, 1)


class _Parts(NamedTuple):
    values: tuple[str, ...]
    order: str
    """Which value is the day, month or quarter, and year; empty if the cell alone cannot tell."""


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or its first three letters or more."""
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {word.lower()}" in f" {names}"]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def _text(cell: object) -> str:
    whole = isinstance(cell, float) and cell.is_integer()
    text = f"{cell:.0f}" if whole else str(cell).translate(TO_ASCII)
    return " ".join(text.lower().split()).lstrip("'=").strip('"')


def _split(cell: object) -> _Parts | None:
    if isinstance(cell, str) and (iso := _ISO.fullmatch(cell)):  # by far the most common, and quick
        return _Parts(iso.groups(), "ymd")
    if isinstance(cell, str) and _PRICE.fullmatch(cell):  # a price; as common
        return None
    if isinstance(cell, float) and not cell.is_integer():
        return None
    text = _TIME.sub("", _WEEKDAY.sub("", _CODE.sub("", _text(cell))))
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
    if isinstance(cell, str):
        return bool(_ISO.fullmatch(cell)) or (len(cell) < 60 and _split(cell) is not None)
    return isinstance(cell, (date, pd.Period)) or _split(cell) is not None


def span_of(cell: object) -> str:
    """What a cell is spelt as: a day, month, quarter or year; or nothing."""
    if isinstance(cell, pd.Period):
        return {"M": "month", "Q": "quarter", "Y": "year"}.get(cell.freqstr[0], "day")
    if not looks_like_date(cell):
        return ""
    parts = None if isinstance(cell, date) else _split(cell)
    if parts is None or len(parts.values) == 3:
        return "day"
    return "quarter" if "q" in parts.order else "month"


def is_date_or_serial(cell: object) -> bool:
    return looks_like_date(cell) or from_number(cell) is not None


def from_number(cell: object, serial_zero: date = SERIAL_ZERO_1900) -> date | None:
    """A spreadsheet's serial date (1927 to 2119), or Unix time in seconds or milliseconds."""
    try:
        number = cell if isinstance(cell, float) else float(_text(cell).replace(",", "."))
    except ValueError:
        return None
    if 10_000 <= number < 80_000:
        return serial_zero + timedelta(int(number))
    for per_day in (86_400, 86_400_000):
        if 2_000 <= number / per_day < 50_000:
            return _UNIX_ZERO + timedelta(int(number // per_day))
    return None


def _build(parts: _Parts, order: str, latest_year: int) -> date | None:
    given = dict(zip(parts.order or order, parts.values))
    year, month = int(given["y"]), int(given["m"]) if "m" in given else 3 * int(given["q"])
    if len(given["y"]) not in (2, 4):
        return None
    if len(given["y"]) == 2:
        year = latest_year - (latest_year - year) % 100
    try:
        if "d" in given:
            return date(year, month, int(given["d"]))
        # A month's figure is known at its end at the earliest.
        return (date(year, month, 28) + timedelta(4)).replace(day=1) - timedelta(1)
    except (ValueError, OverflowError):
        return None


def _latest_year() -> int:
    """Two-digit years reach far enough ahead for expiries, and back to the 1940s for price indexes."""
    return date.today().year + 15


def last_day(cell: object) -> date | None:
    """The day of one cell, or the last of its month or quarter, in any order that makes a date of it."""
    if isinstance(cell, pd.Period):
        return date.fromordinal(cell.asfreq("D", "end").ordinal + _UNIX_ZERO.toordinal())
    if isinstance(cell, date):
        return date(cell.year, cell.month, cell.day)
    parts = _split(cell)
    return (_build(parts, "mdy", _latest_year()) or _build(parts, "dmy", _latest_year())) if parts else None


def _moment(cell: object) -> datetime | None:
    """A cell's time of day, with its offset if it states one, on an arbitrary day."""
    if isinstance(cell, datetime):
        return datetime.combine(
            _UNIX_ZERO, cell.time(), cell.tzinfo and timezone(cell.utcoffset() or timedelta())
        )
    if isinstance(cell, time):
        return datetime.combine(_UNIX_ZERO, cell)
    found = _TIME.search(f" {_text(cell)}") if isinstance(cell, str) and ":" in cell else None
    if not found:
        return None
    hour = int(found["hour"])
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    seconds = 3600 * hour + 60 * int(found["minute"]) + float((found["second"] or "0").replace(",", "."))
    offset = found["offset"] or ("Z" if found["zone"] in ("z", "utc", "gmt") else "")
    try:
        return datetime.fromisoformat(f"{_UNIX_ZERO}T00:00{offset}") + timedelta(seconds=seconds)
    except ValueError:
        return None


def seconds_into_day(cell: object) -> float | None:
    """The time in a timestamp, a time of day or a serial date; in UTC if the cell states its offset."""
    if moment := _moment(cell):
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if looks_like_date(cell) or from_number(cell) is None:
        return None
    number = float(_text(cell).replace(",", "."))
    if number < 80_000:
        per_day = 1
    elif number < 50_000 * 86_400:
        per_day = 86_400
    else:
        per_day = 86_400_000
    return number / per_day % 1 * 86_400


def _in_zone(cell: object, day: date, zone: ZoneInfo) -> date:
    """The day in `zone`, for a timestamp that states its offset; otherwise the day as written."""
    moment = _moment(cell)
    return (moment + (day - _UNIX_ZERO)).astimezone(zone).date() if moment and moment.tzinfo else day


def _readings(parts: Sequence[_Parts], orders: Iterable[str], latest_year: int) -> dict[str, list[Any]]:
    """The dates under each of the orders that leave the fewest impossible."""
    readings = {order: [_build(one, order, latest_year) for one in parts] for order in orders}
    fewest = min(dates.count(None) for dates in readings.values())
    return {order: dates for order, dates in readings.items() if dates.count(None) == fewest}


def _order(own: Sequence[_Parts], hints: Iterable[object], latest_year: int, example: str) -> str:
    """The only order of day, month and year that makes dates of a column."""
    best = _readings(own, ("dmy", "mdy", "ymd"), latest_year)
    if len(best) > 1:
        others = [part for part in map(_split, hints) if part and not part.order]
        best = _readings([*own, *others], best, latest_year)
    possible = None not in next(iter(best.values()))
    if "ymd" in best and len(best) > 1 and possible:
        # 24/01/05 may start with its year. The wrong reading scatters neighbouring days over decades.
        spans = {order: np.ptp(np.array(dates, "M8[D]")).astype(int) for order, dates in best.items()}
        if spans["ymd"] >= min(span for order, span in spans.items() if order != "ymd"):
            del best["ymd"]
    first, *rivals = (dates[: len(own)] for dates in best.values())
    if None not in first and any(dates != first for dates in rivals):
        raise InputError(
            f"dates such as {example!r} are ambiguous: nothing shows whether the day or the month is first. "
            f"Set {setting('date_order', *best)}."
        )
    return next(iter(best))


def _split_all(distinct: Sequence[object]) -> list[_Parts | None]:
    parts = [
        _split(cell) if not isinstance(cell, date) and len(str(cell)) < 200 else None for cell in distinct
    ]
    if not any(parts) and all(_YEAR_AND_MONTH.fullmatch(_text(cell)) for cell in distinct):
        return [_Parts((text[:4], text[4:]), "ym") for text in map(_text, distinct)]
    if all(isinstance(cell, str) and _COLON.fullmatch(cell.strip()) for cell in distinct):
        # 2019:4 followed by 2020:1 counts quarters.
        quarters = [_Parts(part.values, "yq") for part in parts if part]
        if len({part.values[0] for part in quarters}) > 1 and any(int(p.values[1]) == 4 for p in quarters):
            return list(quarters)
    return parts


def _plain_days(cells: Any) -> Days | None:
    """All at once, if each is a possible day that is typed as one, or each is written like 2024-01-31."""
    if all(isinstance(cell, date) and 1800 < cell.year < 2200 for cell in cells):
        ordinals = np.fromiter(map(date.toordinal, cells), np.int64, len(cells))
        return (ordinals - _UNIX_ZERO.toordinal()).astype("M8[D]")
    if not all(isinstance(cell, str) and _ISO.fullmatch(cell) and "1801" < cell < "2200" for cell in cells):
        return None
    try:
        return np.array(cells, "M8[D]")
    except ValueError:
        return None


def parse_dates(
    cells: Any, settings: Reading, place: Callable[[int], str], hints: Iterable[object], serial_zero: date
) -> Days:
    """A column of cells as days, NaT for "". `hints` are cells of other columns in the same spelling."""
    codes, distinct = pd.factorize(cells)
    if not settings.timezone and (quick := _plain_days(distinct)) is not None:
        return np.asarray(quick[codes])
    latest_year = _latest_year()
    parts = _split_all(distinct)
    unsettled = [(cell, part) for cell, part in zip(distinct, parts) if part and not part.order]
    order: str = settings.date_order or ""
    if unsettled and not order:
        order = _order([part for _, part in unsettled], hints, latest_year, str(unsettled[0][0]))
    typed = [cell for cell in distinct if isinstance(cell, date)]
    if unsettled and typed and all(cell.day <= 12 for cell in typed):
        raise InputError(
            f"some dates are text, such as {unsettled[0][0]!r}, and only those with a day up to 12 are real "
            "dates: the spreadsheet has probably swapped their days and months. Use the original download."
        )
    try:
        zone = ZoneInfo(settings.timezone) if settings.timezone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {settings.timezone!r}. Use one like 'Europe/London'.") from None
    days: list[date | None] = []
    for code, (cell, part) in enumerate(zip(distinct, parts)):
        if isinstance(cell, date | pd.Period):
            day = last_day(cell)
        else:
            day = _build(part, order, latest_year) if part else from_number(cell, serial_zero)
        if (day is None or not 1800 < day.year < 2200) and _text(cell):
            how = f" in the order {order}, which the other rows have" if part and not part.order else ""
            raise InputError(
                f"{place(int((codes == code).argmax()))}: {cell!r:.60} is not a date{how}. Mend it."
            )
        days.append(_in_zone(cell, day, zone) if zone and day else day)
    numbers = [day.toordinal() - _UNIX_ZERO.toordinal() if day else np.iinfo(np.int64).min for day in days]
    return np.asarray(np.array(numbers, np.int64).view("M8[D]")[codes])  # the least integer is NaT
