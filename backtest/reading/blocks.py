"""Finds the column of dates; or, where series stand side by side, the columns of each with its own dates."""

import re
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.reading.dates import from_number, is_date_or_serial, looks_like_date
from backtest.reading.grid import HEAD, Cells, NoTableError, each, is_figure, sample, spread, title
from backtest.reading.names import (
    EXPIRY_NAMES,
    RELEASE_NAMES,
    key,
    label,
    names_attribute,
    names_dates,
    names_remark,
    nearest,
)
from backtest.reading.numbers import is_missing, looks_like_number
from backtest.reading.settings import setting

DateTest = Callable[[object], bool]


class Block(NamedTuple):
    """The columns from `start` up to `stop`, which take their dates from the one `at`."""

    start: int
    stop: int
    at: int
    is_date: DateTest


def find_blocks(cells: Cells, wanted: str | None) -> list[Block]:
    at, is_date = date_column(cells, wanted)
    return _side_by_side(cells) or [Block(0, cells.shape[1], at, is_date)]


def date_column(cells: Cells, wanted: str | None) -> tuple[int, DateTest]:
    """The column of the rows' dates, and the test that its dates pass."""
    names = [{key(c) for c in column if isinstance(c, str)} for column in cells[:HEAD].T]
    if wanted:
        for number, found in enumerate(names):
            if key(wanted) in found:
                return number, is_date_or_serial
        raise NoTableError(f"there is no column {wanted!r}. {nearest(wanted, cells[:1].ravel())}")
    some = spread(cells)
    spelt, serial = each(looks_like_date, some).sum(axis=0), each(is_date_or_serial, some).sum(axis=0)
    named = [n for n, found in enumerate(names) if serial[n] and any(map(names_dates, found))]
    if named:
        return max(named, key=lambda n: (2 * serial[n] > serial[named].max(), -n)), is_date_or_serial
    spelt[[not found.isdisjoint(EXPIRY_NAMES) for found in names]] //= 3
    if spelt.any() and 2 * spelt.max() > serial[0]:
        full = np.flatnonzero(2 * spelt > spelt.max()).tolist()
        return min(full, key=lambda n: not names[n].isdisjoint(RELEASE_NAMES)), looks_like_date
    if len(serial) and 2 * serial[0] >= len(some) and serial[0]:
        return 0, is_date_or_serial
    raise NoTableError(
        "no column of dates was found. Each row needs a date such as 2024-01-31; "
        f"name the column with {setting('date_column')}."
    )


class _Profile(NamedTuple):
    kind: str
    """dates, numbers, text or empty."""
    title: str
    stem: str
    """The title without digits, which Date shares with Date.1, and CL1 with CL2."""


def _profile(column: Cells, top: int) -> _Profile:
    filled = sample(column[top:])
    heading = label(column[top - 1] if top and not is_missing(column[top - 1]) else title(column))
    dates, figures = sum(map(looks_like_date, filled)), sum(map(is_figure, filled))
    if dates > figures:
        kind = "dates"
    elif figures:
        kind = "numbers"
    else:
        kind = "text" if filled else "empty"
    return _Profile(kind, heading, re.sub(r"[\W\d_]+", "", heading.lower()))


def _step(column: Cells) -> float | None:
    """The usual number of days between a column's cells, if they could be serial dates in order."""
    days = [from_number(cell) for cell in column[:HEAD] if looks_like_number(cell)]
    if not days or None in days:
        return None
    steps = np.diff(np.array(days, "M8[D]")).astype(int)
    if len(steps) and not ((steps > 0).all() or (steps < 0).all()):
        return None
    return float(np.median(np.abs(steps))) if len(steps) else 0.0


def _with_serial_dates(body: Cells, profiles: list[_Profile]) -> list[_Profile]:
    """Numbers are dates if they are so headed, or come first, or keep the pace of the first serial dates."""
    found, first = list(profiles), None
    for n, profile in enumerate(profiles):
        if profile.kind == "numbers" and (n == 0 or found[n - 1].kind != "dates"):
            named = names_dates(profile.title) or re.search(r"\bdates?\b", key(profile.title))
            if named and all(map(is_date_or_serial, filter(looks_like_number, sample(body[:, n])))):
                found[n] = profile._replace(kind="dates")
            elif (step := _step(body[:, n])) is not None:
                pace = step if n == 0 else None
                if first is not None:
                    pace = _step(body[:, first])
                if pace is not None and step <= 4 * pace + 4 and _whole(body[:, n]):
                    found[n] = profile._replace(kind="dates")
        if first is None and found[n].kind == "dates":
            first = n
    return found


def _whole(column: Cells) -> bool:
    return all(label(cell).removesuffix(".0").isdigit() for cell in sample(column) if looks_like_number(cell))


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
        dates = column[each(is_date_or_serial, column)]
        if 2 * len(pd.unique(dates)) <= len(dates):  # as in a long file
            return False
    if not (names_remark(profiles[at].title) or names_remark(profiles[first].title)):
        return True
    longer = each(is_missing, body[:, first]) & each(is_date_or_serial, body[:, at])
    return bool(longer.any()) or any(one.stem == after[0].stem for one in before)


def _side_by_side(cells: Cells) -> list[Block]:
    """No blocks unless there are several."""
    width = cells.shape[1]
    if width < 4:
        return []
    head = enumerate(cells[:HEAD])
    top = next((n for n, row in head if any(map(is_figure, row)) and any(map(is_date_or_serial, row))), 0)
    body = cells[top:]
    profiles = _with_serial_dates(body, [_profile(column, top) for column in cells.T])
    dated = [n for n, p in enumerate(profiles) if p.kind == "dates" and not names_attribute(p.title)]
    if len(dated) < 2:
        return []
    kinds, first = [profile.kind for profile in profiles], dated[0]
    if "numbers" in kinds[:first] and dated[-1] == width - 1 and len({profiles[n].stem for n in dated}) == 1:
        starts = [0, *(n + 1 for n in dated)]  # each series has its dates on its right
        return [Block(*ends, at, is_date_or_serial) for ends, at in zip(pairwise(starts), dated)]
    own = [first]
    for at in dated[1:]:
        if at > own[-1] + 1 and _has_own_dates(body, profiles, first, own[-1], at):
            own.append(at)
    # Text to the left of the first dates, such as a ticker, is to the left of the others too.
    labels = kinds[:first].count("text")
    starts = [0, *(at - labels if set(kinds[at - labels : at]) == {"text"} else at for at in own[1:]), width]
    blocks = [Block(*ends, at, is_date_or_serial) for ends, at in zip(pairwise(starts), own)]
    return blocks if len(blocks) > 1 else []
