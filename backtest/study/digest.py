"""Digests that tell when a plugin's code or options have changed."""

import hashlib
import json
import sys
from io import BytesIO
from time import time
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from backtest.api.plugin import DEFINED, Plugin
from backtest.study.code import DIGEST
from backtest.study.imports import files_of, hash_files, imported_by_code, local_files

_GENERATED = ("__pydantic", "_abc", "__signature__", "__annotat", "model_config", "__slotnames__")


def _instructions(code: CodeType) -> tuple[Any, ...]:
    """Without the name of the file, which in a notebook changes with each kernel."""
    constants = [sorted(map(repr, one)) if isinstance(one, frozenset) else one for one in code.co_consts]
    arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
    names = repr((code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars))
    return code.co_code, code.co_exceptiontable, constants, arguments, names, code.co_firstlineno


def _members(cls: type) -> list[tuple[str, Any]]:
    return [item for item in vars(cls).items() if not item[0].startswith(_GENERATED)]


def _is_importable(cls: type) -> bool:
    top = sys.modules.get(cls.__module__.partition(".")[0])
    return bool(top and top.__spec__ and top.__name__ != "__main__" and "<locals>" not in cls.__qualname__)


def _described(*parts: object) -> None:
    """Stands in a digest's pickle, which is never loaded."""


class _Describer(cloudpickle.Pickler):  # type: ignore[misc]
    """Gives the same bytes in every process, and notes the modules that a pickle would only name."""

    def __init__(self, file: BytesIO) -> None:
        super().__init__(file)
        self.named: set[str] = set()

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            self.named.update(imported_by_code(value))
            return _described, _instructions(value)
        if isinstance(value, ModuleType):
            self.named.add(value.__name__.partition(".")[0])
            return _described, (value.__name__,)
        if not isinstance(value, type | FunctionType):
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


def _by_value(value: object) -> str:
    """A hash of an object, and of the source of all that it calls which is not installed."""
    content, named = _pickled(value)
    sources = hash_files(local_files(named)).encode()
    return hashlib.sha256(content + sources).hexdigest()


def _class_digest(cls: type) -> str:
    top = cls.__module__.partition(".")[0]
    if loaded := getattr(sys.modules.get(top), DIGEST, None):
        return str(loaded)
    if not _is_importable(cls):
        return _by_value(_members(cls))  # in a notebook or script: the methods, with the globals they use
    # After an edit, this process runs the old code until a reload. No other run may reuse that work.
    files, defined = local_files([top]) or files_of(top), DEFINED.get(cls, time())
    if any(defined < file.stat().st_mtime < time() for file in files):
        return hash_files(files) + str(defined)
    return hash_files(files)


def digest(plugin: Plugin, known: dict[type, str]) -> str:
    """A hash of a plugin's class, code and options. `known` keeps the classes' digests for one study."""
    state = [dict(plugin), plugin.__pydantic_private__]
    try:
        parts = [json.dumps(state, default=_by_value)]
    except (TypeError, ValueError):  # keys that JSON does not have
        parts = [_by_value(state)]
    for cls in type(plugin).__mro__:
        if cls not in Plugin.__mro__:
            if cls not in known:
                known[cls] = _class_digest(cls)
            parts.append(f"{cls.__qualname__} {known[cls]}")
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()
