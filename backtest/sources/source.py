"""The base of a source, and what a command lends to one while it is asked."""

from __future__ import annotations

import re
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import date
from math import ceil, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from backtest.api.plugin import Plugin
from backtest.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_ARCHIVE = "prices"
FILES = "files"
"""In a source's folder of the archive, the one that the source itself may write to."""
_UNFINISHED_ROW = re.compile(rb"\n[ -~\t]*[\d.,;-]\Z")


@dataclass(eq=False)
class Spending:
    """Of one command, over all its sources and markets."""

    dollars: float = 0.0


_LENT: ContextVar[tuple[Path, Spending]] = ContextVar("lent")


@contextmanager
def lending(folder: Path, spending: Spending) -> Iterator[None]:
    """Within it, a source has this folder of the archive, and what it spends is added to `spending`."""
    token = _LENT.set((folder, spending))
    try:
        yield
    finally:
        _LENT.reset(token)


def in_dollars(amount: float) -> str:
    """Such as "$1.25", or "$0.0031" where cents would hide the price."""
    return f"${amount:,.2f}" if amount == round(amount, 2) else f"${amount:,.4f}"


class Source(Plugin):
    """A service or database that is asked for prices, as `source = { use = "name" }` in place of a `path`.

    Its annotated fields are its options. What `fetch` returns is read like a file and added to the
    archive, from which the study goes on when `fetch` raises. Keys belong in the environment.

    Examples:
        >>> class Desk(backtest.Source):
        ...     grade: str = "wti"
        ...
        ...     def fetch(self, since):
        ...         prices = pd.Series([70.5, 71.0], pd.to_datetime(["2024-01-02", "2024-01-03"]))
        ...         return prices.loc[since:].to_frame(self.grade)
        >>> Desk().fetch(since=None)["wti"].tolist()
        [70.5, 71.0]
    """

    neutral_options: ClassVar[tuple[str, ...]] = ("max_cost",)
    """The options that have no say in which prices come. Other values of any other get their own archive."""

    @abstractmethod
    def fetch(self, since: date | None) -> pd.DataFrame:
        """Ask for the prices.

        Args:
            since: The date from which rows are wanted, or None for all. Earlier rows do no harm.

        Returns:
            A table in any shape that a file may have. It may be empty if there is nothing new.
        """

    def download(
        self,
        address: str,
        parameters: Mapping[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> bytes:
        """Get an http or https address, with the limits, retries and secrecy of an address in a study.

        Args:
            address: It may hold a user and password.
            parameters: Added to its query. A list repeats its name, and None leaves it out.
            headers: Sent to that host only, wherever it redirects.

        Returns:
            The reply's content. Text is in UTF-8 if the server named its charset. Any failure is an
            `InputError` that holds no key.

        Examples:
            >>> import io
            >>> class Intranet(backtest.Source):
            ...     address: str
            ...
            ...     def fetch(self, since):
            ...         return pd.read_csv(io.BytesIO(self.download(self.address, {"from": since})))
            >>> try:
            ...     Intranet(address="file:///prices.csv").fetch(since=None)
            ... except backtest.InputError as refusal:
            ...     print(refusal)
            only http and https addresses are read.
        """
        from backtest.reading import web
        from backtest.reading.charsets import declared_encoding

        reply = web.get(web.with_parameters(address, parameters or {}), headers, explained=True)
        if not reply.has_known_end and _UNFINISHED_ROW.search(reply.content[-1000:]):
            raise InputError("the download ends within a row, so it may have been cut short. Try again.")
        encoding = declared_encoding(reply.content, reply.charset)
        return reply.content.decode(encoding).encode() if encoding else reply.content

    def spend(self, dollars: float, max_cost: float) -> None:
        """Call it before buying. It refuses if the command would then have spent more than `max_cost`.

        Args:
            dollars: The price of what is about to be bought.
            max_cost: The limit, against which counts all that the command's sources have spent.

        Examples:
            >>> class Vendor(backtest.Source):
            ...     max_cost: float = 0
            ...
            ...     def fetch(self, since):
            ...         self.spend(1.25, self.max_cost)
            >>> try:
            ...     Vendor().fetch(since=None)
            ... except backtest.InputError as refusal:
            ...     print(refusal)
            it would cost $1.25, and max_cost is $0.00. Nothing was bought. To buy it, set max_cost = 1.25.
        """
        if not isfinite(dollars) or dollars < 0:
            raise InputError(f"it named {dollars} as its price, so nothing was bought. Try again later.")
        _, spending = self._lent()
        total = round(spending.dollars + dollars, 9)
        if dollars and not total <= max_cost:
            earlier = f" on top of the {in_dollars(spending.dollars)} spent" if spending.dollars else ""
            enough = ceil(round(100 * total, 7)) / 100
            raise InputError(
                f"it would cost {in_dollars(dollars)}{earlier}, and max_cost is {in_dollars(max_cost)}. "
                f"Nothing was bought. To buy it, set max_cost = {enough:.2f}."
            )
        spending.dollars = total

    def archive_folder(self) -> Path:
        """A folder of the archive for files of the source's own, such as those that it has paid for.

        Returns:
            The folder, which may not exist yet. It is the same whatever the options, and no other command
            uses it during `fetch`.

        Examples:
            >>> class Vendor(backtest.Source):
            ...     def fetch(self, since): ...
            >>> Vendor().archive_folder().as_posix()
            'prices/vendor/files'
        """
        folder, _ = self._lent()
        return folder / FILES

    def _lent(self) -> tuple[Path, Spending]:
        """Outside a study, each call stands alone."""
        return _LENT.get((Path(DEFAULT_ARCHIVE, type(self).__name__.lower()), Spending()))
