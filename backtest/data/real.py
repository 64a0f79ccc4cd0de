"""Real prices."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days, Floats
from backtest.data.publication import Latest
from backtest.data.settings import DataSettings
from backtest.errors import InputError, Note, counted

_REBASED = 0.05
"""No price index of a country with a futures exchange is revised, or falls, by this much in one release."""


@dataclass(frozen=True, eq=False)
class Deflator:
    """Turns each day's prices into those of one money, by the index as it had been published that day."""

    settings: DataSettings
    index: Latest

    def _level(self) -> float:
        """Of the index, in the money that prices are given in."""
        base, name = self.settings.base, self.settings.deflate
        if base is None:
            return 100.0
        level = self.index.value_on(np.array([base], "M8[D]"))[0]
        if not level > 0:
            raise InputError(
                f"base: {name} has no value on {base}. Its releases run from {self.index.released[0]} to "
                f"{self.index.released[-1]}; choose a day between those."
            )
        return float(level)

    def _inflation(self, days: Days) -> Floats:
        """As expected on each day; a fraction a year."""
        expected = self.settings.expected_inflation
        if expected == "trailing":
            return self.index.growth_on(days)
        return np.full(len(days), (expected or 0) / 100)

    def spot(self, prices: Floats, days: Days) -> Floats:
        index = self.index.value_on(days)
        return np.asarray((prices.T * self._level() / np.where(index > 0, index, np.nan)).T)

    def futures(self, prices: Floats, maturities: Floats, days: Days) -> Floats:
        """A contract is paid in the money of its expiry."""
        return np.asarray(self.spot(prices, days) / (1 + self._inflation(days)[:, None]) ** maturities)

    def unit(self) -> str:
        base = self.settings.base
        money = f"{base:%B %Y} money" if base else f"the money of {self.settings.deflate} = 100"
        return f"{self.settings.unit}, in {money}" if self.settings.unit else money.removeprefix("the ")

    def cautions(self, days: Days, has_curve: bool) -> Iterator[str]:
        """Of the days on which the market has prices."""
        settings, name = self.settings, self.settings.deflate
        if settings.base:
            yield Note(f"Prices and forecasts are real, in the money of {settings.base}, by {name}.")
        else:
            yield (
                f"Prices and forecasts are real: nominal times 100 over {name}. "
                "Set `base` to a date to see them in that day's money."
            )
        unindexed = ~(self.index.value_on(days) > 0)
        if unindexed.any():
            yield (
                f"No prices on {counted(unindexed.sum(), 'day')}, the first {days[unindexed][0]}, "
                f"as {name} was unpublished or stale."
            )
        current = (self.index.released[1:] > days[0]) & (self.index.released[1:] <= days[-1])
        if (falls := current & (self.index.values[1:] < (1 - _REBASED) * self.index.values[:-1])).any():
            yield (
                f"{name} falls by over {_REBASED:.0%} in its release of {self.index.released[1:][falls][0]}. "
                "If its base year changed then, real prices jump there. Deflate by an index with one base."
            )
        if not has_curve:
            return
        if settings.expected_inflation is None:
            yield (
                "The real curve assumes no inflation, so `futures` and every model of the curve forecast too "
                "high, by the inflation over the horizon. Set expected_inflation to "
                '"trailing", or to percent a year.'
            )
        elif (lost := np.isnan(self._inflation(days)) & ~unindexed).any():
            yield (
                f"No futures prices on {counted(lost.sum(), 'day')}, up to {days[lost][-1]}, as trailing "
                f"inflation needs half a year of {name}. Supply earlier values."
            )
