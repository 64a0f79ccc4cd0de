"""Targets that are the average of a month's, a quarter's or a year's daily prices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.history import Days, Floats, Frequency
from backtest.data.bars import frequency_of
from backtest.market.calendar import DAY, Calendar, Ints, bar_date
from backtest.market.market import Market
from backtest.study.targets import MONTHS_IN
from backtest.targets.definitions import Definition, Leg
from backtest.targets.target import Target, Terms

_FULL_ENOUGH = 0.75
"""The share of a period's days that must have a price. Unforeseen closures cost up to a fifth of a month."""


@dataclass(frozen=True, eq=False)
class DailyPrices:
    """What is averaged: the weighted sum of the legs, on the days when all have a price."""

    days: Days
    values: Floats
    frequency: Frequency
    """Coarser than daily if the files are."""
    months: int
    """In a period."""

    def period(self, days: Days) -> Ints:
        return days.astype("M8[M]").astype(np.int64) // self.months

    def start(self, periods: Ints) -> Days:
        return np.asarray(periods * self.months).astype("M8[M]").astype("M8[D]")

    def end(self, periods: Ints) -> Days:
        return np.asarray(self.start(periods + 1) - DAY)


def daily_prices(definition: Definition, markets: Mapping[str, Market]) -> DailyPrices:
    assert definition.average
    tables = [markets[leg.market].daily for leg in definition.legs]
    days = reduce(np.intersect1d, [table.days for table in tables])
    values = np.zeros(len(days))
    for leg, table in zip(definition.legs, tables):
        values += leg.weight * table.prices[np.searchsorted(table.days, days), leg.rank]
    days, values = days[~np.isnan(values)], values[~np.isnan(values)]
    return DailyPrices(days, values, frequency_of(days), MONTHS_IN[definition.average])


def _expected_days(prices: DailyPrices, calendars: Sequence[Calendar], first: Any, last: Any) -> Days:
    """The days from `first` to `last` on which a price is due."""
    days: Days = np.arange(first, last + DAY)
    if prices.frequency != "daily":
        return np.asarray(days[bar_date(days, prices.frequency) == days])
    for calendar in calendars:
        days = days[calendar.is_open(days)]
    return days


def _is_whole(prices: DailyPrices, held: Days, due: Days) -> bool:
    """Whether the days `held` can stand for those `due`: the data began in time, and have no long hole."""
    if not len(due):
        return True
    began_late = prices.days[0] > due[0] + 4 * DAY
    allowance = 3 if prices.frequency == "daily" else 0
    return not began_late and len(held) >= min(_FULL_ENOUGH * len(due), len(due) - allowance)


def _actuals(prices: DailyPrices, periods: Ints, markets: Sequence[Market]) -> Floats:
    """NaN for a period that is unfinished or has a long hole."""
    calendars = [market.calendar.known_on(market.days[-1]) for market in markets]
    reached, own = bar_date(prices.days[-1:], prices.frequency)[0], prices.period(prices.days)
    distinct, places = np.unique(periods, return_inverse=True)
    means = np.full(len(distinct), np.nan)
    for place, period in enumerate(distinct):
        due, held = _expected_days(prices, calendars, prices.start(period), prices.end(period)), own == period
        if held.any() and reached >= due[-1] and _is_whole(prices, prices.days[held], due):
            means[place] = prices.values[held].mean()
    return means[places].reshape(periods.shape)


def _read_path(leg: Leg, market: Market, bar: int, horizons: Ints, days: Days) -> dict[str, NDArray[Any]]:
    """Where on a forecaster's path each day's price is read, as the fields of `Terms`."""
    calendar, steps = market.calendar.known_on(market.days[bar]), np.append(0, horizons)
    dates = np.append(
        market.dates[bar], calendar.dates_ahead(market.dates[[bar]], horizons, market.frequency)
    )
    if market.aggregate == "mean":  # each day takes its bar's mean
        own = steps[np.searchsorted(dates, days)]
        return {"ahead": own.astype(float), "before": own, "after": own, "share": np.zeros(len(days))}
    days = calendar.last_trading_days(days)
    nodes = np.append(market.days[bar], calendar.last_trading_days(dates[1:]))
    after = np.maximum(np.searchsorted(nodes, days), 1)
    before = after - 1
    share = calendar.count_days(nodes[before], days) / calendar.count_days(nodes[before], nodes[after])
    ahead = steps[before] + share * (steps[after] - steps[before])
    if leg.rank and calendar.schedule:
        # Across a roll the two ends are different contracts. A day takes the end that has its own.
        expiries = calendar.schedule.expiry
        front, fronts = np.searchsorted(expiries, days), np.searchsorted(expiries, nodes)
        rolls = fronts[before] != fronts[after]
        share[rolls & (front == fronts[before])] = 0.0
        share[rolls & (front == fronts[after])] = 1.0
    return {
        "ahead": ahead,
        "before": np.where(share == 1, steps[after], steps[before]),
        "after": np.where(share == 0, steps[before], steps[after]),
        "share": np.where(share == 1, 0.0, share),
    }


def average_target(
    definition: Definition, markets: Mapping[str, Market], origins: Days, asked: Mapping[str, Sequence[int]]
) -> Target:
    """The days up to the origin count as they were. `asked` has the horizons that are forecast."""
    prices, horizons = daily_prices(definition, markets), np.array(definition.horizons)
    bars = {name: np.searchsorted(markets[name].dates, origins) for name in definition.markets}
    periods = prices.period(origins)[:, None] + horizons
    known = np.zeros(periods.shape)
    columns: list[dict[str, list[NDArray[Any]]]] = [defaultdict(list) for _ in definition.legs]
    for row, origin in enumerate(origins):
        days_now = [markets[name].days[own[row]] for name, own in bars.items()]
        calendars = [markets[name].calendar.known_on(day) for name, day in zip(bars, days_now)]
        first, seen = prices.start(periods[row, 0]), np.searchsorted(prices.days, origin, side="right")
        held = slice(np.searchsorted(prices.days, first), seen)
        today = bar_date(np.array([max(*days_now, prices.days[max(seen - 1, 0)])]), prices.frequency)[0]
        due = _expected_days(prices, calendars, first, prices.end(periods[row, -1]))
        past, days = due[due <= today], due[due > today]
        days = days[np.isin(prices.period(days), periods[row])]
        places = np.searchsorted(periods[row], prices.period(days))
        counts = np.bincount(places, minlength=len(horizons))
        if horizons[0] == 0:
            counts[0] += len(prices.days[held])
            whole = counts[0] and _is_whole(prices, prices.days[held], past)
            known[row, 0] = prices.values[held].sum() / counts[0] if whole else np.nan
        for leg, own in zip(definition.legs, columns):
            bar, path = bars[leg.market][row], np.array(asked[leg.market])
            found = _read_path(leg, markets[leg.market], bar, path, days)
            found |= {"row": row * len(horizons) + places, "weight": leg.weight / counts[places]}
            for name, values in found.items():
                own[name].append(values)
    terms: list[Terms] = []
    last = np.zeros(len(origins))
    for leg, own in zip(definition.legs, columns):
        joined = {name: np.concatenate(parts) for name, parts in own.items()}
        if terms:  # the same days, which another market's holidays would number otherwise
            joined["ahead"] = terms[0].ahead
        terms.append(Terms(market=leg.market, rank=np.full(len(joined["row"]), leg.rank), **joined))
        last += leg.weight * markets[leg.market].curve[bars[leg.market], leg.rank]
    return Target(
        definition=definition,
        origins=origins,
        bars=bars,
        dates=prices.end(periods),
        actual=_actuals(prices, periods, [markets[name] for name in bars]),
        last=np.repeat(last[:, None], len(horizons), axis=1),
        known=known,
        terms=terms,
    )
