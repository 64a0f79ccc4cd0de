"""The data in local modules as this process holds it, which `mymodule.K = 2` sets apart from their files."""

import pickle
import sys
from collections.abc import Iterable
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

from backtest.study.imports import PROGRAM, imported_by_file, is_installed

_SCALARS = (NoneType, int, float, complex, str, bytes, date, timedelta, PurePath, np.generic)
_DEEPEST = 10
_APPLIED: dict[tuple[str, str], bytes] = {}
"""In a worker, by module and name. Each value is set once, so that a module's caches last between blocks."""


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
    return {*PROGRAM, *(one.module.partition(".")[0] for one in entry_points(group="backtest"))}


def home_of(value: object) -> str:
    """A module's name, or that of the module which defines a function or class; else empty."""
    if isinstance(value, ModuleType):
        return value.__name__
    return str(getattr(value, "__module__", "")) if callable(value) else ""


def module_data(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """By module: the data of those of these that are loaded and local, and of all such that they use."""
    waiting, found = sorted(names), {}
    for name in waiting:
        namespace = getattr(sys.modules.get(name), "__dict__", {})
        file = namespace.get("__file__")
        if not (file and namespace.get("__spec__")) or is_installed(file):
            continue
        if name.partition(".")[0] in _left_alone():
            continue
        own = {key: value for key, value in namespace.items() if not key.startswith("__")}
        found[name] = {key: value for key, value in own.items() if _is_data(value)}
        used = {*map(home_of, own.values()), *imported_by_file(Path(file))}
        waiting += sorted(used.difference(waiting))
    return found


def pickled_data(data: dict[str, dict[str, Any]]) -> dict[tuple[str, str], bytes]:
    found = {}
    for module, values in data.items():
        for name, value in values.items():
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                found[module, name] = pickle.dumps(value)
    return found


def with_data(data: dict[tuple[str, str], bytes], pickled: bytes) -> Any:
    """In a worker: the pickled object, once its modules hold what they held where it was pickled."""
    for (module, name), content in data.items():
        if _APPLIED.get((module, name)) != content:
            namespace, value = vars(import_module(module)), pickle.loads(content)
            present = namespace.get(name)
            # An equal value stays, as defaults and other modules may refer to that very object.
            if name not in namespace or not _is_data(present) or pickle.dumps(present) != content:
                namespace[name] = value
            _APPLIED[module, name] = content
    return pickle.loads(pickled)
