"""Pickles plugins for workers, so that a traceback there still shows the lines of a script or notebook."""

import linecache
import marshal
import pickle
from contextlib import suppress
from functools import lru_cache
from io import BytesIO
from types import CodeType
from typing import Any

import cloudpickle

from backtest.study.imports import RUN_AFRESH, imported_by_code, namespace_of
from backtest.study.live import apply_data, global_data, local_globals, module_of, pickled_data

_MEMOISED: Any = type(lru_cache(len))


def travels_by_value(module: str) -> bool:
    """Whether a worker cannot be asked to import a module: a script, a notebook or a study's file."""
    return module == "__main__" or module in RUN_AFRESH or not namespace_of(module).get("__spec__")


def _with_source(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    if lines:
        linecache.cache[code.co_filename] = (sum(map(len, lines)), None, lines, code.co_filename)
    return code


def _memoised(function: Any, settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


class CodePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles one value into `content`, and notes the `modules` and `memoised` functions that it uses."""

    def __init__(self, value: object) -> None:
        buffer = BytesIO()
        super().__init__(buffer)
        self.modules: set[str] = set()
        self.memoised: list[Any] = []
        self.dump(value)
        self.content = buffer.getvalue()

    def reduce_code(self, code: CodeType) -> tuple[Any, ...]:
        """cloudpickle would drop the name of its file."""
        linecache.checkcache(code.co_filename)
        return _with_source, (marshal.dumps(code), linecache.getlines(code.co_filename))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.modules.update(imported_by_code(value))
            return self.reduce_code(value)
        self.modules.add(module_of(value))
        if isinstance(value, _MEMOISED):
            self.memoised.append(value)
            if travels_by_value(value.__module__):  # cloudpickle would only name it
                return _memoised, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def clear_caches(plugin: object) -> None:
    """Empty each `functools.cache` in a plugin's code, which may hold a file as an earlier run read it."""
    home = type(plugin).__module__
    # A notebook has other caches too, so there only those count that the plugin refers to.
    values = [] if travels_by_value(home) else list(namespace_of(home).values())
    with suppress(Exception):  # a run says why it cannot be pickled
        pickler = CodePickler(plugin)
        values += pickler.memoised
        values += local_globals(pickler.modules).values()
    for value in values:
        if isinstance(value, _MEMOISED):
            value.cache_clear()


def for_workers(value: object) -> bytes:
    """What `from_parent` turns back into `value`, in a process with the same Python."""
    pickler = CodePickler(value)
    data = pickled_data(global_data(pickler.modules))
    imported = {name: content for name, content in data.items() if not travels_by_value(name[0])}
    return pickle.dumps((imported, pickler.content))


def from_parent(pickled: bytes) -> Any:
    """In a worker: the value that `for_workers` was given."""
    data, content = pickle.loads(pickled)
    apply_data(data)
    return pickle.loads(content)
