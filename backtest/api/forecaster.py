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
    """What `Forecaster.fit` returns, and `Forecaster.forecast` is then handed.

    Args:
        state: Whatever the forecaster needs. It is not recorded.
        parameters: Estimates by name, for `results.parameters`.
        loglik: The log-likelihood, for `results.fits`.
        converged: If False, the origin's status is `not_converged`. Its forecasts still count.
        message: A remark for `results.fits`. It becomes a caution; or a note, if the forecaster's class
            lists that text in `__backtest_notes__`.

    Examples:
        >>> backtest.Fit(state=np.ones(2), parameters={"rho": 0.98}).converged
        True
    """

    state: Any = None
    parameters: Mapping[str, float] = field(default_factory=dict)
    loglik: float | None = None
    converged: bool = True
    message: str = ""


@dataclass(frozen=True)
class Forecast:
    """Point forecasts with the forecaster's own quantiles, which `Forecaster.forecast` may return.

    Args:
        prices: (targets, horizons)
        quantiles: (targets, horizons, levels): prices, at the levels of `Request.quantiles`.

    Examples:
        >>> def with_bands(history, request):
        ...     last = history.prices(request.targets)[-1][:, None]
        ...     return backtest.Forecast(last, last[..., None] * (0.5 + np.array(request.quantiles)))
        >>> results = backtest.run(study | {"forecasters": {"mine": with_bands}})
        >>> results.description.forecasters["mine"].own_intervals
        True
    """

    prices: ArrayLike
    quantiles: ArrayLike


class Forecaster(Plugin):
    """Forecasts prices. Only `forecast` is required, and its annotated fields are its options.

    A class may declare more about itself:

    - `__backtest_role__`: `no_change`, `last_close` (no change from the last daily price), `curve` or
      `rough_curve`. The verdict, the direction tests and strips treat those roles as benchmarks.
      One that is `recommended` makes the outlook, unless the study chooses another.
    - `__backtest_inline__ = True`, if it can neither crash the interpreter nor hang. It then runs in the main
      process where a worker would gain nothing. Subclasses do not inherit this.
    - `__backtest_files__`: the files or folders that it reads, such as weights. When they change, its
      forecasts are computed again.
    - `__backtest_trained_until__`: the last day whose prices it may have seen. It cannot win before that day.

    Examples:
        >>> class MovingAverage(backtest.Forecaster):
        ...     bars: int = 3
        ...     def forecast(self, history, request, fit):
        ...         return np.nanmean(history.prices(request.targets)[-self.bars :], axis=0)[:, None]
        >>> results = backtest.run(study | {"forecasters": {"futures": {}, "mean": MovingAverage(bars=6)}})
        >>> results.league().index.tolist()
        ['futures', 'mean']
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
        """Do slow one-off work, such as compiling. Called once in the main process, then in each worker."""

    def describe(self, history: History, fit: Fit) -> Description:
        """What `backtest fit` shows. `history` may run past the sample that `fit` was estimated on."""
        return Description()


class Combination(Plugin):
    """Makes one forecast out of its members'. Its annotated fields are its options.

    The members are those of the study's `of`, or by default all forecasters. A class whose options name them
    gives their labels, in order, as the property `__backtest_members__`.

    Examples:
        >>> class Highest(backtest.Combination):
        ...     def combine(self, forecasts, errors):
        ...         return forecasts.max()
        >>> results = backtest.run(study | {"combinations": {"high": Highest}})
        >>> results.description.labels
        ['random_walk', 'futures', 'high']
    """

    @abstractmethod
    def combine(self, forecasts: Floats, errors: Floats) -> float:
        """Combine `forecasts` (members,), given `errors` (origins, members) that were known by then."""


@dataclass(frozen=True)
class Benchmark:
    """A forecaster that the hook `backtest_benchmarks` adds to a study as a further benchmark.

    Args:
        label: Its name in the results.
        forecaster: An instance.
        reason: Why the study needs it, for a note in the report.

    Examples:
        >>> class Hundred(backtest.Forecaster):
        ...     def forecast(self, history, request, fit):
        ...         return np.full((len(request.targets), 1), 100.0)
        >>> @backtest.hookimpl
        ... def backtest_benchmarks(history):
        ...     return [backtest.Benchmark("budget", Hundred(), "The budget assumes $100.")]
        >>> backtest_benchmarks(None)[0].label
        'budget'
    """

    label: str
    forecaster: Forecaster
    reason: str
