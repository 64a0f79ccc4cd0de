"""Making another library's model give the same forecasts in every run."""

import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

SEED = 0
NOT_REPEATABLE = (
    "the model is not repeatable: fitted twice to the same prices, it gave different forecasts. "
    "Give it a seed of its own, or choose another model"
)


def _parts(model: object) -> list[object]:
    """What a collection, an estimator or a splitter holds."""
    if isinstance(model, Mapping):
        return list(model.values())
    if isinstance(model, list | tuple):
        return list(model)
    if _is_estimator_or_splitter(model):
        return list(vars(model).values())
    return []


def _is_estimator_or_splitter(model: object) -> bool:
    if isinstance(model, type) or not hasattr(model, "__dict__"):
        return False
    return hasattr(model, "fit") or hasattr(model, "split")


def seed_parts(model: object) -> None:
    """Set each `random_state` that is None: the model's, and those of its steps, splitters and candidates."""
    visited = set()
    waiting = [model]
    while waiting:
        part = waiting.pop()
        if id(part) in visited:
            continue
        visited.add(id(part))
        if _is_estimator_or_splitter(part) and vars(part).get("random_state", SEED) is None:
            vars(part)["random_state"] = SEED
        waiting += _parts(part)


@contextmanager
def seeded() -> Iterator[None]:
    """For a model that draws from numpy's or Python's global generator. Both are put back afterwards."""
    numpy_state = np.random.get_state()  # noqa: NPY002
    python_state = random.getstate()
    np.random.seed(SEED)  # noqa: NPY002
    random.seed(SEED)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def repeat_message(first: ArrayLike, second: ArrayLike) -> str:
    """Of two forecasts from the same prices. Threads may add in any order, so rounding does not count."""
    return "" if np.allclose(first, second, rtol=1e-7, atol=1e-12, equal_nan=True) else NOT_REPEATABLE
