"""Forecasters that see every market at once."""

from abc import abstractmethod
from collections.abc import Mapping

from numpy.typing import ArrayLike

from backtest.api.exhibit import Description
from backtest.api.forecaster import Fit, Forecast, Forecaster
from backtest.api.history import History, Request
from backtest.api.plugin import Plugin


class GlobalForecaster(Plugin):
    """Forecasts several markets with one model. Only `forecast` is required.

    `histories` and `requests` map the name of each market that has an origin on a date to what a
    `Forecaster` would get there. They are in the order of the names. A study without `[markets]` has one
    entry, whose name is empty. `fit` and `forecast` are called once a date.

    Examples:
        >>> class NoChange(backtest.GlobalForecaster):
        ...     def forecast(self, histories, requests, fit):
        ...         return {
        ...             market: history.prices(requests[market].targets)[-1][:, None]
        ...             for market, history in histories.items()
        ...         }
        >>> results = backtest.run(study | {"forecasters": {"mine": NoChange}}, forecasts_only=True)
        >>> results.forecasts["forecast"].equals(results.forecasts["last"])
        True
    """

    @abstractmethod
    def forecast(
        self, histories: Mapping[str, History], requests: Mapping[str, Request], fit: Fit
    ) -> Mapping[str, ArrayLike | Forecast]:
        """By market: what a `Forecaster` returns.

        An exception fails this date in every market. A missing or malformed answer fails its own market.
        """

    def fit(
        self, histories: Mapping[str, History], requests: Mapping[str, Request], previous: Fit | None
    ) -> Fit:
        """Estimate parameters: every `refit_every` dates, and for a market that the last fit lacked."""
        return Fit()

    def check(self, history: History, request: Request) -> None:
        """Raise `InputError` if one market cannot be served. Called for each, with its first window."""

    def prepare(self) -> None:
        """Do slow one-off work, such as loading weights. Called once in each process."""

    def describe(self, histories: Mapping[str, History], fit: Fit) -> Mapping[str, Description]:
        """By market: what `backtest fit` shows. A market may be left out."""
        return {}


AnyForecaster = Forecaster | GlobalForecaster


def has_fit(forecaster: AnyForecaster) -> bool:
    return type(forecaster).fit not in (Forecaster.fit, GlobalForecaster.fit)
