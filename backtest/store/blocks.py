"""Finished blocks, each in a file named by its key."""

import json
import math
import re
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from backtest.api.history import Floats
from backtest.atomic import move
from backtest.fingerprint import seal, unseal

_OURS = re.compile(r"[0-9a-f]{32}\.(block|part|npz)")  # release 0.1 wrote npz
_FLOAT = "<f8"


class BlockFailure(NamedTuple):
    """The origins of a block that failed in one way."""

    kind: str
    """Equal for failures that differ only in their figures."""
    row: int
    """Of the first."""
    origins: int
    traceback: str


class FitRecord(NamedTuple):
    """One origin's row of `fits.csv`, and its parameters."""

    status: str
    message: str
    loglik: float
    seconds: float
    parameters: dict[str, float]
    crossed: int = 0
    """The number of forecasts whose quantiles had to be sorted."""


class BlockForecasts(NamedTuple):
    prices: Floats
    """(origins, targets, horizons)"""
    quantiles: Floats
    """(origins, targets, horizons, levels); no levels if the forecaster gave none."""
    fits: list[FitRecord]
    """By origin."""
    failures: list[BlockFailure]

    @property
    def has_failed(self) -> bool:
        return any(fit.status == "failed" for fit in self.fits)


class BlockStore:
    """A file has a line with a checksum, a line of JSON, and then the floats of the prices and quantiles."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(exist_ok=True)

    def load(self, key: str) -> BlockForecasts | None:
        """None if the block is absent or damaged."""
        try:
            content = unseal((self._folder / f"{key}.block").read_bytes(), key)
        except OSError:
            return None
        if content is None:
            return None
        about, _, floats = content.partition(b"\n")
        shape, levels, fits, failures = json.loads(about)
        prices, quantiles = np.split(np.frombuffer(floats, _FLOAT), [math.prod(shape)])
        return BlockForecasts(
            prices.reshape(shape),
            quantiles.reshape(*shape, levels),
            [FitRecord(*fit) for fit in fits],
            [BlockFailure(*failure) for failure in failures],
        )

    def save(self, key: str, answers: BlockForecasts) -> None:
        about = json.dumps(
            [answers.prices.shape, answers.quantiles.shape[-1], answers.fits, answers.failures]
        )
        floats = np.append(answers.prices, answers.quantiles).astype(_FLOAT)
        content = about.encode() + b"\n" + floats.tobytes()
        part = self._folder / f"{key}.part"
        try:
            part.write_bytes(seal(content, key))
            move(part, part.with_suffix(".block"))
        finally:
            part.unlink(missing_ok=True)

    def prune(self, keys: Container[str]) -> None:
        """Delete the blocks that are not among `keys`, and no other file."""
        for path in self._folder.iterdir():
            if _OURS.fullmatch(path.name) and (path.suffix != ".block" or path.stem not in keys):
                with suppress(OSError):  # the results are complete, and the next run tries again
                    path.unlink()
