"""The names of prices: `spot`, and `Fn` for the contract of rank n."""

import re
from functools import lru_cache

from backtest.errors import InputError

_CONTRACT = re.compile(r"F([1-9][0-9]*)")


@lru_cache(maxsize=1024)
def parse_price(name: str) -> int | None:
    """The rank that a name stands for: 0 for `spot` and n for `Fn`. None for any other name."""
    if name == "spot":
        return 0
    match = _CONTRACT.fullmatch(name)
    return int(match[1]) if match else None


def is_price(name: str) -> bool:
    return parse_price(name) is not None


def rank_of(price: str | int) -> int:
    """The rank of a price that is given by its name or its rank. Refuses anything else."""
    rank = parse_price(price) if isinstance(price, str) else price
    if rank is None or rank < 0:
        raise InputError(
            f"{price!r} is no price. Name spot, F1, F2 and so on; further series are in `history.series`."
        )
    return rank


def name_of(rank: int) -> str:
    """`spot` for 0, `Fn` for n."""
    return f"F{rank}" if rank else "spot"


def respelt(label: str) -> str:
    """`spot` or `Fn` for a label that names one in any case, such as `Spot` or `f1`; or else the label."""
    for spelling in (label.lower(), label.upper()):
        if is_price(spelling):
            return spelling
    return label
