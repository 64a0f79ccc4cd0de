"""A target as a basket of contracts, each held from the origin to its own day."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from backtest.api.history import BARS_PER_YEAR, Days, Floats
from backtest.market.calendar import DAYS_PER_YEAR
from backtest.market.dating import frequency_of
from backtest.market.market import Market
from backtest.market.schedule import Ints
from backtest.targets.same_day import starting_days
from backtest.targets.target import Target, Terms

SLICES = 12
"""Each forecast's wait is cut into so many equal parts."""


@dataclass(frozen=True, eq=False, kw_only=True)
class _Holding:
    """One leg. Arrays run over its terms; times are in years."""

    terms: Terms
    wait: Floats
    fixing: Floats
    """The time at the end of the wait over which the price is averaged."""
    rolls_a_year: Floats
    furthest: Ints
    """The highest rank that had been quoted by the origin."""
    price: Floats
    """At the origin, of the term's rank."""
    start: int
    """The basket's column of its market's spot."""

    def at(self, elapsed: Floats, length: Floats) -> tuple[Ints, Floats]:
        """Each term's column in the slice whose middle is `elapsed`, and the share of it that is at risk."""
        left = self.wait - self.fixing / 2 - elapsed
        ramp = np.maximum(self.fixing, length)
        share = np.divide(left + ramp / 2, ramp, out=np.zeros(len(left)), where=ramp > 0)
        rolls = np.rint(np.maximum(left, 0) * self.rolls_a_year).astype(np.int64)
        return self.start + np.minimum(self.terms.rank + rolls, self.furthest), np.clip(share, 0, 1)


def _rolls_a_year(market: Market, bars: Ints) -> Floats:
    """By the maturities at each bar, of the contracts within about a year."""
    years = market.maturities[bars, 1:]
    monthly = np.full(len(bars), 12.0)
    if not years.size:
        return monthly
    quoted = ~np.isnan(years)
    near = quoted & ((years < 1.1) | (quoted.cumsum(axis=1) <= 2))
    first = near.argmax(axis=1)
    last = near.shape[1] - 1 - near[:, ::-1].argmax(axis=1)
    span = years[np.arange(len(bars)), last] - years[np.arange(len(bars)), first]
    return np.asarray(np.divide(last - first, span, out=monthly, where=span > 0))


def _rest_of_bar(market: Market, bars: Ints, starts: Days) -> Floats:
    """Years from the newest price to the end of each bar; 0 unless that is unfinished, or a leg lags."""
    rest = np.zeros(len(bars))
    for bar in market.unfinished:
        if bar is None:
            continue
        end = market.calendar_at(bar).last_trading_days(market.dates[[bar]])[0]
        rest[bars == bar] = max((end - market.days[bar]).astype(float), 0.0) / DAYS_PER_YEAR
    return np.asarray(rest + (market.days[bars] - starts).astype(float) / DAYS_PER_YEAR)


def _holding(target: Target, terms: Terms, market: Market, start: int, starts: Days) -> _Holding:
    bars = target.bars[terms.market]
    origin = terms.row // target.known.shape[1]
    bar_years = 1 / BARS_PER_YEAR[market.frequency]
    rest = _rest_of_bar(market, bars, starts)[origin]
    wait = terms.ahead * bar_years + np.minimum(terms.ahead, 1) * rest
    fixing = np.zeros(len(origin))
    days = market.daily.days
    if market.aggregate == "mean" and frequency_of(days[days <= target.origins[0]]) != market.frequency:
        wait = terms.ahead * bar_years + rest
        fixing = np.minimum(wait, bar_years)
    return _Holding(
        terms=terms,
        wait=wait,
        fixing=fixing,
        rolls_a_year=_rolls_a_year(market, bars)[origin],
        furthest=market.widths[bars[origin]] - 1,
        price=market.curve[bars[origin], terms.rank],
        start=start,
    )


class Basket:
    """Its rows are the target's origins and horizons; its columns, its markets' curves side by side."""

    def __init__(self, target: Target, markets: Mapping[str, Market]) -> None:
        self.columns: dict[str, range] = {}
        """By market, spot first."""
        self._width = 0
        for name in target.definition.markets:
            self.columns[name] = range(self._width, self._width + markets[name].curve.shape[1])
            self._width = self.columns[name].stop
        self._legs: list[_Holding] = []
        starts = starting_days(target.definition, markets, target.bars)
        for terms in target.terms:
            start = self.columns[terms.market].start
            self._legs.append(_holding(target, terms, markets[terms.market], start, starts[terms.market]))
        self.slice_years = np.zeros(target.known.size)
        """(rows,): the length of each slice of the wait."""
        for leg in self._legs:
            np.maximum.at(self.slice_years, leg.terms.row, leg.wait / SLICES)

    def _shares(self) -> list[Floats]:
        """Each term's share of its row's value; NaN in a row with a price that is not positive."""
        values = [leg.terms.weight * np.where(leg.price > 0, leg.price, np.nan) for leg in self._legs]
        total = np.zeros(len(self.slice_years))
        for leg, value in zip(self._legs, values):
            total += np.bincount(leg.terms.row, value, len(total))
        total[total == 0] = np.nan
        return [value / total[leg.terms.row] for leg, value in zip(self._legs, values)]

    def slices(self, *, logs: bool) -> Iterator[tuple[Floats, Floats]]:
        """The years to each slice's middle (rows,), and what is held in it (columns, rows).

        Amounts are units of each price, or with `logs` shares of the basket's value.
        """
        weights = self._shares() if logs else [leg.terms.weight for leg in self._legs]
        rows = len(self.slice_years)
        for number in range(SLICES):
            elapsed = (number + 0.5) * self.slice_years
            amounts = np.zeros(self._width * rows)
            for leg, weight in zip(self._legs, weights):
                row = leg.terms.row
                column, share = leg.at(elapsed[row], self.slice_years[row])
                amounts += np.bincount(column * rows + row, weight * share, len(amounts))
            yield elapsed, amounts.reshape(self._width, rows)
