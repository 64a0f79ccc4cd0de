"""The origins of one target: where its markets' origins meet, and which prices each is made from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from backtest.accounts import Account, AccountLine
from backtest.api.history import Days
from backtest.engine.origins import AFTER_PRICES, BEFORE_PRICES, SKIPPED, WINDOW_NOT_FULL, AskedOrigins
from backtest.market.dating import MAX_AGE, NO_DAY, bar_meant, latest_known
from backtest.market.market import Market
from backtest.market.schedule import Ints
from backtest.study.schema import BacktestSettings
from backtest.targets.definitions import Definition
from backtest.targets.target import Reasons, Target, TargetOrigins, with_reason

NO_PRICE = "no price at the origin"
NO_RECENT_PRICE = f"no price within {MAX_AGE} days"
NOT_SHARED = "not an origin of every market"


@dataclass(frozen=True, eq=False)
class Rounds:
    """All the origins that a study asks for, of one target."""

    days: Days
    """That were asked for."""
    reasons: Reasons
    """Why each has no origin; empty if it has one."""
    origins: TargetOrigins
    """Of those without a reason."""

    def accounts(self, target: Target) -> list[AccountLine]:
        account = Account("origins", len(self.days))
        for reason in dict.fromkeys(self.reasons[self.reasons != ""]):
            lost = self.days[self.reasons == reason]
            account.drop(reason, len(lost), lost)
        is_used = target.possible.any(axis=1)
        for origin, reason in zip(target.origins[~is_used], target.obstacles[~is_used, 0]):
            account.drop(reason, 1, [origin])
        return account.close(target.definition.name, int(is_used.sum()), target.origins[is_used])


def priced_dates(definition: Definition, markets: Mapping[str, Market]) -> Days:
    """Of the bars at which every leg has a price. For a strip, whose ranks vary, any contract will do."""
    by_leg = []
    for leg in definition.legs:
        market = markets[leg.market]
        prices = market.curve[:, 1:] if leg.strip else market.curve[:, leg.rank : leg.rank + 1]
        by_leg.append(market.dates[~np.isnan(prices).all(axis=1)])
    return np.asarray(reduce(np.intersect1d, by_leg))


def _on_days(asked: AskedOrigins, market: Market, days: Days) -> AskedOrigins:
    """A market's origins on these days, some of which only other markets ask for."""
    places = latest_known(asked.days, days, max_age=0)
    aligned = AskedOrigins(days, np.append(asked.bars, -1)[places], np.append(asked.reasons, "")[places])
    aligned = aligned.without((places < 0) & (days < market.dates[0]), BEFORE_PRICES)
    aligned = aligned.without((places < 0) & (days > market.dates[-1]), AFTER_PRICES)
    return aligned.without(places < 0, NOT_SHARED)


def _origin_dates(
    markets: Mapping[str, Market], asked: Mapping[str, AskedOrigins], at_month_ends: bool
) -> Days:
    """Of the bar that is nearest to each day, in any market that has one."""
    dates = [np.append(markets[name].dates, NO_DAY)[origins.bars] for name, origins in asked.items()]
    return np.asarray(np.fmax.reduce(dates) if at_month_ends else np.fmin.reduce(dates))


def _bars_between(market: Market, bars: Ints, origins: Days) -> Ints:
    """From each bar to its origin, as the calendar counted them at that bar."""
    lags = np.zeros(len(bars), np.int64)
    for row in np.flatnonzero(market.dates[bars] < origins):
        calendar = market.calendar_at(bars[row])
        ahead = calendar.dates_ahead(market.dates[bars[[row]]], np.arange(1, MAX_AGE + 1), market.frequency)
        lags[row] = (ahead <= origins[row]).sum()
    return lags


def target_rounds(
    definition: Definition,
    markets: Mapping[str, Market],
    asked: Mapping[str, AskedOrigins],
    settings: BacktestSettings,
) -> Rounds:
    """A round that lacks a price on its day is made from the latest bar that has them all.

    The whole market steps back to that bar, so no forecaster knows a newer price than its benchmark.
    """
    # Holidays put the markets' steps out of phase, so the first market's count, as its horizons do.
    asking = definition.markets[:1] if settings.step > 1 else definition.markets
    days: Days = reduce(np.union1d, [asked[name].days for name in asking])
    asked = {name: _on_days(asked[name], markets[name], days) for name in definition.markets}
    dates = _origin_dates(markets, asked, settings.origin_day == "last")
    reasons = np.full(len(days), "", object)
    has_round = settings.has_rounds & np.any([asked[name].is_open for name in asking], axis=0)
    for origins in asked.values():
        # A round needs an origin in only one market. In the others, the age of their prices decides.
        is_stood_in_for = np.isin(origins.reasons, [AFTER_PRICES, NOT_SHARED, SKIPPED]) & has_round
        reasons = with_reason(reasons, ~is_stood_in_for, origins.reasons)
    dates = np.where(np.isnat(dates), days, dates)

    priced = priced_dates(definition, markets)
    latest = latest_known(priced, dates, MAX_AGE if settings.has_rounds else 0)
    if len(priced):
        reasons = with_reason(reasons, dates < priced[0], BEFORE_PRICES)
        reasons = with_reason(reasons, (latest < 0) & (dates > priced[-1]), AFTER_PRICES)
    reasons = with_reason(reasons, latest < 0, NO_RECENT_PRICE if settings.has_rounds else NO_PRICE)

    price_dates = np.append(priced, dates[0])[latest]
    bars = {name: bar_meant(price_dates, markets[name].dates, markets[name].frequency) for name in asked}
    is_late = np.zeros(len(days), bool)
    for name, origins in asked.items():
        reasons = with_reason(reasons, bars[name] < (settings.size or 1) - 1, WINDOW_NOT_FULL)
        is_late |= bars[name] != origins.bars

    used = reasons == ""
    bars = {name: bars[name][used] for name in bars}
    lags = {name: _bars_between(markets[name], bars[name], dates[used]) for name in bars}
    return Rounds(days, reasons, TargetOrigins(dates[used], bars, lags, is_late[used]))
