"""Gets the blocks that are due answered: in this process, or by workers."""

import secrets
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import groupby

from threadpoolctl import threadpool_limits

from backtest.api.global_forecaster import AnyForecaster
from backtest.engine.block import DateForecasts, forecast_block
from backtest.engine.cluster import run_on_cluster
from backtest.engine.dispatch import run_here
from backtest.engine.jobs import Job, blamed_on
from backtest.engine.tasks import Task, pickled_market
from backtest.engine.work import Work, work_left
from backtest.engine.worker import PickledForecaster, cold_copy, prepare_ahead
from backtest.store.blocks import BlockForecasts, BlockStore
from backtest.workers.pool import WorkerPool


@dataclass(frozen=True)
class Due:
    """The work that is yet to be done, and where."""

    inline: list[Work]
    in_workers: list[Work]

    @property
    def origins(self) -> int:
        return sum(work.origins for work in self.inline + self.in_workers)


def stored_blocks(jobs: Sequence[Job], store: BlockStore, retry_failures: bool) -> dict[str, BlockForecasts]:
    known = {}
    for key in dict.fromkeys(key for job in jobs for key, _ in job.blocks):
        stored = store.load(key)
        if stored and not (retry_failures and stored.has_failed):
            known[key] = stored
    return known


def divide(jobs: Sequence[Job], known: Container[str], workers: int, *, cluster: bool, debug: bool) -> Due:
    due = Due([], [])
    left = work_left(jobs, known)
    counts = Counter(work.job.entry.label for work in left)
    for work in left:
        usable = min(workers, counts[work.job.entry.label])  # one block is not worth a worker's start
        if debug or (work.job.inline(usable) and not cluster):
            due.inline.append(work)
        else:
            due.in_workers.append(work)
    return due


def _with_forecasters(due: Iterable[Work]) -> Iterator[tuple[Work, AnyForecaster]]:
    """Each with its forecaster, which is prepared once. Workers then find compiled code in the cache."""
    for _, group in groupby(due, lambda work: work.job.entry.label):
        its_work = list(group)
        entry = its_work[0].job.entry
        with blamed_on(entry):
            prepared = deepcopy(entry.plugin)
            prepared.prepare()
        for work in its_work:
            yield work, prepared


def _run_inline(work: Work, prepared: AnyForecaster, debug: bool) -> list[DateForecasts]:
    label = work.job.entry.label
    try:
        return list(forecast_block(cold_copy(prepared), work.markets, work.joint, debug))
    except SystemExit as error:  # only with `debug`, and it would end the program without a traceback
        raise RuntimeError(f"the forecaster {label} called exit") from error
    except Exception as error:
        market = work.job.plan.name if len(work.markets) == 1 else ""
        error.add_note(f"In the forecaster {label}{f', in the market {market}' if market else ''}.")
        raise


def _tasks(due: Iterable[Work]) -> list[Task]:
    run_token = secrets.token_hex(8)
    tasks = []
    for work, _ in _with_forecasters(due):
        job = work.job
        forecaster = PickledForecaster(f"{run_token} {job.entry.label}", job.pickled)
        tasks.append(Task(work.key, forecaster, work.joint, job.entry.settings.time_limit, job.is_safe))
    return tasks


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
    by_key = {work.key: work for work in due.inline + due.in_workers}

    def deliver(key: str, answers: list[DateForecasts]) -> None:
        transient = any(answer.transient for date in answers for answer in date.values())
        for part, forecasts in by_key[key].split(answers):
            done[part] = forecasts
            # A debugger may change anything, and this process may hold modules that were edited since.
            if store and not debug and not transient:
                store.save(part, forecasts)
        advance(by_key[key].origins)

    with threadpool_limits(1):
        tasks = _tasks(due.in_workers)
        # Workers start up while this process does its own blocks. They prepare only the safe forecasters,
        # as a crash would be blamed on whichever block came next, and keep the last, which is needed first.
        if not scheduler:
            safe = dict.fromkeys(task.forecaster for task in tasks if task.at_once)
            pool.warm(min(workers, len(tasks)), prepare_ahead, list(reversed(safe)))
        for work, prepared in _with_forecasters(due.inline):
            deliver(work.key, _run_inline(work, prepared, debug))
    if not tasks:
        return done
    markets = {name: market for work in due.in_workers for name, market in work.markets.items()}
    pickled = {name: pickled_market(market) for name, market in markets.items()}
    if scheduler:
        run_on_cluster(tasks, pickled, scheduler, deliver)
    else:
        run_here(tasks, pickled, pool, workers, deliver)
    return done
