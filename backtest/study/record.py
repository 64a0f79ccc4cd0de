"""A study and the software behind it, as plain values for `run.json`."""

import platform
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from math import isfinite
from typing import Any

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


def tables(entries: Iterable[Entry[Any]], with_settings: bool = False) -> dict[str, Any]:
    """Each plugin's table, with every default filled in."""
    return {
        entry.label: plain(
            {"use": entry.use}
            | (entry.settings.model_dump(exclude_none=True) if with_settings else {})
            | ({"of": entry.of} if entry.of else {})
            | dict(entry.plugin)
        )
        for entry in entries
    }


def new_record(kind: str, name: str) -> dict[str, Any]:
    created = datetime.now(UTC).isoformat(timespec="seconds")
    return {"kind": kind, "name": name, "created": created, "versions": dict(versions())}


def market_record(kind: str, study: Study, market: Market, *parts: str) -> dict[str, Any]:
    """The start of a record, with the study's `[data]` and these other tables."""
    settings = study.settings.model_dump(mode="json", include={"data", *parts}, exclude_none=True)
    settings["data"] |= {"frequency": market.frequency, "aggregate": market.aggregate}
    data = {"bars": len(market), "first": str(market.dates[0]), "last": str(market.days[-1])}
    return new_record(kind, study.name) | {"study": settings, "fingerprint": market.fingerprint, "data": data}
