"""Times of day, and dates that are given as numbers."""

import re
from datetime import UTC, date, datetime, time, timedelta, timezone

from backtest.reading.numbers import TO_ASCII

TIME = re.compile(
    r"(?:t|,?\s+)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|[a-z]{2,4})?\s*(?P<offset>[+-]\d\d:?(?:\d\d)?)?$"
)
UNIX_ZERO = date(1970, 1, 1)
SERIAL_ZERO_1900 = date(1899, 12, 30)
SERIAL_ZERO_1904 = date(1904, 1, 1)
SECONDS_A_DAY = 86_400
_UNIX_TICKS_A_DAY = (SECONDS_A_DAY, SECONDS_A_DAY * 10**3)


def plain_text(cell: object) -> str:
    """A cell in lower case, without the marks by which a spreadsheet keeps it as text."""
    whole = isinstance(cell, float) and cell.is_integer()
    text = f"{cell:.0f}" if whole else str(cell).translate(TO_ASCII)
    return " ".join(text.lower().split()).lstrip("'=").strip('"')


def _day_count(cell: object) -> tuple[float, bool] | None:
    """The days that a number counts, and whether it is Unix time rather than a spreadsheet's serial date."""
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


def seconds_into_day(cell: object) -> float | None:
    """The time in a timestamp, a time of day or a serial date; in UTC if the cell states its offset."""
    moment = time_of(cell)
    if moment:
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    count = _day_count(cell)
    return count[0] % 1 * SECONDS_A_DAY if count else None
