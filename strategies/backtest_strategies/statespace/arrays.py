"""The arrays that the compiled code works on."""

import math

import numpy as np
from numpy.typing import NDArray

from backtest import Floats

Ints = NDArray[np.int64]
Size = tuple[int, ...]
"""A size, as a tuple of that length: the compiler knows a tuple's length, and unrolls the loops over it."""


def allocate(shapes: list[tuple[int, ...]], lanes: int) -> tuple[Floats, list[Floats]]:
    """Empty memory, and arrays in it of these shapes and a last axis of `lanes`.

    It starts on a cache line, so that no vector lies across two.
    """
    sizes = [math.prod(shape) * lanes for shape in shapes]
    memory, arrays = np.empty(sum(sizes) + 8), []
    first = -memory.ctypes.data % 64 // 8
    for shape, size in zip(shapes, sizes):
        arrays.append(memory[first : first + size].reshape(*shape, lanes))
        first += size
    return memory, arrays
