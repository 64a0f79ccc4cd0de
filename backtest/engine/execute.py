"""Gets the blocks that are due answered: in this process, or by workers."""

import secrets
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import closing
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from itertools import chain

from threadpoolctl import threadpool_limits

from backtest.api.global_forecaster import AnyForecaster, has_fit
from backtest.engine.block import DateForecasts, forecast_block
from backtest.engine.cluster import run_on_cluster
from backtest.engine.dispatch import Deliver, run_here
from backtest.engine.jobs import Job, blamed_on
from backtest.engine.tasks import Task, new_markets, pickled_market
from backtest.engine.work import Work, work_left
from backtest.engine.worker import PickledForecaster, answer_shared_block, cold_copy, prepare_ahead
from backtest.store.blocks import BlockForecasts, BlockStore
from backtest.workers.pool import Worker, WorkerPool, count_jobs, import_modules
from backtest.workers.sharing import Orders, share

_MANY_FITS = 1_000
"""From so many origins with a fit on, workers join the shared blocks at once."""
_PATIENCE = 0.3
"""Seconds after which they may join fewer."""


@dataclass(frozen=True)
class Due:
    """The work that is yet to be done, and where."""

    inline: list[Work]
    shared: list[Work]
    """Between this process and workers."""
    in_workers: list[Work]

    @property
    def works(self) -> list[Work]:
        return self.inline + self.shared + self.in_workers

    @property
    def origins(self) -> int:
        return sum(work.origins for work in self.works)


def stored_blocks(jobs: Sequence[Job], store: BlockStore, retry_failures: bool) -> dict[str, BlockForecasts]:
    known = {}
    for key in dict.fromkeys(key for job in jobs for key, _ in job.blocks):
        stored = store.load(key)
        if stored and not (retry_failures and stored.has_failed):
            known[key] = stored
    return known


def divide(jobs: Sequence[Job], known: Container[str], *, cluster: bool, debug: bool) -> Due:
    due = Due([], [], [])
    for work in work_left(jobs, known):
        if debug:
            due.inline.append(work)
        elif cluster or work.job.is_isolated:
            due.in_workers.append(work)
        elif work.job.is_shared:
            due.shared.append(work)
        else:
            due.inline.append(work)
    return due


class _Preparer:
    """Holds one prepared forecaster at a time, as a worker does."""

    def __init__(self) -> None:
        self._by_label: dict[str, AnyForecaster] = {}

    def prepared(self, work: Work) -> AnyForecaster:
        entry = work.job.entry
        if entry.label not in self._by_label:
            self._by_label.clear()
            with blamed_on(entry):
                forecaster = deepcopy(entry.plugin)
                forecaster.prepare()
            self._by_label[entry.label] = forecaster
        return self._by_label[entry.label]

    def prepare_for_workers(self, due: Sequence[Work]) -> None:
        """They then find compiled code in the cache. The first forecaster is the one that stays."""
        for work in reversed(due):
            self.prepared(work)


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


def _run_alone(due: Iterable[Work], deliver: Deliver, debug: bool) -> None:
    preparer = _Preparer()
    for work in due:
        deliver(work.key, _run_inline(work, preparer.prepared(work), debug))


def _tasks(due: Iterable[Work]) -> list[Task]:
    run_token = secrets.token_hex(8)
    tasks = []
    for work in due:
        job = work.job
        forecaster = PickledForecaster(f"{run_token} {job.entry.label}", job.pickled, bool(job.entry.files))
        tasks.append(Task(work.key, forecaster, work.joint, job.entry.settings.time_limit, job.is_safe))
    return tasks


def _pickled_markets(due: Iterable[Work]) -> dict[str, bytes]:
    markets = {name: market for work in due for name, market in work.markets.items()}
    return {name: pickled_market(market) for name, market in markets.items()}


def _start_workers(pool: WorkerPool, count: int, libraries: Iterable[str] = ()) -> None:
    """They import the engine and these while this process goes on."""
    pool.warm(count, import_modules, [prepare_ahead.__module__, *libraries])


def _orders(due: Sequence[Work]) -> Orders:
    tasks = _tasks(due)
    markets = cache(lambda: _pickled_markets(due))
    # A worker keeps only the last that it prepares, and that is the first to be needed.
    forecasters = list(reversed(dict.fromkeys(task.forecaster for task in tasks)))

    def send(worker: Worker, number: int) -> None:
        task = tasks[number]
        new = new_markets(worker, task.joint, markets())
        worker.send(answer_shared_block, new, task.forecaster, task.joint)

    return Orders(
        count=len(tasks), send=send, rehearse=lambda worker: worker.send(prepare_ahead, forecasters)
    )


def _run_shared(due: Sequence[Work], pool: WorkerPool, jobs: int | None, deliver: Deliver) -> None:
    workers = 0
    labels = {work.job.entry.label for work in due}
    if len(due) > len(labels):  # one block of each forecaster is not worth a worker's start
        workers = min(count_jobs(jobs), len(due)) - 1
    if not workers:
        _run_alone(due, deliver, debug=False)
        return
    patience = _PATIENCE
    if sum(work.origins for work in due if has_fit(work.job.entry.plugin)) >= _MANY_FITS:
        patience = 0.0
        imports = (getattr(work.job.entry.plugin, "__backtest_imports__", ()) for work in due)
        _start_workers(pool, workers, dict.fromkeys(chain.from_iterable(imports)))
    preparer = _Preparer()
    preparer.prepare_for_workers(due)
    with closing(share(_orders(due), pool, workers, patience)) as shared:
        for number, answers in shared:
            work = due[number]
            deliver(work.key, answers or _run_inline(work, preparer.prepared(work), debug=False))


def execute(
    due: Due,
    store: BlockStore | None,
    *,
    pool: WorkerPool,
    jobs: int | None,
    scheduler: str | None,
    advance: Callable[[int], None],
    debug: bool = False,
) -> dict[str, BlockForecasts]:
    """Answers by key, each stored as it arrives."""
    done: dict[str, BlockForecasts] = {}
    by_key = {work.key: work for work in due.works}

    def deliver(key: str, answers: list[DateForecasts]) -> None:
        transient = any(answer.transient for date in answers for answer in date.values())
        for part, forecasts in by_key[key].split(answers):
            done[part] = forecasts
            # A debugger may change anything, and this process may hold modules that were edited since.
            if store and not debug and not transient:
                store.save(part, forecasts)
        advance(by_key[key].origins)

    with threadpool_limits(1):
        if due.in_workers and not scheduler:
            _start_workers(pool, min(count_jobs(jobs), len(due.in_workers)))
        _Preparer().prepare_for_workers(due.in_workers)
        _run_alone(due.inline, deliver, debug)
        _run_shared(due.shared, pool, jobs, deliver)
    tasks = _tasks(due.in_workers)
    if tasks and scheduler:
        run_on_cluster(tasks, _pickled_markets(due.in_workers), scheduler, deliver)
    elif tasks:
        run_here(tasks, _pickled_markets(due.in_workers), pool, count_jobs(jobs), deliver)
    return done
