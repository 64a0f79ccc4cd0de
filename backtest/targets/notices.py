"""What a reader should know about a target."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, pairwise

import numpy as np

from backtest.api.description import STEPS
from backtest.errors import counted, listing
from backtest.market.dating import frequency_of
from backtest.market.market import Market
from backtest.notices import Notice, caution, note
from backtest.reading.units import units_differ
from backtest.targets.averages import HOLE_SO_FAR, DailyPrices, daily_prices, long_holes
from backtest.targets.definitions import Definition, Leg
from backtest.targets.prices import NOT_QUOTED, TOO_FAR_OUT
from backtest.targets.requests import EVERY_DAY_UP_TO
from backtest.targets.same_day import NO_SHARED_DAY, days_with_price, out_of_step
from backtest.targets.target import Target

_COMPARED = 12
"""So many actuals, if they differ from day to day, do not agree in two markets by chance."""


def _about_average(target: Target, markets: Mapping[str, Market]) -> Iterator[Notice]:
    name = target.definition.name
    frequency = markets[target.definition.markets[0]].frequency
    prices = daily_prices(target.definition, markets)
    if prices.frequency != "daily":
        yield caution(
            f"{name} is the mean of {prices.frequency} prices, as the data have no daily ones. Unless "
            "each is itself an average, that is not the period's average.",
            "Supply daily prices if you can.",
        )
    if any((terms.ahead % 1).any() or terms.share.any() for terms in target.terms):
        steps = f"every day up to {EVERY_DAY_UP_TO} and every fifth beyond"
        if frequency != "daily":
            steps = f"{STEPS[frequency]} by {STEPS[frequency]}"
        yield note(f"For {name}, each forecaster's path is forecast {steps}, and interpolated in between.")
    yield from _about_holes(target, prices, markets)


def _about_holes(target: Target, prices: DailyPrices, markets: Mapping[str, Market]) -> Iterator[Notice]:
    name = target.definition.name
    periods = prices.period(target.dates)
    unjudged = np.unique(periods[np.isnan(target.actual) & (target.dates < prices.days[-1])])
    if len(unjudged):
        yield caution(
            f"{name} has no actual for {counted(len(unjudged), 'period')} that the data cover only in part "
            f"({listing(map(prices.name, unjudged.tolist()))}).",
            "Supply the missing days.",
        )
    lost = (target.obstacles == HOLE_SO_FAR) & ~np.isin(periods, unjudged)
    if lost.any():
        yield caution(
            f"{name} has no forecast of the current period from "
            f"{listing(target.origins[lost.any(axis=1)], 3)}, as {HOLE_SO_FAR}.",
            "Supply the missing days.",
        )
    holes = long_holes(prices, np.setdiff1d(periods, unjudged), [markets[market] for market in target.bars])
    if holes:
        spans = [
            f"{prices.name(period)} ({counted(len(days), 'price')}, from {days[0]})"
            for period, days in holes.items()
        ]
        yield caution(
            f"{name} lacks prices in {listing(spans)}. The other days make the average.",
            "Supply the missing days, unless the market was closed.",
        )


def _about_legs(target: Target, markets: Mapping[str, Market]) -> Iterator[Notice]:
    name = target.definition.name
    lost = (target.obstacles == NO_SHARED_DAY).any(axis=1)
    if lost.any():
        yield caution(
            f"{name} has no forecast from {counted(lost.sum(), 'origin')} "
            f"({listing(target.origins[lost], 3)}), as {NO_SHARED_DAY}.",
            "Supply the missing days.",
        )
    if target.definition.average and not target.definition.signed:
        return
    shifted = target.origins[out_of_step(target.definition, markets, target.origins) & ~lost]
    if len(shifted):
        unjudged = "" if target.definition.average else " Those bars are no actuals."
        yield note(
            f"The legs of {name} were last quoted on different days in {counted(len(shifted), 'bar')} "
            f"({listing(shifted[::-1], 3)}). Forecasts start from the last day on which all were.{unjudged}"
        )


def _price_in_a_bar(leg: Leg, market: Market) -> str:
    """Which price stands for a leg in a weekly or monthly bar, such as "its last price"."""
    days = days_with_price(leg, market)
    frequency = frequency_of(days)
    if market.aggregate == "mean":
        return "its mean"
    if frequency == "daily":
        return "its last price"
    if frequency == "monthly":
        return "its only row, which may be an average"
    weekday = Counter(f"{day:%A}" for day in days.tolist()).most_common(1)[0][0]
    if weekday == "Friday" and market.frequency == "weekly":
        return "its last price"
    return f"a {weekday}'s price"


def _about_unlike_markets(definition: Definition, markets: Mapping[str, Market]) -> Iterator[Notice]:
    """Of legs that cannot be added up as they stand."""
    name = definition.name
    for first, second in combinations(definition.legs, 2):
        if first.market == second.market:
            continue
        pair = [markets[first.market], markets[second.market]]
        both = f"{first.market} and {second.market}"
        if pair[0].real != pair[1].real:
            yield caution(
                f"{name} adds up {both}, of which only one has real prices.", "Put `deflate` in [data]."
            )
        elif abs(first.weight) == abs(second.weight) and units_differ(pair[0].unit, pair[1].unit):
            yield caution(
                f"{name} weighs {both} alike, but they are in {pair[0].unit} and in {pair[1].unit}.",
                "Convert one by its weight, as 42 turns a gallon's price into a barrel's.",
            )
        prices = [_price_in_a_bar(leg, markets[leg.market]) for leg in (first, second)]
        if prices[0] != prices[1]:
            yield caution(
                f"The legs of {name} may be out of step: a bar of {first.market} has {prices[0]}, and one of "
                f"{second.market} has {prices[1]}.",
                "Supply daily prices of both, with one `aggregate`.",
            )


def _named_by_expiry(market: Market) -> bool:
    """Whether the contracts' months may only be those of their expiries, for want of names."""
    schedule = market.calendar.schedule
    if schedule is None or len(market.calendar.holidays):
        return False
    monthly = len(np.unique(schedule.months.astype(np.int64) % 12)) == 12
    return monthly and bool((schedule.expiry.astype("M8[M]") == schedule.months)[~schedule.estimated].all())


def _about_strips(target: Target, markets: Mapping[str, Market]) -> Iterator[Notice]:
    name = target.definition.name
    strips = [leg for leg in target.definition.legs if leg.strip]
    yield note(
        f"No change in {name} means the same contracts' price at the origin, which is also what the "
        "curve forecasts. A model of Fn alone knows nothing of which month will hold that rank."
    )
    if any(_named_by_expiry(markets[leg.market]) for leg in strips):
        yield caution(
            f"For {name}, each contract is taken to deliver in the month in which it expires.",
            "Oil and gas deliver a month or two later: name the contracts, or a calendar.",
        )
    for earlier, later in pairwise(strips):
        months_apart = later.later - earlier.later
        if months_apart > 7 and later.strip != earlier.strip:
            yield caution(
                f"{name} takes the {later.title} that follows the {earlier.title}, "
                f"{months_apart} months later.",
                "If not meant, name the nearer first.",
            )
    lost = ((target.obstacles == NOT_QUOTED) | (target.obstacles == TOO_FAR_OUT)).sum()
    if lost:
        yield caution(
            f"{lost:,} of {target.known.size:,} forecasts of {name} are left out, as a contract of the "
            "strip was not quoted or lies too far out on the curve.",
            "Supply more contracts.",
        )


def about_copies(targets: Iterable[Target]) -> Iterator[Notice]:
    """Of one market under two names, as after a table was copied and its path left as it was."""
    first_with: dict[bytes, Definition] = {}
    copies: dict[tuple[str, ...], Notice] = {}
    for target in targets:
        actuals = target.actual[:, 0]
        latest = actuals[~np.isnan(actuals)][-_COMPARED:]
        if len(latest) < _COMPARED or len(set(latest)) < _COMPARED / 2:
            continue
        copy = target.definition
        original = first_with.setdefault(latest.tobytes(), copy)
        if set(original.markets) != set(copy.markets):
            notice = caution(
                f"{original.name} and {copy.name} have the same latest {_COMPARED} actuals, so one market "
                "may count twice.",
                "Check each market's `path`, `root` and `where`.",
            )
            copies.setdefault((*original.markets, *copy.markets), notice)
    yield from copies.values()


def target_notices(target: Target, markets: Mapping[str, Market]) -> Iterator[Notice]:
    if target.definition.average:
        yield from _about_average(target, markets)
    yield from _about_legs(target, markets)
    yield from dict.fromkeys(_about_unlike_markets(target.definition, markets))
    if target.definition.has_strip:
        yield from _about_strips(target, markets)
