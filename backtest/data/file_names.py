"""The contracts that files are named after."""

import re
from collections.abc import Sequence
from pathlib import Path

from backtest.data.contracts import (
    Contract,
    identify,
    is_chance,
    meanings,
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


def are_files_of_contracts(paths: Sequence[str]) -> bool:
    """Whether there are several text files, each named after a contract. Not so DGS5.csv and DGS10.csv."""
    if len(paths) < 2 or not all(path.lower().endswith((".csv", ".tsv", ".txt")) for path in paths):
        return False
    contracts: list[Contract] = []
    for path in paths:
        name = contract_in(file_stem(path), None, None)
        if name is None:
            return False
        contracts += meanings(name).values()
    return not is_chance(contracts)
