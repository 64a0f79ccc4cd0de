"""Opens what a study names: a file, a folder, a pattern, an address or a frame."""

import glob
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from backtest.accounts import AccountLine
from backtest.data.file_names import are_files_of_contracts
from backtest.data.settings import FuturesSettings
from backtest.data.snapshots import may_be_snapshot, refuse_snapshot
from backtest.errors import InputError, counted, located
from backtest.notices import Notice, note
from backtest.reading.address import address_in
from backtest.reading.formats import JSON_SUFFIXES, SUFFIXES, read_grids
from backtest.reading.grid import CellGrid, NoTableError, is_figure
from backtest.reading.names import few, nearest
from backtest.reading.pipeline import Finder, table_in
from backtest.reading.source import FileSettings, NamedFrame
from backtest.reading.table import DataTable

if TYPE_CHECKING:
    from backtest.reading.download import Download

Made = TypeVar("Made")
_FILES_HELD = 2  # a table of expiries may be read between the futures and spot of one file


@dataclass(eq=False)
class _Shared:
    """Between the sources of one study."""

    stack: ExitStack
    offline: bool
    downloads: dict[str, "Download"] = field(default_factory=dict)
    grids: dict[tuple[Path, str | None, str | None], list[CellGrid]] = field(default_factory=dict)
    """Of the last few files, by path, sheet and encoding."""

    def grids_in(self, path: Path, source: FileSettings) -> list[CellGrid]:
        key = path, source.sheet, source.encoding
        grids = self.grids.pop(key, None) or read_grids(path, source)
        if len(self.grids) == _FILES_HELD:
            del self.grids[next(iter(self.grids))]
        self.grids[key] = grids
        return grids

    def download(self, address: str) -> "Download":
        from backtest.reading.download import downloaded

        if address not in self.downloads:
            self.downloads[address] = self.stack.enter_context(downloaded(address, self.offline))
        return self.downloads[address]


_SHARED: ContextVar[_Shared | None] = ContextVar("shared", default=None)


@contextmanager
def read_together(offline: bool = False) -> Iterator[_Shared]:
    """Sources within it share files and downloads. Those are kept only if the outermost block ends well."""
    shared = _SHARED.get()
    if shared:
        yield shared
        return
    with ExitStack() as stack:
        shared = _Shared(stack, offline)
        stack.callback(_SHARED.reset, _SHARED.set(shared))
        yield shared


def read_source(
    source: FileSettings, base: Path, use: Callable[[dict[str, DataTable]], Made], find: Finder | None = None
) -> Made:
    """What `use` makes of a source's tables. If it refuses a download, it is given the last good copy.

    `find` is for a table that is no history of prices.
    """
    address = address_in(source.path)
    if address is None:
        return use(read_tables(source, base, find))

    def use_download(grids: list[CellGrid], notices: list[Notice]) -> Made:
        with located(source.shown):
            table = _only_table(grids, source, find)
        table.notices.extend(notices)
        return use({source.shown: table})

    with read_together() as shared:
        with located(source.shown):
            download = shared.download(address)
        return download.read(source, use_download)


def read_tables(source: FileSettings, base: Path, find: Finder | None = None) -> dict[str, DataTable]:
    """The table of a frame, or of each file that a path, folder or pattern names, by that file's path."""
    if not isinstance(source.path, str | Path):
        named = source.path if isinstance(source.path, NamedFrame) else NamedFrame("the frame", source.path)
        with located(named.name):
            return {named.name: _only_table(read_grids(named.frame, source), source, find)}
    paths = _files(str(source.path), base)
    if len(paths) > 1:
        tables = _tables_in_folder(paths, lambda path: read_grids(path, source), source, find)
    else:
        tables = _tables_in_file(paths[0], source, find)
    folder = base / Path(source.path).expanduser()
    if folder.is_dir():
        others = [file.name for file in sorted(set(folder.iterdir()) - set(paths)) if file.name[0] != "."]
        if others:
            left_out = note(f"Left out what is in the folder besides its data files: {few(others, 3)}.")
            next(iter(tables.values())).notices.append(left_out.at(source.shown))
    return tables


def _tables_in_file(path: Path, source: FileSettings, find: Finder | None) -> dict[str, DataTable]:
    """Its one table, unless it is an archive that holds a file for each contract."""
    with located(str(path)), read_together() as shared:
        grids = shared.grids_in(path, source)
        members = [grid.sheet for grid in grids]
        if find or not isinstance(source, FuturesSettings) or not are_files_of_contracts(members):
            return {str(path): _only_table(grids, source, find)}
    by_path = {path / grid.sheet: [replace(grid, sheet="")] for grid in grids}
    return _tables_in_folder(list(by_path), by_path.__getitem__, source, find)


def _only_table(grids: list[CellGrid], source: FileSettings, find: Finder | None) -> DataTable:
    if find:
        return table_in(grids, source, find)
    try:
        table = table_in(grids, source)
    except InputError:
        refuse_snapshot(grids)
        raise
    if may_be_snapshot(table):
        refuse_snapshot(grids)
    return table


def _tables_in_folder(
    paths: list[Path], read: Callable[[Path], list[CellGrid]], source: FileSettings, find: Finder | None
) -> dict[str, DataTable]:
    """Vendors leave an empty file, or a bare header, for a contract that has not traded."""
    tables = {}
    empty = []
    unread = []
    for path in paths:
        grids: list[CellGrid] = []
        with located(str(path)):
            try:
                grids = read(path)
                tables[str(path)] = table_in(grids, source, find) if find else table_in(grids, source)
            except NoTableError:
                if any(is_figure(cell) for grid in grids for cell in grid.cells.ravel()):
                    refuse_snapshot(grids)
                    raise
                empty.append(path.name)
                rows = sum(len(grid.ledger.rows) for grid in grids)
                unread.append(AccountLine(path.name, "rows", "a file without data", rows))
    if not tables:
        raise InputError(f"{source.shown}: its files hold no data ({few(empty, 3)}).")
    samples = [column for table in tables.values() for column in (*table.date_columns, *table.columns[:1])]
    for table in tables.values():
        table.neighbours.extend(samples)
    first = next(iter(tables))
    tables[first] = replace(tables[first], ledger=replace(tables[first].ledger, other_files=tuple(unread)))
    if empty:
        skipped = note(f"Skipped {counted(len(empty), 'empty file')}: {few(empty, 3)}.")
        tables[first].notices.insert(0, skipped.at(source.shown))
    return tables


def _files(name: str, base: Path) -> list[Path]:
    path = base / Path(name).expanduser()
    if not path.exists():
        name = name.replace("\\", "/")  # as written on Windows
        path = base / Path(name).expanduser()
    if path.is_dir():
        files = [file for file in path.iterdir() if file.suffix.lower() in SUFFIXES]
        files = files or [file for file in path.iterdir() if file.suffix.lower() in (*JSON_SUFFIXES, ".zip")]
    elif path.exists():
        return [path]
    else:
        pattern = str(Path(name).expanduser())
        files = [base / file for file in glob.glob(pattern, root_dir=base)]  # noqa: PTH207 (may be absolute)
    # Spreadsheet programs and macOS leave hidden companions beside real files.
    files = sorted(file for file in files if file.is_file() and not file.name.startswith(("~$", ".")))
    if files:
        return files
    if path.is_dir():
        raise InputError(f"the folder {path} holds no data file ({', '.join(SUFFIXES)}).")
    if re.search(r"\?.*=|:.*@|^www\.|^https?\W", name):  # not quoted, as it may hold a key
        raise InputError("the path is no file. If it is a web address, it should start with https://.")
    if re.search(r"[\a\b\t\n\v\f\r]", name):
        raise InputError(
            f"there is no file {name!r}: Python reads a backslash in text as the start of a code, such as "
            r"\n for a line break. Write the path with forward slashes, or put r before its quotation mark."
        )
    beside = [file.name for file in path.parent.iterdir()] if path.parent.is_dir() else []
    raise InputError(
        f"there is no file {path}. A study's relative paths start at its folder, or at --data. "
        + (nearest(path.name, beside) if beside else "")
    )


def place_of(tables: Mapping[str, DataTable], source: FileSettings) -> str:
    """What a message calls all these tables."""
    return next(iter(tables)) if len(tables) == 1 else source.shown


def notices_of(tables: Mapping[str, DataTable]) -> list[Notice]:
    """The tables' notices. Those that differ only in their figures become one, with a count of the files."""
    if len(tables) == 1:
        return list(next(iter(tables.values())).notices)
    alike: dict[str, list[Notice]] = {}
    for path, table in tables.items():
        for notice in table.notices:
            wording = re.sub(r"'[^']*'|[\d,]+|s\b", "", notice.cause)
            alike.setdefault(wording, []).append(notice if notice.place else notice.at(Path(path).name))
    notices = []
    for first, *others in alike.values():
        more = f" Likewise in {counted(len(others), 'more file')}." if others else ""
        notices.append(replace(first, cause=first.cause + more))
    return notices
