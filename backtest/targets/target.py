"""A target on its origins, and its forecasts from a forecaster's prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days, Floats
from backtest.api.roles import NO_CHANGE_ROLES, Role
from backtest.market.schedule import Flags, Ints
from backtest.targets.definitions import Definition

Reasons = NDArray[np.object_]
"""Why each item is left out, in a few words; "" for one that is not."""


def with_reason(reasons: Reasons, unwanted: Flags, reason: str | Reasons) -> Reasons:
    """An earlier reason stands."""
    if not unwanted.any():  # the usual case, and comparing text is slow
        return reasons
    return np.where(unwanted & (reasons == ""), reason, reasons)


@dataclass(frozen=True, eq=False)
class TargetOrigins:
    """Arrays run over the origins. `bars` and `lags` are by market."""

    dates: Days
    bars: Mapping[str, Ints]
    """The bar whose prices each forecast is made from."""
    lags: Mapping[str, Ints]
    """The bars from that one to the origin, by which a forecaster's horizons are longer."""
    is_late: Flags
    """Where a price was missing at the origin, so that the bar is an earlier one in some market."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """Prices of one market, not yet known at the origin, that enter a target. Arrays run over the terms."""

    market: str
    row: Ints
    """The origin's place times the number of horizons, plus the horizon's place."""
    rank: Ints
    """The price's rank on its own day; 0 for spot."""
    weight: Floats
    ahead: Floats
    """Bars of the target's first market from the origin's bar to the price's day; may be a fraction."""
    before: Ints
    after: Ints
    """The two horizons between which the price is read from a forecaster's path; 0 is the origin."""
    share: Floats
    """The weight of `after` in that reading."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Target:
    """Each forecast is `known` plus a weighted sum of `terms`. Arrays are (origins, horizons)."""

    definition: Definition
    origins: Days
    """(origins,)"""
    bars: Mapping[str, Ints]
    """(origins,) by market: the bar whose prices each forecast is made from."""
    dates: Days
    actual: Floats
    last: Floats
    known: Floats
    """NaN where no forecast can be made."""
    obstacles: Reasons
    """Why no forecaster can make a forecast; "" where one can."""
    terms: Sequence[Terms]
    deliveries: Sequence[str] = ()
    """By horizon: the delivery months of its strips, as of the latest origin."""

    @cached_property
    def possible(self) -> Flags:
        """Where a forecast can be made."""
        return np.asarray(self.obstacles == "")


@dataclass(frozen=True, eq=False)
class Paths:
    """One forecaster's prices, or its quantiles, for one market."""

    bars: Ints
    ranks: Ints
    horizons: Ints
    """From 0, the origin's own price."""
    prices: Floats
    """(bars, ranks, horizons), and for quantiles the levels; NaN where it made no forecast."""

    def read(self, bars: Ints, ranks: Ints, horizons: Ints) -> Floats:
        """NaN at a bar that it lacks, such as one before its window is full."""
        prices = np.full((len(bars), *self.prices.shape[3:]), np.nan)
        made = np.isin(bars, self.bars)
        prices[made] = self.prices[
            _places(self.bars, bars[made]),
            _places(self.ranks, ranks[made]),
            _places(self.horizons, horizons[made]),
        ]
        return prices

    def has_forecasts(self, bars: Ints) -> Flags:
        return np.isin(bars, self.bars[~np.isnan(self.prices[:, :, 1:]).all(axis=(1, 2))])


def _places(among: Ints, values: Ints) -> Ints:
    lookup = np.full(among.max() + 1, len(among))  # out of bounds for a value that is not among them
    lookup[among] = np.arange(len(among))
    return np.asarray(lookup[values])


def join_paths(parts: Sequence[Paths]) -> Paths:
    """Of the same ranks. Where several have a bar and horizon, the first counts."""
    if len(parts) == 1:
        return parts[0]
    ranks = parts[0].ranks
    bars: Ints = reduce(np.union1d, [part.bars for part in parts])
    horizons: Ints = reduce(np.union1d, [part.horizons for part in parts])
    prices = np.full((len(bars), len(ranks), len(horizons), *parts[0].prices.shape[3:]), np.nan)
    for part in reversed(parts):
        prices[np.ix_(_places(bars, part.bars), np.arange(len(ranks)), _places(horizons, part.horizons))] = (
            part.prices
        )
    return Paths(bars, ranks, horizons, prices)


def _term_bars(target: Target, terms: Terms) -> Ints:
    return np.asarray(target.bars[terms.market][terms.row // target.known.shape[1]])


def plain_quantiles(target: Target, quantiles: Paths) -> Floats:
    """(origins * horizons, levels), for spot or `Fn`."""
    [terms] = target.terms
    return quantiles.read(_term_bars(target, terms), terms.rank, terms.before)


def compose(target: Target, paths: Mapping[str, Paths], role: Role) -> Floats:
    """(origins, horizons): a forecaster's forecasts of the target, from its paths by market."""
    total = np.zeros(target.known.size)
    for terms in target.terms:
        path = paths[terms.market]
        bars = _term_bars(target, terms)
        prices = path.read(bars, terms.rank, terms.before)
        if terms.share.any():
            prices += terms.share * (path.read(bars, terms.rank, terms.after) - prices)
        total += np.bincount(terms.row, terms.weight * prices, len(total))
    forecasts = target.known + total.reshape(target.known.shape)
    if target.definition.has_strip and role in NO_CHANGE_ROLES:
        # Today's price at those ranks is of other delivery months. No change means the strip's own price.
        forecasts = target.last.copy()
    for market, bars in target.bars.items():
        # A period that is over needs no forecast, but a forecaster that failed gets no credit for it.
        forecasts[~paths[market].has_forecasts(bars)] = np.nan
    return np.where(target.possible, forecasts, np.nan)
