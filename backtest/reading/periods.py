"""Months, quarters and years as people write them, and the rule for years that lack their first digits."""

import re
from calendar import monthrange
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from backtest.reading.names import key, label
from backtest.reading.numbers import is_missing

YEAR_NAMES = ("year", "yr", "yyyy", "jahr", "année", "año", "anno", "jaar")
MONTH_HEADERS = ("month", "mo", "mon", "mm", "period", "monat", "mois", "mes", "mese", "maand", "")
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_YEARS_AHEAD = 15  # far enough for expiries, which leaves room for price indexes of the 1940s

# English, German, French, Spanish, Italian and Dutch; "jly" is CME's July.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari", "february februar février febrero febbraio februari",
    "march märz mrz mars marzo maart mrt", "april avril abril aprile", "may mai mayo maggio mei",
    "june juni juin junio giugno", "july jly juli juillet julio luglio", "august août agosto augustus",
    "september septembre septiembre settembre", "october oktober octobre octubre ottobre",
    "november novembre noviembre", "december dezember décembre diciembre dicembre",
)  # fmt: skip
_YEAR = r"(?P<year>\d{4})"
_RECENT_YEAR = r"(?P<year>(?:18|19|20|21)\d\d)"
_ANY_YEAR = r"'?(?P<year>\d{4}|\d\d)"
_MONTH_WORD = r"(?P<number>[^\W\d_]{3,10})"
_GAP = r"[\s:/._-]*"
_SPELLINGS = [
    (re.compile(pattern), step)
    for pattern, step in (
        (rf"{_ANY_YEAR}{_GAP}q{_GAP}0?(?P<number>[1-4])", "quarter"),
        (rf"q(?P<number>[1-4]){_GAP}{_ANY_YEAR}", "quarter"),
        (rf"(?P<number>[1-4])q{_GAP}{_ANY_YEAR}", "quarter"),
        (rf"{_ANY_YEAR}{_GAP}m(?P<number>\d\d?)", "month"),
        (rf"{_YEAR}[:/_-](?P<number>\d\d?)", "month"),
        (rf"{_RECENT_YEAR}(?P<number>0[1-9]|1[0-2])(?:00)?", "month"),
        (rf"m?(?P<number>\d\d?)[/-]{_YEAR}", "month"),
        (rf"m(?P<number>\d\d?) {_YEAR}", "month"),
        (rf"{_MONTH_WORD}{_GAP}{_ANY_YEAR}", "month"),
        (rf"{_YEAR}{_GAP}{_MONTH_WORD}", "month"),
        (rf"(?:x|yr?)?{_RECENT_YEAR}(?:\.0)?", "year"),
        (rf"(?:cal|cy){_GAP}{_ANY_YEAR}", "year"),
    )
]
# The mark of an estimate, forecast or provisional figure; or the World Bank's code, as in 2020 [YR2020].
_REMARK = re.compile(r"(?<=\d)(\s*\(?[efp*]\)?|\s*\[\w+\])$")
_NUMBERED_QUARTER = re.compile(rf"{_RECENT_YEAR}(?::(?P<zero>0)?|\.)(?P<number>[1-4])")
_TWO_YEARS = re.compile(rf"{_RECENT_YEAR} ?[/-] ?(?P<next>\d\d|\d{{4}})")
_ROMAN_QUARTERS = {"i": "Q1", "ii": "Q2", "iii": "Q3", "iv": "Q4"}
_QUARTER_ALONE = re.compile(r"(?:q|qtr|quarter) ?0?([1-4])|([1-4])(?:st|nd|rd|th)? ?(?:q|qtr|quarter)")


@dataclass(frozen=True)
class CalendarPeriod:
    step: str
    """month, quarter or year."""
    year: int
    number: int = 1
    """Its place in the year."""

    @property
    def exists(self) -> bool:
        return 1800 < self.year < 2200 and 1 <= self.number * MONTHS_IN[self.step] <= 12

    @property
    def last_day(self) -> date:
        month = self.number * MONTHS_IN[self.step]
        return date(self.year, month, monthrange(self.year, month)[1])

    @property
    def end(self) -> np.datetime64:
        return np.datetime64(self.last_day)


def full_year(digits: str, latest: Any = None) -> Any:
    """The last year that ends in these digits, up to `latest`: a year, or an array of them.

    By default `latest` lies 15 years after today.
    """
    if latest is None:
        latest = date.today().year + _YEARS_AHEAD
    if len(digits) >= 4:
        return int(digits) + 0 * latest  # in the shape of `latest`
    return latest - (latest - int(digits)) % 10 ** len(digits)


def month_number(word: str) -> int | None:
    """1 to 12 for a month's name or its first three letters or more."""
    numbers = [number for number, names in enumerate(_MONTH_NAMES, 1) if f" {word.lower()}" in f" {names}"]
    return numbers[0] if len(numbers) == 1 and len(word) >= 3 else None


def spelt_period(text: str) -> CalendarPeriod | None:
    """The period that a text in lower case is spelt as. It may not exist, as 2024-13 does not."""
    text = _REMARK.sub("", text)
    for pattern, step in _SPELLINGS:
        match = pattern.fullmatch(text)
        if not match:
            continue
        written = match.groupdict().get("number", "1")
        number = int(written) if written.isdigit() else month_number(written)
        if number is not None:
            return CalendarPeriod(step, full_year(match["year"]), number)
    return None


def parse_period(cell: object) -> CalendarPeriod | None:
    """None unless the cell names a period, as `2019-07`, `Jul-19`, `2019Q3`, `3Q19` and `2020` do."""
    if isinstance(cell, date):
        return None
    if isinstance(cell, pd.Period):
        cell = str(cell) if cell.freqstr[0] in "MQY" else ""
    period = spelt_period(label(cell).lower())
    return period if period and period.exists else None


def period_name(day: np.datetime64, step: str) -> str:
    """Of the month, quarter or year that holds a day: `2027-03`, `2027Q1` or `2027`."""
    return str(pd.Period(day, {"month": "M", "quarter": "Q", "year": "Y"}[step]))


def year_of(cell: object) -> int | None:
    """The year, if a cell names a whole one."""
    period = parse_period(cell)
    return period.year if period and period.step == "year" else None


def crop_year(cell: object) -> int | None:
    """The first of the two years in 2020/21 or 2020-2021."""
    match = _TWO_YEARS.fullmatch(cell.strip()) if isinstance(cell, str) else None
    if match and str(int(match["year"]) + 1).endswith(match["next"]):
        return int(match["year"])
    return None


def are_crop_years(cells: Iterable[object]) -> bool:
    """Whether cells such as 2010/11 and 2011/12 are years. One alone may be a month."""
    years = set()
    for cell in cells:
        year = crop_year(cell)
        if year:
            years.add(year)
        elif parse_period(cell) or re.search(r"\d[-/.]\w+[-/.]\d", str(cell)[:40]):
            return False
    return len(years) > 1


def part_of_year(cell: object, heading: str = "unnumbered") -> tuple[str, int] | None:
    """Such as ("M", 3) for Mar or M03, and ("Q", 1) for Q1. A bare number needs its column's heading."""
    text = key(cell)
    quarter = _QUARTER_ALONE.fullmatch(text)
    if quarter:
        return "Q", int(quarter[1] or quarter[2])
    if re.fullmatch(r"[1-4]", text) and heading in ("quarter", "qtr", "q"):
        return "Q", int(text)
    month = re.fullmatch(r"(m)?(0?[1-9]|1[0-3])", text)
    if month and (month[1] or heading in MONTH_HEADERS):
        return ("M", int(month[2])) if month[2] != "13" else ("Y", 1)  # agencies number the annual figure 13
    number = month_number(text) if text.isalpha() else None
    return ("M", number) if number else None


def parts_of_year(cells: Iterable[object], heading: str = "unnumbered") -> list[tuple[str, int] | None]:
    """Of a row or column. I to IV are quarters, unless a V or the heading shows that they count months."""
    texts = [key(cell) for cell in cells]
    is_monthly = "v" in texts or (heading in MONTH_HEADERS and heading not in ("", "period"))
    if "iv" in texts and not is_monthly:
        texts = [_ROMAN_QUARTERS.get(text, text) for text in texts]
    return [part_of_year(text, heading) for text in texts]


def with_quarters_marked(cells: Sequence[object]) -> Sequence[object]:
    """`2016:4` is a quarter beside `2017:1`, if no number is higher."""
    marked: list[object] = []
    quarters = []
    for cell in cells:
        match = _NUMBERED_QUARTER.fullmatch(str(cell).strip())
        if match:
            quarters.append(match)
        elif not is_missing(cell):
            return cells
        marked.append(f"{match['year']}Q{match['number']}" if match else cell)
    several_years = len({match["year"] for match in quarters}) > 1
    written_as_months = any(match["zero"] for match in quarters)
    has_fourth = any(match["number"] == "4" for match in quarters)
    return marked if several_years and (has_fourth or not written_as_months) else cells
