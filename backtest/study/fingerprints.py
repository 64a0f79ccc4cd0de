"""Fingerprints of plugins and other objects, which are the same in every process."""

import sys
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from pydantic import BaseModel

from backtest.api.plugin import Plugin
from backtest.fingerprint import fingerprint, fingerprint_bytes
from backtest.study.imports import RUN_AFRESH, Packages, top_level
from backtest.study.live import global_data, pickled_data
from backtest.study.pickling import CodePickler, travels_by_value

_GENERATED = ("__pydantic", "_abc", "__signature__", "__annotat", "model_config", "__slotnames__")
"""How the names begin of what Python and pydantic add to a class. Nobody wrote those members."""


def _members(cls: type) -> list[tuple[str, Any]]:
    members = [(name, member) for name, member in vars(cls).items() if not name.startswith(_GENERATED)]
    if issubclass(cls, BaseModel):  # which takes the defaults of its fields out of the class
        for name, field in cls.model_fields.items():
            members.append((name, (field.default, field.default_factory)))
    return members


def _is_jitted(value: object) -> bool:
    if "numba" not in sys.modules or not callable(value):
        return False
    from numba.extending import is_jitted

    return bool(is_jitted(value))


def _described(*parts: object) -> None:
    """Stands for a constructor in a description, which is never loaded."""


class _Describer(CodePickler):
    """Leaves out of a pickle all that differs from one process to the next."""

    def persistent_id(self, value: object) -> object:
        # A pickle shows whether equal texts are one object, how an array lies in memory, and a set's order.
        if type(value) is str:
            return bytearray(value, "utf-8", "backslashreplace")
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return bytearray(fingerprint_bytes(repr((value.dtype, value.shape)), value.tobytes()))
        if isinstance(value, set | frozenset) and all(type(item) is str for item in value):
            return sorted(value)
        return None

    def reduce_code(self, code: CodeType) -> tuple[Any, ...]:
        """Without the name of its file, which in a notebook changes with each kernel."""
        arguments = (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags)
        names = repr((code.co_name, code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars))
        instructions = (code.co_code, code.co_exceptiontable, code.co_consts, code.co_firstlineno)
        return _described, (instructions, arguments, names)

    def _reduce_class(self, cls: type) -> Any:
        """cloudpickle would add a random number to a class that it cannot import."""
        self.modules.update(str(base.__module__) for base in cls.__mro__)
        name = (cls.__qualname__, cls.__bases__)
        is_plugin = issubclass(cls, Plugin)
        is_nested = "<locals>" in cls.__qualname__
        if is_plugin and cls.__module__ in RUN_AFRESH and not is_nested:
            return _described, name  # its file counts in its place
        if is_nested or travels_by_value(top_level(str(cls.__module__))):
            return _described, name, _members(cls)  # as the state, members may refer to their class
        if is_plugin:
            return _described, (cls.__module__, *name)
        return super().reducer_override(cls)

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type):
            return self._reduce_class(value)
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return _described, (value.__name__,)
        if _is_jitted(value):  # its own pickle holds a random number
            return _described, (value.py_func, repr(getattr(value, "targetoptions", None)))
        return super().reducer_override(value)


def value_fingerprint(value: object) -> str:
    """Of an object alone, without the files and libraries behind it."""
    return fingerprint(_Describer(value).content)


def plugin_fingerprint(plugin: Plugin, packages: Packages) -> str:
    """Of a plugin's options and code, and of the modules, global data and libraries that it uses."""
    # In the copy every option counts as given, so that spelling out a default changes nothing.
    description = _Describer(plugin.model_copy(update=dict(plugin)))
    data = global_data(description.modules)
    sendable = [(name, data[name]) for name in pickled_data(data)]
    modules = [*description.modules, *getattr(plugin, "__backtest_imports__", ())]
    homes = [cls.__module__ for cls in type(plugin).__mro__ if cls not in Plugin.__mro__]
    return fingerprint(description.content, value_fingerprint(sendable), packages.fingerprint(modules, homes))
