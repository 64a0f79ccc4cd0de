"""`backtest check`: whether a forecaster behaves as the engine assumes."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from backtest.api.forecaster import Forecaster
from backtest.api.history import Floats
from backtest.engine.block import Block
from backtest.engine.failures import explain
from backtest.engine.plan import Plan
from backtest.engine.prepare import make_design
from backtest.engine.tasks import Task, pickled_market, run_task
from backtest.errors import InputError, describe, located, suggest
from backtest.market.simulated import simulated_market
from backtest.study.pickling import for_workers
from backtest.study.study import Entry, Study, StudyLike, open_study
from backtest.workers.pool import WorkerPool
from backtest.workflows import checks
from backtest.workflows.checks import Trial

_TARGETS = (("spot", "F1", "F6"), ("spot", "F6"), ("F1", "F6"), ("spot",), ("F1",))
_TIME_LIMIT = 120.0
_FATAL = (checks.output, checks.repeatable, checks.input_unchanged)
"""After one of these fails, the later checks would only repeat it."""


class Finding(NamedTuple):
    check: str
    problem: str | None
    """With its mend; None if the check passed."""

    @property
    def is_warning(self) -> bool:
        """A model may depend on the unit by design, as one with a price floor does."""
        return self.check == checks.unit.__name__


def _in_worker(trial: Trial, pool: WorkerPool) -> tuple[Floats | None, str, bool]:
    """Its prices from another process, its message, and whether that process was lost."""
    try:
        pickled = for_workers(trial.model)
    except Exception as error:
        return None, f"it cannot be pickled ({describe(error)})", False
    task = Task("", pickled, replace(trial.block, origins=trial.block.origins[1:2]), _TIME_LIMIT)
    [answer] = run_task(task, pickled_market(trial.market), pool)
    return answer.prices, answer.message, answer.transient


def _findings(trial: Trial, pool: WorkerPool) -> Iterator[Finding]:
    # The worker goes first: a forecaster that kills it would kill this process too.
    remote, message, lost = _in_worker(trial, pool)
    mend = "Its options and the globals that it uses must be picklable, and must not vary by process."
    if lost:
        yield Finding("worker", f"{message}. It must be importable there, and must neither exit nor hang.")
        return

    def worker(trial: Trial) -> str | None:
        return f"{message or 'it gave another answer in a worker'}. {mend}" if trial.differs(remote) else None

    in_order: tuple[Callable[[Trial], str | None], ...] = (
        *_FATAL,
        checks.no_state_between_origins,
        checks.no_state_from_the_future,
        checks.gaps,
        worker,
        checks.price_levels,
        checks.new_prices,
        checks.unit,
    )
    for run_check in in_order:
        try:
            problem = run_check(trial)
        except Exception as error:
            problem = explain(error, trial.model)
        yield Finding(run_check.__name__, problem)
        if problem and run_check in _FATAL:
            return


def _refusal(trial: Trial) -> str | None:
    try:
        trial.model.check(trial.history(0), trial.request(0))
    except Exception as error:
        return explain(error, trial.model)
    return None


def _simulated_trial(entry: Entry[Forecaster]) -> Trial:
    """With the most targets that the forecaster accepts."""
    market = simulated_market()
    refusals = []
    for targets in _TARGETS:
        trial = Trial(entry.plugin, market, Block(targets, (1, 4, 12), (230, 240, 250), 200, 1))
        refusal = _refusal(trial)
        if not refusal:
            return trial
        refusals.append(refusal)
    raise InputError(
        f"the forecaster refuses the data: {refusals[0]} Check it on data that it can serve, with --study."
    )


def _planned_trial(entry: Entry[Forecaster], plan: Plan) -> Trial:
    origins = plan.origins_for(entry.settings)
    three = tuple(origins[[0, len(origins) // 2, -1]].tolist())
    return Trial(entry.plugin, plan.market, replace(next(plan.blocks(entry.settings)), origins=three))


def _study_trials(entry: Entry[Forecaster], plans: Sequence[Plan]) -> list[tuple[str, Trial]]:
    """One for each question that a run would put to it, with the name of the market."""
    trials = []
    refusals = {}
    for plan in plans:
        try:
            trial = _planned_trial(entry, plan)
        except InputError as error:
            refusals[plan.name] = str(error)
            continue
        refusal = _refusal(trial)
        if refusal:
            refusals[plan.name] = refusal
        trials.append((plan.name, trial))
    served = [(name, trial) for name, trial in trials if name not in refusals]
    if served:
        return served
    raise InputError(f"the forecaster refuses the data: {next(iter(refusals.values()))}")


def _entries(study: Study, forecaster: object) -> list[Entry[Forecaster]]:
    """One forecaster, or each member of a grid."""
    if not isinstance(forecaster, str):
        return study.expand("checked", forecaster)
    tables = study.settings.forecasters
    if forecaster in tables:
        return study.expand(forecaster, tables[forecaster])
    grid = forecaster.partition("[")[0]
    if grid not in tables:
        return study.expand(forecaster, forecaster)
    members = {entry.label: entry for entry in study.expand(grid, tables[grid])}
    if forecaster not in members:
        raise InputError(f"the grid has no member {forecaster!r}. {suggest(forecaster, members)}")
    return [members[forecaster]]


def _trials(forecaster: object, study: StudyLike | None) -> list[tuple[str, Trial]]:
    """Each with the words that tell it from the others."""
    opened = open_study({} if study is None else study)
    with located("check" if study is None else opened.place):
        entries = _entries(opened, forecaster)
        if study is None:
            plans = None
        elif opened.settings.backtest is None:
            raise InputError("it has no [backtest] table. Add one with targets, horizons, window and size.")
        else:
            plans = make_design(opened, 1).plans
        trials = []
        for entry in entries:
            by_market = _study_trials(entry, plans) if plans else [("", _simulated_trial(entry))]
            member = entry.label if len(entries) > 1 else ""
            trials += [(" in ".join(filter(None, [member, market])), trial) for market, trial in by_market]
        return trials


def findings(forecaster: object, study: StudyLike | None = None) -> list[Finding]:
    """One for each check, with the first problem in any market or member of a grid."""
    trials = _trials(forecaster, study)
    problems: dict[str, str | None] = {}
    with threadpool_limits(1), WorkerPool() as pool:
        for place, trial in trials:
            for name, problem in _findings(trial, pool):
                placed = f"{place}: {problem}" if place and problem else problem
                problems[name] = problems.get(name) or placed
    return [Finding(name, problem) for name, problem in problems.items()]


def check(
    forecaster: str | Forecaster | type[Forecaster] | Callable[..., Any], study: StudyLike | None = None
) -> None:
    """Run the conformance checks, and raise `AssertionError` with the mend for each that fails.

    A forecaster that depends on the unit of the prices gets a `UserWarning`.

    Args:
        forecaster: An instance, a class, a function, an installed name, `"file.py:Name"`, or a label in
            `study`.
        study: A study whose data to use; by default a simulated weekly market.

    Examples:
        >>> def in_cents(history, request):
        ...     return 100 * history.prices(request.targets)[-1][:, None]
        >>> try:
        ...     backtest.check(in_cents)
        ... except AssertionError as error:
        ...     print(str(error).partition(":")[0])
        price_levels
    """
    failed = []
    for finding in findings(forecaster, study):
        if finding.problem and finding.is_warning:
            warnings.warn(f"{finding.check}: {finding.problem}", stacklevel=2)
        elif finding.problem:
            failed.append(f"{finding.check}: {finding.problem}")
    if failed:
        raise AssertionError("\n".join(failed))
