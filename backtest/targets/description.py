"""What the record of a run says about its targets, and what a reader should know about them."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from backtest.api.description import STEPS, TargetDescription, TargetKind
from backtest.api.history import Floats
from backtest.api.prices import name_of
from backtest.errors import Note, counted, listing
from backtest.market.market import Market
from backtest.study.targets import MONTHS
from backtest.targets.averages import daily_prices
from backtest.targets.definitions import Definition, Leg
from backtest.targets.prices import out_of_step
from backtest.targets.requests import EVERY_DAY_UP_TO
from backtest.targets.target import Target


def _kind(definition: Definition) -> TargetKind:
    if definition.average:
        return "average"
    if len(definition.legs) == 1 and definition.legs[0].weight == 1:
        return "strip" if definition.has_strip else "price"
    return "spread"


def _price(leg: Leg) -> str:
    if not leg.strip:
        return name_of(leg.rank)
    if len(leg.strip) == 1:
        return f"{MONTHS[leg.strip[0]]} contract"
    return f"{MONTHS[leg.strip[0]]} to {MONTHS[leg.strip[-1]]} strip"


def _title(definition: Definition, markets: Mapping[str, Market]) -> str:
    """Such as "WTI crude oil, quarterly average of spot" or "42 gasoline.F1 - wti.F1"."""
    across, words = len(definition.markets) > 1, []
    for leg in definition.legs:
        words.append("-" if leg.weight < 0 else "+")
        if abs(leg.weight) != 1:
            words.append(f"{abs(leg.weight):g}")
        words.append(f"{leg.market}.{_price(leg)}" if across else _price(leg))
    title = " ".join(words).removeprefix("+ ")
    if definition.average:
        title = f"{definition.average}ly average of {title}"
    market = "" if across else markets[definition.markets[0]].title or definition.markets[0]
    return f"{market}, {title}" if market else title


def _unit(definition: Definition, markets: Mapping[str, Market]) -> str:
    """A weight such as 42 gallons a barrel converts its leg to the unit of the unweighted ones."""
    legs = [leg for leg in definition.legs if abs(leg.weight) == 1]
    if not legs and np.isclose(sum(leg.weight for leg in definition.legs), 1):
        legs = list(definition.legs)
    units = {markets[leg.market].unit for leg in legs}
    return units.pop() if len(units) == 1 else ""


def _newest_price(target: Target, markets: Mapping[str, Market]) -> tuple[np.datetime64, bool]:
    """The day on which the latest forecast was in effect made, and whether its bar is unfinished."""
    row = np.flatnonzero(~np.isnan(target.last).all(axis=1))[-1]
    days = []
    for leg in target.definition.legs:
        market = markets[leg.market]
        if target.bars[leg.market][row] == market.unfinished[0 if leg.is_spot else 1]:
            priced = market.daily.days[~np.isnan(market.daily.prices[:, leg.column])]
            days.append(priced[priced <= target.origins[row]][-1])
    return min(days, default=target.origins[row]), bool(days)


def describe_target(target: Target, markets: Mapping[str, Market]) -> TargetDescription:
    definition = target.definition
    kind = _kind(definition)
    as_of, partial = _newest_price(target, markets)
    return TargetDescription(
        title=_title(definition, markets),
        kind=kind,
        plain=definition.plain,
        market=definition.markets[0] if len(definition.markets) == 1 else "",
        rank=definition.legs[0].rank if kind == "price" else None,
        step=definition.average or STEPS[markets[definition.markets[0]].frequency],
        unit=_unit(definition, markets),
        signed=definition.signed,
        rolls=any(leg.rank for leg in definition.legs),
        as_of=str(as_of),
        partial=partial,
        deliveries=dict(zip(definition.horizons, target.deliveries)),
        scales=_scales(target, markets),
    )


def _mean_size(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.abs(known).mean()) if len(known) else np.nan


def _scales(target: Target, markets: Mapping[str, Market]) -> dict[str, Any]:
    """By scale: the mean absolute one-bar change of price and of return, up to the first origin."""
    if target.definition.has_strip:
        return {}
    legs = [(leg, markets[leg.market]) for leg in target.definition.legs]
    dates = legs[0][1].dates[legs[0][1].dates <= target.origins[0]]
    prices = np.zeros(len(dates))
    for leg, market in legs:
        bars = np.searchsorted(market.dates, dates)
        prices += leg.weight * np.where(market.dates[bars] == dates, market.curve[bars, leg.rank], np.nan)
    logs = np.log(np.where(prices > 0, prices, np.nan))
    repeated = np.exp(2 * logs[1:-1] - logs[:-2])
    return {
        "level": {"change": _mean_size(np.diff(prices)), "return_change": _mean_size(prices[2:] - repeated)},
        "log": {"change": _mean_size(np.diff(logs)), "return_change": _mean_size(np.diff(logs, 2))},
    }


def _about_average(target: Target, markets: Mapping[str, Market]) -> Iterator[str]:
    name, market = target.definition.name, markets[target.definition.markets[0]]
    prices = daily_prices(target.definition, markets)
    if prices.frequency != "daily":
        yield (
            f"{name} is the mean of {prices.frequency} prices, as the data have no daily ones. Unless "
            "each is itself an average, that is not the period's average."
        )
    if any((terms.ahead % 1).any() or terms.share.any() for terms in target.terms):
        known = f"every day up to {EVERY_DAY_UP_TO} and every fifth beyond"
        if market.frequency != "daily":
            known = f"{STEPS[market.frequency]} by {STEPS[market.frequency]}"
        yield Note(f"For {name}, each forecaster's path is forecast {known}, and interpolated in between.")
    holed = np.unique(target.dates[np.isnan(target.actual) & (target.dates < prices.days[-1])])
    if len(holed):
        yield (
            f"{name} has no actual for {counted(len(holed), 'period')} that the data cover only in part, "
            f"the first ending on {holed[0]}."
        )


def _named_by_expiry(market: Market) -> bool:
    """Whether the contracts' months may only be those of their expiries, for want of names."""
    schedule = market.calendar.schedule
    if schedule is None or len(market.calendar.holidays):
        return False
    monthly = len(np.unique(schedule.months.astype(np.int64) % 12)) == 12
    return monthly and bool((schedule.expiry.astype("M8[M]") == schedule.months)[~schedule.estimated].all())


def _about_strips(target: Target, markets: Mapping[str, Market]) -> Iterator[str]:
    name, strips = target.definition.name, [leg for leg in target.definition.legs if leg.strip]
    yield Note(
        f"No change in {name} means the same contracts' price at the origin, which is also what the "
        "curve forecasts. A model of Fn alone knows nothing of which month will hold that rank."
    )
    if any(_named_by_expiry(markets[leg.market]) for leg in strips):
        yield (
            f"For {name}, each contract is taken to deliver in the month in which it expires. Oil and gas "
            "deliver a month or two later: name the contracts, or a calendar."
        )
    for one, following in pairwise(strips):
        if following.later - one.later > 7 and following.strip != one.strip:
            yield (
                f"{name} takes the {_price(following)} that follows the {_price(one)}, "
                f"{following.later - one.later} months later. If not meant, name the nearer first."
            )
    if lost := np.isnan(target.known + target.last).sum():
        yield (
            f"{lost:,} of {target.known.size:,} forecasts of {name} are left out, as a contract of the "
            "strip was not quoted or lies too far out on the curve. Supply more contracts."
        )


def target_cautions(target: Target, markets: Mapping[str, Market]) -> Iterator[str]:
    if target.definition.average:
        yield from _about_average(target, markets)
    elif len(odd := target.origins[out_of_step(target.definition, markets, target.origins)]):
        text = (
            f"{target.definition.name} has no price in {counted(len(odd), 'bar')} ({listing(odd[::-1], 3)}), "
            "where its legs were last quoted on different days."
        )
        if odd[-1] == target.origins[-1]:
            yield f"{text} For today's forecast, supply the missing days, or set `end` before them."
        else:
            yield Note(text)
    if target.definition.has_strip:
        yield from _about_strips(target, markets)
