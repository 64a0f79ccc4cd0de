"""`backtest check`: whether a forecaster behaves as the engine assumes."""

import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from backtest.api.global_forecaster import AnyForecaster, GlobalForecaster
from backtest.engine.answers import Answer
from backtest.engine.block import Block, JointBlock, OriginForecast, merged
from backtest.engine.failures import explain
from backtest.engine.plan import Plan
from backtest.engine.prepare import make_design
from backtest.engine.tasks import Task, pickled_market, run_task
from backtest.engine.worker import PickledForecaster
from backtest.errors import InputError, describe, located, suggest
from backtest.market.simulated import simulated_market
from backtest.study.pickling import for_workers
from backtest.study.study import Entry, Study, StudyLike, open_study
from backtest.workers.pool import WorkerPool
from backtest.workflows import checks
from backtest.workflows.trial import Question, Trial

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


def _in_worker(trial: Trial, pool: WorkerPool) -> OriginForecast:
    """Its answer from another process."""
    try:
        pickled = PickledForecaster(secrets.token_hex(8), for_workers(trial.model))
    except Exception as error:
        return OriginForecast("failed", f"it cannot be pickled ({describe(error)})", 0.0)
    origins = trial.origins()
    blocks = {
        name: replace(trial.questions[name].block, origins=(origin,)) for name, origin in origins.items()
    }
    markets = {name: pickled_market(trial.questions[name].market) for name in origins}
    [answers] = run_task(Task("", pickled, JointBlock(blocks, [origins]), _TIME_LIMIT), markets, pool)
    return answers[trial.name]


def _findings(trial: Trial, pool: WorkerPool) -> Iterator[Finding]:
    # The worker goes first: a forecaster that kills it would kill this process too.
    remote = _in_worker(trial, pool)
    if remote.transient:
        mend = "It must be importable there, and must neither exit nor hang."
        yield Finding("worker", f"{remote.message}. {mend}")
        return

    def worker(trial: Trial) -> str | None:
        if remote.prices is not None and not trial.differs(Answer(remote.prices, remote.quantiles)):
            return None
        return (
            f"{remote.message or 'it gave another answer in a worker'}. Its options and the globals that it "
            "uses must be picklable, and must not vary by process."
        )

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


def _refusal(model: AnyForecaster, question: Question) -> str | None:
    first = question.block.origins[0]
    try:
        model.check(question.history(first), question.request(first))
    except Exception as error:
        return explain(error, model)
    return None


def _simulated_trial(model: AnyForecaster) -> Trial:
    """With the most targets that the forecaster accepts, and for a global one with a second market."""
    market = simulated_market()
    refusals = []
    for targets in _TARGETS:
        question = Question(market, Block(targets, (1, 4, 12), (230, 240, 250), 200, 1))
        refusal = _refusal(model, question)
        if refusal:
            refusals.append(refusal)
            continue
        others = {}
        if isinstance(model, GlobalForecaster):
            prices = np.sqrt(market.curve * market.curve[::-1]) / 20
            others["second"] = replace(question, market=replace(market, curve=prices, closes=prices))
        return Trial(model, "first", question, others)
    raise InputError(
        f"the forecaster refuses the data: {refusals[0]} Check it on data that it can serve, with --study."
    )


def _served_questions(entry: Entry[AnyForecaster], plans: Sequence[Plan]) -> list[tuple[str, Question]]:
    """Each question that a run would put to it, with the name of the market."""
    questions = []
    refusals = {}
    for plan in plans:
        try:
            origins = tuple(plan.origins_for(entry.settings).tolist())
        except InputError as error:
            refusals[plan.name] = str(error)
            continue
        question = Question(plan.market, replace(next(plan.blocks(entry.settings)), origins=origins))
        refusal = _refusal(entry.plugin, question)
        if refusal:
            refusals[plan.name] = refusal
        questions.append((plan.name, question))
    served = [(name, question) for name, question in questions if name not in refusals]
    if not served:
        raise InputError(f"the forecaster refuses the data: {next(iter(refusals.values()))}")
    return served


def _study_trials(entry: Entry[AnyForecaster], plans: Sequence[Plan]) -> Iterator[Trial]:
    served = _served_questions(entry, plans)
    by_market: dict[str, Question] = {}
    if isinstance(entry.plugin, GlobalForecaster):
        for name, question in served:
            blocks = [other.block for market, other in served if market == name]
            by_market[name] = replace(question, block=merged(blocks))
        served = list(by_market.items())
    for name, question in served:
        origins = question.block.origins
        block = replace(question.block, origins=(origins[0], origins[len(origins) // 2], origins[-1]))
        others = {market: other for market, other in by_market.items() if market != name}
        yield Trial(entry.plugin, name, replace(question, block=block), others)


def _entries(study: Study, forecaster: object) -> list[Entry[AnyForecaster]]:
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


def _trials(forecaster: object, study: StudyLike | None, offline: bool) -> list[tuple[str, Trial]]:
    """Each with the words that tell it from the others."""
    opened = open_study({} if study is None else study, offline=offline)
    with located("check" if study is None else opened.place):
        entries = _entries(opened, forecaster)
        plans = None
        if study is not None:
            plans = [plan for plan in make_design(opened, 1).plans if not plan.late]
        trials = []
        for entry in entries:
            member = entry.label if len(entries) > 1 else ""
            if plans is None:
                trials.append((member, _simulated_trial(entry.plugin)))
                continue
            for trial in _study_trials(entry, plans):
                trials.append((" in ".join(filter(None, [member, trial.name])), trial))
        return trials


def findings(forecaster: object, study: StudyLike | None = None, offline: bool = False) -> list[Finding]:
    """One for each check, with the first problem in any market or member of a grid."""
    trials = _trials(forecaster, study, offline)
    problems: dict[str, str | None] = {}
    with threadpool_limits(1), WorkerPool() as pool:
        for place, trial in trials:
            for name, problem in _findings(trial, pool):
                placed = f"{place}: {problem}" if place and problem else problem
                problems[name] = problems.get(name) or placed
    return [Finding(name, problem) for name, problem in problems.items()]


def check(
    forecaster: str | AnyForecaster | type[AnyForecaster] | Callable[..., Any],
    study: StudyLike | None = None,
    *,
    offline: bool = False,
) -> None:
    """Run the conformance checks, and raise `AssertionError` with the mend for each that fails.

    A forecaster that depends on the unit of the prices gets a `UserWarning`.

    Args:
        forecaster: An instance, a class, a function, an installed name, `"file.py:Name"`, or a label in
            `study`.
        study: A study whose data to use; by default a simulated weekly market.
        offline: Use the archive and saved copies, and ask no source or address.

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
    for finding in findings(forecaster, study, offline):
        if finding.problem and finding.is_warning:
            warnings.warn(f"{finding.check}: {finding.problem}", stacklevel=2)
        elif finding.problem:
            failed.append(f"{finding.check}: {finding.problem}")
    if failed:
        raise AssertionError("\n".join(failed))
