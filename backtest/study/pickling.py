"""Pickles plugins for workers, so that a traceback there still shows the lines of a script or notebook."""

import linecache
import marshal
from io import BytesIO
from types import CodeType
from typing import Any

import cloudpickle


def _with_source(marshalled: bytes, lines: list[str]) -> CodeType:
    code: CodeType = marshal.loads(marshalled)
    if lines:
        linecache.cache[code.co_filename] = (sum(map(len, lines)), None, lines, code.co_filename)
    return code


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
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
