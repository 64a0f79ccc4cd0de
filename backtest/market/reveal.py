"""Histories through which no later bar can be reached."""

from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days, Floats, History
from backtest.market.market import Market


class Reveal:
    """Hands out histories for ascending origins.

    A slice of the market would lead to the future through its `base`. These are views on a private
    copy, to which bars are added only as the origin reaches them.
    """

    def __init__(self, market: Market, first: int, last: int, columns: int = 1) -> None:
        """A history has as many columns as had been quoted by then, but no fewer than `columns`."""
        self._market, self._first, self._last = market, first, last
        self._widths = np.maximum(market.widths[first : last + 1], columns).tolist()
        self._width = 0
        self._filled = first
        self._arrays: list[tuple[NDArray[Any], NDArray[Any], NDArray[Any]]] = []
        self._released: dict[str, tuple[Days, Floats]] = {}

    def history(self, start: int, origin: int) -> History:
        """The bars from `start` to `origin`, inclusive."""
        market, first = self._market, self._first
        if self._widths[origin - first] != self._width:
            self._allocate(self._widths[origin - first])
        for source, copy, _ in self._arrays:
            copy[self._filled - first : origin + 1 - first] = source[self._filled : origin + 1]
        self._filled = origin + 1
        dates, curve, maturities, rolls, *rest = [
            view[start - first : origin + 1 - first] for _, _, view in self._arrays
        ]
        closes, close_maturities = rest[-2:] if market.aggregate == "mean" else (curve, maturities)
        return History(
            dates=dates,
            curve=curve,
            maturities=maturities,
            closes=closes,
            series=MappingProxyType(dict(zip(market.series, rest))),
            frequency=market.frequency,
            aggregate=market.aggregate,
            rolls=rolls,
            close_maturities=close_maturities,
            _figures=self._figures(origin),
        )

    def _figures(self, origin: int) -> dict[str, tuple[Days, Floats]]:
        """Copies of those released by the origin."""
        for name, figures in self._market.figures.items():
            count = figures.count_by(self._market.days[origin])
            if name not in self._released or len(self._released[name][0]) != count:
                days, values = figures.days[:count].copy(), figures.values[:count].copy()
                days.flags.writeable = values.flags.writeable = False
                self._released[name] = days, values
        return dict(self._released)

    def _allocate(self, width: int) -> None:
        market = self._market
        sources = [market.dates, market.curve[:, :width], market.maturities[:, :width], market.fronts]
        sources += market.series.values()
        if market.aggregate == "mean":
            sources += [market.closes[:, :width], market.close_maturities[:, :width]]
        self._width, self._filled, self._arrays = width, self._first, []
        for source in sources:
            copy = np.zeros((self._last + 1 - self._first, *source.shape[1:]), source.dtype)
            view = copy.view()
            view.flags.writeable = False
            self._arrays.append((source, copy, view))


def window(market: Market, start: int, origin: int, columns: int = 1) -> History:
    """A single history."""
    return Reveal(market, start, origin, columns).history(start, origin)
