"""Targets that are prices on one day: spot and `Fn`, spreads and strips."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from backtest.api.history import Days, Floats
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
    sources, lasts = dict.fromkeys((leg.market, leg.is_spot) for leg in definition.legs), []
    for name, is_spot in sources:
        market = markets[name]
        if len(sources) == 1 or market.aggregate == "mean" or market.frequency == "daily":
            continue
        prices = market.daily.prices[:, :1] if is_spot else market.daily.prices[:, 1:]
        days = market.daily.days[~np.isnan(prices).all(axis=1)]
        if frequency_of(days) == "daily":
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


def _actuals(definition: Definition, markets: Mapping[str, Market], ends: Ints) -> Floats:
    """The target at bars of its first market; NaN where a market has no finished bar of that date."""
    first, *others = (markets[name] for name in definition.markets)
    values = np.full(max(len(first), ends.max() + 1), np.nan)
    wanted = np.flatnonzero(np.bincount(ends.ravel(), minlength=len(first))[: len(first)])
    for market in others:
        wanted = wanted[np.isin(first.dates[wanted], market.dates)]
    if len(days := first.dates[wanted]):
        bars = {name: np.searchsorted(markets[name].dates, days) for name in definition.markets}
        steps = dict.fromkeys(bars, np.zeros((len(days), 1), np.int64))
        values[wanted] = np.where(out_of_step(definition, markets, days), np.nan, 0.0)
        for leg, (ranks, _) in zip(definition.legs, _ranks(definition.legs, markets, bars, steps)):
            market, own = markets[leg.market], bars[leg.market]
            prices = _at_ranks(market.curve, own[:, None], ranks[:, 0])
            prices[own == market.unfinished[0 if leg.is_spot else 1]] = np.nan
            values[wanted] += leg.weight * prices
    return np.asarray(values[ends])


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
        actual=_actuals(definition, markets, bars[first][:, None] + horizons),
        last=last,
        known=known,
        terms=terms,
        deliveries=[" against ".join(dict.fromkeys(texts)) for texts in zip(*named)],
    )
