"""Writes a run's tables and record, and opens them again."""

import json
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from backtest.api.description import PluginTable, RunDescription
from backtest.api.record import FORMAT_VERSION, from_record
from backtest.api.roles import Role
from backtest.errors import InputError, describe
from backtest.store.integrity import check_whole
from backtest.store.tables import Tables, typed, unguarded, write_csv

RECORD = "run.json"


def write_tables(tables: Tables, folder: Path) -> None:
    write_csv(tables.forecasts, folder / "forecasts.csv")
    write_csv(tables.fits, folder / "fits.csv")
    for name in ("forecasts", "quantiles", "parameters", "volatility"):
        getattr(tables, name).to_parquet(folder / f"{name}.parquet", index=False)


def write_record(record: Mapping[str, Any], folder: Path) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8", errors="backslashreplace")


def read_record(folder: Path) -> dict[str, Any] | None:
    """None if the folder has no record that this program wrote."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(record, dict) or not isinstance(record.get("format_version"), int):
        return None
    if record["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format_version {record['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade commodity-backtest, or use another folder."
        )
    return record if {"kind", "name", "study", "cautions", "files"} <= record.keys() else None


def _read_tables(folder: Path, files: Sequence[str]) -> Tables:
    fits = pd.read_csv(folder / "fits.csv", dtype=str, keep_default_na=False)
    for name in ("forecaster", "message"):
        fits[name] = fits[name].map(unguarded)
    for name in ("loglik", "seconds"):
        fits[name] = fits[name].replace("", "nan")
    names = ["forecasts", "quantiles", "parameters"]
    if "volatility.parquet" in files:
        names.append("volatility")
    tables = {name: typed(name, pd.read_parquet(folder / f"{name}.parquet")) for name in names}
    return Tables(fits=typed("fits", fits), **tables)


def open_run(folder: Path, role_of_table: Callable[[PluginTable], Role]) -> tuple[Tables, RunDescription]:
    """A run of any release. `role_of_table` gives its forecasters their roles, if it recorded none."""
    record = read_record(folder)
    if record is None or record["kind"] in ("fit", "outlook"):
        raise InputError(
            f"{folder} holds no finished backtest: its {RECORD} is missing, damaged or that of a fit or "
            "an outlook. Finish it with `backtest run`, or name a file of forecasts."
        )
    try:
        tables = _read_tables(folder, record["files"])
        if "targets" not in record:  # release 0.1
            record["targets"] = {name: {} for name in tables.forecasts["target"].unique()}
        if "roles" not in record:  # releases 0.1 and 0.2
            forecasters = record["study"].get("forecasters", {})
            record["roles"] = {label: role_of_table(table) for label, table in forecasters.items()}
        run = from_record(record)
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise InputError(
            f"{folder} is damaged ({describe(error)}). Run its study again to mend it."
        ) from None
    check_whole(folder, record, tables)
    return tables, run
