"""Finished blocks, each in a file named by its key."""

import json
import re
from collections.abc import Container
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from backtest.api.history import Floats

_OURS = re.compile(r"[0-9a-f]{32}\.(npz|part)")


class BlockFailure(NamedTuple):
    """The origins of a block that failed in one way."""

    kind: str
    """Equal for failures that differ only in their figures."""
    row: int
    """Of the first."""
    origins: int
    traceback: str


class BlockForecasts(NamedTuple):
    prices: Floats
    """(origins, targets, horizons)"""
    quantiles: Floats
    """(origins, targets, horizons, levels); no levels if the forecaster gave none."""
    fits: list[tuple[str, str, float, float, dict[str, float]]]
    """By origin: status, message, log-likelihood, seconds and parameters."""
    failures: list[BlockFailure]

    @property
    def has_failed(self) -> bool:
        return any(fit[0] == "failed" for fit in self.fits)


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
                stored, fits, failures = json.loads(arrays["fits"].tobytes())
                if stored != key:
                    return None
                failures = [BlockFailure(*one) for one in failures]
                return BlockForecasts(arrays["prices"], arrays["quantiles"], fits, failures)
        except Exception:  # the archive's checksums turn damage into any of a dozen errors
            return None

    def save(self, key: str, answers: BlockForecasts) -> None:
        part = self._folder / f"{key}.part"
        fits = json.dumps([key, answers.fits, answers.failures]).encode()
        archive = BytesIO()  # on a full disk, NumPy 2.0 would leave it open and print a traceback
        np.savez(archive, prices=answers.prices, quantiles=answers.quantiles, fits=np.frombuffer(fits, "u1"))
        try:
            part.write_bytes(archive.getvalue())
            part.replace(part.with_suffix(".npz"))
        finally:
            part.unlink(missing_ok=True)

    def prune(self, keys: Container[str]) -> None:
        """Delete the blocks that are not among `keys`, and no other file."""
        for path in self._folder.iterdir():
            if _OURS.fullmatch(path.name) and (path.suffix == ".part" or path.stem not in keys):
                with suppress(OSError):  # the results are complete, and the next run tries again
                    path.unlink()
