"""Compilation with numba, cached on disk so that it happens once and not in every worker."""

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """`numba.njit`. The cache lies beside the source, else in the user's cache, else lasts for this run."""
    # Sums may be reordered and fused, the same way on every run; NaN and infinity keep their meaning.
    jit = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})
    try:
        return cast(Function, jit(function))
    except RuntimeError:  # nowhere to write; workers inherit the variable
        folder = tempfile.mkdtemp(prefix="backtest-numba-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        numba.config.CACHE_DIR = os.environ["NUMBA_CACHE_DIR"] = folder
        return cast(Function, jit(function))
