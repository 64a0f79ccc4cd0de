"""Pickles plugins for workers, so that a traceback there still shows the lines of a script or notebook."""

import linecache
import marshal
import pickle
import sys
from functools import lru_cache
from io import BytesIO
from types import CodeType
from typing import Any, NamedTuple

import cloudpickle

from backtest.study.imports import imported_by_code
from backtest.study.live import home_of, module_data, pickled_data, with_data

_MEMOISED: Any = type(lru_cache(len))


def _with_source(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    if lines:
        linecache.cache[code.co_filename] = (sum(map(len, lines)), None, lines, code.co_filename)
    return code


def _memoised(function: Any, settings: dict[str, Any]) -> Any:
    return lru_cache(**settings)(function)


class ByValuePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle only names a function under `functools.cache`, even if no worker can import it."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _MEMOISED):
            home = value.__module__
            imported = home != "__main__" and getattr(sys.modules.get(home), "__spec__", None)
            if not imported or home in cloudpickle.list_registry_pickle_by_value():
                return _memoised, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class _Pickler(ByValuePickler):
    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would drop the name of its file
            self.modules.update(imported_by_code(value))
            linecache.checkcache(value.co_filename)
            return _with_source, (marshal.dumps(value), linecache.getlines(value.co_filename))
        self.modules.add(home_of(value))
        return super().reducer_override(value)


class _Parcel(NamedTuple):
    data: dict[tuple[str, str], bytes]
    pickled: bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return with_data, tuple(self)


def _pickled(value: object) -> tuple[bytes, dict[str, dict[str, Any]]]:
    buffer = BytesIO()
    pickler = _Pickler(buffer)
    pickler.dump(value)
    return buffer.getvalue(), module_data(pickler.modules)


def data_behind(value: object) -> dict[str, dict[str, Any]]:
    """By module: the global data of the local modules that an object's code uses."""
    return _pickled(value)[1]


def for_workers(value: object) -> bytes:
    """What `pickle.loads` turns back into `value`, in a process with the same Python."""
    pickled, data = _pickled(value)
    for name in cloudpickle.list_registry_pickle_by_value():  # these carry their data with them
        data.pop(name, None)
    return pickle.dumps(_Parcel(pickled_data(data), pickled))
