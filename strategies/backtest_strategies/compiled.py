"""Compilation with numba, cached on disk so that it happens once and not in every worker."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cached_property, update_wrapper
from operator import attrgetter
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])


def _jit(function: Callable[..., object]) -> Any:
    import numba

    # Sums may be reordered and fused, the same way on every run; NaN and infinity keep their meaning.
    fastmath = {"contract", "reassoc", "nsz"}
    jit = numba.njit(cache=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)
    try:
        return jit(function)
    except RuntimeError:  # nowhere to write; workers inherit the variable
        folder = tempfile.mkdtemp(prefix="backtest-numba-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = folder
        return jit(function)


class _Compiled:
    """Stands for a compiled function, so that numba is imported only when one is called."""

    def __init__(self, function: Callable[..., object]) -> None:
        update_wrapper(self, function)
        self._function = function

    @cached_property
    def _dispatcher(self) -> Any:
        return _jit(self._function)

    # A call goes straight to numba: a method in between would cost as much as the smaller functions do.
    __call__ = property(attrgetter("_dispatcher"))

    @property
    def _numba_type_(self) -> Any:
        """How numba sees it from inside another compiled function."""
        return self._dispatcher._numba_type_


def compiled(function: Function) -> Function:
    """`numba.njit`. The cache lies beside the source, else in the user's cache, else lasts for this run."""
    return cast(Function, _Compiled(function))
