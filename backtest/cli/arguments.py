"""What a POSIX shell does to a command's arguments, and the shells of Windows leave to the program."""

import glob
import os
from collections.abc import Sequence


def expanded(arguments: Sequence[str]) -> list[str]:
    """With the home folder for `~`, and the matching files for a pattern with `*` or `?`.

    Windows does not say which arguments were in quotation marks. `backtest data` takes a pattern as one
    argument, so it gets its patterns as they are.
    """
    takes_patterns = "data" in arguments[:1]
    words = []
    for argument in arguments:
        word = os.path.expanduser(argument)  # noqa: PTH111 (a Path would change a web address)
        is_pattern = not takes_patterns and ("*" in word or "?" in word)
        matches = sorted(glob.glob(word, recursive=True)) if is_pattern else []  # noqa: PTH207
        words += matches or [word]
    return words
