"""What each name in `[backtest] targets` stands for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from backtest.api.prices import is_price, name_of, rank_of
from backtest.data.contracts import MAX_RANK
from backtest.errors import InputError, located, suggest
from backtest.market.market import Market
from backtest.reading.periods import MONTHS
from backtest.study.schema import StudySettings
from backtest.study.targets import AveragePeriod


@dataclass(frozen=True)
class Leg:
    """One price in a target: spot, a rank on the curve, or a strip."""

    market: str
    """Empty in a study without `[markets]`."""
    weight: float = 1.0
    rank: int = 0
    strip: tuple[int, ...] = ()
    """Delivery months, 0 for January. A strip has no fixed rank."""
    name: str = ""
    """Of a strip's table."""
    later: int = 0
    """For a strip: months from the first delivery of the target's first strip to its own."""

    @property
    def is_spot(self) -> bool:
        return not (self.rank or self.strip)

    @property
    def column(self) -> int:
        """Of its market's curve. A strip has no fixed rank, so the front stands for it."""
        return 1 if self.strip else self.rank

    @property
    def title(self) -> str:
        """Such as "F1", "Dec contract" or "Nov to Mar strip"."""
        if not self.strip:
            return name_of(self.rank)
        if len(self.strip) == 1:
            return f"{MONTHS[self.strip[0]]} contract"
        return f"{MONTHS[self.strip[0]]} to {MONTHS[self.strip[-1]]} strip"

    def unfinished_bar(self, market: Market) -> int | None:
        """The bar, if any, in the middle of which its prices end."""
        return market.unfinished.spot if self.is_spot else market.unfinished.curve


@dataclass(frozen=True)
class Definition:
    name: str
    legs: tuple[Leg, ...]
    horizons: tuple[int, ...]
    """In bars, or in the periods of an average."""
    average: AveragePeriod | None = None
    plain: bool = False
    """Whether it is spot or `Fn` itself."""

    @property
    def markets(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(leg.market for leg in self.legs))

    @property
    def has_strip(self) -> bool:
        return any(leg.strip for leg in self.legs)

    @property
    def signed(self) -> bool:
        """Whether it may cross zero as a matter of course."""
        return any(leg.weight < 0 for leg in self.legs)


def prefixed(market: str, name: str) -> str:
    return f"{market}.{name}" if market else name


def _can_be_quoted(name: str) -> bool:
    return is_price(name) and rank_of(name) <= MAX_RANK


def _legs(reference: str, study: StudySettings, within: tuple[str, ...] = ()) -> list[Leg]:
    """The legs of `F1`, `corn.F1`, `winter` or `corn.winter`; in no market, unless one is named."""
    market, _, name = reference.rpartition(".")
    if market and market not in study.markets:
        mend = suggest(market, study.markets) if study.markets else f"Add [markets.{market}]."
        raise InputError(f"{reference!r} names no market of this study. {mend}")
    if _can_be_quoted(name):
        return [Leg(market, rank=rank_of(name))]
    if name not in study.targets:
        nearest = f" {suggest(name, study.targets)}" if study.targets else ""
        raise InputError(
            f"{reference!r} should be spot, or F1 to F{MAX_RANK}, or have a table [targets.{name}].{nearest}"
        )
    table = study.targets[name]
    if name in within:
        raise InputError(f"{name} is made of itself. Make it of prices.")
    if within and table.average:
        raise InputError(f"{name} is an average, and cannot be part of {within[-1]}. Average that instead.")
    if table.strip:
        return [Leg(market, strip=tuple(MONTHS.index(month) for month in table.strip), name=name)]
    legs = []
    for part, weight in (table.of or {}).items():
        for leg in _legs(part, study, (*within, name)):
            legs.append(replace(leg, weight=weight * leg.weight))
    named = [leg.market for leg in legs if leg.market]
    if named and len(named) < len(legs):
        raise InputError(f"{name} names a market for only some of its prices. Name one for each.")
    if named and market:
        raise InputError(f"{name} names its own markets. Ask for it as {name!r}.")
    return [replace(leg, market=leg.market or market) for leg in legs]


def _in_sequence(legs: list[Leg]) -> Iterator[Leg]:
    """Strips roll together, as March against April must: each starts with or after the one before it."""
    placed: dict[str, Leg] = {}
    for leg in legs:
        if leg.strip and leg.name not in placed:
            later = 0
            if placed:
                previous = list(placed.values())[-1]
                repeats = (leg.market, leg.strip) == (previous.market, previous.strip)
                later = previous.later + (12 if repeats else (leg.strip[0] - previous.strip[0]) % 12)
            placed[leg.name] = replace(leg, later=later)
        yield replace(leg, later=placed[leg.name].later) if leg.strip else leg


def _define(reference: str, study: StudySettings) -> Iterator[Definition]:
    assert study.backtest
    legs = tuple(_in_sequence(_legs(reference, study)))
    table = study.targets.get(reference.rpartition(".")[2])
    horizons = table.horizons if table and table.horizons else study.backtest.horizons
    if not horizons:
        raise InputError(f"{reference} has no horizons. Add the key 'horizons', in bars.")
    average = table.average if table else None
    definition = Definition(reference, legs, horizons, average, plain=table is None)
    if definition.average and definition.has_strip:
        raise InputError(f"{reference} is the average of a strip, which is not offered. Remove `average`.")
    if definition.signed and study.evaluation.scale == "log":
        raise InputError(f'{reference} may cross zero, so it has no log. Set [evaluation] scale = "level".')
    if legs[0].market or not study.markets:
        yield definition
        return
    for market in study.markets:
        in_market = tuple(replace(leg, market=market) for leg in legs)
        yield replace(definition, name=prefixed(market, reference), legs=in_market)


def define_targets(study: StudySettings) -> list[Definition]:
    """Market by market, each in the study's order; targets across markets last."""
    if study.backtest is None:
        raise InputError("it has no [backtest] table. Add one with targets, horizons, window and size.")
    for name in study.targets:
        if _can_be_quoted(name) or name == "all" or name.startswith("all_"):
            raise InputError(f"[targets.{name}] that name is reserved. Choose another.")
    by_name = {}
    with located("[backtest] targets"):
        for reference in study.backtest.targets:
            for definition in _define(reference, study):
                by_name[definition.name] = definition
    places: dict[tuple[str, ...], int] = {(market,): place for place, market in enumerate(study.markets)}
    return sorted(by_name.values(), key=lambda definition: places.get(definition.markets, len(places)))
