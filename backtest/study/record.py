"""The part of a run's description that comes from its study, its markets and the software."""

import platform
import sys
from collections.abc import Collection, Iterable, Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Literal

import numpy as np

from backtest.api.description import (
    DataSpan,
    ForecasterDescription,
    MarketDescription,
    PluginTable,
    RunDescription,
)
from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.api.record import plain
from backtest.api.roles import role_of
from backtest.errors import located
from backtest.fingerprint import fingerprint
from backtest.market.market import Market
from backtest.study.study import Entry, Study

_NUMERICAL = ("numpy", "scipy", "pandas", "numba", "llvmlite", "statsmodels", "arch", "scikit-learn")


@cache
def versions() -> dict[str, str]:
    """Of everything that may change a forecast's last digit."""
    installed = {"platform": f"{sys.platform} {platform.machine()}", "python": platform.python_version()}
    for name in ("commodity-backtest", *_NUMERICAL):
        try:
            installed[name] = version(name)
        except PackageNotFoundError:
            continue
    return installed


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def plugin_table(entry: Entry[Any], with_settings: bool = False) -> PluginTable:
    """A plugin's table, with every default filled in. The settings are those of `[backtest]`."""
    table: dict[str, Any] = {"use": entry.use}
    if with_settings:
        table |= entry.settings.model_dump(exclude_none=True)
    if entry.of:
        table["of"] = entry.of
    if entry.grid:
        table["grid"] = entry.grid
    plain_table: PluginTable = plain(table | dict(entry.plugin))
    return plain_table


def plugin_tables(entries: Iterable[Entry[Any]]) -> dict[str, PluginTable]:
    return {entry.label: plugin_table(entry) for entry in entries}


def describe_forecaster(entry: Entry[AnyForecaster], with_settings: bool = True) -> ForecasterDescription:
    with located(f"[forecasters.{entry.label}]"):
        role = role_of(entry.plugin)
    return ForecasterDescription(
        role=role,
        table=plugin_table(entry, with_settings),
        expanding=with_settings and entry.settings.window == "expanding",
        grid=entry.grid,
        is_global=isinstance(entry.plugin, GlobalForecaster),
        notes=tuple(getattr(entry.plugin, "__backtest_notes__", ())),
        trained_until=entry.settings.engine.trained_until,
    )


def _span(markets: Collection[Market]) -> DataSpan:
    return DataSpan(
        bars=len(np.unique(np.concatenate([market.dates for market in markets]))),
        first=str(min(market.dates[0] for market in markets)),
        last=str(max(market.days[-1] for market in markets)),
    )


def _describe_market(name: str, market: Market) -> MarketDescription:
    return MarketDescription(
        title=market.title or name, unit=market.unit, fingerprint=market.fingerprint, span=_span([market])
    )


def describe_study(
    kind: Literal["run", "fit"], study: Study, markets: Mapping[str, Market]
) -> RunDescription:
    """The start of a description: the study's settings and its data."""
    shown = {"data", "backtest" if kind == "run" else "fit"}
    shown |= {name for name in ("markets", "targets") if getattr(study.settings, name)}
    settings = study.settings.model_dump(mode="json", include=shown, exclude_none=True)
    first = next(iter(markets.values()))
    settings["data"] |= {"frequency": first.frequency, "aggregate": first.aggregate}

    named = {name: _describe_market(name, market) for name, market in markets.items() if name}
    by_name = sorted((name, market.fingerprint) for name, market in named.items())
    return RunDescription(
        kind=kind,
        name=study.name,
        created=now(),
        versions=dict(versions()),
        study=settings,
        frequency=first.frequency,
        aggregate=first.aggregate,
        real=any(market.real for market in markets.values()),
        fingerprint=fingerprint(repr(by_name)) if named else first.fingerprint,
        span=_span(markets.values()),
        markets=named,
    )
