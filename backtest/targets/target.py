"""A target on its origins, and its forecasts from a forecaster's prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest.api.history import Days, Floats
from backtest.api.roles import NO_CHANGE_ROLES, Role
from backtest.market.calendar import Ints
from backtest.targets.definitions import Definition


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
    """Bars of the target's first market from the origin to the price's day; may be a fraction."""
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
    """(origins,) by market: the bar of each origin."""
    dates: Days
    actual: Floats
    last: Floats
    known: Floats
    """NaN where no forecast can be made."""
    terms: Sequence[Terms]
    deliveries: Sequence[str] = ()
    """By horizon: the delivery months of its strips, as of the latest origin."""


class Paths(NamedTuple):
    """One forecaster's prices for one market."""

    bars: Ints
    ranks: Ints
    horizons: Ints
    """From 0, the origin's own price."""
    prices: Floats
    """(bars, ranks, horizons); NaN where it made no forecast."""

    def read(self, bars: Ints, ranks: Ints, horizons: Ints) -> Floats:
        places = _places(self.bars, bars), _places(self.ranks, ranks), _places(self.horizons, horizons)
        return np.asarray(self.prices[places])


def _places(among: Ints, values: Ints) -> Ints:
    lookup = np.full(among.max() + 1, len(among))  # out of bounds for a value that is not among them
    lookup[among] = np.arange(len(among))
    return np.asarray(lookup[values])


def compose(target: Target, paths: Mapping[str, Paths], role: Role) -> Floats:
    """(origins, horizons): a forecaster's forecasts of the target, from its paths by market."""
    shape = target.known.shape
    total = np.zeros(target.known.size)
    for terms in target.terms:
        path = paths[terms.market]
        bars = target.bars[terms.market][terms.row // shape[1]]
        prices = path.read(bars, terms.rank, terms.before)
        if terms.share.any():
            prices += terms.share * (path.read(bars, terms.rank, terms.after) - prices)
        total += np.bincount(terms.row, terms.weight * prices, len(total))
    forecasts = target.known + total.reshape(shape)
    if target.definition.has_strip and role in NO_CHANGE_ROLES:
        # Today's price at those ranks is of other delivery months. No change means the strip's own price.
        forecasts = np.where(np.isnan(forecasts), np.nan, target.known + target.last)
    for market, bars in target.bars.items():
        # A period that is over needs no forecast, but a forecaster that failed gets no credit for it.
        failed = np.asarray(np.isnan(paths[market].prices[:, :, 1:]).all(axis=(1, 2)))
        forecasts[failed[_places(paths[market].bars, bars)]] = np.nan
    return np.where(np.isnan(target.last), np.nan, forecasts)
