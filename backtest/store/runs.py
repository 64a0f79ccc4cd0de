"""Writes a run's tables and record, and opens them again."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from backtest.api.prices import parse_price
from backtest.errors import InputError, describe
from backtest.store.integrity import check_whole
from backtest.store.tables import Tables, stack, typed, unguarded, write_csv

FORMAT_VERSION = 2
"""The newest that is read. Version 2 has several markets, or targets that are more than one price."""
RECORD = "run.json"
STEPS = {"daily": "day", "weekly": "week", "monthly": "month"}
"""What a horizon counts, by the frequency of the bars."""


def format_version(record: Mapping[str, Any]) -> int:
    """The oldest that can hold this result, so that earlier releases open all that they understand."""
    return 2 if record.get("pooled") or "markets" in record else 1


def plain_targets(names: Iterable[str], frequency: str | None) -> dict[str, dict[str, Any]]:
    """The record's `targets` where nothing but their names is known."""
    found = {}
    for name in names:
        found[name] = {
            "market": None,
            "kind": "price",
            "rank": parse_price(name),
            "step": STEPS.get(frequency or "", ""),
            "title": name,
            "unit": "",
            "signed": False,
            "as_of": None,
            "partial": False,
        }
    return found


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


def open_run(folder: Path) -> tuple[Tables, dict[str, Any]]:
    record = read_record(folder)
    if record is None or record["kind"] == "fit":
        raise InputError(
            f"{folder} holds no finished backtest: its {RECORD} is missing, damaged or that of a fit. "
            "Finish it with `backtest run`, or name a file of forecasts."
        )
    try:
        forecasts, quantiles, parameters = (
            typed(name, pd.read_parquet(folder / f"{name}.parquet"))
            for name in ("forecasts", "quantiles", "parameters")
        )
        fits = pd.read_csv(folder / "fits.csv", dtype=str, keep_default_na=False)
        fits = fits.assign(
            **{name: fits[name].map(unguarded) for name in ("forecaster", "message")},
            **{name: fits[name].replace("", "nan") for name in ("loglik", "seconds")},
        )
        if "targets" not in record:  # written by release 0.1
            frequency = record["study"].get("data", {}).get("frequency")
            record["targets"] = plain_targets(forecasts["target"].unique(), frequency)
        volatility = stack("volatility", [])
        if "volatility.parquet" in record["files"]:
            volatility = typed("volatility", pd.read_parquet(folder / "volatility.parquet"))
        tables = Tables(forecasts, quantiles, typed("fits", fits), parameters, volatility)
    except (OSError, ValueError, KeyError, pa.ArrowException) as error:
        raise InputError(
            f"{folder} is damaged ({describe(error)}). Run its study again to mend it."
        ) from None
    check_whole(folder, record, tables)
    return tables, record
