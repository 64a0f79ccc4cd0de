"""Compilation with numba, cached on disk so that it happens once and not in every worker.

Numba is slow to import, so nothing here imports it until a compiled function is called.
"""

import atexit
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., object])

_OPTIONS = {
    "error_model": "numpy",
    # Sums may be reordered and fused, the same way on every run; NaN and infinity keep their meaning.
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


class _LazyFunction:
    """Stands for a compiled function."""

    def __init__(self, function: Callable[..., object]) -> None:
        update_wrapper(self, function)
        self._function = function

    @cached_property
    def dispatcher(self) -> Any:
        return _jit(self._function)

    # A call goes straight to numba: a method in between would cost as much as the smaller functions do.
    __call__ = property(attrgetter("dispatcher"))


@cache
def _numba() -> Any:
    """The library, once it knows what a `_LazyFunction` is inside another compiled function."""
    import numba
    from numba.extending import typeof_impl

    typeof_impl.register(_LazyFunction)(lambda function, _: numba.typeof(function.dispatcher))
    return numba


def _use_temporary_cache() -> None:
    """For this process and the workers that it starts, which inherit the variable."""
    folder = tempfile.mkdtemp(prefix="backtest-numba-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["NUMBA_CACHE_DIR"] = folder
    _numba().njit(lambda: 0)()  # numba reads its variables again whenever it compiles


@cache
def _checksum() -> int:
    """Of the files that shape the machine code of functions in other files."""
    here = Path(__file__)
    shared = [here, *sorted(here.with_name("statespace").glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in shared))


def _jit(function: Callable[..., object]) -> Any:
    # Numba's cache watches only the function's own file, but keeps each name apart.
    function.__qualname__ = f"{function.__name__}_{_checksum():08x}"
    njit = _numba().njit
    try:
        return njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # nowhere to write
        _use_temporary_cache()
    try:
        return njit(function, cache=True, **_OPTIONS)
    except RuntimeError:
        return njit(function, **_OPTIONS)


def compiled(function: Function) -> Function:
    """`numba.njit`. The cache lies beside the source, else in the user's cache, else lasts for this run."""
    return cast(Function, _LazyFunction(function))
