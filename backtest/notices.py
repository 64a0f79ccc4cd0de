"""Cautions and notes: what a user is told beside a result."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from backtest.errors import listing


@dataclass(frozen=True)
class Notice:
    """A caution, of something that could change an answer; or a note, which needs no action."""

    kind: Literal["caution", "note"]
    cause: str
    """What happened, in whole sentences."""
    mend: str = ""
    """What the user can do about it."""
    place: str = ""
    """The file, market, target or forecaster that it concerns, unless the cause names it."""

    @property
    def needs_action(self) -> bool:
        return self.kind == "caution"

    def at(self, place: str) -> "Notice":
        """The same notice inside a wider place, as a file lies inside a market."""
        places = [name for name in (place, self.place) if name]
        return replace(self, place=": ".join(places))

    def __str__(self) -> str:
        text = f"{self.cause} {self.mend}".rstrip()
        return f"{self.place}: {text}" if self.place else text


def caution(cause: str, mend: str) -> Notice:
    return Notice("caution", cause, mend)


def note(cause: str) -> Notice:
    return Notice("note", cause)


def no_effect(setting: str, why: str, mend: str = "Remove it.") -> Notice:
    """Whoever wrote a setting that changes nothing expects a different study from the one that ran."""
    return caution(f"{setting} had no effect: {why}.", mend)


def by_market(notices: Mapping[str, Iterable[Notice]]) -> list[Notice]:
    """Each notice once, placed at the markets that it concerns. A study's only market has no name."""
    markets_of = defaultdict(list)
    for market, market_notices in notices.items():
        for notice in dict.fromkeys(market_notices):
            markets_of[notice].append(market)
    placed = []
    for notice, markets in markets_of.items():
        if len(markets) == len(notices) > 1:
            placed.append(notice.at("Every market"))
        elif any(markets):
            placed.append(notice.at(listing(markets, 6)))
        else:
            placed.append(notice)
    return placed
