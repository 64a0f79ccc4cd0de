"""What `backtest outlook` returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from backtest.api.output import Results, as_text

if TYPE_CHECKING:
    import pandas as pd

    from backtest.api.description import RunDescription
    from backtest.api.exhibit import Exhibit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outlook:
    """One forecasting round. It shows its page in a notebook, and `Report.write_outlook` is handed it.

    Examples:
        >>> outlook = backtest.outlook(study | {"outlook": {"thresholds": {"F1": [60]}}}, as_of="2018-06-29")
        >>> outlook.forecaster
        'futures'
        >>> outlook.probabilities[["period", "threshold"]].to_numpy().tolist()
        [['2018-07-31', 60.0], ['2018-09-30', 60.0]]
    """

    forecaster: str
    """The label of the study's choice."""
    forecasts: pd.DataFrame
    """As `outlook.csv`: the chosen forecaster's rows, then those of its members and its benchmark."""
    probabilities: pd.DataFrame
    """As `probabilities.csv`."""
    revisions: pd.DataFrame
    """As `revisions.csv`."""
    prices: pd.DataFrame
    """The latest price of each `target`: its `date`, `price`, `age` in days, whether that is `old`, and the
    day `until` which it stands, which in a weekly or monthly file is the end of its week or month."""
    paths: pd.DataFrame
    """The fan charts' other lines: `target`, `line` (history, curve, previous), `origin`, `date`, `value`,
    and for the previous round the day of its prices, `prices_of`."""
    backtest: Results
    """The earlier rounds, with a verdict against one benchmark, but without metrics or tests."""
    publication: str = ""
    """What publishing did, in a sentence; empty if it was not asked for."""
    failures: Sequence[str] = ()
    _view: Callable[..., Any]
    """Calls the hook `backtest_view`."""

    @property
    def description(self) -> RunDescription:
        """What the forecasters and targets are, and the cautions."""
        return self.backtest.description

    @property
    def summary(self) -> Sequence[Exhibit]:
        """The tables that the command line prints."""
        return self._view(self, "summary", {}) or ()

    def __repr__(self) -> str:
        return as_text(f"Outlook of {self.description.name}.", self.summary, self.description, self.failures)

    def _repr_html_(self) -> str | None:
        html: str | None = self._view(self, "html", {})
        return html
