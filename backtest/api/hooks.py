"""The hooks. A plugin module implements any of them, and is named in the `backtest` entry-point group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pluggy

from backtest.api.evaluator import Metric, Test
from backtest.api.forecaster import Benchmark, Combination, Forecaster
from backtest.api.global_forecaster import GlobalForecaster
from backtest.api.history import History
from backtest.api.output import Results
from backtest.api.plugin import Dataset, Exchange
from backtest.api.report import Report

if TYPE_CHECKING:
    import pandas as pd

    from backtest.sources.source import Source

hookspec = pluggy.HookspecMarker("backtest")
hookimpl = pluggy.HookimplMarker("backtest")
"""Marks a function of a plugin module as one of the hooks below. It returns that function.

It takes pluggy's options, as in `@hookimpl(tryfirst=True)`.

Examples:
    >>> @backtest.hookimpl
    ... def backtest_studies():
    ...     return {"house": Path("house.toml")}
    >>> list(backtest_studies())
    ['house']
"""


@hookspec
def backtest_forecasters() -> Mapping[str, type[Forecaster | GlobalForecaster]] | None:
    """Forecasters by name."""


@hookspec
def backtest_combinations() -> Mapping[str, type[Combination]] | None:
    """Combinations by name."""


@hookspec
def backtest_metrics() -> Mapping[str, type[Metric]] | None:
    """Metrics by name. Each is computed in every study."""


@hookspec
def backtest_tests() -> Mapping[str, type[Test]] | None:
    """Statistical tests by name. Each is computed in every study."""


@hookspec
def backtest_reports() -> Mapping[str, type[Report]] | None:
    """Report writers by name. Each writes in every study."""


@hookspec
def backtest_datasets() -> Mapping[str, type[Dataset]] | None:
    """Datasets by name."""


@hookspec
def backtest_calendars() -> Mapping[str, type[Exchange]] | None:
    """Calendars by name."""


@hookspec
def backtest_sources() -> Mapping[str, type[Source]] | None:
    """Sources by name."""


@hookspec
def backtest_studies() -> Mapping[str, Path] | None:
    """Study files by name, for `backtest run NAME`."""


@hookspec
def backtest_benchmarks(history: History) -> Iterable[Benchmark] | None:
    """Further benchmarks that a study needs, given its first window."""


@hookspec(firstresult=True)
def backtest_verdict(results: Results) -> pd.DataFrame | None:
    """The table `results.verdict`, from the samples. The first plugin that gives one decides."""


@hookspec(firstresult=True)
def backtest_view(results: object, kind: str | None, choices: Mapping[str, Any]) -> Any:
    """A table or chart of `Results`, `Estimates` or an `Outlook`, as for `plot`; None if unknown."""
