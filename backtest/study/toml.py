"""Reads a study file as people save it, on any system."""

import re
import tomllib
from pathlib import Path
from typing import Any

from backtest.errors import InputError, describe
from backtest.reading.address import without_secrets
from backtest.reading.encoding import decode
from backtest.study import backslashes

_MAX_BYTES = 2**20


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"it cannot be read ({describe(error)}).") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"it is over {_MAX_BYTES:,} bytes, too large for a study file.")
    text = re.sub(r"\r\n?", "\n", decode(content)[0]).rstrip("\x1a")
    try:
        return backslashes.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        if re.search("[\u2018\u2019\u201c\u201d\u201e]", line):
            mend = 'Replace its curly quotation marks with straight ones (").'
        elif "\xa0" in line:
            mend = "Replace its non-breaking spaces with plain ones."
        elif "\\" in line:
            mend = r"Put text with a backslash in single quotation marks, as in 'C:\data\prices.csv'."
        else:
            mend = "Text goes in quotation marks, and each key and table appears once; see `backtest init`."
        shown = without_secrets(line)[:80]
        raise InputError(f"it is not a TOML study file: {error}: {shown!r}. {mend}") from None
