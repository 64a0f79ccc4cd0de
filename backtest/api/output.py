"""What the commands return, and the plugins that write it up."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backtest.api.evaluator import Sample
from backtest.api.exhibit import Exhibit
from backtest.api.plugin import Plugin

if TYPE_CHECKING:
    import pandas as pd


def _no_rows() -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results:
    """A backtest. Each table has the columns of the output file of its name."""

    forecasts: pd.DataFrame
    quantiles: pd.DataFrame
    fits: pd.DataFrame
    parameters: pd.DataFrame
    metrics: pd.DataFrame
    tests: pd.DataFrame
    samples: Sequence[Sample]
    """What the metrics and tests were computed on."""
    record: Mapping[str, Any]
    """The content of `run.json`."""
    failures: Sequence[str] = ()
    """Forecasters that produced nothing and report writers that failed, a sentence each."""
    summary: Sequence[Exhibit] = ()
    """The tables that the command line prints."""
    verdict: pd.DataFrame = field(default_factory=_no_rows)
    volatility: pd.DataFrame = field(default_factory=_no_rows)
    _view: Callable[..., Any] | None = None
    """Calls the hook `backtest_view`."""

    def __repr__(self) -> str:
        lines = [f"Results of {self.record['name']}: {len(self.forecasts):,} forecasts."]
        lines += [exhibit.note for exhibit in self.summary if exhibit.note]
        lines += [f"Caution: {caution}" for caution in self.record["cautions"]]
        return "\n".join(lines + [f"Failure: {failure}" for failure in self.failures])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """The outcome of `backtest fit`. Each table has the columns of the output file of its name."""

    fits: pd.DataFrame
    parameters: pd.DataFrame
    states: pd.DataFrame
    pricing_errors: pd.DataFrame
    prices: pd.DataFrame
    """The sample that the models were estimated on: spot, the curve and the series, by date."""
    exhibits: Mapping[str, Sequence[Exhibit]] = field(default_factory=dict)
    """By forecaster."""
    record: Mapping[str, Any] = field(default_factory=dict)
    failures: Sequence[str] = ()
    _view: Callable[..., Any] | None = None
    """Calls the hook `backtest_view`."""


class Report(Plugin):
    """Writes results up. Every method is optional."""

    def write(self, results: Results, folder: Path) -> None:
        """Write files about a backtest into `folder`."""

    def write_fit(self, estimates: Estimates, folder: Path) -> None:
        """Write files about `backtest fit` into `folder`."""

    def summarise(self, results: Results) -> Sequence[Exhibit]:
        """Tables to print when a backtest ends."""
        return ()
