"""Histories through which no later bar can be reached."""

from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import History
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

    def history(self, start: int, origin: int) -> History:
        """The bars from `start` to `origin`, inclusive."""
        market, first = self._market, self._first
        if self._widths[origin - first] != self._width:
            self._allocate(self._widths[origin - first])
        for source, copy, _ in self._arrays:
            copy[self._filled - first : origin + 1 - first] = source[self._filled : origin + 1]
        self._filled = origin + 1
        dates, curve, maturities, *rest = [
            view[start - first : origin + 1 - first] for _, _, view in self._arrays
        ]
        closes = rest.pop() if market.aggregate == "mean" else curve
        series = MappingProxyType(dict(zip(market.series, rest)))
        return History(dates, curve, maturities, closes, series, market.frequency, market.aggregate)

    def _allocate(self, width: int) -> None:
        market = self._market
        sources = [market.dates, market.curve[:, :width], market.maturities[:, :width]]
        sources += market.series.values()
        if market.aggregate == "mean":
            sources.append(market.closes[:, :width])
        self._width, self._filled, self._arrays = width, self._first, []
        for source in sources:
            copy = np.zeros((self._last + 1 - self._first, *source.shape[1:]), source.dtype)
            view = copy.view()
            view.flags.writeable = False
            self._arrays.append((source, copy, view))


def window(market: Market, start: int, origin: int, columns: int = 1) -> History:
    """A single history."""
    return Reveal(market, start, origin, columns).history(start, origin)
