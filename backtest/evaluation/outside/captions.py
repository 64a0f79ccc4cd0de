"""Captions such as "Baseline" and "Adverse", which divide a sheet into parts that are not one series."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from backtest.notices import Notice, caution
from backtest.reading.column import Column
from backtest.reading.grid import CellGrid
from backtest.reading.names import few, label
from backtest.reading.origins import date_within, find_forecasts, is_time
from backtest.reading.settings import Reading
from backtest.reading.table import DataTable

_OF_ONE_SERIES = re.compile(
    r"(actual|outturn|histor|estimate|forecast|project|annual|year|quarter|month|average)\w*|[ef]|[hq]\d",
    re.IGNORECASE,
)
"""Words that divide one series by its periods."""


def _caption_in(text: str) -> str:
    """What a cell says beyond its date and the kind of its periods."""
    if is_time(text):
        return ""
    date = date_within(text)
    date_words = str(date).split() if is_time(date) else []
    words = [word for word in re.split(r"[\s_()]+", text) if word not in date_words and not is_time(word)]
    return " ".join(word for word in words if not _OF_ONE_SERIES.fullmatch(word)).strip()


def _merged(captions: Iterable[str], unit: str) -> Notice:
    return caution(
        f"{unit} under different captions ({few(captions, 4)}) are judged as one series.",
        "Give each scenario or forecaster a file of its own. If they are one series, remove the captions.",
    )


def find_captioned_forecasts(grid: CellGrid, settings: Reading) -> DataTable:
    """As `find_forecasts`, with a caution if a text divides the rows: alone, or beside their dates."""
    table = find_forecasts(grid, settings)
    lines = table.date_columns[0].lines
    is_between = (grid.lines > lines.min()) & (grid.lines < lines.max()) & ~np.isin(grid.lines, lines)
    captions = []
    for row in grid.cells[is_between]:
        texts = set(map(label, row)) - {""}
        if len(texts) == 1:
            captions.append(_caption_in(texts.pop()))
    origins = grid.cells[np.isin(grid.lines, lines)][:, grid.places == table.date_columns[0].place].ravel()
    beside_dates = dict.fromkeys(_caption_in(cell) for cell in pd.unique(origins) if isinstance(cell, str))
    if len({caption.casefold() for caption in beside_dates}) > 1:
        captions += beside_dates
    if any(captions):
        table.notices.append(_merged(dict.fromkeys(filter(None, captions)), "Rows"))
    return table


def about_column_captions(columns: Sequence[Column]) -> Iterator[Notice]:
    """Of a wide table's columns of periods or rounds. A title over only one of them divides nothing."""
    by_column = [frozenset(map(_caption_in, column.headers)) - {""} for column in columns]
    for first, second in combinations(dict.fromkeys(by_column), 2):
        if first - second and second - first:
            yield _merged([*sorted(first - second), *sorted(second - first)], "Columns")
            return
