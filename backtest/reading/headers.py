"""Names columns from the rows above their data."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from backtest.reading.dates import span_of
from backtest.reading.grid import Cells
from backtest.reading.names import key, label, names_attribute, names_dates, names_remark
from backtest.reading.table import Column

_NEAR, _DEEP = 4, 40  # header rows that make up a name, and that may choose a column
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


def told_apart(columns: Sequence[Column], date_columns: Sequence[Column]) -> list[Column]:
    """The columns of blocks side by side, renamed where all have one name, such as PX_LAST."""

    def stem(column: Column) -> str:
        """pandas and R number repeated names, and unnamed columns."""
        return re.sub(r"(?<=[a-z]{4})\.+\d+$|^(column|unnamed:) \d+$", "", column.name.lower())

    def caption(dated: Column) -> list[str]:
        texts = (_DATE_WORD.sub("", header).strip(" _.:-()") for header in dated.headers)
        return [text for text in texts if text and not text.isdigit()]

    counts, renamed = Counter(map(stem, columns)), []
    if max(counts.values(), default=0) < 2:
        return list(columns)
    headers = [(*caption(date_columns[column.block]), *column.headers) for column in columns]
    for column, own in zip(columns, headers):
        namesakes = [set(texts) for other, texts in zip(columns, headers) if stem(other) == stem(column)]
        telling = [text for text in own if sum(text in texts for texts in namesakes) == 1]
        if len(namesakes) > 1 and telling:
            name = (
                telling[0] if len(counts) == 1 or telling[0] == column.name else f"{telling[0]} {column.name}"
            )
            column = replace(column, name=name, headers=tuple(dict.fromkeys([*column.headers, *telling])))
        renamed.append(column)
    return renamed
