"""An output folder: locked while in use, and changed only when the new results are complete."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from backtest.api.description import FailureDescription, RunDescription
from backtest.api.record import to_record
from backtest.atomic import holding_lock, move
from backtest.errors import InputError, counted, listing
from backtest.store.integrity import checksums
from backtest.store.runs import RECORD, read_record, write_record

_PRIVATE = ".backtest"
_ASIDE = "earlier"
_TRACEBACKS = "tracebacks.txt"
_OUTPUTS = (
    RECORD, "report.html", "forecasts.csv", "forecasts.parquet", "quantiles.parquet", "fits.csv",
    "metrics.csv", "parameters.parquet", "tests.csv", "states.csv", "parameters.csv", "pricing_errors.csv",
    "verdict.csv", "volatility.parquet", "report.xlsx", "league.tex", "inputs.csv", _TRACEBACKS,
    "outlook.html", "outlook.csv", "outlook.xlsx", "probabilities.csv", "revisions.csv",
)  # fmt: skip


@dataclass(frozen=True)
class Folder:
    path: Path
    draft: Path
    """Where the new files are written."""
    earlier: list[str]
    """The files of the result that it holds."""

    def publish(self, run: RunDescription) -> None:
        """Put the drafts in the place of the earlier result: all of them, or none."""
        if run.tracebacks:
            _write_tracebacks(run.tracebacks, self.draft / _TRACEBACKS)
        names = sorted(
            file.relative_to(self.draft).as_posix() for file in self.draft.rglob("*") if file.is_file()
        )
        write_record({**to_record(run), "files": names, "checksums": checksums(self.draft)}, self.draft)
        # A file that is open in Excel refuses to move, and so stops this before any new file is in. The
        # record leaves first and arrives last, so a folder that is caught half-way has none.
        aside = self.path / _PRIVATE / _ASIDE
        old = [name for name in dict.fromkeys([RECORD, *names, *self.earlier]) if self._holds(name)]
        moves = [(self.path / name, aside / name) for name in old]
        moves += [(self.draft / name, self.path / name) for name in [*names, RECORD]]
        _move_all(moves)
        shutil.rmtree(aside, ignore_errors=True)

    def _holds(self, name: str) -> bool:
        """A record could name any path."""
        file = self.path / name
        inside = ".." not in Path(name).parts and not Path(name).is_absolute()
        return inside and file.is_file() and file.parent.resolve().is_relative_to(self.path.resolve())


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """If one fails, undo the others, last first, as far as they can be undone."""
    made = []
    try:
        for source, destination in moves:
            destination.parent.mkdir(parents=True, exist_ok=True)
            move(source, destination)
            made.append((source, destination))
    except BaseException:
        with suppress(OSError):
            for source, destination in reversed(made):
                move(destination, source)
        raise


def _write_tracebacks(failures: Sequence[FailureDescription], path: Path) -> None:
    parts = []
    for failure in failures:
        market = f" in {failure.market}" if failure.market else ""
        origins = counted(failure.count, "origin")
        heading = f"{failure.forecaster} failed{market} at {origins}, first on {failure.origin}"
        parts.append(f"== {heading}\n\n{failure.traceback}")
    path.write_text("\n".join(parts), encoding="utf-8", errors="backslashreplace")


def _earlier_files(path: Path, kind: str) -> list[str]:
    record = read_record(path) or read_record(path / _PRIVATE / _ASIDE)
    if record:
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
    """The folder for a result of this kind: `run`, `report`, `fit` or `outlook`."""
    try:
        _earlier_files(path, kind)  # before anything is created in it
        refusal = f"another run is using {path}. Wait for it to end, or choose another --out."
        with holding_lock(path / _PRIVATE / "lock", 0, refusal):
            draft = path / _PRIVATE / "draft"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            try:
                yield Folder(path, draft, _earlier_files(path, kind))
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        file = f" ({Path(error.filename).name})" if isinstance(error.filename, str) else ""
        raise InputError(
            f"cannot write to {path}: {error.strerror or error}{file}. Free some space, close any of its "
            "files that are open, or choose another --out. Earlier results and finished blocks are kept."
        ) from error
