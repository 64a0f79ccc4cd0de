"""Real prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days, Floats
from backtest.data.publication import NewestFigures
from backtest.data.settings import DataSettings
from backtest.errors import InputError, counted
from backtest.notices import Notice, caution, note

_REBASED = 0.05
"""No price index of a country with a futures exchange is revised, or falls, by this much in one release."""
_FEWEST_CHANGES = 12
_HIGHEST_RATE = 20
"""Percent. The median of a rate of inflation lies below it."""
_AROUND_100 = (95, 115)
"""The range of an index whose base is the month or year before."""


@dataclass(frozen=True, eq=False)
class Deflator:
    """Turns each day's prices into those of one money, by the index as it had been published that day."""

    settings: DataSettings
    index: NewestFigures

    def _level(self) -> float:
        """Of the index, in the money that prices are given in."""
        base = self.settings.base
        if base is None:
            return 100.0
        level = self.index.value_on(np.array([base], "M8[D]"))[0]
        if not level > 0:
            raise InputError(
                f"base: {self.settings.deflate} has no value on {base}. Its releases run from "
                f"{self.index.released[0]} to {self.index.released[-1]}; choose a day between those."
            )
        return float(level)

    def _inflation(self, days: Days) -> Floats:
        """As expected on each day; a fraction a year."""
        expected = self.settings.expected_inflation
        if expected == "trailing":
            return self.index.growth_on(days)
        return np.full(len(days), (expected or 0) / 100)

    def spot(self, prices: Floats, days: Days) -> Floats:
        """`prices` has a row for each day."""
        index = self.index.value_on(days)[:, None]
        return np.asarray(prices * self._level() / np.where(index > 0, index, np.nan))

    def futures(self, prices: Floats, maturities: Floats, days: Days) -> Floats:
        """A contract is paid in the money of its expiry."""
        return np.asarray(self.spot(prices, days) / (1 + self._inflation(days)[:, None]) ** maturities)

    def unit(self) -> str:
        base = self.settings.base
        money = f"{base:%B %Y} money" if base else f"the money of {self.settings.deflate} = 100"
        return f"{self.settings.unit}, in {money}" if self.settings.unit else money.removeprefix("the ")

    def _falls(self, days: Days) -> Days:
        """The releases among these days in which the index fell as if its base year had changed."""
        released = self.index.released[1:]
        fell = self.index.values[1:] < (1 - _REBASED) * self.index.values[:-1]
        return np.asarray(released[fell & (released > days[0]) & (released <= days[-1])])

    def _looks_like_a_rate(self) -> bool:
        """A level of prices seldom falls. Its rate of change does so about every other time."""
        values = self.index.values[~np.isnan(self.index.values)]
        changes = np.diff(values)
        changes = changes[changes != 0]
        if len(changes) < _FEWEST_CHANGES or (changes < 0).mean() < 1 / 3:
            return False
        low, high = _AROUND_100
        median = np.median(values)
        return bool(median < _HIGHEST_RATE or (median > 100 and low < values.min() and values.max() < high))

    def notices(self, days: Days, has_curve: bool) -> Iterator[Notice]:
        """Of the days on which the market has prices."""
        name = self.settings.deflate
        if self.settings.base:
            yield note(f"Prices and forecasts are real, in the money of {self.settings.base}, by {name}.")
        else:
            yield caution(
                f"Prices and forecasts are real: nominal times 100 over {name}.",
                "Set `base` to a date to see them in that day's money.",
            )
        unindexed = ~(self.index.value_on(days) > 0)
        if unindexed.any():
            yield caution(
                f"No prices on {counted(unindexed.sum(), 'day')}, the first {days[unindexed][0]}, "
                f"as {name} was unpublished or stale.",
                f"Supply {name} for those days, or leave them out with `start` and `end`.",
            )
        falls = self._falls(days)
        if self._looks_like_a_rate():
            yield caution(
                f"{name} often falls, and lies between {np.nanmin(self.index.values):.4g} and "
                f"{np.nanmax(self.index.values):.4g}. If it is a rate of inflation, or an index on the "
                "month or year before, the real prices are wrong.",
                "Deflate by the level of a price index with one base.",
            )
        elif len(falls):
            yield caution(
                f"{name} falls by over {_REBASED:.0%} in its release of {falls[0]}. "
                "If its base year changed then, real prices jump there.",
                "Deflate by an index with one base.",
            )
        if not has_curve:
            return
        if self.settings.expected_inflation is None:
            yield caution(
                "The real curve assumes no inflation, so `futures` and every model of the curve forecast too "
                "high, by the inflation over the horizon.",
                'Set expected_inflation to "trailing", or to percent a year.',
            )
        lost = days[np.isnan(self._inflation(days)) & ~unindexed]
        if len(lost):
            yield caution(
                f"No futures prices on {counted(len(lost), 'day')}, up to {lost[-1]}, as trailing "
                f"inflation needs half a year of {name}.",
                "Supply earlier values.",
            )
