"""A forecaster's share of a plan: checked, pickled, and cut into blocks that have keys."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from platform import machine
from weakref import WeakKeyDictionary

from backtest.api.forecaster import Forecaster
from backtest.api.history import History, Request
from backtest.engine.block import Block
from backtest.engine.failures import explain
from backtest.engine.plan import Plan
from backtest.errors import InputError, describe, located
from backtest.fingerprint import fingerprint
from backtest.study.record import versions
from backtest.study.study import Entry

_SEEN: WeakKeyDictionary[Plan, dict[Block, str]] = WeakKeyDictionary()
"""The fingerprint of what each block asks and sees, which all forecasters share."""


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

    @property
    def is_safe(self) -> bool:
        """Whether its class says that it can neither crash nor hang, and the study sets no time limit."""
        claimed = vars(type(self.entry.plugin)).get("__backtest_inline__", False)
        return bool(claimed) and not self.entry.settings.time_limit

    def inline(self, workers: int) -> bool:
        """Whether it runs in this process, and so saves the start of a worker."""
        isolate = self.entry.settings.engine.isolate
        if isolate is not None:
            return not isolate
        return self.is_safe and (workers == 1 or type(self.entry.plugin).fit is Forecaster.fit)


@contextmanager
def blamed_on(entry: Entry[Forecaster]) -> Iterator[None]:
    with located(f"[forecasters.{entry.label}]"):
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"it failed before the run: {explain(error, entry.plugin)}.") from error


def check_forecaster(entry: Entry[Forecaster], history: History, request: Request) -> None:
    """Raise `Refusal` if a forecaster says that it cannot serve."""
    with blamed_on(entry):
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
    return fingerprint(code, seen[block])[:32]


def make_job(plan: Plan, entry: Entry[Forecaster]) -> Job:
    with blamed_on(entry):
        if entry.settings.time_limit and entry.settings.engine.isolate is False:
            raise InputError("time_limit needs a worker process to stop. Remove it, or engine.isolate.")
        try:
            pickled = entry.pickled
        except Exception as error:
            raise InputError(
                f"it cannot be sent to a worker ({describe(error)}). Open files and connections in `fit`."
            ) from error
        code = repr((entry.fingerprint, entry.settings.time_limit, versions(), machine()))
        question = plan.first_question(entry.settings)
    check_forecaster(entry, *question)
    blocks = [(_key(plan, block, code), block) for block in plan.blocks(entry.settings)]
    return Job(plan, entry, pickled, blocks)
