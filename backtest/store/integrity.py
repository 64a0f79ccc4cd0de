"""Tells a folder whose files belong to one result from one that mixes two."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtest.errors import InputError, listing
from backtest.fingerprint import fingerprint
from backtest.store.tables import Tables

_READ_AGAIN = (
    "forecasts.parquet", "quantiles.parquet", "parameters.parquet", "volatility.parquet", "fits.csv",
)  # fmt: skip


def _checksum(path: Path) -> str:
    content = path.read_bytes()
    if path.suffix == ".csv":  # git may change the ends of its lines
        content = content.replace(b"\r\n", b"\n")
    return fingerprint(content)


def checksums(folder: Path) -> dict[str, str]:
    """Of the files that `backtest report` reads."""
    return {name: _checksum(folder / name) for name in _READ_AGAIN if (folder / name).is_file()}


def _foreign_files(folder: Path, record: Mapping[str, Any], tables: Tables) -> list[str]:
    if "checksums" in record:
        present = checksums(folder)
        return [name for name, recorded in record["checksums"].items() if present.get(name) != recorded]
    # Release 0.1 kept no checksums, but its record counts the origins and names the forecasters.
    if record["kind"] == "run" and len(tables.fits) != record["origins_computed"] + record["origins_reused"]:
        return ["fits.csv"]
    named = {"fits.csv": tables.fits, "forecasts.parquet": tables.forecasts}
    return [name for name, rows in named.items() if not set(rows["forecaster"]) <= set(record["labels"])]


def check_whole(folder: Path, record: Mapping[str, Any], tables: Tables) -> None:
    """Raise `InputError` unless the tables are those that the record was written with."""
    foreign = _foreign_files(folder, record, tables)
    if foreign:
        raise InputError(
            f"{folder} is damaged: its run.json was not written with its {listing(foreign)}. "
            "Close any of its files that are open, and run its study again to mend it."
        )
