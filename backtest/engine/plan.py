"""Which origins each forecaster has, and how they are cut into blocks."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from backtest.api.history import History, Request, rank_of
from backtest.engine.block import Block
from backtest.errors import InputError, counted
from backtest.market.calendar import Ints
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.study.schema import BacktestSettings, ForecasterSettings

MAX_FORECASTS = 10_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    market: Market
    targets: tuple[str, ...]
    horizons: tuple[int, ...]
    origins: Ints
    """Bars, ascending."""
    dropped: int
    """Origins left out because no target was quoted."""

    def cautions(self, size: int | None) -> Iterator[str]:
        market, first = self.market, self.origins[0]
        if self.dropped:
            yield f"Dropped {counted(self.dropped, 'origin')} at which no target has a price."
        for target in self.targets:
            priced = np.flatnonzero(~np.isnan(market.curve[:, rank_of(target)]))
            if size and 0 < (count := (priced <= first).sum()) < size / 2:
                yield (
                    f"The first window has {counted(count, 'price')} of {target}, for a size of {size:,}. "
                    f"Set [data] start = {market.dates[priced[0]]} or later to begin with a full one."
                )
        spot, curve = market.unfinished
        if "spot" in self.targets and spot is not None and spot != curve and spot in self.origins:
            yield (
                f"Spot ends within the bar of {market.dates[spot]}, and the curve later. At that origin, "
                "forecasts from the curve start from newer prices than the last spot price."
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
        origins, every = self.origins_for(settings).tolist(), settings.refit_every
        length = -(-settings.engine.block // every) * every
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
        market, first, last = self.market, block.origins[0], block.origins[-1]
        start = block.start(first)
        until = market.calendar.dates_ahead(
            market.dates[[last]], np.array(self.horizons[-1:]), market.frequency
        )
        shape = replace(block, origins=tuple(origin - start for origin in block.origins))
        parts = (
            repr((code, shape, market.frequency, market.aggregate, list(market.series))).encode(),
            market.digests[16 * start : 16 * (last + 1)],
            market.calendar.digest(market.days[first], market.days[last], until[0], max(block.columns)),
        )
        return hashlib.sha256(b"|".join(parts)).hexdigest()[:32]


def make_plan(market: Market, settings: BacktestSettings, forecasters: int) -> Plan:
    dates, bars = market.dates, f"{len(market):,} {market.frequency} bars"
    span = f"{dates[0]} to {dates[-1]}"
    if not settings.size and not settings.first_origin:
        raise InputError("the key 'size' is missing. Add the number of bars in the (first) window.")
    first, last = (settings.size or 1) - 1, len(market) - 1
    if first > last:
        raise InputError(
            f"size: a window of {settings.size:,} bars is longer than the data's {bars} ({span}). "
            "Lower it, or supply more data."
        )
    if settings.horizons[-1] > len(market):
        raise InputError(
            f"horizons: {settings.horizons[-1]:,} is beyond the data's {bars}. Horizons count bars."
        )
    if settings.first_origin:
        wanted = int(np.searchsorted(dates, np.datetime64(settings.first_origin)))
        if wanted < first:
            raise InputError(
                f"first_origin: a window of {settings.size:,} bars is first full on {dates[first]}. "
                "Start there or later, or lower `size`."
            )
        first = wanted
    if settings.last_origin:
        last = int(np.searchsorted(dates, np.datetime64(settings.last_origin), side="right")) - 1
    if first > last:
        raise InputError(
            f"no origin is left: the data run from {span}. Move first_origin or last_origin, or lower `size`."
        )
    origins, quoted = np.arange(first, last + 1, settings.step), []
    for target in settings.targets:
        known = rank_of(target) < market.curve.shape[1]
        quoted.append(~np.isnan(market.curve[origins, rank_of(target)]) if known else np.zeros(1, bool))
        if not quoted[-1].any():
            mend = "Add [data.spot]" if target == "spot" else "Add it to [data.futures]"
            raise InputError(
                f"targets: {target} has no price at any origin ({dates[first]} to {dates[last]}). "
                f"{mend}, or choose another target."
            )
    kept = origins[np.any(quoted, axis=0)]
    rows = len(kept) * len(settings.targets) * len(settings.horizons) * forecasters
    if rows > MAX_FORECASTS:
        raise InputError(
            f"the study asks for {rows:,} forecasts, over the limit of {MAX_FORECASTS:,}. "
            "Raise `step`, or ask for fewer targets, horizons or forecasters."
        )
    return Plan(market, settings.targets, settings.horizons, kept, len(origins) - len(kept))
