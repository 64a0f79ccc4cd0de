"""Targets that are prices on one day: spot and `Fn`, spreads and strips."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtest.api.history import Days, Floats
from backtest.market.dating import latest_known
from backtest.market.market import Market
from backtest.market.schedule import Flags, Ints
from backtest.targets.definitions import Definition, Leg
from backtest.targets.requests import same_span
from backtest.targets.same_day import NO_SHARED_DAY, mean_price, out_of_step, same_day_shift
from backtest.targets.strips import LegRanks, delivery_months, strip_ranks
from backtest.targets.target import Target, TargetOrigins, Terms, with_reason

TOO_FAR_OUT = "a contract lies too far out on the curve"
NOT_QUOTED = "a contract is not quoted"


def _dates_ahead(name: str, market: Market, origins: TargetOrigins, horizons: Ints) -> Days:
    """(origins, horizons). Beyond the data, the calendar projects them."""
    bars = latest_known(market.dates, origins.dates)
    bars = np.where(origins.dates > market.dates[-1], origins.bars[name] + origins.lags[name], bars)
    calendar = market.calendar_at(-1)
    steps = np.arange(1, horizons[-1] + origins.lags[name].max() + 1)
    beyond = calendar.dates_ahead(market.dates[-1:], steps, market.frequency)
    return np.asarray(np.append(market.dates, beyond)[bars[:, None] + horizons])


def _projected_days(market: Market, bar: int, horizons: Ints) -> Days:
    """The last trading day of each horizon's bar, as expected at the origin."""
    calendar = market.calendar_at(bar)
    days = calendar.last_trading_days(calendar.dates_ahead(market.dates[[bar]], horizons, market.frequency))
    return np.where(horizons == 0, market.days[bar], days)


def _steps_to_same_days(
    lead: str, other: str, markets: Mapping[str, Market], origins: TargetOrigins, horizons: Ints
) -> Ints:
    """(origins, horizons): how many of its own daily bars take the other market to the lead market's days."""
    lags = origins.lags[other][:, None]
    fewest, most = np.array([same_span(horizon, markets[lead], markets[other]) for horizon in horizons]).T
    every_step = np.arange(1, most[-1] + lags.max() + 1)
    steps = []
    for lead_bar, lead_lag, bar in zip(origins.bars[lead], origins.lags[lead], origins.bars[other]):
        lead_days = _projected_days(markets[lead], lead_bar, horizons + lead_lag)
        steps.append(latest_known(_projected_days(markets[other], bar, every_step), lead_days) + 1)
    fewest = np.where(lags > 0, np.maximum(fewest, 1), fewest)
    return np.asarray(np.clip(steps, lags + fewest, lags + most))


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


def _delivery_names(leg: Leg, market: Market, bar: int, ranks: Ints) -> list[str]:
    """By horizon, such as "Nov 2024 to Mar 2025", for the contracts that have these ranks at the bar."""
    months = delivery_months(market, bar, ranks[:, [0, -1]]).tolist()
    if len(leg.strip) == 1:
        return [f"{first:%b %Y}" for first, _ in months]
    return [f"{first:%b %Y} to {last:%b %Y}" for first, last in months]


def _actuals(definition: Definition, markets: Mapping[str, Market], dates: Days) -> Floats:
    """The target at the bars of these dates; NaN where a market has no such bar, or has not finished it."""
    shared = dates.ravel()
    for name in definition.markets:
        places = latest_known(markets[name].dates, shared, max_age=0)
        shared = markets[name].dates[np.flatnonzero(np.bincount(places[places >= 0]))]
    if not len(shared):
        return np.full(dates.shape, np.nan)
    bars = {name: np.searchsorted(markets[name].dates, shared) for name in definition.markets}
    no_steps = dict.fromkeys(bars, np.zeros((len(shared), 1), np.int64))
    values = np.where(out_of_step(definition, markets, shared), np.nan, 0.0)
    for leg, ranks in zip(definition.legs, _leg_ranks(definition.legs, markets, bars, no_steps)):
        market = markets[leg.market]
        prices = mean_price(market.curve, bars[leg.market][:, None], ranks.then[:, 0])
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
    definition: Definition,
    markets: Mapping[str, Market],
    origins: TargetOrigins,
    asked: Mapping[str, Sequence[int]],
) -> Target:
    """Horizons count the bars of the first leg's market. `asked` has the ranks that are forecast."""
    bars = origins.bars
    lead, *others = definition.markets
    horizons = np.array(definition.horizons)
    dates = _dates_ahead(lead, markets[lead], origins, horizons)
    steps = {name: horizons + origins.lags[name][:, None] for name in bars}
    if markets[lead].frequency == "daily":
        for name in others:
            steps[name] = _steps_to_same_days(lead, name, markets, origins, horizons)

    leg_ranks = _leg_ranks(definition.legs, markets, bars, steps)
    last = np.zeros(dates.shape)
    obstacles = np.full(dates.shape, "", object)
    terms = []
    for leg, ranks in zip(definition.legs, leg_ranks):
        last += leg.weight * mean_price(markets[leg.market].curve, bars[leg.market][:, None, None], ranks.now)
        is_asked = ranks.then.max(axis=2) <= max(asked[leg.market])
        obstacles = with_reason(obstacles, ~is_asked, TOO_FAR_OUT)
        terms.append(_terms(leg, ranks.then, steps[leg.market], steps[lead], is_asked))
    obstacles = with_reason(obstacles, np.isnan(last), NOT_QUOTED)
    shift = same_day_shift(definition, markets, bars, [ranks.now for ranks in leg_ranks])
    obstacles = with_reason(obstacles, np.isnan(shift), NO_SHARED_DAY)

    possible = obstacles == ""
    latest = np.flatnonzero(possible.any(axis=1)).max(initial=0)
    names_by_strip = [
        _delivery_names(leg, markets[leg.market], bars[leg.market][latest], ranks.now[latest])
        for leg, ranks in zip(definition.legs, leg_ranks)
        if leg.strip
    ]
    return Target(
        definition=definition,
        origins=origins.dates,
        bars=bars,
        dates=dates,
        actual=_actuals(definition, markets, dates),
        last=last + shift,
        known=np.where(possible, shift, np.nan),
        obstacles=obstacles,
        terms=terms,
        deliveries=[" against ".join(dict.fromkeys(names)) for names in zip(*names_by_strip)],
    )
