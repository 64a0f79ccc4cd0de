"""What the record of a run says about its targets."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from backtest.api.description import STEPS, TargetDescription, TargetKind
from backtest.api.figures import logs
from backtest.api.history import Floats
from backtest.market.dating import bar_meant, latest_known
from backtest.market.market import Market
from backtest.targets.definitions import Definition
from backtest.targets.target import Target


def _kind(definition: Definition) -> TargetKind:
    if definition.average:
        return "average"
    if len(definition.legs) == 1 and definition.legs[0].weight == 1:
        return "strip" if definition.has_strip else "price"
    return "spread"


def _title(definition: Definition, markets: Mapping[str, Market]) -> str:
    """Such as "WTI crude oil, quarterly average of spot" or "42 gasoline.F1 - wti.F1"."""
    across = len(definition.markets) > 1
    words = []
    for leg in definition.legs:
        words.append("-" if leg.weight < 0 else "+")
        if abs(leg.weight) != 1:
            words.append(f"{abs(leg.weight):g}")
        words.append(f"{leg.market}.{leg.title}" if across else leg.title)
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
    row = np.flatnonzero(target.possible.any(axis=1))[-1]
    days = []
    partial = False
    for leg in target.definition.legs:
        market = markets[leg.market]
        bar = target.bars[leg.market][row]
        days.append(market.dates[bar])
        if bar == leg.unfinished_bar(market):
            priced = market.daily.days[~np.isnan(market.daily.prices[:, leg.column])]
            days.append(priced[latest_known(priced, market.dates[[bar]])[0]])
            partial = True
    return min(days), partial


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
        horizons=tuple(definition.horizons),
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
    lead = markets[target.definition.markets[0]]
    dates = lead.dates[lead.dates <= target.origins[0]]
    prices = np.zeros(len(dates))
    for leg in target.definition.legs:
        market = markets[leg.market]
        bars = bar_meant(dates, market.dates, market.frequency)
        prices += leg.weight * np.where(bars >= 0, market.curve[bars, leg.rank], np.nan)
    log_prices = logs(prices)
    repeated = np.exp(2 * log_prices[1:-1] - log_prices[:-2])
    return {
        "level": {"change": _mean_size(np.diff(prices)), "return_change": _mean_size(prices[2:] - repeated)},
        "log": {
            "change": _mean_size(np.diff(log_prices)),
            "return_change": _mean_size(np.diff(log_prices, 2)),
        },
    }
