"""The contracts that files are named after."""

import re
from pathlib import Path

from backtest.data.contracts import (
    identify,
)


def file_stem(path: str) -> str:
    """A file's name without its suffixes, or the interval that TradingView adds after a comma."""
    name = re.sub(r"(\.[A-Za-z]{2,7}2?)+$", "", Path(path).name)
    return name.split(",")[0]


def contract_in(stem: str, root: str | None, layout: str | None) -> str | None:
    """The stem, or the last of its words that names a contract."""
    before_point = stem.split(".")[0]
    for name in (stem, before_point, *reversed(re.split(r"[-_ ]", before_point))):
        for kind in [layout] if layout else ["position", "contract"]:
            if identify([name], root, kind):
                return name
    return None
