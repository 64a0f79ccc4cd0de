"""Times of day, and dates that are given as numbers."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from backtest.errors import InputError
from backtest.reading.numbers import TO_ASCII

TIME = re.compile(
    r"(?:t|,?\s+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|[a-z]{2,4})?\s*(?P<offset>[+-]\d\d:?(?:\d\d)?)?$"
)
UNIX_ZERO = date(1970, 1, 1)
SERIAL_ZERO_1900 = date(1899, 12, 30)
SERIAL_ZERO_1904 = date(1904, 1, 1)
SECONDS_A_DAY = 86_400
_UNIX_TICKS_A_DAY = tuple(SECONDS_A_DAY * 10**power for power in (0, 3, 6, 9))  # seconds to nanoseconds


def plain_text(cell: object) -> str:
    """A cell in lower case, without the marks by which a spreadsheet keeps it as text."""
    whole = isinstance(cell, float) and cell.is_integer()
    text = f"{cell:.0f}" if whole else str(cell).translate(TO_ASCII)
    return " ".join(text.lower().split()).lstrip("'=").strip('"')


def _day_count(cell: object) -> tuple[float, bool] | None:
    """The days that a number counts, and whether it is Unix time rather than a spreadsheet's serial date."""
    if isinstance(cell, str) and cell.startswith("0"):  # 040301 is a day of 2004, and counts nothing
        return None
    try:
        number = cell if isinstance(cell, float) else float(plain_text(cell).replace(",", "."))
    except ValueError:
        return None
    if 10_000 <= number < 80_000:
        return number, False
    for ticks in _UNIX_TICKS_A_DAY:
        if 2_000 <= number / ticks < 50_000:
            return number / ticks, True
    return None


def from_number(cell: object, serial_zero: date = SERIAL_ZERO_1900) -> date | None:
    """A spreadsheet's serial date (1927 to 2119), or the day of a Unix time."""
    count = _day_count(cell)
    if count is None:
        return None
    days, is_unix = count
    return (UNIX_ZERO if is_unix else serial_zero) + timedelta(int(days))


def time_of(cell: object) -> datetime | None:
    """A cell's time of day, with its offset if it states one, on 1 January 1970."""
    if isinstance(cell, datetime):
        offset = cell.tzinfo and timezone(cell.utcoffset() or timedelta())
        return datetime.combine(UNIX_ZERO, cell.time(), offset)
    if isinstance(cell, time):
        return datetime.combine(UNIX_ZERO, cell)
    match = TIME.search(f" {plain_text(cell)}") if isinstance(cell, str) and ":" in cell else None
    if not match:
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    seconds = 3600 * hour + 60 * int(match["minute"]) + float((match["second"] or "0").replace(",", "."))
    suffix = match["offset"] or ("Z" if match["zone"] in ("z", "utc", "gmt") else "")
    try:
        return datetime.fromisoformat(f"{UNIX_ZERO}T00:00{suffix}") + timedelta(seconds=seconds)
    except ValueError:
        return None


def stamped_time(cell: object) -> datetime | None:
    """As `time_of`, and also for a serial date and for Unix time, which is in UTC."""
    moment = time_of(cell)
    count = None if moment or isinstance(cell, date) else _day_count(cell)
    if count is None:
        return moment
    days, is_unix = count
    seconds = min(round(days % 1 * SECONDS_A_DAY, 3), SECONDS_A_DAY - 0.001)
    return datetime.combine(UNIX_ZERO, time(), UTC if is_unix else None) + timedelta(seconds=seconds)


def seconds_into_day(cell: object) -> float | None:
    """The time in a timestamp, a time of day or a serial date; in UTC if the cell states its offset."""
    moment = stamped_time(cell)
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if moment else None


def is_universal(moment: datetime | None) -> bool:
    """Whether a time is given in UTC."""
    return moment is not None and moment.utcoffset() == timedelta()


def starts_utc_day(moment: datetime | None) -> bool:
    return moment is not None and is_universal(moment) and moment.time() == time()


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return ZoneInfo(name) if name else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {name!r}. Use one like 'Europe/London'.") from None


def is_evening(cell: object, day: date, zone: ZoneInfo | None) -> bool:
    """Whether a time on about this day is late enough to be the opening of the next day's session.

    In UTC that starts at 13:00, which is midnight in Sydney.
    """
    moment = stamped_time(cell)
    if moment is None or moment.minute == 59:  # 23:59 is the end of its own day
        return False
    if zone and moment.tzinfo:
        moment = (moment + (day - UNIX_ZERO)).astimezone(zone)
    return moment.hour >= (13 if is_universal(moment) else 16)
