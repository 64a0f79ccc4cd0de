"""What forecasters are asked in each market, and how that is cut into blocks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from math import ceil

import numpy as np

from backtest.api.history import History, Request
from backtest.api.prices import name_of, rank_of
from backtest.engine.block import Block
from backtest.engine.origins import choose_origins
from backtest.errors import InputError, counted, located
from backtest.fingerprint import fingerprint
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.market.schedule import Ints
from backtest.notices import Notice, caution, note
from backtest.study.schema import BacktestSettings, ForecasterSettings
from backtest.targets.definitions import Definition
from backtest.targets.requests import horizons_for, ranks_for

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
    dropped: int
    """Origins left out because no target was quoted."""
    serves: tuple[str, ...]
    """The study's targets that are composed from its forecasts."""

    def notices(self, settings: BacktestSettings) -> Iterator[Notice]:
        market = self.market
        first = self.origins[0]
        size = settings.size or 1
        if self.dropped:
            yield caution(
                f"Dropped {counted(self.dropped, 'origin')} at which no target has a price.",
                "Supply the prices, or move first_origin and last_origin.",
            )
        first_origin = settings.first_origin
        if first_origin and size > 1 and market.dates[size - 2] >= np.datetime64(first_origin):
            yield note(f"The origins start after first_origin, on {market.dates[first]}, with a full window.")
        if isinstance(settings.origin_day, int) and market.frequency == "monthly":
            yield caution(
                "On monthly bars every origin is a month's end.", 'For origin_day, set frequency = "daily".'
            )
        for target in self.targets:
            priced = np.flatnonzero(~np.isnan(market.curve[:, rank_of(target)]))
            count = (priced <= first).sum()
            if 0 < count < size / 2:
                yield caution(
                    f"The first window has {counted(count, 'price')} of {target}, for a size of {size:,}.",
                    f"Set [data] start = {market.dates[priced[0]]} or later to begin with a full one.",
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

    def blocks(self, settings: ForecasterSettings) -> Iterator[Block]:
        origins = self.origins_for(settings).tolist()
        every = settings.refit_every
        length = ceil(settings.engine.block / every) * every
        size = settings.size if settings.window == "rolling" else None
        for first in range(0, len(origins), length):
            yield Block(self.targets, self.horizons, tuple(origins[first : first + length]), size, every)

    def first_question(self, settings: ForecasterSettings) -> tuple[History, Request]:
        block = next(self.blocks(settings))
        origin = block.origins[0]
        history = window(self.market, block.start(origin), origin, max(block.columns) + 1)
        return history, self.market.request(origin, block.targets, block.columns, block.horizons)

    def key(self, block: Block, code: str) -> str:
        """A hash of all that decides a block's result, given a digest of the `code` that computes it."""
        first = block.origins[0]
        start = block.start(first)
        shape = replace(block, origins=tuple(origin - start for origin in block.origins))
        seen = self.market.digest(start, first, block.origins[-1], self.horizons[-1], max(block.columns))
        return fingerprint(repr((code, shape)), seen)[:32]


def _quoted(market: Market, rank: int, origins: Ints, named: bool) -> Ints:
    """The origins at which a price is quoted."""
    quoted = origins[~np.isnan(market.curve[origins, rank])] if rank < market.curve.shape[1] else origins[:0]
    if not len(quoted):
        mend = "Add it to [data.futures]" if rank else "Add [data.spot]"
        other = 'name the markets that have it, as in "NAME.F1"' if named else "choose another target"
        raise InputError(
            f"targets: {name_of(rank)} has no price at any origin ({market.dates[origins[0]]} to "
            f"{market.dates[origins[-1]]}). {mend}, or {other}."
        )
    return quoted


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


def _market_plans(
    name: str, market: Market, definitions: Sequence[Definition], settings: BacktestSettings
) -> Iterator[Plan]:
    origins = choose_origins(market, settings, may_start_late=bool(name))
    ranks = {}
    for definition in definitions:
        if not definition.average and definition.horizons[-1] > len(market):
            raise InputError(
                f"horizons: {definition.horizons[-1]:,} is beyond the data's {len(market):,} "
                f"{market.frequency} bars. Horizons count bars."
            )
        with located(f"targets: {definition.name}"):
            ranks[definition] = ranks_for(definition, name, market, int(origins[0]))
    for group in _groups(ranks):
        asked = dict.fromkeys(chain.from_iterable(ranks[definition] for definition in group))
        horizons: set[int] = set()
        for definition in group:
            horizons.update(horizons_for(definition, name, market.frequency))
        kept = np.unique(np.concatenate([_quoted(market, rank, origins, bool(name)) for rank in asked]))
        yield Plan(
            name=name,
            market=market,
            targets=tuple(map(name_of, asked)),
            horizons=tuple(sorted(horizons)),
            origins=kept,
            dropped=len(origins) - len(kept),
            serves=tuple(definition.name for definition in group),
        )


def make_plans(
    markets: Mapping[str, Market],
    definitions: Sequence[Definition],
    settings: BacktestSettings,
    forecasters: int,
) -> list[Plan]:
    plans: list[Plan] = []
    for name, market in markets.items():
        in_market = [definition for definition in definitions if name in definition.markets]
        with located(f"[backtest] in {name}" if name else "[backtest]"):
            plans += _market_plans(name, market, in_market, settings)
    rows = forecasters * sum(len(plan.origins) * len(plan.targets) * len(plan.horizons) for plan in plans)
    if rows > MAX_FORECASTS:
        raise InputError(
            f"[backtest]: the study asks for {rows:,} forecasts, over the limit of {MAX_FORECASTS:,}. "
            "Raise `step`, set `origin_day`, or ask for fewer targets, horizons or forecasters."
        )
    return plans
