"""What `run`, `report` and `fit` return."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from backtest.accounts import AccountLine
from backtest.api.description import RunDescription
from backtest.api.evaluator import Sample
from backtest.api.exhibit import Exhibit
from backtest.api.record import from_record
from backtest.errors import InputError, counted, suggest

if TYPE_CHECKING:
    import pandas as pd


_NOT_CHARTS = ("league", "html", "kinds")
"""The other views: the league table, what a notebook shows, and the names of the charts."""


def _no_rows() -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame()


def _ask(results: Results | Estimates, kind: str | None, choices: Mapping[str, Any]) -> Any:
    """What a plugin makes of the results; None if none knows this kind."""
    return results._view(results, kind, choices) if results._view else None


def _plot(results: Results | Estimates, kind: str | None, choices: Mapping[str, Any]) -> Any:
    figure = None if kind in _NOT_CHARTS else _ask(results, kind, choices)
    if figure is None:
        known = _ask(results, "kinds", {}) or []
        if not known:
            raise InputError("there is no chart of these results.")
        raise InputError(f"there is no chart {kind!r}. {suggest(str(kind), known)}")
    return figure


def _table_text(exhibit: Exhibit) -> str:
    import pandas as pd

    table = pd.DataFrame(exhibit.columns)
    table = table.set_index(table.columns[0]).rename_axis(index=None)
    return f"\n{exhibit.title}\n{table.to_string(na_rep='')}\n"


def as_text(heading: str, exhibits: Sequence[Exhibit], run: RunDescription, failures: Sequence[str]) -> str:
    """What `print` shows. Notes are folded away behind any exhibit."""
    lines = [heading]
    lines += [exhibit.note for exhibit in exhibits if exhibit.note]
    lines += [_table_text(exhibit) for exhibit in exhibits if len(exhibit.columns)]
    lines += [f"Caution: {caution}" for caution in run.cautions]
    if not exhibits:
        lines += [f"Note: {note}" for note in run.notes]
    elif run.notes:
        lines.append(f"description.notes has {counted(len(run.notes), 'note')}, needing no action.")
    lines += [f"Failure: {failure}" for failure in failures]
    return "\n".join(lines)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results:
    """What `run` and `report` return. Each table has the columns of the output file of its name.

    Attributes:
        forecasts: Every forecast with its actual. The newest have none yet.
        verdict: Each forecaster's gain on each benchmark, and whether it is more than luck.
        description: What the forecasters and targets are, and the cautions.

    Examples:
        >>> results = backtest.run(study)
        >>> results.forecasts.columns.tolist()
        ['forecaster', 'target', 'origin', 'horizon', 'date', 'forecast', 'actual', 'last']
        >>> results.league().loc["futures", "finding"]
        'undecided'
    """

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
    _volatility: Callable[[], pd.DataFrame] = _no_rows
    _view: Callable[..., Any] | None = None
    """Calls the hook `backtest_view`."""

    @cached_property
    def description(self) -> RunDescription:
        """What the forecasters, targets and markets are: `record` as typed fields."""
        return from_record(self.record)

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """The accounts: every column, row, origin and forecast is used, or is counted under its reason."""
        import pandas as pd

        columns = [column.name for column in fields(AccountLine)]
        table = pd.DataFrame(map(astuple, self.description.accounts), columns=columns)
        return table.astype(dict.fromkeys(columns, "str") | {"count": "int64"})

    @cached_property
    def volatility(self) -> pd.DataFrame:
        """What intervals need from the prices. A run of forecasts only computes it when asked."""
        return self._volatility()

    def league(
        self, target: str | None = None, *, loss: str | None = None, benchmark: str | None = None
    ) -> pd.DataFrame:
        """The league table, best first: the verdict's columns, then the ratio of losses at each horizon.

        Whatever is left out is as the report opens.
        """
        table = _ask(self, "league", {"target": target, "loss": loss, "benchmark": benchmark})
        if table is None:
            raise InputError("no installed plugin makes a league table.")
        return table

    def plot(self, kind: str | None = None, **choices: Any) -> Any:
        """A chart of the report as a plotly figure; by default its first.

        Args:
            kind: gain, fan, paths, horizons, contracts, actuals, cumulative, rolling, bias, pairwise,
                coverage, coverage_by_month, quantiles, worth, or one that a plugin adds.
            choices: `target`, `loss`, `benchmark`, `horizon` and `forecaster`, as the page's selectors.
        """
        return _plot(self, kind, choices)

    def __repr__(self) -> str:
        heading = f"Results of {self.description.name}: {len(self.forecasts):,} forecasts."
        return as_text(heading, self.summary, self.description, self.failures)

    def _repr_html_(self) -> str | None:
        html: str | None = _ask(self, "html", {})
        return html


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """What `fit` returns. Each table has the columns of the output file of its name.

    Attributes:
        fits: Each model's status, log-likelihood, AIC and BIC.
        parameters: Its estimates, with their standard errors.

    Examples:
        >>> estimates = backtest.fit(study)
        >>> estimates.fits[["forecaster", "status"]].to_numpy().tolist()
        [['random_walk', 'ok'], ['futures', 'ok']]
    """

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
    about: Mapping[str, str] = field(default_factory=dict)
    """By forecaster: the model in a sentence."""
    meanings: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """By forecaster, then by parameter: what the estimate says."""
    _view: Callable[..., Any] | None = None
    """Calls the hook `backtest_view`."""

    @cached_property
    def description(self) -> RunDescription:
        """What the forecasters, targets and markets are: `record` as typed fields."""
        return from_record(self.record)

    def plot(self, kind: str | None = None, **choices: Any) -> Any:
        """A chart of the fit's page as a plotly figure; by default its first.

        Args:
            kind: The chart's title, or a part of it such as "pricing error".
            choices: `forecaster`, as a label or as `MARKET.LABEL`, where several have such a chart.
        """
        return _plot(self, kind, choices)

    def __repr__(self) -> str:
        tables = [Exhibit("Models", self.fits), Exhibit("Parameters", self.parameters)]
        heading = f"Estimates on {counted(len(self.prices), 'bar')}."
        return as_text(heading, tables, self.description, self.failures)

    def _repr_html_(self) -> str | None:
        html: str | None = _ask(self, "html", {})
        return html
