"""A forecaster's share of a plan: checked, pickled, and cut into blocks that have keys."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from platform import machine

import numpy as np

from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.api.history import History, Request
from backtest.engine.block import Block
from backtest.engine.failures import explain
from backtest.engine.plan import Plan
from backtest.errors import InputError, describe, located
from backtest.fingerprint import fingerprint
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
    entry: Entry[AnyForecaster]
    pickled: bytes
    blocks: list[tuple[str, Block]]
    joint_keys: Mapping[str, str] = field(default_factory=dict)
    """For a global forecaster, by a block's key: the key of all the blocks that are answered with it."""

    @property
    def is_safe(self) -> bool:
        """Whether its class says that it can neither crash nor hang, and the study sets no time limit."""
        claimed = vars(type(self.entry.plugin)).get("__backtest_inline__", False)
        return bool(claimed) and not self.entry.settings.time_limit

    @property
    def is_isolated(self) -> bool:
        """Whether it must run in a worker."""
        isolate = self.entry.settings.engine.isolate
        return not self.is_safe if isolate is None else isolate

    @property
    def is_shared(self) -> bool:
        """Whether it may run in this process or in a worker, whichever is free."""
        return self.is_safe and self.entry.settings.engine.isolate is None


@contextmanager
def blamed_on(entry: Entry[AnyForecaster]) -> Iterator[None]:
    with located(f"[forecasters.{entry.label}]"):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"it failed before the run: {explain(error, entry.plugin)}.") from error


def check_forecaster(entry: Entry[AnyForecaster], history: History, request: Request) -> None:
    """Raise `Refusal` if a forecaster says that it cannot serve."""
    with blamed_on(entry):
        try:
            deepcopy(entry.plugin).check(history, request)
            return
        except InputError as error:
            reason = str(error)
    raise Refusal(entry.label, reason)


Keys = Callable[[Plan, Block], str]
"""The key of each of one forecaster's blocks."""


def _keys(entry: Entry[AnyForecaster], is_stored: bool) -> Keys:
    """A stored block's key covers all that decides its result. Other blocks need only be told apart."""
    if not is_stored:
        return lambda plan, block: repr((entry.label, id(plan), block.origins[0]))
    with blamed_on(entry):
        code = repr((entry.fingerprint, entry.settings.time_limit, versions(), machine()))
    return lambda plan, block: fingerprint(code, plan.fingerprint(block))[:32]


def make_job(plan: Plan, entry: Entry[AnyForecaster], is_stored: bool) -> Job:
    with blamed_on(entry):
        if entry.settings.time_limit and entry.settings.engine.isolate is False:
            raise InputError("time_limit needs a worker process to stop. Remove it, or engine.isolate.")
        try:
            pickled = entry.pickled
        except Exception as error:
            raise InputError(
                f"it cannot be sent to a worker ({describe(error)}). Open files and connections in `fit`."
            ) from error
        question = plan.first_question(entry.settings)
    keys = _keys(entry, is_stored)
    if not plan.late:  # one stray round must not refuse the study
        check_forecaster(entry, *question)
    blocks = [(keys(plan, block), block) for block in plan.blocks(entry.settings)]
    return Job(plan, entry, pickled, blocks)


def _cut_by_date(jobs: Sequence[Job]) -> Iterator[dict[Job, Block]]:
    """For each run of consecutive dates, the block of each job that has an origin among them."""
    if not jobs:
        return
    settings = jobs[0].entry.settings
    origins = {job: job.plan.origins_for(settings) for job in jobs}
    dates = {job: job.plan.market.dates[origins[job]] for job in jobs}
    all_dates = np.unique(np.concatenate(list(dates.values())))
    length = jobs[0].plan.block_length(settings)
    for first in range(0, len(all_dates), length):
        blocks = {}
        for job in jobs:
            inside = origins[job][np.isin(dates[job], all_dates[first : first + length])]
            if len(inside):
                _, template = job.blocks[0]
                blocks[job] = replace(template, origins=tuple(inside.tolist()))
        yield blocks


def joined(jobs: Sequence[Job], is_stored: bool) -> list[Job]:
    """One forecaster's jobs. A global one's are cut by date, and each key covers every market's data."""
    entry = jobs[0].entry
    if not isinstance(entry.plugin, GlobalForecaster):
        return list(jobs)
    keys = _keys(entry, is_stored)
    blocks: dict[Job, list[tuple[str, Block]]] = {job: [] for job in jobs}
    joint_keys = {}
    on_time = [job for job in jobs if not job.plan.late]
    late = [job for job in jobs if job.plan.late]
    for together in (*_cut_by_date(on_time), *_cut_by_date(late)):
        alone = {job: fingerprint(job.plan.name, keys(job.plan, block)) for job, block in together.items()}
        joint_key = fingerprint(*sorted(alone.values()))
        for job, block in together.items():
            key = fingerprint(joint_key, alone[job])[:32]
            blocks[job].append((key, block))
            joint_keys[key] = joint_key
    return [replace(job, blocks=blocks[job], joint_keys=joint_keys) for job in jobs]
