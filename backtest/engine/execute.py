"""Gets the blocks that are due answered: in this process, or by workers."""

from collections import ChainMap, Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from copy import deepcopy
from itertools import groupby
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from backtest.api.history import QUANTILES
from backtest.engine.block import Block, OriginForecast, forecast_block
from backtest.engine.cluster import run_on_cluster
from backtest.engine.dispatch import run_here
from backtest.engine.jobs import Job, blamed_on
from backtest.engine.tasks import Task, pickled_market
from backtest.engine.worker import prepare_ahead
from backtest.store.blocks import BlockFailure, BlockForecasts, BlockStore, FitRecord
from backtest.workers.pool import WorkerPool


def _failures(answers: list[OriginForecast]) -> list[BlockFailure]:
    by_kind: dict[str, BlockFailure] = {}
    for row, answer in enumerate(answers):
        trace = answer.trace
        if trace:
            first = by_kind.get(trace.kind, BlockFailure(trace.kind, row, 0, trace.text))
            by_kind[trace.kind] = first._replace(origins=first.origins + 1)
    return list(by_kind.values())


def _pack(answers: list[OriginForecast], block: Block) -> BlockForecasts:
    shape = (len(answers), len(block.targets), len(block.horizons))
    levels = len(QUANTILES) if any(answer.quantiles is not None for answer in answers) else 0
    prices = np.full(shape, np.nan)
    quantiles = np.full((*shape, levels), np.nan)
    fits = []
    for row, answer in enumerate(answers):
        if answer.prices is not None:
            prices[row] = answer.prices
        if answer.quantiles is not None:
            quantiles[row] = answer.quantiles
        fits.append(
            FitRecord(answer.status, answer.message, answer.loglik, answer.seconds, answer.parameters)
        )
    return BlockForecasts(prices, quantiles, fits, _failures(answers))


def _run_inline(job: Job, block: Block, debug: bool) -> list[OriginForecast]:
    try:
        return list(forecast_block(deepcopy(job.entry.plugin), job.plan.market, block, debug))
    except SystemExit as error:  # only with `debug`, and it would end the program without a traceback
        raise RuntimeError(f"the forecaster {job.entry.label} called exit") from error
    except Exception as error:
        market = f", in the market {job.plan.name}" if job.plan.name else ""
        error.add_note(f"In the forecaster {job.entry.label}{market}.")
        raise


class Due(NamedTuple):
    """The blocks that are yet to be answered, by job and key, and where."""

    inline: dict[Job, dict[str, Block]]
    in_workers: dict[Job, dict[str, Block]]

    @property
    def blocks(self) -> dict[str, Block]:
        return dict(ChainMap(*self.inline.values(), *self.in_workers.values()))

    @property
    def origins(self) -> int:
        return sum(len(block.origins) for block in self.blocks.values())


def stored_blocks(jobs: Sequence[Job], store: BlockStore, retry_failures: bool) -> dict[str, BlockForecasts]:
    known = {}
    for key in dict.fromkeys(key for job in jobs for key, _ in job.blocks):
        stored = store.load(key)
        if stored and not (retry_failures and stored.has_failed):
            known[key] = stored
    return known


def divide(jobs: Sequence[Job], known: Container[str], workers: int, *, cluster: bool, debug: bool) -> Due:
    """A block that several jobs share goes to the first."""
    due = Due({}, {})
    taken: set[str] = set()
    counts = Counter(job.entry.label for job in jobs for key, _ in job.blocks if key not in known)
    for job in jobs:
        blocks = {key: block for key, block in job.blocks if key not in known and key not in taken}
        if not blocks:
            continue
        taken.update(blocks)
        usable = min(workers, counts[job.entry.label])  # one block is not worth a worker's start
        if debug or (job.inline(usable) and not cluster):
            due.inline[job] = blocks
        else:
            due.in_workers[job] = blocks
    return due


def _prepared(jobs: Iterable[Job]) -> Iterator[Job]:
    """Each once its forecaster is prepared. Workers then find compiled code in the cache."""
    for _, group in groupby(jobs, lambda job: job.entry.label):
        its_jobs = list(group)
        with blamed_on(its_jobs[0].entry):
            deepcopy(its_jobs[0].entry.plugin).prepare()
        yield from its_jobs


def execute(
    due: Due,
    store: BlockStore | None,
    *,
    pool: WorkerPool,
    workers: int,
    scheduler: str | None,
    advance: Callable[[int], None],
    debug: bool = False,
) -> dict[str, BlockForecasts]:
    """Answers by key, each stored as it arrives."""
    done: dict[str, BlockForecasts] = {}
    blocks = due.blocks

    def deliver(key: str, answers: list[OriginForecast]) -> None:
        done[key] = _pack(answers, blocks[key])
        # A debugger may change anything, and this process may hold modules that were edited since.
        if store and not debug and not any(answer.transient for answer in answers):
            store.save(key, done[key])
        advance(len(answers))

    with threadpool_limits(1):
        tasks = [
            Task(key, job.pickled, block, job.entry.settings.time_limit, job.plan.name, at_once=job.is_safe)
            for job in _prepared(due.in_workers)
            for key, block in due.in_workers[job].items()
        ]
        # Workers start up while this process does its own blocks. They prepare only the safe forecasters,
        # as a crash would be blamed on whichever block came next.
        if not scheduler:
            safe = {job.pickled for job in due.in_workers if job.is_safe}
            pool.warm(min(workers, len(tasks)), prepare_ahead, safe)
        for job in _prepared(due.inline):
            for key, block in due.inline[job].items():
                deliver(key, _run_inline(job, block, debug))
    if not tasks:
        return done
    # Market by market, so that a worker is sent each of them once.
    tasks.sort(key=lambda task: task.market)
    markets = {job.plan.name: job.plan.market for job in due.in_workers}
    pickled = {name: pickled_market(market) for name, market in markets.items()}
    if scheduler:
        run_on_cluster(tasks, pickled, scheduler, deliver)
    else:
        run_here(tasks, pickled, pool, workers, deliver)
    return done
