"""Finds the column of dates; or, where series stand side by side, the columns of each with its own dates."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from backtest.reading.clock import from_number
from backtest.reading.dates import is_date_or_serial, last_day, looks_like_date
from backtest.reading.grid import (
    HEAD,
    Cells,
    NoTableError,
    cells_where,
    is_figure,
    is_words,
    sample,
    spread,
    title,
)
from backtest.reading.names import (
    EXPIRY_NAMES,
    RELEASE_NAMES,
    date_precedence,
    key,
    label,
    mentions_dates,
    names_attribute,
    names_dates,
    names_issue,
    nearest,
)
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.settings import setting

DateTest = Callable[[object], bool]
_ENOUGH_SERIALS = 6
_UNIX_NAMES = ("t", "ts", "unix", "epoch", "unix time", "unix timestamp", "open time", "window start")


@dataclass(frozen=True)
class ColumnGroup:
    """The columns from `start` up to `stop`, which take their dates from the one `at`."""

    start: int
    stop: int
    at: int
    is_date: DateTest


def find_blocks(cells: Cells, wanted: str | None) -> list[ColumnGroup]:
    at, is_date = date_column(cells, wanted)
    return _side_by_side(cells) or [ColumnGroup(0, cells.shape[1], at, is_date)]


def date_column(cells: Cells, wanted: str | None) -> tuple[int, DateTest]:
    """The column of the rows' dates, and the test that its dates pass."""
    names = [set(map(key, filter(is_words, column))) for column in cells[:HEAD].T]
    if wanted:
        for number, column in enumerate(cells[:HEAD].T):
            if key(wanted) in map(key, column):
                return number, is_date_or_serial
        raise NoTableError(f"there is no column {wanted!r}. {nearest(wanted, cells[:1].ravel())}")
    sampled = spread(cells)
    named = [n for n, words in enumerate(names) if any(map(names_dates, words))]
    named.sort(key=lambda n: min(map(date_precedence, filter(names_dates, names[n]))))
    counts = cells_where(is_date_or_serial, sampled[:, named]).sum(axis=0)
    if counts.any():
        return named[int((2 * counts > counts.max()).argmax())], is_date_or_serial
    spelt = cells_where(looks_like_date, sampled).sum(axis=0)
    serials = cells_where(is_date_or_serial, sampled[:, :1]).sum()
    spelt[[not words.isdisjoint(EXPIRY_NAMES) for words in names]] //= 3
    if spelt.any() and 2 * spelt.max() > serials:
        full = np.flatnonzero(2 * spelt > spelt.max()).tolist()
        return min(full, key=lambda n: any(map(names_issue, names[n]))), looks_like_date
    for n, words in enumerate(names):
        if not words.isdisjoint(_UNIX_NAMES) and any(map(from_number, sampled[:, n])):
            return n, is_date_or_serial
    if serials and 2 * serials >= len(sampled):
        return 0, is_date_or_serial
    for n, column in enumerate(cells.T):
        heading = title(column)
        if mentions_dates(heading) and not names_attribute(heading) and any(map(from_number, sampled[:, n])):
            return n, is_date_or_serial
    if len(cells) == 1:
        raise NoTableError("it has a header, but no rows of data.")
    raise NoTableError(
        "no column of dates was found. Each row needs a date such as 2024-01-31; "
        f"name the column with {setting('date_column')}."
    )


@dataclass(frozen=True)
class _Profile:
    kind: str
    """dates, numbers, text or empty."""
    title: str
    stem: str
    """The title without digits, which Date shares with Date.1, and CL1 with CL2."""


def _profile(column: Cells, top: int) -> _Profile:
    filled = sample(column[top:], most=12)
    heading = label(column[top - 1] if top and not is_missing(column[top - 1]) else title(column))
    dates = sum(map(looks_like_date, filled))
    figures = sum(map(is_figure, filled))
    if dates > figures:
        kind = "dates"
    elif figures:
        kind = "numbers"
    else:
        kind = "text" if filled else "empty"
    return _Profile(kind, heading, re.sub(r"[\W\d_]+", "", heading.lower()))


def _pace(days: list[date | None]) -> float | None:
    """The usual number of days between dates, if they are in order."""
    if not days or None in days:
        return None
    steps = np.diff(np.array(days, "M8[D]")).astype(int)
    if not ((steps > 0).all() or (steps < 0).all()):
        return None
    return float(np.median(np.abs(steps))) if len(steps) else 0.0


def _are_serials(body: Cells, profiles: list[_Profile], at: int) -> bool:
    """Numbers are dates if they are so headed, or if they count up or down at the pace of the first dates."""
    candidate = profiles[at]
    if from_number(next(filter(looks_like_number, body[:, at]), "")) is None:
        return False
    numbers = [cell for cell in body[:HEAD, at] if looks_like_number(cell)]
    if mentions_dates(candidate.title):
        return all(map(is_date_or_serial, numbers))
    pace = _pace([from_number(cell) for cell in numbers])
    if pace is None or not all(label(cell).removesuffix(".0").isdigit() for cell in numbers):
        return False
    dated = [n for n, profile in enumerate(profiles) if profile.kind == "dates"]
    if at == 0:
        return not (candidate.title and dated)
    if not dated or dated[0] > at:
        return False
    first_dates = [
        last_day(cell) or from_number(cell) for cell in body[:HEAD, dated[0]] if is_date_or_serial(cell)
    ]
    headed = candidate.stem not in ("", profiles[dated[0]].stem) and all(
        p.title for p in profiles[at + 1 : at + 2]
    )
    if headed:  # such as the prices of nickel
        return len(numbers) >= _ENOUGH_SERIALS and pace <= 1.2 * (_pace(first_dates) or 1)
    return pace <= 4 * (_pace(first_dates) or 1) + 4 or len(numbers) >= _ENOUGH_SERIALS


def _has_own_dates(body: Cells, profiles: list[_Profile], first: int, previous: int, at: int) -> bool:
    """Whether a later column of dates starts another series, rather than telling more about the row."""
    alike = profiles[at].stem == profiles[first].stem
    before = [p for p in profiles[previous + 1 : at] if p.kind == "numbers" or (alike and p.kind == "empty")]
    after = [p for p in profiles[at + 1 :] if p.kind == "numbers"]
    if not after or not (before or previous != first):
        return False
    if alike:
        return True
    for column in (body[:, first], body[:, at]):
        dates = column[cells_where(is_date_or_serial, column)]
        if 2 * len(pd.unique(dates)) <= len(dates):  # as in a long file
            return False
    if key(profiles[at].title) not in RELEASE_NAMES and key(profiles[first].title) not in RELEASE_NAMES:
        return True
    longer = cells_where(is_missing, body[:, first]) & cells_where(is_date_or_serial, body[:, at])
    return bool(longer.any()) or any(profile.stem == after[0].stem for profile in before)


def _side_by_side(cells: Cells) -> list[ColumnGroup]:
    """No blocks unless there are several."""
    width = cells.shape[1]
    if width < 4:
        return []
    head = enumerate(cells[:HEAD])
    top = next((n for n, row in head if any(map(is_figure, row)) and any(map(is_date_or_serial, row))), 0)
    body = cells[top:]
    profiles = [_profile(column, top) for column in cells.T]
    for n, profile in enumerate(profiles):
        follows_dates = n > 0 and profiles[n - 1].kind == "dates"
        if profile.kind == "numbers" and not follows_dates and _are_serials(body, profiles, n):
            profiles[n] = replace(profile, kind="dates")
    dated = [n for n, p in enumerate(profiles) if p.kind == "dates" and not names_attribute(p.title)]
    if len(dated) < 2:
        return []
    kinds = [profile.kind for profile in profiles]
    first = dated[0]
    if "numbers" in kinds[:first] and dated[-1] == width - 1 and len({profiles[n].stem for n in dated}) == 1:
        starts = [0, *(n + 1 for n in dated)]  # each series has its dates on its right
        return [ColumnGroup(*ends, at, is_date_or_serial) for ends, at in zip(pairwise(starts), dated)]
    dating = [first]
    for at in dated[1:]:
        if at > dating[-1] + 1 and _has_own_dates(body, profiles, first, dating[-1], at):
            dating.append(at)
    # Text to the left of the first dates, such as a ticker, is to the left of the others too.
    labels = kinds[:first].count("text")
    starts = [0]
    for at in dating[1:]:
        has_labels = set(kinds[at - labels : at]) == {"text"}
        starts.append(at - labels if has_labels else at)
    starts.append(width)
    blocks = [ColumnGroup(*ends, at, is_date_or_serial) for ends, at in zip(pairwise(starts), dating)]
    return blocks if len(blocks) > 1 else []
