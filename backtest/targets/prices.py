"""Targets that are prices on one day: spot and `Fn`, spreads and strips."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce

import numpy as np

from backtest.api.history import Days, Floats, name_of
from backtest.data.bars import frequency_of
from backtest.market.market import Market
from backtest.market.schedule import Flags, Ints
from backtest.targets.definitions import Definition, Leg
from backtest.targets.requests import slack
from backtest.targets.strips import delivery_months, strip_ranks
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


def _same_days(lead: Market, lead_bars: Ints, market: Market, bars: Ints, horizons: Ints) -> Ints:
    """(origins, horizons): how many of its own daily bars take a market to the lead market's days."""
    own = np.arange(1, horizons[-1] + slack(horizons[-1]) + 1)
    steps = [
        np.searchsorted(_projected_days(market, bar, own), _projected_days(lead, lead_bar, horizons), "right")
        for lead_bar, bar in zip(lead_bars, bars)
    ]
    room = np.array([slack(horizon) for horizon in horizons])
    return np.asarray(np.clip(steps, horizons - room, horizons + room))


def _at_ranks(curve: Floats, bars: Ints, ranks: Ints) -> Floats:
    """The mean over the last axis of `ranks`; NaN if one is beyond the curve."""
    inside = ranks < curve.shape[1]
    return np.asarray(np.where(inside, curve[bars, np.where(inside, ranks, 0)], np.nan).mean(axis=-1))


def _ranks(
    legs: Sequence[Leg], markets: Mapping[str, Market], bars: Mapping[str, Ints], steps: Mapping[str, Ints]
) -> Iterator[tuple[Ints, Ints]]:
    """(origins, horizons, contracts) for each leg: its ranks `steps` ahead, and those of its `last`."""
    by_origin = []
    if any(leg.strip for leg in legs):
        for row in range(len(bars[legs[0].market])):
            bar = {name: int(own[row]) for name, own in bars.items()}
            days = {name: _projected_days(markets[name], bar[name], steps[name][row]) for name in bars}
            by_origin.append(strip_ranks(legs, markets, bar, days))
    for leg in legs:
        if leg.strip:
            yield np.array([one[leg][0] for one in by_origin]), np.array([one[leg][1] for one in by_origin])
        else:
            ranks = np.full((*steps[leg.market].shape, 1), leg.rank)
            yield ranks, ranks


def out_of_step(definition: Definition, markets: Mapping[str, Market], dates: Days) -> Flags:
    """The bars at which the legs' last daily prices are of different days, so that their sum is no price."""
    lasts = []
    for name, is_spot in dict.fromkeys((leg.market, not (leg.rank or leg.strip)) for leg in definition.legs):
        market = markets[name]
        prices = market.daily.prices[:, :1] if is_spot else market.daily.prices[:, 1:]
        days = market.daily.days[~np.isnan(prices).all(axis=1)]
        if market.aggregate == "last" and market.frequency != "daily" and frequency_of(days) == "daily":
            lasts.append(days[np.maximum(np.searchsorted(days, dates, side="right") - 1, 0)])
    if not lasts:
        return np.zeros(len(dates), bool)
    return np.asarray((np.array(lasts) != lasts[0]).any(axis=0))


def _deliveries(leg: Leg, market: Market, bar: int, ranks: Ints) -> list[str]:
    """By horizon, such as "Nov 2024 to Mar 2025", for the contracts that have these ranks at the bar."""
    months = delivery_months(market, bar, ranks[:, [0, -1]]).tolist()
    return [
        f"{first:%b %Y} to {last:%b %Y}" if len(leg.strip) > 1 else f"{first:%b %Y}" for first, last in months
    ]


def _actuals(definition: Definition, markets: Mapping[str, Market], dates: Days) -> Floats:
    """The target on each date; NaN where a market has no finished bar of that date."""
    days = reduce(np.intersect1d, [markets[name].dates for name in definition.markets], dates)
    bars = {name: np.searchsorted(markets[name].dates, days) for name in definition.markets}
    steps = dict.fromkeys(bars, np.zeros((len(days), 1), np.int64))
    values = np.zeros(len(days))
    if len(days):
        for leg, (ranks, _) in zip(definition.legs, _ranks(definition.legs, markets, bars, steps)):
            market = markets[leg.market]
            curve = market.actuals([name_of(rank) for rank in range(market.curve.shape[1])])
            values += leg.weight * _at_ranks(curve, bars[leg.market][:, None], ranks[:, 0])
    values[out_of_step(definition, markets, days)] = np.nan
    return np.where(np.isin(dates, days), np.append(values, np.nan)[np.searchsorted(days, dates)], np.nan)


def price_target(
    definition: Definition, markets: Mapping[str, Market], origins: Days, asked: Mapping[str, Sequence[int]]
) -> Target:
    """Horizons count the bars of the first leg's market. `asked` has the ranks that are forecast."""
    bars = {name: np.searchsorted(markets[name].dates, origins) for name in definition.markets}
    first, horizons = definition.markets[0], np.array(definition.horizons)
    dates = _dates_ahead(markets[first], bars[first], horizons)
    steps = dict.fromkeys(bars, np.broadcast_to(horizons, dates.shape))
    if markets[first].frequency == "daily":
        for name in definition.markets[1:]:
            steps[name] = _same_days(markets[first], bars[first], markets[name], bars[name], horizons)
    last, known = np.zeros((2, *dates.shape))
    terms, strips = [], []
    for leg, (ranks, ranks_now) in zip(definition.legs, _ranks(definition.legs, markets, bars, steps)):
        last += leg.weight * _at_ranks(markets[leg.market].curve, bars[leg.market][:, None, None], ranks_now)
        if leg.strip:
            strips.append((leg, ranks_now))
        within = ranks.max(axis=2) <= max(asked[leg.market])
        known[~within] = np.nan
        contracts = ranks.shape[2]
        own = np.repeat(steps[leg.market][within], contracts)
        terms.append(
            Terms(
                market=leg.market,
                row=np.repeat(np.flatnonzero(within), contracts),
                rank=ranks[within].ravel(),
                weight=np.full(len(own), leg.weight / contracts),
                ahead=np.repeat(steps[first][within], contracts).astype(float),
                before=own,
                after=own,
                share=np.zeros(len(own)),
            )
        )
    last[out_of_step(definition, markets, origins)] = np.nan
    row = np.flatnonzero(~np.isnan(known + last).all(axis=1)).max(initial=0)
    named = [_deliveries(leg, markets[leg.market], bars[leg.market][row], now[row]) for leg, now in strips]
    return Target(
        definition=definition,
        origins=origins,
        bars=bars,
        dates=dates,
        actual=_actuals(definition, markets, dates),
        last=last,
        known=known,
        terms=terms,
        deliveries=[" against ".join(dict.fromkeys(texts)) for texts in zip(*named)],
    )
