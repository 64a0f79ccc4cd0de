"""What a forecaster is handed: the past, and the question."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from backtest.api.prices import is_price, name_of, rank_of
from backtest.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
"""The type of an array of prices, for annotations.

Examples:
    >>> def doubled(prices: backtest.Floats) -> backtest.Floats:
    ...     return 2 * prices
    >>> doubled(np.array([40.0])).tolist()
    [80.0]
"""
Days = NDArray[np.datetime64]
Frequency = Literal["daily", "weekly", "monthly"]
Aggregate = Literal["last", "mean"]

BARS_PER_YEAR: Mapping[str, int] = {"daily": 252, "weekly": 52, "monthly": 12}
QUANTILES = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)


Value = TypeVar("Value")


class FrozenMapping(Mapping[str, Value]):
    """A mapping that cannot be changed. Unlike the standard library's, it can be pickled."""

    def __init__(self, items: Mapping[str, Value]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Value:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __or__(self, other: Mapping[str, Value]) -> dict[str, Value]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, Value]) -> dict[str, Value]:
        return {**other, **self}

    def __repr__(self) -> str:
        return repr(self._items)

    def copy(self) -> dict[str, Value]:
        return dict(self._items)


@dataclass(frozen=True, eq=False)
class History:
    """The market up to and including the origin, oldest bar first. Arrays are read-only; a gap is NaN.

    The engine makes one for each origin. `prices` and `frame` are the usual ways to read it.

    Attributes:
        dates: (bars,). The last is the origin.
        curve: (bars, 1 + contracts). Column 0 is spot and column n is `Fn`.
        series: Further series by name, as published at each bar.

    Examples:
        >>> seen = []
        >>> def look(history, request):
        ...     seen.append(history)
        ...     return history.prices(request.targets)[-1][:, None]
        >>> _ = backtest.run(study | {"forecasters": {"look": look}}, debug=True)
        >>> str(seen[0].dates[-1]), seen[0].prices(["spot", "F6"]).shape
        ('2015-01-31', (97, 2))
    """

    dates: Days
    """(bars,). The last is the origin."""
    curve: Floats
    """(bars, 1 + contracts). Column 0 is spot and column n is `Fn`."""
    maturities: Floats
    """Years to expiry of each quote in `curve`; 0 for spot."""
    closes: Floats
    """The last daily price of each bar. It differs from `curve` only on mean bars."""
    series: Mapping[str, Floats]
    """Further series by name, each as it was published at each bar."""
    frequency: Frequency
    aggregate: Aggregate
    rolls: Floats = field(default_factory=lambda: np.empty(0))
    """(bars,): a running count of rolls. `Fn` at bar t was rank n + rolls[t] - rolls[s] at an earlier bar s.

    Only differences mean anything. They may be fractional: on mean bars, and where maturities are nominal.
    """
    close_maturities: Floats = field(default_factory=lambda: np.empty(0))
    """Years to expiry of each quote in `closes`."""
    _figures: Mapping[str, tuple[Days, Floats]] = field(default_factory=dict, repr=False)
    """By series: the dates and values of all that was published or revised by the origin, in that order."""
    _holidays: Days = field(default_factory=lambda: np.empty(0, "M8[D]"), repr=False)
    """Those that were known at the origin."""

    def __post_init__(self) -> None:
        if len(self.rolls) != len(self.dates):
            object.__setattr__(self, "rolls", 12 * np.arange(len(self.dates)) / self.bars_per_year)
        if self.close_maturities.shape != self.maturities.shape:
            object.__setattr__(self, "close_maturities", self.maturities)

    def __len__(self) -> int:
        return len(self.dates)

    @property
    def bars_per_year(self) -> int:
        """252, 52 or 12."""
        return BARS_PER_YEAR[self.frequency]

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each column of `curve`."""
        return tuple(name_of(rank) for rank in range(self.curve.shape[1]))

    def prices(self, names: Iterable[str | int] | str | int) -> Floats:
        """(bars, names): a copy of the prices of targets, given by name or by rank. (bars,) for just one."""
        if isinstance(names, str | int | np.integer):
            return self.prices([names])[:, 0]
        ranks = [rank_of(name) for name in names]
        width = self.curve.shape[1]
        if max(ranks, default=0) < width:
            return self.curve[:, ranks]
        prices = self.curve[:, np.minimum(ranks, width - 1)]
        prices[:, np.array(ranks) >= width] = np.nan
        return prices

    def require(self, *names: str | int) -> None:
        """Raise `InputError` unless each target (by name or rank) or series has values in this history."""
        for given in names:
            name = given if isinstance(given, str) else name_of(rank_of(given))
            if is_price(name):
                values = self.prices([name])
                mend = "Add [data.spot]" if name == "spot" else "Choose contracts that the curve has"
            elif name in self.series:
                values = self.series[name]
                mend = "Supply values for those dates"
            else:
                raise self._no_series(name)
            if np.isnan(values).all():
                raise InputError(
                    f"needs {name}, which has no value from {self.dates[0]} to {self.dates[-1]}. "
                    f"{mend}, or move the sample."
                )

    def _no_series(self, name: str) -> InputError:
        return InputError(
            f"needs the series {name!r}. Add [data.series.{name}]. {suggest(name, self.series)}"
        )

    def vintage(self, name: str) -> pd.Series:
        """A series as it stood at the origin, by the dates that its values describe.

        It is a new object, and reaches as far back as the file does, whatever the window.
        """
        import pandas as pd

        if name not in self.series:
            raise self._no_series(name)
        days, values = self._figures.get(name, (self.dates, self.series[name]))
        dates, newest = np.unique(days[::-1], return_index=True)
        values = values[::-1][newest]
        known = ~np.isnan(values)
        return pd.Series(values[known], pd.DatetimeIndex(dates[known], name="date"), name=name)

    def frame(self) -> pd.DataFrame:
        """Spot, the curve and the series as a new DataFrame, whose index of dates has their frequency."""
        import pandas as pd

        from backtest.api.frequencies import date_index

        columns = dict(zip(self.names, self.curve.T)) | dict(self.series)
        return pd.DataFrame(columns, index=date_index(self.dates, self.frequency, self._holidays))


class Projection(NamedTuple):
    """Where the calendar puts each horizon and target. `Request` documents the fields."""

    dates: Days
    years: Floats
    ranks: Floats
    maturities: Floats
    close_years: Floats | None = None
    """As `years`, but from the origin's last daily prices; None if that is the same."""
    close_ranks: Floats | None = None


@dataclass(frozen=True, eq=False)
class Request:
    """What to forecast. Everything here follows from the origin and the calendar alone.

    Attributes:
        targets: The prices wanted: `spot` and `Fn`. The engine composes other targets from them.
        horizons: In bars, ascending. The answer has the shape (targets, horizons).

    Examples:
        >>> asked = []
        >>> def look(history, request):
        ...     asked.append(request)
        ...     return history.prices(request.targets)[-1][:, None]
        >>> _ = backtest.run(study | {"forecasters": {"look": look}}, debug=True)
        >>> asked[0].targets, asked[0].horizons, asked[0].ranks.tolist()
        (('F1',), (1, 3), [[2.0, 4.0]])
    """

    targets: tuple[str, ...]
    horizons: tuple[int, ...]
    """In bars, ascending."""
    columns: tuple[int, ...]
    """Each target's column in `History.curve`."""
    _project: Callable[[], Projection] = field(repr=False)
    quantiles: tuple[float, ...] = QUANTILES
    """The levels to supply, for a forecaster that has its own intervals."""

    @cached_property
    def _projection(self) -> Projection:
        return self._project()

    @property
    def dates(self) -> Days:
        """(horizons,): the projected date of each forecast."""
        return self._projection.dates

    @property
    def years(self) -> Floats:
        """(horizons,): the time from the origin to each forecast."""
        return self._projection.years

    @property
    def ranks(self) -> Floats:
        """(targets, horizons): today's rank of the contract that will then be the target; 0 for spot.

        It may be fractional: a mean bar mixes two contracts, and without expiries it counts months.
        """
        return self._projection.ranks

    @property
    def maturities(self) -> Floats:
        """(targets, horizons): the years to expiry that the target will then have; 0 for spot."""
        return self._projection.maturities

    @cached_property
    def from_close(self) -> Request:
        """The same request, with `years` and `ranks` counted from `History.closes` instead of `curve`."""
        projection = self._projection
        if projection.close_years is None or projection.close_ranks is None:
            return self
        moved = Projection(
            projection.dates, projection.close_years, projection.close_ranks, projection.maturities
        )
        return replace(self, _project=lambda: moved)
