"""A study and the software behind it, as plain values for `run.json`."""

import hashlib
import platform
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from math import isfinite
from typing import Any

import numpy as np

from backtest.market.market import Market
from backtest.study.study import Entry, Study

_NUMERICAL = ("numpy", "scipy", "pandas", "numba", "llvmlite", "statsmodels", "arch", "scikit-learn")


@cache
def versions() -> dict[str, str]:
    """Of everything that may change a forecast's last digit."""
    found = {"python": platform.python_version()}
    for name in ("commodity-backtest", *_NUMERICAL):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


def plain(value: Any) -> Any:
    """`value` in the types that JSON has; anything else as text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _table(entry: Entry[Any], with_settings: bool) -> dict[str, Any]:
    table: dict[str, Any] = {"use": entry.use}
    if with_settings:
        table |= entry.settings.model_dump(exclude_none=True)
    if entry.of:
        table["of"] = entry.of
    if entry.grid:
        table["grid"] = entry.grid
    return table | dict(entry.plugin)


def tables(entries: Iterable[Entry[Any]], with_settings: bool = False) -> dict[str, Any]:
    """Each plugin's table, with every default filled in."""
    return {entry.label: plain(_table(entry, with_settings)) for entry in entries}


def new_record(kind: str, name: str) -> dict[str, Any]:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {"kind": kind, "name": name, "created": created, "versions": dict(versions())}


def _span(markets: Collection[Market]) -> dict[str, Any]:
    return {
        "bars": len(np.unique(np.concatenate([market.dates for market in markets]))),
        "first": str(min(market.dates[0] for market in markets)),
        "last": str(max(market.days[-1] for market in markets)),
    }


def market_record(kind: str, study: Study, markets: Mapping[str, Market], *parts: str) -> dict[str, Any]:
    """The start of a record, with the study's data and these other tables."""
    wanted = {"data", *parts, *(name for name in ("markets", "targets") if getattr(study.settings, name))}
    settings = study.settings.model_dump(mode="json", include=wanted, exclude_none=True)
    first = next(iter(markets.values()))
    settings["data"] |= {"frequency": first.frequency, "aggregate": first.aggregate}
    record = new_record(kind, study.name) | {"study": settings, "data": _span(markets.values())}
    if not study.settings.markets:
        return record | {"fingerprint": first.fingerprint}
    about = {
        name: {
            "title": one.title or name,
            "unit": one.unit,
            "fingerprint": one.fingerprint,
            "data": _span([one]),
        }
        for name, one in markets.items()
    }
    fingerprints = sorted((name, market.fingerprint) for name, market in markets.items())
    return record | {"fingerprint": hashlib.sha256(repr(fingerprints).encode()).hexdigest(), "markets": about}
