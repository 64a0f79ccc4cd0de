"""`engine.grid`: one forecaster for each setting."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from backtest.errors import InputError

_MOST_MEMBERS = 1000


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"({' '.join(map(_shown, value))})"
    return " ".join(str(value).split())


def _with(table: Mapping[str, Any], key: str, value: object) -> dict[str, Any]:
    """A copy of the table with one key set. A dotted key reaches into a table of options."""
    outer, dot, inner = key.partition(".")
    if not dot:
        return {**table, key: value}
    return {**table, outer: _with(table.get(outer) or {}, inner, value)}


@dataclass(frozen=True)
class GridMember:
    label: str
    table: dict[str, Any]
    values: dict[str, str]
    """By key, as the label shows them."""


def members(name: str, table: Mapping[str, Any], grid: Mapping[str, tuple[Any, ...]]) -> Iterator[GridMember]:
    """One for each combination of the grid's values."""
    count = prod(map(len, grid.values()))
    if count > _MOST_MEMBERS:
        raise InputError(f"the grid has {count:,} members, over the limit of {_MOST_MEMBERS:,}. Thin it out.")
    for key, values in grid.items():
        if key in table:
            raise InputError(f"{key} is set both in the table and in its grid. Remove one.")
        if len(set(map(_shown, values))) < len(values):
            raise InputError(f"the grid repeats a value of {key}. Give each once.")
    for values in product(*grid.values()):
        member = {"use": name, **table}
        for key, value in zip(grid, values):
            member = _with(member, key, value)
        shown = dict(zip(grid, map(_shown, values)))
        settings = ",".join(f"{key}={text}" for key, text in shown.items())
        yield GridMember(f"{name}[{settings}]", member, shown)


def with_members(names: Iterable[str], labels: list[str]) -> tuple[str, ...]:
    """The names, with that of a grid replaced by its members' labels."""
    expanded = []
    for name in names:
        its_members = [label for label in labels if label.startswith(f"{name}[") and label.endswith("]")]
        expanded += its_members if its_members and name not in labels else [name]
    return tuple(dict.fromkeys(expanded))
