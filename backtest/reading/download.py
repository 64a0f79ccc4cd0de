"""A table at an http or https address, with the last good copy kept for when the source fails."""

import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from backtest.errors import InputError, counted, located
from backtest.fingerprint import fingerprint
from backtest.notices import Notice, caution, note
from backtest.reading.address import SCHEMES, secrets
from backtest.reading.charsets import declared_encoding
from backtest.reading.dates import looks_like_date
from backtest.reading.formats import read_grids
from backtest.reading.grid import HEAD, CellGrid, is_figure, is_value
from backtest.reading.source import FileSettings

_ON_KEYS = re.compile(r"/|key|token|invalid|denied|error", re.IGNORECASE)
_ENCODED_AS = b"\0encoding "
"""Starts a copy whose server declared its charset. That follows, and then the content on a new line."""

Made = TypeVar("Made")


@dataclass(eq=False)
class Download:
    """What an address gave today."""

    address: str
    content: bytes = b""
    """As its copy would hold it."""
    failure: str = ""
    """Why there is no content."""
    offline: bool = False
    notices: list[Notice] = field(default_factory=list)
    fell_back: bool = False

    def read(self, source: FileSettings, use: Callable[[list[CellGrid], list[Notice]], Made]) -> Made:
        """What `use` makes of today's grids and notices; if it refuses those, of the last good copy."""

        def use_content(content: bytes, notices: list[Notice]) -> Made:
            with located(source.shown):
                grids = [_without_echoes(grid, self.address, source) for grid in _grids_in(content, source)]
            return use(grids, notices)

        try:
            if self.failure:
                raise InputError(f"{source.shown}: {self.failure}")
            return use_content(self.content, self.notices)
        except InputError as error:
            failure = _without_keys(str(error), self.address, source)
        copy = _copy_of(self.address)
        try:
            told = self._on_using(copy, failure.removeprefix(f"{source.shown}: "))
            made = use_content(copy.read_bytes(), [told])
        except OSError:
            raise InputError(failure) from None
        except InputError as error:
            of_copy = _without_keys(str(error), self.address, source)
            raise InputError(of_copy if self.offline else failure) from None
        self.fell_back = True
        return made

    def _on_using(self, copy: Path, failure: str) -> Notice:
        saved = copy.stat().st_mtime
        used = f"Used the copy downloaded on {datetime.fromtimestamp(saved, UTC):%Y-%m-%d}, {_age(saved)} old"
        if self.offline:
            return note(f"{used}, as the study is read offline.")
        return caution(
            f"{used}, as today's download failed: {failure}", "Run it again once the address answers."
        )


def _grids_in(content: bytes, source: FileSettings) -> list[CellGrid]:
    if content.startswith(_ENCODED_AS):
        encoding, _, content = content.removeprefix(_ENCODED_AS).partition(b"\n")
        source = source.model_copy(update={"encoding": source.encoding or encoding.decode(errors="replace")})
    return read_grids(content, source)


def _fetched(address: str) -> Download:
    from backtest.reading import web

    try:
        reply = web.get(address)
    except InputError as error:
        return Download(address, failure=str(error))
    encoding = declared_encoding(reply.content, reply.charset)
    if encoding and not (reply.content.isascii() and b"\0" not in reply.content):
        return Download(address, _ENCODED_AS + encoding.encode() + b"\n" + reply.content)
    return Download(address, reply.content)


@contextmanager
def downloaded(address: str, offline: bool = False) -> Iterator[Download]:
    """It replaces the last good copy only if the block ends well, and no reading has needed that copy."""
    if address.partition(":")[0].lower() not in SCHEMES:
        raise InputError(
            "only http and https addresses are read. Fetch the file yourself, and give its path."
        )
    if offline:
        download = Download(
            address, failure="there is no copy of it. Run once without --offline.", offline=True
        )
    else:
        download = _fetched(address)
    copy = _copy_of(address)
    with ExitStack() as stack:
        draft = None if download.failure else _draft(download, copy.parent, stack)
        yield download
        if draft and not download.fell_back:
            with suppress(OSError):  # the older copy stays, and tells its age if it is ever used
                draft.replace(copy)


def _draft(download: Download, folder: Path, stack: ExitStack) -> Path | None:
    """Written before the reading, whose notices can then tell of a failure. It lasts as long as `stack`."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=folder))) / "draft"
        draft.write_bytes(download.content)
    except OSError as error:
        download.notices.append(
            caution(
                f"No copy of the download could be kept in {folder} ({error.strerror}).",
                "Make that folder writable, or set XDG_CACHE_HOME.",
            )
        )
        return None
    return draft


def _chosen(source: FileSettings) -> list[str | None]:
    """The names that the user gave, which are no secret: some sources call a series' name its key."""
    return [source.column, *(source.where or {}).values()]


def _without_keys(message: str, address: str, source: FileSettings) -> str:
    """A message may quote a cell among the data, where `_without_echoes` does not look."""
    certain, _ = secrets(address)
    for secret in certain:
        if secret not in _chosen(source):
            message = message.replace(secret, "...")
    return message


def _without_echoes(grid: CellGrid, address: str, source: FileSettings) -> CellGrid:
    """A server may repeat the key in a title or a complaint, which messages would then quote."""
    certain, possible = secrets(address)
    chosen = _chosen(source)
    grid = grid.decoded()
    for row in (*grid.cells[:HEAD], *grid.cells[HEAD:][-HEAD:]):
        if any(map(looks_like_date, row)) and any(map(is_figure, row)):
            continue
        for n, cell in enumerate(row):
            if isinstance(cell, str) and cell not in chosen and not is_value(cell):
                for secret in certain + possible if _ON_KEYS.search(cell) else certain:
                    row[n] = row[n].replace(secret, "...")
    return grid


def _age(saved: float) -> str:
    minutes = max(0, int(time.time() - saved) // 60)
    if minutes < 60:
        return counted(minutes, "minute")
    return counted(minutes // 60, "hour") if minutes < 48 * 60 else counted(minutes // (24 * 60), "day")


def _copy_of(address: str) -> Path:
    cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or Path.home() / ".cache"
    name = fingerprint(address)[:32]
    return Path(cache) / "commodity-backtest" / "downloads" / name
