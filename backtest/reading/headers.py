"""Names columns from the rows above their data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from backtest.reading.column import Column
from backtest.reading.dates import span_of
from backtest.reading.grid import Cells
from backtest.reading.names import key, label, names_attribute, names_dates, names_remark

_NEAR = 4
_DEEP = 40
_SECURITY = ("security", "ticker", "symbol", "ric", "instrument")
_DATE_WORD = re.compile(r"(?<![a-z])(dates?|timestamp|time|dt)(?![a-z])|^unnamed.*", re.IGNORECASE)


def column_names(
    header: Cells, at: int, used: Sequence[int], alone: bool = True, turned: bool = False
) -> list[tuple[str, tuple[str, ...]]]:
    """Each column's name, from the header row that tells the `used` ones apart, and all its header cells.

    The dates are in the column `at`. A block that is not `alone` holds one security, however many its fields.
    """
    width = header.shape[1]
    rows = [[label(cell) for cell in row] for row in header[-_DEEP:]]
    for number, row in enumerate(rows):
        _forget_remarks(row, at, above=len(rows) - 1 - number)

    def is_telling(row: Sequence[str]) -> bool:
        return len({row[n] for n in used} - {""}) == len(used)

    near = sorted(rows[-_NEAR:], key=lambda row: names_dates(row[at]))[::-1]
    # A header's last row is nearest its data, but the name of a row comes first.
    best = next(filter(is_telling, rows if turned else near + rows[:-_NEAR][::-1]), None)
    for row in rows[:-1]:
        one_security = (not alone or key(row[at]) in _SECURITY) and sum(bool(row[n]) for n in used) == 1
        if best is None or one_security:  # a merged cell names the columns to its right too
            for n in range(1, width):
                row[n] = row[n] or (row[n - 1] if n - 1 != at else "")
    names = best or [" ".join(dict.fromkeys(row[n] for row in rows[-_NEAR:] if row[n])) for n in range(width)]
    return [(names[n], tuple(dict.fromkeys(row[n] for row in rows if row[n]))) for n in range(width)]


def _forget_remarks(row: list[str], at: int, above: int) -> None:
    """A title such as "End Date, 2024-12-01" names no column or contract."""
    dates = [n for n, text in enumerate(row) if span_of(text) == "day"]
    titled = (names_remark(row[at]) or names_attribute(row[at])) and above > 0
    if titled or above >= _NEAR or (above and len(dates) == 1 and row[dates[0]].count("-") == 2):
        for n in dates:
            row[n] = ""


def _stem(column: Column) -> str:
    """Its name without the number that pandas and R give to a repeated name, or to none."""
    return re.sub(r"(?<=[a-z]{4})\.+\d+$|^(column|unnamed:) \d+$", "", column.name.lower())


def _captions(dated: Column) -> list[str]:
    """What the headers of a block's dates say of its series, as "CL1 Date" does."""
    texts = (_DATE_WORD.sub("", header).strip(" _.:-()") for header in dated.headers)
    return [text for text in texts if text and not text.isdigit()]


def told_apart(columns: Sequence[Column], date_columns: Sequence[Column]) -> list[Column]:
    """The columns of blocks side by side, renamed where all have one name, such as PX_LAST."""
    headers = {c: dict.fromkeys([*_captions(date_columns[c.block]), *c.headers]) for c in columns}
    namesakes = Counter(map(_stem, columns))
    uses = Counter((_stem(column), text) for column in columns for text in headers[column])
    renamed = []
    for column in columns:
        telling = [text for text in headers[column] if uses[_stem(column), text] == 1]
        if namesakes[_stem(column)] > 1 and telling:
            several_fields = len(namesakes) > 1 and telling[0] != column.name
            name = f"{telling[0]} {column.name}" if several_fields else telling[0]
            column = replace(column, name=name, headers=tuple(dict.fromkeys([*column.headers, *telling])))
        renamed.append(column)
    return renamed
