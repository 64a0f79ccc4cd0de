"""The arrays that the compiled code works on."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from backtest import Floats

Ints = NDArray[np.int64]
Shapes = tuple[tuple[int, ...], ...]
Size = tuple[int, ...]
"""A size, as a tuple of that length: the compiler knows a tuple's length, and unrolls the loops over it."""


@lru_cache(maxsize=16)
def _layout(shapes: Shapes, lanes: int) -> tuple[list[tuple[tuple[int, ...], int]], int]:
    """Each array's full shape and first place, and the size of them all."""
    places = []
    size = 0
    for shape in shapes:
        places.append(((*shape, lanes), size))
        size += math.prod(shape) * lanes
    return places, size


def allocate(shapes: Shapes, lanes: int) -> tuple[Floats, list[Floats]]:
    """Empty memory, and arrays in it of these shapes and a last axis of `lanes`.

    It starts on a cache line, so that no vector lies across two.
    """
    places, size = _layout(shapes, lanes)
    memory = np.empty(size + 8)
    memory = memory[-memory.ctypes.data % 64 // 8 :]
    return memory, [np.ndarray(shape, np.float64, memory, 8 * first) for shape, first in places]
