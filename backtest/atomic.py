"""Writes a file so that it is whole, or as it was, whenever the program is killed."""

import os
from contextlib import suppress
from pathlib import Path


def write_atomically(path: Path, content: bytes, draft_name: str = ".draft") -> None:
    """Hold a lock on the draft. That of a command which was killed is overwritten by the next."""
    draft = path.with_name(draft_name)
    with draft.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    with suppress(OSError):  # Windows cannot open a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
