"""A command's arguments, as the shells of POSIX and of Windows take them."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path


def quoted(path: Path) -> str:
    """For a command to copy. Double quotation marks serve in every shell."""
    return f'"{path}"' if " " in str(path) else str(path)


def expanded(arguments: Sequence[str]) -> list[str]:
    """With the home folder for `~`, and the matching files for a pattern with `*` or `?`.

    The shells of Windows leave that to the program, and do not say which arguments were in quotation marks.
    `backtest data` takes a pattern as one argument, so it gets its patterns as they are.
    """
    takes_patterns = "data" in arguments[:1]
    words = []
    for argument in arguments:
        word = os.path.expanduser(argument)  # noqa: PTH111 (a Path would change a web address)
        is_pattern = not takes_patterns and ("*" in word or "?" in word)
        matches = sorted(glob.glob(word, recursive=True)) if is_pattern else []  # noqa: PTH207
        words += matches or [word]
    return words
