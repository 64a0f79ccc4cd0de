"""An output folder: locked while in use, and changed only when the new results are complete."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from backtest.errors import InputError, listing
from backtest.store.runs import RECORD, read_record, write_record

_PRIVATE = ".backtest"
_OUTPUTS = (
    RECORD, "report.html", "forecasts.csv", "forecasts.parquet", "quantiles.parquet", "fits.csv",
    "metrics.csv", "parameters.parquet", "tests.csv", "states.csv", "parameters.csv", "pricing_errors.csv",
)  # fmt: skip


@dataclass(frozen=True)
class Folder:
    path: Path
    draft: Path
    """Where the new files are written."""
    earlier: list[str]
    """The files of the result that it holds."""

    def publish(self, record: Mapping[str, Any]) -> None:
        """Move the drafts in, the record last, and remove what only the earlier result had."""
        names = sorted(
            file.relative_to(self.draft).as_posix() for file in self.draft.rglob("*") if file.is_file()
        )
        write_record({**record, "files": names}, self.draft)
        for name in [*names, RECORD]:
            (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            (self.draft / name).replace(self.path / name)
        for stale in (self.path / name for name in self.earlier if name not in names):
            if stale.is_file() and stale.resolve().is_relative_to(self.path.resolve()):
                stale.unlink()


def _earlier_files(path: Path, kind: str) -> list[str]:
    if record := read_record(path):
        if record["kind"] != kind:
            raise InputError(f"{path} holds the result of `backtest {record['kind']}`. Choose another --out.")
        return [str(name) for name in record["files"]]
    clashes = [name for name in _OUTPUTS if (path / name).exists()]
    if clashes and not (path / _PRIVATE).is_dir():
        raise InputError(
            f"{path} is not a run's folder, and its {listing(clashes)} would be overwritten. "
            "Choose another --out."
        )
    return []


@contextmanager
def claim(path: Path, kind: str) -> Iterator[Folder]:
    """The folder for a result of this kind: `run`, `report` or `fit`."""
    try:
        _earlier_files(path, kind)  # before anything is created in it
        (path / _PRIVATE).mkdir(parents=True, exist_ok=True)
        with FileLock(path / _PRIVATE / "lock", timeout=0):
            draft = path / _PRIVATE / "draft"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                yield Folder(path, draft, _earlier_files(path, kind))
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    except Timeout:
        raise InputError(
            f"another run is using {path}. Wait for it to end, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write to {path}: {error.strerror or error}. Free some space, close any of its files "
            "that are open, or choose another --out. Earlier results and finished blocks are kept."
        ) from error
