"""Gets every block answered: from the store, in this process, or by workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from platform import machine

import cloudpickle
import numpy as np
from joblib import cpu_count
from threadpoolctl import threadpool_limits

from backtest.api.forecaster import Forecaster
from backtest.api.history import QUANTILES, History, Request
from backtest.engine.block import Block, OriginForecast, explain, forecast_block
from backtest.engine.dispatch import run_here, run_on_cluster
from backtest.engine.plan import Plan
from backtest.engine.pool import Task
from backtest.errors import InputError, describe, located
from backtest.store.blocks import BlockForecasts, BlockStore
from backtest.study.code import digest
from backtest.study.record import versions
from backtest.study.study import Entry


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


def make_job(plan: Plan, entry: Entry[Forecaster]) -> Job:
    with _blamed_on(entry):
        if entry.settings.time_limit and entry.settings.engine.isolate is False:
            raise InputError("time_limit needs a worker process to stop. Remove it, or engine.isolate.")
        try:
            pickled = cloudpickle.dumps(entry.plugin)
        except Exception as error:
            raise InputError(
                f"it cannot be sent to a worker ({describe(error)}). Open files and connections in `fit`."
            ) from error
        code = repr((digest(entry.plugin), entry.settings.time_limit, versions(), machine()))
        question = plan.first_question(entry.settings)
    check_forecaster(entry, *question)
    return Job(
        plan, entry, pickled, [(plan.key(block, code), block) for block in plan.blocks(entry.settings)]
    )


def _pack(answers: list[OriginForecast], block: Block) -> BlockForecasts:
    shape = (len(answers), len(block.targets), len(block.horizons))
    own_intervals = any(one.quantiles is not None for one in answers)
    prices, quantiles = np.full(shape, np.nan), np.full((*shape, len(QUANTILES) * own_intervals), np.nan)
    for row, one in enumerate(answers):
        if one.prices is not None:
            prices[row] = one.prices
        if one.quantiles is not None:
            quantiles[row] = one.quantiles
    fits = [(one.status, one.message, one.loglik, one.seconds, one.parameters) for one in answers]
    return BlockForecasts(prices, quantiles, fits)


def execute(
    jobs: Sequence[Job],
    known: dict[str, BlockForecasts],
    store: BlockStore | None,
    *,
    workers: int | None,
    scheduler: str | None,
    advance: Callable[[int], None],
) -> dict[str, BlockForecasts]:
    """Answers by key: the `known` ones and all others, each stored as it arrives."""
    done, tasks, workers = dict(known), {}, workers or cpu_count()

    blocks = {key: block for job in jobs for key, block in job.blocks}
    markets = {job.plan.name: job.plan.market for job in jobs}

    def deliver(key: str, answers: list[OriginForecast]) -> None:
        done[key] = _pack(answers, blocks[key])
        if store and not any(one.passing for one in answers):
            store.save(key, done[key])
        advance(len(answers))

    with threadpool_limits(1):
        for job in jobs:
            due = [(key, block) for key, block in job.blocks if key not in done]
            if due:
                with _blamed_on(job.entry):
                    deepcopy(job.entry.plugin).prepare()  # so that workers find compiled code in the cache
            for key, block in due:
                if job.inline(workers) and not scheduler:
                    deliver(key, list(forecast_block(deepcopy(job.entry.plugin), job.plan.market, block)))
                else:
                    tasks[key] = Task(key, job.pickled, block, job.entry.settings.time_limit, job.plan.name)
    if tasks and scheduler:
        run_on_cluster(list(tasks.values()), markets, scheduler, deliver)
    elif tasks:
        run_here(list(tasks.values()), markets, workers, deliver)
    return done
