"""Writes files so that neither another command nor a kill can leave them half-written."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep

from backtest.errors import InputError

_IN_USE = (5, 32)  # Windows' codes for a destination and a source that another program has open
_PAUSES = (0.01, 0.05, 0.2, 0.75)  # seconds


def move(source: Path, destination: Path) -> None:
    """As `Path.replace`. On Windows it waits for a virus scanner or indexer, which open each new file."""
    for pause in _PAUSES:
        try:
            source.replace(destination)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        sleep(pause)
    source.replace(destination)


def write_atomically(path: Path, content: bytes, draft_name: str = ".draft") -> None:
    """Hold a lock on the draft. That of a command which was killed is overwritten by the next."""
    draft = path.with_name(draft_name)
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    move(draft, path)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


@contextmanager
def holding_lock(path: Path, seconds: float, refusal: str) -> Iterator[None]:
    """Wait so long for another command to give up the lock, and then refuse. It makes the lock's folder."""
    from filelock import FileLock, Timeout  # slow to import

    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(path, timeout=seconds):
            yield
    except Timeout:
        raise InputError(refusal) from None
