"""The archive: for each source's table, a folder that gains one small file whenever there is news.

No file is ever changed or removed, and a new one appears whole or not at all. So reading needs no lock.
"""

import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.atomic import holding_lock, write_atomically
from backtest.errors import InputError
from backtest.fingerprint import fingerprint
from backtest.sources.figures import DATED, Shape, no_figures

FORMAT_VERSION = 1
LOCK_SECONDS = 600.0
_ABOUT = "about.json"
_ENTRY = re.compile(r"(\d{6,})_\d{4}-\d\d-\d\d_([0-9a-f]{8})\.csv")


@dataclass(frozen=True, eq=False)
class ArchivedTable:
    """All that one source has sent of one table."""

    folder: Path
    shape: Shape
    about: Mapping[str, Any]
    """What it holds, for whoever opens the folder."""

    @property
    def source_folder(self) -> Path:
        """It holds all the tables of one source, and their lock."""
        return self.folder.parent

    def rows(self) -> pd.DataFrame:
        """The figures in the order of their arrival, each with the day on which it was `fetched`."""
        self._check_format()
        columns = [*self.shape.columns, "fetched"]
        bodies = [_checked(path).partition(b"\n")[2] for path in self.files()]
        if not bodies:
            return no_figures(columns)
        rows = pd.read_csv(io.BytesIO(b"".join(bodies)), names=columns, dtype=object)
        if "value" in rows:  # older releases of pandas would misread a last digit
            rows["value"] = rows["value"].to_numpy().astype(float)
        for name in set(columns) & set(DATED):
            rows[name] = pd.to_datetime(rows[name], format="%Y-%m-%d").astype("M8[s]")
        return rows

    def files(self) -> list[Path]:
        return list(self._entries().values())

    def has_lost_files(self) -> bool:
        numbers = {number for number, _ in self._entries()}
        return len(numbers) < max(numbers, default=0)

    def add(self, figures: pd.DataFrame, fetched: date) -> None:
        """Call it under `locked`."""
        self.folder.mkdir(parents=True, exist_ok=True)
        if not (self.folder / _ABOUT).exists():
            about = json.dumps({"format": FORMAT_VERSION, **self.about}, indent=2)
            write_atomically(self.folder / _ABOUT, about.encode())
        rows = figures[list(self.shape.columns)].assign(fetched=fetched.isoformat())
        content = rows.to_csv(index=False, date_format="%Y-%m-%d", lineterminator="\n").encode()
        number = 1 + max((number for number, _ in self._entries()), default=0)
        write_atomically(self.folder / f"{number:06}_{fetched}_{_checksum(content)}.csv", content)

    def _entries(self) -> dict[tuple[int, str], Path]:
        """In order. Two copies of an archive that were merged may each have a file of one number."""
        entries = {}
        for path in self.folder.iterdir() if self.folder.is_dir() else ():
            match = _ENTRY.fullmatch(path.name)
            if match:
                entries[int(match[1]), path.name] = path
        return dict(sorted(entries.items()))

    def _check_format(self) -> None:
        path = self.folder / _ABOUT
        if not path.exists():
            return
        try:
            version = json.loads(path.read_bytes())["format"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"the archive's file {path} is damaged. Restore it, or remove it.") from None
        if version != FORMAT_VERSION:
            raise InputError(
                f"the archive {self.folder} has format {version!r}, and this release reads format "
                f"{FORMAT_VERSION}. Upgrade commodity-backtest."
            )


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Two commands take turns at one source, so that the second need not fetch or buy the same again."""
    refusal = f"another command has been using {folder} for {LOCK_SECONDS:g} seconds. Wait for it to end."
    try:
        with holding_lock(folder / "lock", LOCK_SECONDS, refusal):
            yield
    except OSError as error:
        raise InputError(
            f"the archive {folder} cannot be written ({error.strerror}). "
            "Free some space, or set [data] archive to another folder."
        ) from None


def _checksum(content: bytes) -> str:
    return fingerprint(content)[:8]


def _checked(path: Path) -> bytes:
    try:
        content = path.read_bytes().replace(b"\r\n", b"\n")  # git changes the ends of lines on Windows
    except OSError as error:
        raise InputError(f"the archive's file {path} cannot be read ({error.strerror}). Check it.") from None
    if not path.stem.endswith(_checksum(content)):
        raise InputError(
            f"the archive's file {path} was changed or damaged. Restore it from a backup. Or move it away, "
            "and the source is asked for all that it still has."
        )
    return content
