"""Targets that are prices on one day: spot and `Fn`, spreads and strips."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtest.api.history import Days, Floats
from backtest.market.dating import frequency_of, latest_known
from backtest.market.market import Market
from backtest.market.schedule import Flags, Ints
from backtest.targets.definitions import Definition, Leg
from backtest.targets.requests import slack
from backtest.targets.strips import LegRanks, delivery_months, strip_ranks
from backtest.targets.target import Target, Terms


def _dates_ahead(market: Market, bars: Ints, horizons: Ints) -> Days:
    """(bars, horizons). Beyond the data, the calendar projects them."""
    calendar = market.calendar.known_on(market.days[-1])
    beyond = calendar.dates_ahead(market.dates[-1:], np.arange(1, horizons[-1] + 1), market.frequency)
    return np.asarray(np.append(market.dates, beyond)[bars[:, None] + horizons])


def _projected_days(market: Market, bar: int, horizons: Ints) -> Days:
    """The last trading day of each horizon's bar, as expected at the origin."""
    calendar = market.calendar.known_on(market.days[bar])
    days = calendar.last_trading_days(calendar.dates_ahead(market.dates[[bar]], horizons, market.frequency))
    return np.where(horizons == 0, market.days[bar], days)


def _steps_to_same_days(lead: Market, lead_bars: Ints, market: Market, bars: Ints, horizons: Ints) -> Ints:
    """(origins, horizons): how many of its own daily bars take a market to the lead market's days."""
    every_step = np.arange(1, horizons[-1] + slack(horizons[-1]) + 1)
    steps = []
    for lead_bar, bar in zip(lead_bars, bars):
        lead_days = _projected_days(lead, lead_bar, horizons)
        steps.append(latest_known(_projected_days(market, bar, every_step), lead_days) + 1)
    room = np.array([slack(horizon) for horizon in horizons])
    return np.asarray(np.clip(steps, horizons - room, horizons + room))


def _mean_price(curve: Floats, bars: Ints, ranks: Ints) -> Floats:
    """The mean over the last axis of `ranks`; NaN if one is beyond the curve."""
    inside = ranks < curve.shape[1]
    prices = np.where(inside, curve[bars, np.where(inside, ranks, 0)], np.nan)
    return np.asarray(prices.mean(axis=-1))


def _leg_ranks(
    legs: Sequence[Leg], markets: Mapping[str, Market], bars: Mapping[str, Ints], steps: Mapping[str, Ints]
) -> list[LegRanks]:
    """(origins, horizons, contracts) for each leg, `steps` ahead of the `bars`."""
    by_origin = []
    if any(leg.strip for leg in legs):
        for row in range(len(bars[legs[0].market])):
            bar = {name: int(bars[name][row]) for name in bars}
            days = {name: _projected_days(markets[name], bar[name], steps[name][row]) for name in bars}
            by_origin.append(strip_ranks(legs, markets, bar, days))
    by_leg = []
    for leg in legs:
        if leg.strip:
            then = np.array([ranks[leg].then for ranks in by_origin])
            now = np.array([ranks[leg].now for ranks in by_origin])
        else:
            then = now = np.full((*steps[leg.market].shape, 1), leg.rank)
        by_leg.append(LegRanks(then, now))
    return by_leg


def out_of_step(definition: Definition, markets: Mapping[str, Market], dates: Days) -> Flags:
    """The bars at which the legs' last daily prices are of different days, so that their sum is no price."""
    files = dict.fromkeys((leg.market, leg.is_spot) for leg in definition.legs)
    last_days = []
    for name, is_spot in files:
        market = markets[name]
        if len(files) == 1 or market.aggregate == "mean" or market.frequency == "daily":
            continue
        prices = market.daily.prices[:, :1] if is_spot else market.daily.prices[:, 1:]
        days = market.daily.days[~np.isnan(prices).all(axis=1)]
        if frequency_of(days) == "daily":
            last_days.append(days[np.maximum(latest_known(days, dates), 0)])
    if not last_days:
        return np.zeros(len(dates), bool)
    return np.asarray((np.array(last_days) != last_days[0]).any(axis=0))


def _delivery_names(leg: Leg, market: Market, bar: int, ranks: Ints) -> list[str]:
    """By horizon, such as "Nov 2024 to Mar 2025", for the contracts that have these ranks at the bar."""
    months = delivery_months(market, bar, ranks[:, [0, -1]]).tolist()
    if len(leg.strip) == 1:
        return [f"{first:%b %Y}" for first, _ in months]
    return [f"{first:%b %Y} to {last:%b %Y}" for first, last in months]


def _actuals(definition: Definition, markets: Mapping[str, Market], dates: Days) -> Floats:
    """The target at the bars of these dates; NaN where a market has no such bar, or has not finished it."""
    shared = np.unique(dates)
    for name in definition.markets:
        shared = shared[np.isin(shared, markets[name].dates)]
    if not len(shared):
        return np.full(dates.shape, np.nan)
    bars = {name: np.searchsorted(markets[name].dates, shared) for name in definition.markets}
    no_steps = dict.fromkeys(bars, np.zeros((len(shared), 1), np.int64))
    values = np.where(out_of_step(definition, markets, shared), np.nan, 0.0)
    for leg, ranks in zip(definition.legs, _leg_ranks(definition.legs, markets, bars, no_steps)):
        market = markets[leg.market]
        prices = _mean_price(market.curve, bars[leg.market][:, None], ranks.then[:, 0])
        prices[bars[leg.market] == leg.unfinished_bar(market)] = np.nan
        values += leg.weight * prices
    return np.asarray(np.append(values, np.nan)[latest_known(shared, dates, max_age=0)])


def _terms(leg: Leg, ranks: Ints, steps: Ints, ahead: Ints, wanted: Flags) -> Terms:
    """One term for each contract of the leg, at the `wanted` origins and horizons."""
    contracts = ranks.shape[2]
    horizons = np.repeat(steps[wanted], contracts)
    return Terms(
        market=leg.market,
        row=np.repeat(np.flatnonzero(wanted), contracts),
        rank=ranks[wanted].ravel(),
        weight=np.full(len(horizons), leg.weight / contracts),
        ahead=np.repeat(ahead[wanted], contracts).astype(float),
        before=horizons,
        after=horizons,
        share=np.zeros(len(horizons)),
    )


def price_target(
    definition: Definition, markets: Mapping[str, Market], origins: Days, asked: Mapping[str, Sequence[int]]
) -> Target:
    """Horizons count the bars of the first leg's market. `asked` has the ranks that are forecast."""
    bars = {name: np.searchsorted(markets[name].dates, origins) for name in definition.markets}
    lead, *others = definition.markets
    horizons = np.array(definition.horizons)
    dates = _dates_ahead(markets[lead], bars[lead], horizons)
    steps = dict.fromkeys(bars, np.broadcast_to(horizons, dates.shape))
    if markets[lead].frequency == "daily":
        for name in others:
            steps[name] = _steps_to_same_days(markets[lead], bars[lead], markets[name], bars[name], horizons)

    leg_ranks = _leg_ranks(definition.legs, markets, bars, steps)
    last = np.zeros(dates.shape)
    known = np.zeros(dates.shape)
    terms = []
    for leg, ranks in zip(definition.legs, leg_ranks):
        last += leg.weight * _mean_price(
            markets[leg.market].curve, bars[leg.market][:, None, None], ranks.now
        )
        is_asked = ranks.then.max(axis=2) <= max(asked[leg.market])
        known[~is_asked] = np.nan
        terms.append(_terms(leg, ranks.then, steps[leg.market], steps[lead], is_asked))
    last[out_of_step(definition, markets, origins)] = np.nan

    latest = np.flatnonzero(~np.isnan(known + last).all(axis=1)).max(initial=0)
    names_by_strip = [
        _delivery_names(leg, markets[leg.market], bars[leg.market][latest], ranks.now[latest])
        for leg, ranks in zip(definition.legs, leg_ranks)
        if leg.strip
    ]
    return Target(
        definition=definition,
        origins=origins,
        bars=bars,
        dates=dates,
        actual=_actuals(definition, markets, dates),
        last=last,
        known=known,
        terms=terms,
        deliveries=[" against ".join(dict.fromkeys(names)) for names in zip(*names_by_strip)],
    )
