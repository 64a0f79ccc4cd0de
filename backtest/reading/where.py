"""The `where` setting: keeps the rows of one market in a file that holds several."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from backtest.accounts import USED
from backtest.notices import note
from backtest.reading.grid import HEAD, CellGrid, Cells, Mask, NoTableError, cells_where, is_value
from backtest.reading.names import label, nearest, same_name


def matching_rows(grid: CellGrid, where: Mapping[str, str]) -> CellGrid:
    """The headers, and the rows below them that have each of these values in the column so named."""
    for name, value in where.items():
        head = grid.rows(slice(HEAD)).cells
        places = np.argwhere(cells_where(partial(same_name, name), head))
        if not len(places):
            header = max(head.tolist() or [[]], key=lambda row: sum(map(_is_text, row)))
            raise NoTableError(f"where: there is no column {name!r}. {nearest(name, header)}")
        top, position = places[0]
        first = _first_row_of_values(grid, top + 1)
        codes, cells = grid.coded_column(position)
        below = pd.unique(codes[first:])
        is_kept = np.zeros(len(cells), bool)
        is_kept[below] = equal_to(cells[below], value)
        if not is_kept.any():
            raise NoTableError(f"where: no row has {name} = {value!r}. {nearest(value, cells[below])}")
        is_kept |= cells == head[top, position]  # a repeated header may bring new dates
        unwanted = ~is_kept[codes]
        unwanted[:first] = False
        if not unwanted.any():
            idle = note(f"`where` left out nothing: every row has {name} = {value!r:.60}.")
            grid = replace(grid, notices=(*grid.notices, idle))
        grid = grid.noting_columns([position], USED)
        grid = grid.without(unwanted, "not chosen by `where`", cells[codes])
    return grid


def _first_row_of_values(grid: CellGrid, start: int) -> int:
    """The first from `start` on that has a number or a date, or else `start`."""
    for top in range(start, len(grid.lines), HEAD):
        for row, cells in enumerate(grid.rows(slice(top, top + HEAD)).cells, top):
            if any(map(is_value, cells)):
                return row
    return start


def _is_text(cell: object) -> bool:
    return bool(label(cell)) and not is_value(cell)


def _loosely(text: str) -> str:
    """Without case, or the leading zeros that a spreadsheet takes from a code."""
    return text.lstrip("0") if text.isdigit() else text.casefold()


def equal_to(column: Cells, value: str) -> Mask:
    exact = cells_where(lambda cell: label(cell) == value, column)
    return (
        exact if exact.any() else cells_where(lambda cell: _loosely(label(cell)) == _loosely(value), column)
    )


def where_setting(where: Mapping[str, str], flag: str = "--where") -> str:
    """How a message tells the user to choose these rows."""
    keys = [name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"' for name in where]
    pairs = ", ".join(f'{name} = "{value:.80}"' for name, value in zip(keys, where.values()))
    flags = " ".join(f"{flag} {shlex.quote(f'{name}={value:.80}')}" for name, value in where.items())
    return f"where = {{ {pairs} }} ({flags} on the command line)"
