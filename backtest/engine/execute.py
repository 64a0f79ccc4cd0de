"""Gets every block answered: from the store, in this process, or by workers."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from platform import machine
from weakref import WeakKeyDictionary

import numpy as np
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from backtest.api.forecaster import Forecaster
from backtest.api.history import QUANTILES, History, Request
from backtest.engine.block import Block, OriginForecast, forecast_block
from backtest.engine.cluster import run_on_cluster
from backtest.engine.dispatch import run_here
from backtest.engine.failures import explain
from backtest.engine.plan import Plan
from backtest.engine.pool import Task, pickled_market
from backtest.errors import InputError, describe, located
from backtest.store.blocks import BlockFailure, BlockForecasts, BlockStore
from backtest.study.record import versions
from backtest.study.study import Entry

_SEEN: WeakKeyDictionary[Plan, dict[Block, str]] = WeakKeyDictionary()
"""The hash of what each block asks and sees, which all forecasters share."""


class Refusal(InputError):
    """A forecaster says that it cannot serve a market."""

    def __init__(self, label: str, reason: str) -> None:
        super().__init__(f"[forecasters.{label}]: {reason}")
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Job:
    """A forecaster that has passed its checks for one plan, and its blocks by key."""

    plan: Plan
    entry: Entry[Forecaster]
    pickled: bytes
    blocks: list[tuple[str, Block]]

    def inline(self, workers: int) -> bool:
        """Whether it runs in this process, and so saves the start of a worker."""
        settings, cls = self.entry.settings, type(self.entry.plugin)
        if settings.engine.isolate is not None:
            return not settings.engine.isolate
        safe = vars(cls).get("__backtest_inline__", False) and not settings.time_limit
        return bool(safe) and (workers == 1 or cls.fit is Forecaster.fit)


@contextmanager
def _blamed_on(entry: Entry[Forecaster]) -> Iterator[None]:
    with located(f"[forecasters.{entry.label}]"):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"it failed before the run: {explain(error, entry.plugin)}.") from error


def check_forecaster(entry: Entry[Forecaster], history: History, request: Request) -> None:
    """Raise `Refusal` if a forecaster says that it cannot serve."""
    with _blamed_on(entry):
        try:
            deepcopy(entry.plugin).check(history, request)
            return
        except InputError as error:
            reason = str(error)
    raise Refusal(entry.label, reason)


def _key(plan: Plan, block: Block, code: str) -> str:
    seen = _SEEN.setdefault(plan, {})
    if block not in seen:
        seen[block] = plan.key(block, "")
    return hashlib.sha256(f"{code} {seen[block]}".encode()).hexdigest()[:32]


def make_job(plan: Plan, entry: Entry[Forecaster]) -> Job:
    with _blamed_on(entry):
        if entry.settings.time_limit and entry.settings.engine.isolate is False:
            raise InputError("time_limit needs a worker process to stop. Remove it, or engine.isolate.")
        try:
            pickled = entry.pickled
        except Exception as error:
            raise InputError(
                f"it cannot be sent to a worker ({describe(error)}). Open files and connections in `fit`."
            ) from error
        code = repr((entry.digest, entry.settings.time_limit, versions(), machine()))
        question = plan.first_question(entry.settings)
    check_forecaster(entry, *question)
    blocks = [(_key(plan, block, code), block) for block in plan.blocks(entry.settings)]
    return Job(plan, entry, pickled, blocks)


def _failures(answers: list[OriginForecast]) -> list[BlockFailure]:
    found: dict[str, BlockFailure] = {}
    for row, one in enumerate(answers):
        if one.trace:
            first = found.get(one.trace.kind, BlockFailure(one.trace.kind, row, 0, one.trace.text))
            found[one.trace.kind] = first._replace(origins=first.origins + 1)
    return list(found.values())


def _pack(answers: list[OriginForecast], block: Block) -> BlockForecasts:
    shape = (len(answers), len(block.targets), len(block.horizons))
    levels = len(QUANTILES) if any(one.quantiles is not None for one in answers) else 0
    prices, quantiles = np.full(shape, np.nan), np.full((*shape, levels), np.nan)
    for row, one in enumerate(answers):
        if one.prices is not None:
            prices[row] = one.prices
        if one.quantiles is not None:
            quantiles[row] = one.quantiles
    fits = [(one.status, one.message, one.loglik, one.seconds, one.parameters) for one in answers]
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


def execute(
    jobs: Sequence[Job],
    known: dict[str, BlockForecasts],
    store: BlockStore | None,
    *,
    workers: int | None,
    scheduler: str | None,
    advance: Callable[[int], None],
    debug: bool = False,
) -> dict[str, BlockForecasts]:
    """Answers by key: the `known` ones and all others, each stored as it arrives."""
    done, workers = dict(known), workers or cpu_count()
    tasks: dict[str, Task] = {}
    prepared: set[str] = set()
    blocks = {key: block for job in jobs for key, block in job.blocks}

    due_blocks = Counter(job.entry.label for job in jobs for key, _ in job.blocks if key not in known)

    def deliver(key: str, answers: list[OriginForecast]) -> None:
        done[key] = _pack(answers, blocks[key])
        # A debugger may change anything, and this process may hold modules that were edited since.
        if store and not debug and not any(one.passing for one in answers):
            store.save(key, done[key])
        advance(len(answers))

    with threadpool_limits(1):
        for job in jobs:
            due = {key: block for key, block in job.blocks if key not in done and key not in tasks}
            if due and job.entry.label not in prepared:
                with _blamed_on(job.entry):
                    deepcopy(job.entry.plugin).prepare()  # so that workers find compiled code in the cache
                prepared.add(job.entry.label)
            usable = min(workers, due_blocks[job.entry.label])  # one block is not worth a worker's start
            for key, block in due.items():
                if debug or (job.inline(usable) and not scheduler):
                    deliver(key, _run_inline(job, block, debug))
                else:
                    tasks[key] = Task(key, job.pickled, block, job.entry.settings.time_limit, job.plan.name)
    if not tasks:
        return done
    # Market by market, so that a worker is sent each of them once.
    markets = {job.plan.name: job.plan.market for job in jobs}
    queue = sorted(tasks.values(), key=lambda task: task.market)
    pickled = {name: pickled_market(markets[name]) for name in {task.market for task in queue}}
    if scheduler:
        run_on_cluster(queue, pickled, scheduler, deliver)
    else:
        run_here(queue, pickled, workers, deliver)
    return done
