"""Pickles plugins for workers, so that a traceback there still shows the lines of a script or notebook."""

import linecache
import marshal
import sys
from functools import lru_cache
from io import BytesIO
from types import CodeType
from typing import Any

import cloudpickle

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
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle would drop the name of its file
            linecache.checkcache(value.co_filename)
            return _with_source, (marshal.dumps(value), linecache.getlines(value.co_filename))
        return super().reducer_override(value)


def for_workers(value: object) -> bytes:
    """What `pickle.loads` turns back into `value`, in a process with the same Python."""
    buffer = BytesIO()
    _Pickler(buffer).dump(value)
    return buffer.getvalue()
