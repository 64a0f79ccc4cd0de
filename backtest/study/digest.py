"""Digests that tell when a plugin's code or options have changed."""

import hashlib
import json
import sys
from io import BytesIO
from pathlib import Path
from time import time
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from pydantic import BaseModel

from backtest.api.plugin import DEFINED, Plugin
from backtest.study.code import DIGEST
from backtest.study.imports import files_of, hash_files, imported_by_code, local_files
from backtest.study.live import pickled_data
from backtest.study.pickling import ByValuePickler, data_behind

_GENERATED = ("__pydantic", "_abc", "__signature__", "__annotat", "model_config", "__slotnames__")


class _Source(NamedTuple):
    hash: str
    written: float
    """When the last of its files was, leaving out any that are dated in the future."""


Sources = dict[str, _Source]
"""By package. One serves a whole study, so that its plugins have each package read once."""


def _instructions(code: CodeType) -> tuple[Any, ...]:
    """Without the name of the file, which in a notebook changes with each kernel."""
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    names = repr((code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars))
    return code.co_code, code.co_exceptiontable, code.co_consts, arguments, names, code.co_firstlineno


def _members(cls: type) -> list[tuple[str, Any]]:
    members = [item for item in vars(cls).items() if not item[0].startswith(_GENERATED)]
    if issubclass(cls, BaseModel):  # which takes the defaults of its fields out of the class
        members += [(name, (one.default, one.default_factory)) for name, one in cls.model_fields.items()]
    return members


def _is_importable(cls: type) -> bool:
    top = sys.modules.get(cls.__module__.partition(".")[0])
    return bool(top and top.__spec__ and top.__name__ != "__main__" and "<locals>" not in cls.__qualname__)


def _described(*parts: object) -> None:
    """Stands in a digest's pickle, which is never loaded."""


class _Describer(ByValuePickler):
    """Gives the same bytes in every process, and notes the modules that a pickle would only name."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.named: set[str] = set()

    def persistent_id(self, value: object) -> list[str] | None:
        """The order of a set of text differs from one process to the next."""
        if isinstance(value, set | frozenset) and all(type(one) is str for one in value):
            return sorted(value)
        return None

    def reducer_override(self, value: Any) -> Any:
        if type(value).__module__ == "numba.core.registry":  # its own pickle holds a random number
            return _described, (value.py_func, repr(value.targetoptions))
        if isinstance(value, CodeType):
            self.named.update(imported_by_code(value))
            return _described, _instructions(value)
        if isinstance(value, ModuleType):
            self.named.add(value.__name__.partition(".")[0])
            return _described, (value.__name__,)
        if not isinstance(value, type | FunctionType):
            if callable(value):  # such as a function under a decorator, which a pickle may only name
                self.named.add(str(getattr(value, "__module__", "")).partition(".")[0])
            return super().reducer_override(value)
        home = str(value.__module__).partition(".")[0]
        self.named.add(home)
        if isinstance(value, type) and not _is_importable(value):
            # cloudpickle would add a random number. As the state, members may refer to their class.
            return _described, (value.__qualname__, value.__bases__), _members(value)
        return super().reducer_override(value)


def _pickled(value: object) -> tuple[bytes, set[str]]:
    buffer = BytesIO()
    describer = _Describer(buffer)
    describer.dump(value)
    return buffer.getvalue(), describer.named


def _loadings(files: list[Path]) -> list[float]:
    """A mark for each import or reload of those of these files that were edited while this process ran.

    It may hold their old code, so no other process may reuse its work, nor it after a reload.
    """
    began = min(DEFINED.values())
    edited = {str(file) for file in files if began < file.stat().st_mtime < time()}
    if not edited:
        return []
    specs = [getattr(module, "__dict__", {}).get("__spec__") for module in list(sys.modules.values())]
    loaded = [spec for spec in specs if spec and spec.origin in edited]
    return sorted(vars(spec).setdefault("_backtest_first_seen", time()) for spec in loaded)


def _by_value(value: object) -> str:
    """A hash of an object, and of the source of all that it calls which is not installed."""
    content, named = _pickled(value)
    files = local_files(named)
    return hashlib.sha256(content + repr((hash_files(files), _loadings(files))).encode()).hexdigest()


def _source(package: str) -> _Source:
    files = local_files([package]) or files_of(package)
    times = [file.stat().st_mtime for file in files]
    return _Source(hash_files(files), max((one for one in times if one < time()), default=0.0))


def _class_digest(cls: type, known: Sources) -> str:
    top = cls.__module__.partition(".")[0]
    if loaded := getattr(sys.modules.get(top), DIGEST, None):
        return str(loaded)
    if not _is_importable(cls):
        return _by_value(_members(cls))  # in a notebook or script: the methods, with the globals they use
    if top not in known:
        known[top] = _source(top)
    # After an edit, this process runs the old code until a reload. No other run may reuse that work.
    if cls in DEFINED and DEFINED[cls] < known[top].written:
        return f"{known[top].hash} {DEFINED[cls]}"
    return known[top].hash


def data_digest(plugin: Plugin) -> str:
    """A hash of the global data in the local modules that a plugin uses; empty if there is none."""
    data = data_behind(plugin)
    values = [(place, data[place[0]][place[1]]) for place in pickled_data(data)]
    return hashlib.sha256(_pickled(values)[0]).hexdigest() if values else ""


def digest(plugin: Plugin, known: Sources) -> str:
    """A hash of a plugin's class, code and options."""
    state = [dict(plugin), plugin.__pydantic_private__]
    try:
        options = json.dumps(state, default=_by_value)
    except (TypeError, ValueError):  # keys that JSON does not have
        options = _by_value(state)
    classes = [cls for cls in type(plugin).__mro__ if cls not in Plugin.__mro__]
    parts = [options, *(f"{cls.__qualname__} {_class_digest(cls, known)}" for cls in classes)]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
