"""The data in local modules as this process holds it, which `mymodule.K = 2` sets apart from their files."""

import pickle
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import is_dataclass
from datetime import date, timedelta
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path, PurePath
from types import ModuleType, NoneType, SimpleNamespace
from typing import Any

import numpy as np

from backtest.study.imports import PROGRAM, imported_by_file, is_installed, namespace_of, top_level

GlobalName = tuple[str, str]
"""A module, and a name in it."""

_SCALARS = (NoneType, int, float, complex, str, bytes, date, timedelta, PurePath, np.generic)
_DEEPEST = 10
_APPLIED: dict[GlobalName, bytes] = {}
"""In a worker. Each value is set once, so that a module's caches last between blocks."""


def _is_data(value: Any, depth: int = 0) -> bool:
    if isinstance(value, _SCALARS):
        return True
    if isinstance(value, np.ndarray):
        return not value.dtype.hasobject
    if str(type(value).__module__).startswith("pandas"):  # a proxy's may be a property
        return type(value).__name__ in ("Series", "DataFrame")
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple | set | frozenset):
        parts = list(value)
    elif isinstance(value, SimpleNamespace) or is_dataclass(type(value)):
        parts = list(getattr(value, "__dict__", {}).values())
    else:
        return False
    return depth < _DEEPEST and all(_is_data(part, depth + 1) for part in parts)


@cache
def _left_alone() -> set[str]:
    """This program, and the plugin packages, whose settings are their options."""
    return {*PROGRAM, *(top_level(point.module) for point in entry_points(group="backtest"))}


def module_of(value: object) -> str:
    """A module's name, or that of the module which defines a function or class; else empty."""
    if isinstance(value, ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", "")) if callable(value) else ""


def local_globals(modules: Iterable[str]) -> dict[GlobalName, Any]:
    """The globals of those of these modules that are loaded and local, and of all such that they use."""
    waiting = sorted(modules)
    by_name: dict[GlobalName, Any] = {}
    for module in waiting:
        namespace = namespace_of(module)
        file = namespace.get("__file__")
        if not file or is_installed(file) or top_level(module) in _left_alone():
            continue
        used = set(imported_by_file(Path(file)))
        if namespace.get("__spec__"):  # else it is a file that a study names, whose globals travel with it
            values = {name: value for name, value in namespace.items() if not name.startswith("__")}
            by_name |= {(module, name): value for name, value in values.items()}
            used.update(map(module_of, values.values()))
        waiting += sorted(used.difference(waiting))
    return by_name


def global_data(modules: Iterable[str]) -> dict[GlobalName, Any]:
    """Those of `local_globals` that are data."""
    return {name: value for name, value in local_globals(modules).items() if _is_data(value)}


def pickled_data(data: Mapping[GlobalName, Any]) -> dict[GlobalName, bytes]:
    """Those of the values that can be pickled."""
    pickled = {}
    for name, value in data.items():
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            pickled[name] = pickle.dumps(value)
    return pickled


def apply_data(data: Mapping[GlobalName, bytes]) -> None:
    """In a worker: make its modules hold what they held where the data were pickled."""
    for (module, name), content in data.items():
        if _APPLIED.get((module, name)) == content:
            continue
        try:
            namespace = vars(import_module(module))
        except ModuleNotFoundError:  # if the plugin needs it, loading the plugin will say so
            continue
        present = namespace.get(name)
        # An equal value stays, as defaults and other modules may refer to that very object.
        if name not in namespace or not _is_data(present) or pickle.dumps(present) != content:
            namespace[name] = pickle.loads(content)
        _APPLIED[module, name] = content
