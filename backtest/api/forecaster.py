"""Forecasters and combinations."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from backtest.api.exhibit import Description
from backtest.api.history import Floats, History, Request
from backtest.api.plugin import Plugin


@dataclass(frozen=True)
class Fit:
    """The outcome of estimation. `state` is the forecaster's own; the rest is recorded by origin."""

    state: Any = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    loglik: float | None = None
    converged: bool = True
    message: str = ""


@dataclass(frozen=True)
class Forecast:
    """Point forecasts with the forecaster's own intervals."""

    prices: ArrayLike
    """(targets, horizons)"""
    quantiles: ArrayLike
    """(targets, horizons, levels), at the levels of `Request.quantiles`."""


class Forecaster(Plugin):
    """Forecasts prices. Only `forecast` is required.

    It runs in a worker process. A class that can neither crash the interpreter nor hang may set
    `__backtest_inline__ = True`, which subclasses do not inherit. It then runs in the main process where
    a worker would gain nothing: with one job or one block, or if it has no `fit`.
    """

    @abstractmethod
    def forecast(self, history: History, request: Request, fit: Fit) -> ArrayLike | Forecast:
        """Prices of shape (targets, horizons), or (targets, 1) if the horizon makes no difference.

        NaN declines one forecast. An exception fails this origin, and the run goes on.
        """

    def fit(self, history: History, request: Request, previous: Fit | None) -> Fit:
        """Estimate parameters. `previous` is this block's last fit, for a warm start; None at first."""
        return Fit()

    def check(self, history: History, request: Request) -> None:
        """Raise `InputError` if the study cannot be served. Called once, with the first window."""

    def prepare(self) -> None:
        """Do slow one-off work, such as compiling. Called in the main process first, then in workers."""

    def describe(self, history: History, fit: Fit) -> Description:
        """What `backtest fit` shows. `history` may run past the sample that `fit` was estimated on."""
        return Description()


class Combination(Plugin):
    """Makes one forecast out of several."""

    @abstractmethod
    def combine(self, forecasts: Floats, errors: Floats) -> float:
        """Combine `forecasts` (members,), given `errors` (origins, members) that were known by then."""


@dataclass(frozen=True)
class Benchmark:
    """A forecaster that a plugin adds to a study as a further benchmark, and why."""

    label: str
    forecaster: Forecaster
    reason: str
