"""Accounts of what came in or was asked for: each item is used, or is counted under the reason why not."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Counted = Literal["columns", "rows", "origins", "forecasts"]
Items = TypeVar("Items")
USED = "used"
_MOST_EXAMPLES = 3


@dataclass(frozen=True)
class AccountLine:
    """A row of `inputs.csv`."""

    source: str
    what: Counted
    fate: str
    """`used`, or the reason why not, in a few words."""
    count: int
    examples: str = ""

    def at(self, place: str) -> "AccountLine":
        """The same line inside a wider place, as a file lies inside a market."""
        places = [name for name in (place, self.source) if name]
        return replace(self, source=": ".join(places))


class UnbalancedError(RuntimeError):
    """The program lost or invented something without a reason. That is never the user's fault."""


class Account:
    """Of one kind of item in one source. It opens with their number, and closes only if it balances."""

    def __init__(self, what: Counted, total: int) -> None:
        self.what = what
        self.total = total
        self._counts: dict[str, int] = {}
        self._examples: dict[str, list[str]] = {}

    def drop(self, reason: str, count: int, examples: Iterable[object] = ()) -> None:
        """Count so many items as unused."""
        if not count:
            return
        self._counts[reason] = self._counts.get(reason, 0) + int(count)
        self._examples[reason] = _first_few(self._examples.get(reason, []), examples)

    def without(self, items: Items, unwanted: ArrayLike, reason: str, names: ArrayLike) -> Items:
        """An array or frame without its `unwanted` rows, which are counted. `names` has one for each row."""
        mask = np.asarray(unwanted, bool)
        self.drop(reason, int(mask.sum()), np.asarray(names)[mask])
        indexable: Any = items
        kept: Items = indexable[~mask]
        return kept

    def close(self, source: str, used: int, examples: Iterable[object] = ()) -> list[AccountLine]:
        """The lines of the account. `used` must be counted from the result itself, never by subtraction."""
        if used + sum(self._counts.values()) != self.total:
            raise UnbalancedError(
                f"{source}: of {self.total:,} {self.what}, {used:,} are used and {self._counts} are not. "
                "This is a fault in commodity-backtest; please report it."
            )
        lines = [AccountLine(source, self.what, USED, int(used), ", ".join(_first_few([], examples)))]
        for reason, count in self._counts.items():
            lines.append(AccountLine(source, self.what, reason, count, ", ".join(self._examples[reason])))
        return lines


def _first_few(known: Sequence[str], more: Iterable[object]) -> list[str]:
    examples = list(known)
    for item in more:
        if len(examples) == _MOST_EXAMPLES:
            break
        text = str(item.astype("M8[D]")) if isinstance(item, np.datetime64) else str(item)
        if text not in examples:
            examples.append(text)
    return examples
