"""What forecasters are asked in each market, and how that is cut into blocks."""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from math import ceil

import numpy as np

from backtest.api.history import History, Request
from backtest.api.prices import name_of, rank_of
from backtest.engine.block import Block
from backtest.errors import InputError, counted, located
from backtest.fingerprint import fingerprint
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.market.schedule import Ints
from backtest.notices import Notice, caution
from backtest.study.schema import BacktestSettings, ForecasterSettings
from backtest.targets.definitions import Definition
from backtest.targets.requests import horizons_for, ranks_for
from backtest.targets.target import TargetOrigins

MAX_FORECASTS = 10_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """One question, put to every forecaster at each origin of one market."""

    name: str
    """Of the market; empty in a study without `[markets]`."""
    market: Market
    targets: tuple[str, ...]
    """The prices asked for: `spot` and `Fn`."""
    horizons: tuple[int, ...]
    origins: Ints
    """Bars, ascending."""
    serves: tuple[str, ...]
    """The study's targets that are composed from its forecasts."""
    late: bool = False
    """Whether it stands in for rounds that lack a price on their day: earlier bars, with longer horizons.

    It is a plan apart, so that a holiday changes no other origin's request, fit or block.
    """
    lag: int = 0
    """By how many bars its horizons are longer."""

    def notices(self, settings: BacktestSettings, named: Container[int]) -> Iterator[Notice]:
        """`named` are the ranks that targets name. A strip passes through many, which may well be sparse."""
        market = self.market
        first = self.origins[0]
        size = settings.size or 1
        for target in self.targets:
            priced = np.flatnonzero(~np.isnan(market.curve[:, rank_of(target)]))
            count = (priced <= first).sum()
            if 0 < count < size / 2 and rank_of(target) in named:
                starts_late = first - priced[0] + 1 < size / 2
                mend = f"Set [data] start = {market.dates[priced[0]]} or later to begin with a full one."
                yield caution(
                    f"The first window has {counted(count, 'price')} of {target}, for a size of {size:,}.",
                    mend if starts_late else "Supply the missing prices, or set a later first_origin.",
                )
        spot = market.unfinished.spot
        if "spot" in self.targets and spot not in (None, market.unfinished.curve) and spot in self.origins:
            yield caution(
                f"Spot ends within the bar of {market.dates[spot]}, and the curve later. At that origin, "
                "forecasts from the curve start from newer prices than the last spot price.",
                "Supply the later spot prices, or set `end` to the day of the last.",
            )

    def origins_for(self, settings: ForecasterSettings) -> Ints:
        """A forecaster with a longer window than the study's starts later."""
        if settings.window == "rolling" and not settings.size:
            raise InputError("a rolling window needs a `size`, in bars. Add it.")
        origins = self.origins[self.origins >= (settings.size or 1) - 1]
        if not len(origins):
            raise InputError(
                f"size: a window of {settings.size:,} bars is longer than the {self.origins[-1] + 1:,} "
                f"{self.market.frequency} bars up to the last origin. Lower it, or supply more data."
            )
        return origins

    def block_length(self, settings: ForecasterSettings) -> int:
        every = settings.refit_every
        return 1 if self.late else ceil(settings.engine.block / every) * every

    def blocks(self, settings: ForecasterSettings) -> Iterator[Block]:
        origins = self.origins_for(settings).tolist()
        every = settings.refit_every
        length = self.block_length(settings)
        size = settings.size if settings.window == "rolling" else None
        for first in range(0, len(origins), length):
            yield Block(self.targets, self.horizons, tuple(origins[first : first + length]), size, every)

    def first_question(self, settings: ForecasterSettings) -> tuple[History, Request]:
        block = next(self.blocks(settings))
        origin = block.origins[0]
        history = window(self.market, block.start(origin), origin, max(block.columns) + 1)
        return history, self.market.request(origin, block.targets, block.columns, block.horizons)

    @cached_property
    def _fingerprints(self) -> dict[Block, str]:
        """All forecasters share them."""
        return {}

    def fingerprint(self, block: Block) -> str:
        """Of all that a block asks and sees."""
        if block not in self._fingerprints:
            first = block.origins[0]
            start = block.start(first)
            shape = replace(block, origins=tuple(origin - start for origin in block.origins))
            seen = self.market.digest(start, first, block.origins[-1], self.horizons[-1], max(block.columns))
            self._fingerprints[block] = fingerprint(repr(shape), seen)
        return self._fingerprints[block]


def _quoted(market: Market, rank: int, bars: Ints) -> Ints:
    """The bars at which a price is quoted."""
    return bars[~np.isnan(market.curve[bars, rank])] if rank < market.curve.shape[1] else bars[:0]


def _check_quoted(name: str, market: Market, ranks: Iterable[int], bars: Ints) -> None:
    for rank in ranks:
        if len(_quoted(market, rank, bars)):
            continue
        mend = "Add it to [data.futures]" if rank else "Add [data.spot]"
        other = 'name the markets that have it, as in "NAME.F1"' if name else "choose another target"
        raise InputError(
            f"targets: {name_of(rank)} has no price at any origin ({market.dates[bars[0]]} to "
            f"{market.dates[bars[-1]]}). {mend}, or {other}."
        )


def _groups(ranks: Mapping[Definition, Sequence[int]]) -> list[list[Definition]]:
    """The targets that share a plan, given the ranks that each needs.

    An average needs a long path of a few prices, and a strip many prices at a few horizons. Asking for
    both at once would cost their product, and reach beyond the curve.
    """
    averages = [definition for definition in ranks if definition.average]
    others = [definition for definition in ranks if not definition.average]
    on_paths = set(chain.from_iterable(ranks[definition] for definition in averages))
    if not averages or all(on_paths.issuperset(ranks[definition]) for definition in others):
        return [list(ranks)]
    return [others, averages]


def _horizons(name: str, markets: Mapping[str, Market], group: Sequence[Definition]) -> tuple[int, ...]:
    horizons: set[int] = set()
    for definition in group:
        horizons.update(horizons_for(definition, name, markets))
    return tuple(sorted(horizons))


def _late_bars(name: str, origins: Sequence[TargetOrigins]) -> dict[int, Ints]:
    """The bars of one market that stand in for later rounds, by ascending lag."""
    bars = np.concatenate([target.bars[name][target.is_late] for target in origins])
    lags = np.concatenate([target.lags[name][target.is_late] for target in origins])
    return {lag: np.unique(bars[lags == lag]) for lag in np.unique(lags).tolist()}


def market_plans(
    name: str, markets: Mapping[str, Market], bars: Ints, origins: Mapping[Definition, TargetOrigins]
) -> Iterator[Plan]:
    """`bars` are the market's own origins. `origins` are those of the targets that have a leg in it."""
    market = markets[name]
    ranks = {}
    for definition in origins:
        if not definition.average and definition.horizons[-1] > len(market):
            raise InputError(
                f"horizons: {definition.horizons[-1]:,} is beyond the data's {len(market):,} "
                f"{market.frequency} bars. Horizons count bars."
            )
        with located(f"targets: {definition.name}"):
            ranks[definition] = ranks_for(definition, name, market, int(bars[0]))
    for group in _groups(ranks):
        asked = dict.fromkeys(chain.from_iterable(ranks[definition] for definition in group))
        late_bars = _late_bars(name, [origins[definition] for definition in group])
        _check_quoted(name, market, asked, np.unique(np.concatenate([bars, *late_bars.values()])))
        plan = Plan(
            name=name,
            market=market,
            targets=tuple(map(name_of, asked)),
            horizons=_horizons(name, markets, group),
            origins=np.unique(np.concatenate([_quoted(market, rank, bars) for rank in asked])),
            serves=tuple(definition.name for definition in group),
        )
        if len(plan.origins):
            yield plan
        for lag, earlier in late_bars.items():
            horizons = tuple(horizon + lag for horizon in plan.horizons)
            yield replace(plan, origins=earlier, horizons=horizons, late=True, lag=lag)


def check_size(plans: Sequence[Plan], forecasters: int) -> None:
    rows = forecasters * sum(len(plan.origins) * len(plan.targets) * len(plan.horizons) for plan in plans)
    if rows > MAX_FORECASTS:
        raise InputError(
            f"[backtest]: the study asks for {rows:,} forecasts, over the limit of {MAX_FORECASTS:,}. "
            "Raise `step`, set `origin_day`, or ask for fewer targets, horizons or forecasters."
        )
