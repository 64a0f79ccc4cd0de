"""The plugins that write results up."""

from collections.abc import Sequence
from pathlib import Path

from backtest.api.exhibit import Exhibit
from backtest.api.outlook import Outlook
from backtest.api.output import Estimates, Results
from backtest.api.plugin import Plugin


class Report(Plugin):
    """Writes results up. Every method is optional, and its annotated fields are its options.

    Examples:
        >>> class Latest(backtest.Report):
        ...     def write(self, results, folder):
        ...         backtest.write_csv(results.forecasts.tail(4), folder / "latest.csv")
        >>> _ = backtest.run(study | {"reports": {"latest": Latest}}, out="with_latest")
        >>> len(pd.read_csv("with_latest/latest.csv"))
        4
    """

    def write(self, results: Results, folder: Path) -> None:
        """Write files about a backtest into `folder`."""

    def write_fit(self, estimates: Estimates, folder: Path) -> None:
        """Write files about `backtest fit` into `folder`."""

    def write_outlook(self, outlook: Outlook, folder: Path) -> None:
        """Write files about a round of `backtest outlook` into `folder`."""

    def summarise(self, results: Results) -> Sequence[Exhibit]:
        """Tables to print when a backtest ends."""
        return ()
