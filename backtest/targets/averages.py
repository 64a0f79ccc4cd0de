"""Targets that are the average of a month's, a quarter's or a year's daily prices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backtest.api.history import Days, Floats, Frequency
from backtest.market.calendar import Calendar
from backtest.market.dating import DAY, WEEKDAYS, bar_date, count_known, frequency_of, week_of
from backtest.market.market import Market
from backtest.market.schedule import Ints
from backtest.reading.periods import MONTHS_IN, period_name
from backtest.targets.daily import daily_sum
from backtest.targets.definitions import Definition, Leg
from backtest.targets.same_day import HOLIDAY, NO_SHARED_DAY, same_day_shift, starting_days
from backtest.targets.target import Target, TargetOrigins, Terms, with_reason

_FULL_ENOUGH = 0.75
"""The share of a period's days that must have a price. Unforeseen closures cost up to a fifth of a month."""
_LONG_HOLE = 5
"""Trading days in a row."""
_MANY_MISSING = 0.15
"""The share of a period's days. Two markets' holidays together cost up to a tenth."""
HOLE_SO_FAR = "the period so far lacks too many days"


@dataclass(frozen=True, eq=False)
class DailyPrices:
    """What is averaged: the weighted sum of the legs, on the days when all have a price."""

    days: Days
    values: Floats
    frequency: Frequency
    """Coarser than daily if the files are."""
    step: str
    """The period that is averaged over."""
    week: str
    """The days of the week that have prices. Spot may have seven beside a curve that trades on five."""

    def period(self, days: Days) -> Ints:
        return days.astype("M8[M]").astype(np.int64) // MONTHS_IN[self.step]

    def start(self, periods: Ints) -> Days:
        return np.asarray(periods * MONTHS_IN[self.step]).astype("M8[M]").astype("M8[D]")

    def name(self, period: int) -> str:
        return period_name(self.start(np.array([period]))[0], self.step)

    def end(self, periods: Ints) -> Days:
        return np.asarray(self.start(periods + 1) - DAY)


def daily_prices(definition: Definition, markets: Mapping[str, Market]) -> DailyPrices:
    assert definition.average
    days, values = daily_sum(definition, markets)
    return DailyPrices(days, values, frequency_of(days), definition.average, week_of(days))


def _due_days(prices: DailyPrices, calendars: Sequence[Calendar], periods: Ints) -> Days:
    """The days on which a price is due, from the first of these periods to the last."""
    days: Days = np.arange(prices.start(periods)[0], prices.end(periods)[-1] + DAY)
    if prices.frequency != "daily":
        return np.asarray(days[bar_date(days, prices.frequency) == days])
    if prices.week != WEEKDAYS:
        return np.asarray(days[np.is_busday(days, prices.week)])
    for calendar in calendars:
        days = days[calendar.is_open(days)]
    return days


def _is_whole(prices: DailyPrices, priced: Days, due: Days) -> bool:
    """Whether the days `priced` can stand for those `due`: the data began in time, and have no long hole."""
    if not len(due):
        return True
    began_late = prices.days[0] > due[0] + 4 * DAY
    allowance = 3 if prices.frequency == "daily" else 0
    return not began_late and len(priced) >= min(_FULL_ENOUGH * len(due), len(due) - allowance)


def long_holes(prices: DailyPrices, periods: Ints, markets: Sequence[Market]) -> dict[int, Days]:
    """The missing days of each period that lacks more than holidays would explain."""
    calendars = [market.calendar_at(-1) for market in markets]
    priced = bar_date(prices.days, prices.frequency)
    holes = {}
    for period in periods.tolist():
        due = _due_days(prices, calendars, np.array([period]))
        due = due[due <= priced[-1]]
        missing = np.flatnonzero(priced[np.searchsorted(priced, due)] != due)
        if prices.frequency == "daily":
            in_a_row = (missing[_LONG_HOLE - 1 :] - missing[: 1 - _LONG_HOLE] == _LONG_HOLE - 1).any()
            is_long = in_a_row or len(missing) >= max(_LONG_HOLE, _MANY_MISSING * len(due))
        else:
            is_long = len(missing) > 0
        if is_long:
            holes[period] = due[missing]
    return holes


def _actuals(prices: DailyPrices, periods: Ints, markets: Sequence[Market]) -> Floats:
    """NaN for a period that is unfinished or has a long hole."""
    calendars = [market.calendar_at(-1) for market in markets]
    reached = bar_date(prices.days[-1:], prices.frequency)[0]
    period_of_day = prices.period(prices.days)
    distinct, places = np.unique(periods, return_inverse=True)
    means = np.full(len(distinct), np.nan)
    for place, period in enumerate(distinct):
        due = _due_days(prices, calendars, distinct[[place]])
        inside = period_of_day == period
        if inside.any() and reached >= due[-1] and _is_whole(prices, prices.days[inside], due):
            means[place] = prices.values[inside].mean()
    return means[places].reshape(periods.shape)


@dataclass(frozen=True, eq=False)
class _Remainder:
    """What is left to forecast at one origin."""

    known: float
    """The part of the current period's average that is past; NaN if it has a long hole."""
    days: Days
    """Those still to come, in the periods that are forecast."""
    places: Ints
    """Of each day's period among the horizons."""
    lengths: Ints
    """Of each day's period, in days."""


def _remainder(
    prices: DailyPrices,
    origin: np.datetime64,
    start: np.datetime64,
    periods: Ints,
    bars: Sequence[tuple[Market, int]],
) -> _Remainder:
    calendars = [market.calendar_at(bar) for market, bar in bars]
    seen = count_known(prices.days, origin)
    newest = max(start, prices.days[max(seen - 1, 0)])
    reached = bar_date(np.array([newest]), prices.frequency)[0]
    is_late = any(market.dates[bar] < origin for market, bar in bars)
    due = _due_days(prices, calendars, periods)
    skipped = due[(due > reached) & (due <= origin)]
    today = origin if is_late and len(skipped) <= HOLIDAY else reached
    days = due[(due > today) & np.isin(prices.period(due), periods)]
    places = np.searchsorted(periods, prices.period(days))
    lengths = np.bincount(places, minlength=len(periods))
    known = 0.0
    if prices.start(periods)[0] <= origin:
        past = slice(np.searchsorted(prices.days, prices.start(periods)[0]), seen)
        lengths[0] += len(prices.days[past])
        is_whole = lengths[0] and _is_whole(prices, prices.days[past], due[due <= reached])
        known = prices.values[past].sum() / lengths[0] if is_whole else np.nan
    return _Remainder(known, days, places, lengths[places])


@dataclass(frozen=True, eq=False)
class _PathPoints:
    """Where on a forecaster's path some days' prices are read. `Terms` documents the fields."""

    ahead: Floats
    before: Ints
    after: Ints
    share: Floats


def _path_points(
    leg: Leg, market: Market, bar: int, start: np.datetime64, horizons: Ints, days: Days
) -> _PathPoints:
    calendar = market.calendar_at(bar)
    steps = np.append(0, horizons)
    dates = calendar.dates_ahead(market.dates[[bar]], horizons, market.frequency)
    if market.aggregate == "mean":  # each day takes its bar's mean
        step = steps[np.searchsorted(np.append(market.dates[bar], dates), days)]
        return _PathPoints(step.astype(float), step, step, np.zeros(len(days)))
    days = calendar.last_trading_days(days)
    nodes = np.append(start, calendar.last_trading_days(dates))
    after = np.maximum(np.searchsorted(nodes, days), 1)
    before = after - 1
    share = calendar.count_days(nodes[before], days) / calendar.count_days(nodes[before], nodes[after])
    ahead = steps[before] + share * (steps[after] - steps[before])
    if leg.rank and calendar.schedule:
        # Across a roll the two ends are different contracts. A day takes the end that has its own.
        day_fronts = np.searchsorted(calendar.schedule.expiry, days)
        node_fronts = np.searchsorted(calendar.schedule.expiry, np.maximum(nodes, market.days[bar]))
        spans_a_roll = node_fronts[before] != node_fronts[after]
        share[spans_a_roll & (day_fronts == node_fronts[before])] = 0.0
        share[spans_a_roll & (day_fronts == node_fronts[after])] = 1.0
    return _PathPoints(
        ahead=ahead,
        before=np.where(share == 1, steps[after], steps[before]),
        after=np.where(share == 0, steps[before], steps[after]),
        share=np.where(share == 1, 0.0, share),
    )


def _shift(definition: Definition, markets: Mapping[str, Market], origins: TargetOrigins) -> Floats:
    """(origins, 1). A spread of different days' prices is no price at all. A mean of them is the latest."""
    shape = (len(origins.dates), 1)
    if not definition.signed:
        return np.zeros(shape)
    ranks = [np.full((*shape, 1), leg.rank) for leg in definition.legs]
    return same_day_shift(definition, markets, origins.bars, ranks)


def average_target(
    definition: Definition,
    markets: Mapping[str, Market],
    origins: TargetOrigins,
    asked: Mapping[str, Sequence[int]],
) -> Target:
    """The days up to the origin count as they were. `asked` has the horizons that are forecast."""
    prices = daily_prices(definition, markets)
    horizons = np.array(definition.horizons)
    bars = origins.bars
    periods = prices.period(origins.dates)[:, None] + horizons
    starts = starting_days(definition, markets, bars)
    remainders = []
    for row, origin in enumerate(origins.dates):
        origin_bars = [(markets[name], bars[name][row]) for name in bars]
        start = max(days[row] for days in starts.values())
        remainders.append(_remainder(prices, origin, start, periods[row], origin_bars))
    known = np.zeros(periods.shape)
    known[:, 0] = [remainder.known for remainder in remainders]
    rows = np.concatenate(
        [row * len(horizons) + remainder.places for row, remainder in enumerate(remainders)]
    )
    lengths = np.concatenate([remainder.lengths for remainder in remainders])

    terms: list[Terms] = []
    last = np.zeros(len(origins.dates))
    for leg in definition.legs:
        market = markets[leg.market]
        path = np.array(asked[leg.market])
        points = [
            _path_points(leg, market, bar, start, path + lag, remainder.days)
            for bar, start, lag, remainder in zip(
                bars[leg.market], starts[leg.market], origins.lags[leg.market], remainders
            )
        ]
        # Every leg has the first's days, which another market's holidays would number otherwise.
        ahead = terms[0].ahead if terms else np.concatenate([point.ahead for point in points])
        terms.append(
            Terms(
                market=leg.market,
                row=rows,
                rank=np.full(len(rows), leg.rank),
                weight=leg.weight / lengths,
                ahead=ahead,
                before=np.concatenate([point.before for point in points]),
                after=np.concatenate([point.after for point in points]),
                share=np.concatenate([point.share for point in points]),
            )
        )
        last += leg.weight * market.curve[bars[leg.market], leg.rank]

    shift = _shift(definition, markets, origins)
    share_to_come = np.bincount(rows, 1 / lengths, known.size).reshape(known.shape)
    obstacles = with_reason(np.full(known.shape, "", object), np.isnan(known), HOLE_SO_FAR)
    obstacles = with_reason(obstacles, np.isnan(shift), NO_SHARED_DAY)
    return Target(
        definition=definition,
        origins=origins.dates,
        bars=bars,
        dates=prices.end(periods),
        actual=_actuals(prices, periods, [markets[name] for name in bars]),
        last=np.repeat(last[:, None] + shift, len(horizons), axis=1),
        known=known + shift * share_to_come,
        obstacles=obstacles,
        terms=terms,
    )
