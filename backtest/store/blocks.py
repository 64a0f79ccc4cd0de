"""Finished blocks, each in a file named by its key."""

import json
import re
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import numpy as np

from backtest.api.history import Floats

_OURS = re.compile(r"[0-9a-f]{32}\.(npz|part)")


class BlockForecasts(NamedTuple):
    prices: Floats
    """(origins, targets, horizons)"""
    quantiles: Floats
    """(origins, targets, horizons, levels); no levels if the forecaster gave none."""
    fits: list[tuple[str, str, float, float, dict[str, float]]]
    """By origin: status, message, log-likelihood, seconds and parameters."""


class BlockStore:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(exist_ok=True)

    def load(self, key: str) -> BlockForecasts | None:
        """None if the block is absent or damaged."""
        try:
            with (
                (self._folder / f"{key}.npz").open("rb") as file,
                np.load(file, allow_pickle=False) as arrays,
            ):
                stored, fits = json.loads(arrays["fits"].tobytes())
                return BlockForecasts(arrays["prices"], arrays["quantiles"], fits) if stored == key else None
        except Exception:  # the archive's checksums turn damage into any of a dozen errors
            return None

    def save(self, key: str, answers: BlockForecasts) -> None:
        part, fits = self._folder / f"{key}.part", json.dumps([key, answers.fits]).encode()
        try:
            with part.open("wb") as file:
                np.savez(
                    file, prices=answers.prices, quantiles=answers.quantiles, fits=np.frombuffer(fits, "u1")
                )
            part.replace(part.with_suffix(".npz"))
        finally:
            part.unlink(missing_ok=True)

    def prune(self, keys: Container[str]) -> None:
        """Delete the blocks that are not among `keys`, and no other file."""
        for path in self._folder.iterdir():
            if _OURS.fullmatch(path.name) and (path.suffix == ".part" or path.stem not in keys):
                path.unlink()
