"""Histories through which no later bar can be reached."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days, Floats, FrozenMapping, History
from backtest.market.dating import count_known
from backtest.market.market import Market

_NO_SERIES: FrozenMapping[Floats] = FrozenMapping({})


class GrowingCopy:
    """A copy of an array's bars from `first` to `last`, to which each is added when it is first asked for."""

    def __init__(self, source: NDArray[Any], first: int, last: int) -> None:
        self._source = source[first : last + 1]
        self._first = first
        self._copy = np.zeros(self._source.shape, source.dtype)
        self._read_only = self._copy.view()
        self._read_only.flags.writeable = False
        self._filled = 0

    def window(self, start: int, origin: int) -> NDArray[Any]:
        end = origin + 1 - self._first
        self._copy[self._filled : end] = self._source[self._filled : end]
        self._filled = end
        return self._read_only[start - self._first : end]


class Reveal:
    """Hands out histories for ascending origins.

    A slice of the market would lead to the future through its `base`. These are views on a private
    copy, to which bars are added only as the origin reaches them.
    """

    def __init__(self, market: Market, first: int, last: int, columns: int = 1) -> None:
        """A history has as many columns as had been quoted by then, but no fewer than `columns`."""
        self._market = market
        self._first = first
        self._last = last
        self._widths = np.maximum(market.widths[first : last + 1], columns).tolist()
        self._dates = self._copy(market.dates)
        self._rolls = self._copy(market.fronts)
        self._series = {name: self._copy(values) for name, values in market.series.items()}
        self._released: dict[str, tuple[Days, Floats]] = {}
        self._width = 0

    def history(self, start: int, origin: int) -> History:
        """The bars from `start` to `origin`, inclusive."""
        market = self._market
        width = self._widths[origin - self._first]
        if width != self._width:
            self._widen(width)
        series = _NO_SERIES
        if self._series:
            series = FrozenMapping({name: copy.window(start, origin) for name, copy in self._series.items()})
        curve = closes = self._curve.window(start, origin)
        maturities = close_maturities = self._maturities.window(start, origin)
        if market.aggregate == "mean":
            closes = self._closes.window(start, origin)
            close_maturities = self._close_maturities.window(start, origin)
        return History(
            dates=self._dates.window(start, origin),
            curve=curve,
            maturities=maturities,
            closes=closes,
            series=series,
            frequency=market.frequency,
            aggregate=market.aggregate,
            rolls=self._rolls.window(start, origin),
            close_maturities=close_maturities,
            _figures=self._figures(origin),
            _holidays=market.calendar_at(origin).holidays,
        )

    def _copy(self, source: NDArray[Any]) -> GrowingCopy:
        return GrowingCopy(source, self._first, self._last)

    def _widen(self, width: int) -> None:
        market = self._market
        self._width = width
        self._curve = self._copy(market.curve[:, :width])
        self._maturities = self._copy(market.maturities[:, :width])
        if market.aggregate == "mean":
            self._closes = self._copy(market.closes[:, :width])
            self._close_maturities = self._copy(market.close_maturities[:, :width])

    def _figures(self, origin: int) -> dict[str, tuple[Days, Floats]]:
        """Copies of those released by the origin."""
        for name, figures in self._market.figures.items():
            count = count_known(figures.released, self._market.days[origin])
            if name not in self._released or len(self._released[name][0]) != count:
                days = figures.days[:count].copy()
                values = figures.values[:count].copy()
                days.flags.writeable = False
                values.flags.writeable = False
                self._released[name] = days, values
        return dict(self._released)


def window(market: Market, start: int, origin: int, columns: int = 1) -> History:
    """A single history."""
    return Reveal(market, start, origin, columns).history(start, origin)
