"""Targets that are prices on one day: spot and `Fn`, spreads and strips."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtest.api.history import Days, Floats, name_of
from backtest.market.calendar import Ints
from backtest.market.market import Market
from backtest.targets.definitions import Definition, Leg
from backtest.targets.requests import slack
from backtest.targets.strips import strip_ranks
from backtest.targets.target import Target, Terms


def _dates_ahead(market: Market, bars: Ints, horizons: Ints) -> Days:
    """(bars, horizons). Beyond the data, the calendar projects them."""
    calendar = market.calendar.known_on(market.days[-1])
    beyond = calendar.dates_ahead(market.dates[-1:], np.arange(1, horizons[-1] + 1), market.frequency)
    return np.asarray(np.append(market.dates, beyond)[bars[:, None] + horizons])


def _projected_days(market: Market, bar: int, horizons: Ints) -> Days:
    """The last trading day of each horizon's bar, as expected at the origin."""
    calendar = market.calendar.known_on(market.days[bar])
    return calendar.last_trading_days(calendar.dates_ahead(market.dates[[bar]], horizons, market.frequency))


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


def _ranks(leg: Leg, market: Market, bars: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """(origins, horizons, contracts): the leg's ranks at the horizon, and those that give its `last`."""
    if not leg.strip:
        ranks = np.full((*steps.shape, 1), leg.rank)
        return ranks, ranks
    found = [
        strip_ranks(leg.strip, market, bar, _projected_days(market, bar, own))
        for bar, own in zip(bars, steps)
    ]
    return np.array([then for then, _ in found]), np.array([now for _, now in found])


def _actual(leg: Leg, market: Market, dates: Days) -> Floats:
    """The leg's price on each date; NaN where the market has no finished bar of that date."""
    if leg.strip:
        bars = np.flatnonzero(np.isin(market.dates, dates))
        ranks = [strip_ranks(leg.strip, market, bar, market.days[[bar]])[0][0] for bar in bars.tolist()]
        curve = market.actuals([name_of(rank) for rank in range(market.curve.shape[1])])
        prices = np.full(len(market), np.nan)
        if ranks:
            prices[bars] = _at_ranks(curve, bars[:, None], np.array(ranks))
    else:
        prices = market.actuals([name_of(leg.rank)])[:, 0]
    places = np.minimum(np.searchsorted(market.dates, dates), len(market) - 1)
    return np.where(market.dates[places] == dates, prices[places], np.nan)


def price_target(
    definition: Definition, markets: Mapping[str, Market], origins: Days, asked: Mapping[str, Sequence[int]]
) -> Target:
    """Horizons count the bars of the first leg's market. `asked` has the ranks that are forecast."""
    bars = {name: np.searchsorted(markets[name].dates, origins) for name in definition.markets}
    first, horizons = definition.markets[0], np.array(definition.horizons)
    dates = _dates_ahead(markets[first], bars[first], horizons)
    actual, last, known = np.zeros((3, *dates.shape))
    terms = []
    for leg in definition.legs:
        market, own = markets[leg.market], bars[leg.market]
        steps = np.broadcast_to(horizons, dates.shape)
        if leg.market != first and market.frequency == "daily":
            steps = _same_days(markets[first], bars[first], market, own, horizons)
        ranks, ranks_now = _ranks(leg, market, own, steps)
        actual += leg.weight * _actual(leg, market, dates)
        last += leg.weight * _at_ranks(market.curve, own[:, None, None], ranks_now)
        within = ranks.max(axis=2) <= max(asked[leg.market])
        known[~within] = np.nan
        contracts = ranks.shape[2]
        ahead = np.repeat(steps[within], contracts)
        terms.append(
            Terms(
                market=leg.market,
                row=np.repeat(np.flatnonzero(within), contracts),
                rank=ranks[within].ravel(),
                weight=np.full(len(ahead), leg.weight / contracts),
                ahead=ahead.astype(float),
                before=ahead,
                after=ahead,
                share=np.zeros(len(ahead)),
            )
        )
    return Target(
        definition=definition,
        origins=origins,
        bars=bars,
        dates=dates,
        actual=actual,
        last=last,
        known=known,
        terms=terms,
    )
