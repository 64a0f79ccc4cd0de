"""A table at an http or https address, with the last good copy kept for when the source fails."""

import base64
import http.client
import os
import re
import ssl
import tempfile
import threading
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, unquote, urljoin, urlsplit

from backtest.errors import InputError, counted, located
from backtest.fingerprint import fingerprint
from backtest.notices import Notice, caution
from backtest.reading.address import secrets
from backtest.reading.dates import looks_like_date
from backtest.reading.formats import read_grids
from backtest.reading.grid import HEAD, CellGrid, is_figure, is_value
from backtest.reading.settings import MAX_BYTES, check_limit
from backtest.reading.source import FileSettings

SILENCE_SECONDS = 30.0
TOTAL_SECONDS = 300.0
_MOST_REDIRECTS = 10
_ON_KEYS = re.compile(r"/|key|token|invalid|denied|error", re.IGNORECASE)
_SCHEMES = ("http", "https")


Made = TypeVar("Made")


@dataclass(eq=False)
class Download:
    """What an address gave today."""

    address: str
    content: bytes = b""
    failure: str = ""
    """Why there is no content."""
    notices: list[Notice] = field(default_factory=list)
    fell_back: bool = False

    def read(self, source: FileSettings, use: Callable[[list[CellGrid], list[Notice]], Made]) -> Made:
        """What `use` makes of today's grids and notices; if it refuses those, of the last good copy."""

        def use_content(content: bytes, notices: list[Notice]) -> Made:
            with located(source.shown):
                grids = [_without_echoes(grid, self.address, source) for grid in read_grids(content, source)]
            return use(grids, notices)

        try:
            if self.failure:
                raise InputError(f"{source.shown}: {self.failure}")
            return use_content(self.content, self.notices)
        except InputError as error:
            failure = _without_keys(str(error), self.address, source)
        copy = _copy_of(self.address)
        try:
            saved = copy.stat().st_mtime
            fallback = caution(
                f"Used the copy downloaded on {datetime.fromtimestamp(saved, UTC):%Y-%m-%d}, {_age(saved)} "
                f"old, as today's download failed: {failure.removeprefix(f'{source.shown}: ')}",
                "Run it again once the address answers.",
            )
            made = use_content(copy.read_bytes(), [fallback])
        except (OSError, InputError):
            raise InputError(failure) from None
        self.fell_back = True
        return made


@contextmanager
def downloaded(address: str) -> Iterator[Download]:
    """It replaces the last good copy only if the block ends well, and no reading has needed that copy."""
    if address.partition(":")[0].lower() not in _SCHEMES:
        raise InputError(
            "only http and https addresses are read. Fetch the file yourself, and give its path."
        )
    try:
        download = Download(address, _fetch_in_time(address))
    except InputError as error:
        download = Download(address, failure=str(error))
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


def _fetch_in_time(address: str) -> bytes:
    """A socket's timeout bounds each silence, but not a server that trickles; so a thread is waited for."""
    outcome: list[bytes | Exception] = []
    given_up = threading.Event()

    def work() -> None:
        try:
            outcome.append(_fetch(address, given_up))
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    thread.join(TOTAL_SECONDS)
    result = outcome[0] if outcome else InputError(f"the download took over {TOTAL_SECONDS:g} seconds.")
    given_up.set()
    if isinstance(result, bytes):
        return result
    raise InputError(_cause(result)) from None


def _cause(error: Exception) -> str:
    """In words of our own, since those of a library or a server may quote the address."""
    if isinstance(error, InputError):
        return str(error)
    reason = error.reason if isinstance(error, urllib.error.URLError) else error
    if isinstance(reason, TimeoutError):
        return f"the source timed out: it did not answer for {SILENCE_SECONDS:g} seconds. Try again later."
    if isinstance(reason, ssl.SSLError):
        return "no secure connection could be made. Check the address, and the server's certificate."
    if isinstance(reason, ValueError | http.client.InvalidURL):
        return "it is not a valid address. In a password, write / as %2F, # as %23 and ? as %3F."
    why = reason.strerror if isinstance(reason, OSError) and reason.strerror else type(reason).__name__
    return f"the source could not be reached ({why}). Check the address and the connection."


def _fetch(address: str, given_up: threading.Event) -> bytes:
    # Without urllib's default handlers, nothing opens another scheme or follows a redirect unasked.
    opener = urllib.request.OpenerDirector()
    for handler in (urllib.request.ProxyHandler, urllib.request.HTTPHandler, urllib.request.HTTPSHandler):
        opener.add_handler(handler())
    for _ in range(_MOST_REDIRECTS):
        with opener.open(_request(address), timeout=SILENCE_SECONDS) as response:
            if response.status in (301, 302, 303, 307, 308) and response.headers["Location"]:
                address = _redirected(address, response.headers["Location"])
            elif response.status == HTTPStatus.OK:
                return _body(response, given_up)
            else:
                phrase = ""
                with suppress(ValueError):
                    phrase = f" ({HTTPStatus(response.status).phrase})"
                raise InputError(
                    f"the source answered {response.status}{phrase}. Check the address and any key."
                )
    raise InputError(f"the source redirected more than {_MOST_REDIRECTS} times. Check the address.")


def _request(address: str) -> urllib.request.Request:
    parts = urlsplit(address)
    login, _, host = parts.netloc.rpartition("@")
    if not parts.hostname or parts.port == 0:
        raise ValueError("no host")
    path, query = (quote(text, safe="%/:?&=+,;@!$'()*[]~") for text in (parts.path, parts.query))
    headers = {"User-Agent": "commodity-backtest", "Accept": "*/*"}
    if login:
        pair = unquote(login if ":" in login else f"{login}:")
        headers["Authorization"] = f"Basic {base64.b64encode(pair.encode()).decode()}"
    url = parts._replace(netloc=host, path=path, query=query, fragment="").geturl()
    return urllib.request.Request(url, headers=headers)


def _redirected(address: str, location: str) -> str:
    """The next address, which has the user and password only if it is on the same host."""
    old = urlsplit(address)
    new = urlsplit(urljoin(address, location))
    if new.scheme not in _SCHEMES:
        raise InputError("the source redirects to something other than an http or https address.")
    if (old.scheme, new.scheme) == ("https", "http"):
        raise InputError("the source redirects from https to http, which is not secure.")
    return (new._replace(netloc=old.netloc) if new.netloc == old.netloc.rpartition("@")[2] else new).geturl()


def _body(response: Any, given_up: threading.Event) -> bytes:
    check_limit(response.length or 0, MAX_BYTES, "bytes")
    content = bytearray()
    while not given_up.is_set() and (piece := response.read1(2**20)):
        content += piece
        check_limit(len(content), MAX_BYTES, "bytes")
    if response.length:  # what the server promised and did not send
        raise InputError("the download was cut short. Try again.")
    return bytes(content)
