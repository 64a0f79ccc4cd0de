"""Blocks as they are computed, and as they are stored.

A global forecaster answers the blocks of several jobs together. Each is still stored under a key of its own,
so nothing after this module tells the two kinds of forecaster apart.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from backtest.api.history import QUANTILES
from backtest.engine.block import Block, DateForecasts, JointBlock, OriginForecast, merged
from backtest.engine.jobs import Job
from backtest.market.market import Market
from backtest.store.blocks import BlockFailure, BlockForecasts, FitRecord


def joint_block(blocks: Mapping[str, Block], markets: Mapping[str, Market]) -> JointBlock:
    """Markets come in the order of their names, so that their order in a study changes no figure."""
    by_date: dict[date, dict[str, int]] = defaultdict(dict)
    for name in sorted(blocks):
        origins = blocks[name].origins
        for day, origin in zip(markets[name].dates.take(origins).tolist(), origins):
            by_date[day][name] = origin
    return JointBlock(blocks, [by_date[day] for day in sorted(by_date)])


def _failures(answers: Sequence[OriginForecast]) -> list[BlockFailure]:
    by_kind: dict[str, BlockFailure] = {}
    for row, answer in enumerate(answers):
        trace = answer.trace
        if trace:
            first = by_kind.get(trace.kind, BlockFailure(trace.kind, row, 0, trace.text))
            by_kind[trace.kind] = first._replace(origins=first.origins + 1)
    return list(by_kind.values())


def _pack(answers: Sequence[OriginForecast], asked: Block, block: Block) -> BlockForecasts:
    """The part that `block` wants of the answers to what was `asked`."""
    shape = (len(answers), len(asked.targets), len(asked.horizons))
    levels = len(QUANTILES) if any(answer.quantiles is not None for answer in answers) else 0
    prices = np.full(shape, np.nan)
    quantiles = np.full((*shape, levels), np.nan)
    fits = []
    for row, answer in enumerate(answers):
        if answer.prices is not None:
            prices[row] = answer.prices
        if answer.quantiles is not None:
            quantiles[row] = answer.quantiles
        estimates = (answer.loglik, answer.seconds, answer.parameters)
        fits.append(FitRecord(answer.status, answer.message, *estimates, answer.crossed))
    targets = [asked.targets.index(target) for target in block.targets]
    horizons = np.searchsorted(asked.horizons, block.horizons)
    prices = prices.take(targets, axis=1).take(horizons, axis=2)
    quantiles = quantiles.take(targets, axis=1).take(horizons, axis=2)
    return BlockForecasts(prices, quantiles, fits, _failures(answers))


@dataclass(frozen=True, eq=False)
class Work:
    """The blocks that one forecaster answers in one go."""

    key: str
    parts: Mapping[str, tuple[Job, Block]]
    """By the key under which each is stored."""

    @property
    def job(self) -> Job:
        """The first, which stands for the forecaster."""
        return next(job for job, _ in self.parts.values())

    @property
    def origins(self) -> int:
        return sum(len(block.origins) for _, block in self.parts.values())

    @cached_property
    def markets(self) -> dict[str, Market]:
        return {job.plan.name: job.plan.market for job, _ in self.parts.values()}

    @cached_property
    def joint(self) -> JointBlock:
        """A market with two plans gets one request, since a forecaster is called once a date."""
        by_market = defaultdict(list)
        for job, block in self.parts.values():
            by_market[job.plan.name].append(block)
        return joint_block({name: merged(blocks) for name, blocks in by_market.items()}, self.markets)

    def split(self, answers: Sequence[DateForecasts]) -> Iterator[tuple[str, BlockForecasts]]:
        """Each part's key and forecasts, from the answers of each date."""
        for key, (job, block) in self.parts.items():
            market = job.plan.name
            asked = self.joint.blocks[market]
            by_origin = dict(zip(asked.origins, (answer[market] for answer in answers if market in answer)))
            yield key, _pack([by_origin[origin] for origin in block.origins], asked, block)


def work_left(jobs: Iterable[Job], known: Container[str]) -> list[Work]:
    """Forecaster by forecaster. A block that several jobs share goes to the first."""
    parts: dict[str, dict[str, tuple[Job, Block]]] = defaultdict(dict)
    for job in jobs:
        for key, block in job.blocks:
            parts[job.joint_keys.get(key, key)].setdefault(key, (job, block))
    return [Work(key, parts[key]) for key in parts if any(part not in known for part in parts[key])]
