"""What a source answered today, and how a user is told."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from backtest.accounts import AccountLine
from backtest.errors import counted
from backtest.market.dating import spacing
from backtest.notices import Notice, caution, note
from backtest.sources.figures import Shape, largest_difference
from backtest.sources.source import in_dollars

_LARGE_REVISION = 0.05
_USUAL_DELAY = 7
"""Days by which a source's last price may be old, on top of twice the days between its prices."""


def today() -> date:
    return date.fromtimestamp(time.time())


def _days_since(day: pd.Timestamp) -> int:
    return max(int((pd.Timestamp(today()) - day).days), 0)


def dated_with_age(day: pd.Timestamp) -> str:
    return f"{day:%Y-%m-%d}, {counted(_days_since(day), 'day')} old"


@dataclass(frozen=True, eq=False)
class SourceReply:
    """What a source sent, once it has been read and screened."""

    compared: pd.DataFrame
    """Its figures `beside` the archive's."""
    notices: tuple[Notice, ...] = ()
    accounts: tuple[AccountLine, ...] = ()

    @property
    def revised(self) -> pd.DataFrame:
        return self.compared[self.compared["differs"]]


@dataclass(frozen=True, eq=False)
class SourceAnswer:
    name: str
    """The source, with the options that say what it is asked for."""
    shape: Shape
    folder: Path
    figures: pd.DataFrame
    """The archive's last word on each, with today's news."""
    superseded: int
    """The archive's other rows."""
    reply: SourceReply | None = None
    failure: str = ""
    """Why there is no reply. Empty if the source was not asked."""
    spent: float = 0.0

    @property
    def outcome(self) -> str:
        if self.reply:
            return "answered"
        return "FAILED" if self.failure else "not asked"

    def why_empty(self) -> str:
        """For a source of which the archive holds nothing."""
        if self.failure:
            return f"{self.name} failed, and the archive has nothing from it yet: {self.failure}"
        return f"the archive {self.folder} has nothing from {self.name} yet. Run once without --offline."

    def notices(self) -> Iterator[Notice]:
        """For a source of which the archive holds something."""
        if self.failure:
            cause = f"{self.name} failed, so the archive was used. {self._age()} The failure:"
            yield caution(cause, self.failure)
        elif self.reply is None:
            yield note(f"{self.name} was not asked, as the study is read offline. {self._age()}")
        else:
            yield from (notice.at(self.name) for notice in self.reply.notices)
            yield from self._on_reply(self.reply)
        if self.spent:
            yield note(f"{self.name} cost {in_dollars(self.spent)}.")

    def _on_reply(self, reply: SourceReply) -> Iterator[Notice]:
        noun = self.shape.noun
        if reply.compared.empty and self._is_stale():
            yield caution(f"{self.name} sent nothing, so the archive was used. {self._age()}", "Check it.")
        else:
            news = counted(int(reply.compared["is_new"].sum()), f"new {noun}")
            yield note(f"{self.name} sent {news}. {self._age()}")
        if len(reply.revised):
            yield self._on_revisions(reply.revised)

    def _on_revisions(self, revised: pd.DataFrame) -> Notice:
        cause = f"{self.name} revised {counted(len(revised), self.shape.noun)}."
        if "value" not in revised:
            return note(cause)
        cause += f" The largest change is {largest_difference(revised)}."
        is_large = (revised["value"] / revised["value_before"] - 1).abs() > _LARGE_REVISION
        if self.shape.is_price and is_large.any():
            return caution(
                cause, f"Check which is right. To undo it, move the newest file of {self.folder} away."
            )
        return note(cause)

    def _is_stale(self) -> bool:
        if "date" not in self.figures:
            return True
        days = self.figures["date"].drop_duplicates().to_numpy("M8[D]")
        return _days_since(self.figures["date"].max()) > _USUAL_DELAY + 2 * spacing(days)

    def _age(self) -> str:
        if "date" not in self.figures:
            return f"Its last expiry is on {self.figures['expiry'].max():%Y-%m-%d}."
        return f"Its last {self.shape.noun} is of {dated_with_age(self.figures['date'].max())}."
