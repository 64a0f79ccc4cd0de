"""`backtest check`: whether a forecaster behaves as the engine assumes."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from backtest.api.forecaster import Fit, Forecaster
from backtest.api.history import Floats, History
from backtest.engine.block import Block, checked_fit, checked_forecast
from backtest.engine.failures import explain
from backtest.engine.pool import Task, WorkerPool
from backtest.engine.prepare import make_design
from backtest.errors import InputError, describe, located
from backtest.market.market import Market
from backtest.market.reveal import window
from backtest.market.simulated import simulated_market
from backtest.study.study import StudyLike, open_study

_TARGETS = (("spot", "F1", "F6"), ("spot", "F6"), ("F1", "F6"), ("spot",), ("F1",))
_TIME_LIMIT = 120.0


class Finding(NamedTuple):
    check: str
    problem: str | None
    """With its mend; None if the check passed."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A forecaster, and an earlier, a middle and a later origin to try it at."""

    model: Forecaster
    market: Market
    block: Block

    def history(self, which: int = 1) -> History:
        """Writable, so that a write to it fails only the check that looks for one."""
        origin = self.block.origins[which]
        seen = window(self.market, self.block.start(origin), origin, max(self.block.columns) + 1)
        arrays: dict[str, Any] = {
            name: getattr(seen, name).copy() for name in ("dates", "curve", "maturities", "closes")
        }
        return replace(seen, **arrays, series={name: values.copy() for name, values in seen.series.items()})

    def request(self, which: int = 1) -> Any:
        block = self.block
        return self.market.request(block.origins[which], block.targets, block.columns, block.horizons)

    def fit(
        self, model: Forecaster, which: int = 1, history: History | None = None, previous: Fit | None = None
    ) -> Fit:
        return checked_fit(model.fit(history or self.history(which), self.request(which), previous))[0]

    def forecast(
        self, model: Forecaster, which: int = 1, history: History | None = None, fit: Fit | None = None
    ) -> Floats:
        fit = fit or self.fit(model, which, history)
        request = self.request(which)
        return checked_forecast(model.forecast(history or self.history(which), request, fit), request)[0]

    def fresh(self) -> Forecaster:
        model = deepcopy(self.model)
        model.prepare()
        return model

    @cached_property
    def baseline(self) -> Floats:
        return self.forecast(self.fresh())

    def differs(self, prices: Floats | None) -> bool:
        return prices is None or not np.array_equal(prices, self.baseline, equal_nan=True)


def output(trial: Trial) -> str | None:
    if not np.isfinite(trial.baseline).all():
        return "it returned NaN or an infinite price on sound data. Return finite prices throughout."
    return None


def price_levels(trial: Trial) -> str | None:
    seen = trial.history().prices(trial.block.targets)
    for soonest, prices in zip(trial.baseline[:, 0], seen.T):
        low, high = np.nanmin(prices), np.nanmax(prices)
        if low > 0 and not low / 4 < soonest < 4 * high:
            return (
                f"it forecast {soonest:.4g} where prices were {low:.4g} to {high:.4g}. "
                "Return price levels, not logs, changes or returns."
            )
    return None


def repeatable(trial: Trial) -> str | None:
    if trial.differs(trial.forecast(trial.fresh())):
        return (
            "it gave two answers to the same question. Seed any random numbers inside `fit` or `forecast`, "
            "and keep nothing in class attributes or globals."
        )
    return None


def input_unchanged(trial: Trial) -> str | None:
    given, intact = trial.history(), trial.history()
    trial.forecast(trial.fresh(), history=given)
    fields = [
        (getattr(given, name), getattr(intact, name)) for name in ("dates", "curve", "maturities", "closes")
    ]
    fields += zip(given.series.values(), intact.series.values())
    if any(one.tobytes() != other.tobytes() for one, other in fields):
        return "it wrote to the history, which is read-only in a run. Work on `history.prices(...)`, a copy."
    return None


def no_state_between_origins(trial: Trial) -> str | None:
    model = trial.fresh()
    trial.forecast(model, 0)
    fit = trial.fit(model)
    if any(trial.differs(trial.forecast(model, fit=fit)) for _ in range(2)):
        return (
            "its answer depends on what it was asked before. Keep nothing on the object or in globals: "
            "return estimates in `Fit.state`, and leave that unchanged in `forecast`."
        )
    return None


def no_state_from_the_future(trial: Trial) -> str | None:
    model = trial.fresh()
    trial.forecast(model, 2, fit=trial.fit(model, 2, previous=trial.fit(model)))
    if trial.differs(trial.forecast(model)):
        return "its answer changed once it had seen later prices. Cache nothing between calls."
    return None


def gaps(trial: Trial) -> str | None:
    history = trial.history()
    holes = np.random.default_rng(0).random(history.curve.shape) < 0.01
    holes[[0, len(history) // 2]] = True
    holes[-2:] = False
    for array in (history.curve, history.closes, history.maturities):
        array[holes] = np.nan
    for values in history.series.values():
        values[holes[:, 0]] = np.nan
    mend = "A missing quote is NaN: drop or skip such values, as `np.nanmean` does."
    try:
        prices = trial.forecast(trial.fresh(), history=history)
    except Exception as error:
        return f"gaps in the past made it raise {explain(error, trial.model)}. {mend}"
    return None if np.isfinite(prices).all() else f"gaps in the past made it return NaN. {mend}"


def _in_worker(trial: Trial) -> tuple[Floats | None, str, bool]:
    """Its prices from another process, its message, and whether that process was lost."""
    try:
        pickled = cloudpickle.dumps(trial.model)
    except Exception as error:
        return None, f"it cannot be pickled ({describe(error)})", False
    with WorkerPool() as pool:
        task = Task("", pickled, replace(trial.block, origins=trial.block.origins[1:2]), _TIME_LIMIT)
        _, [answer] = pool.work(task, trial.market)
    return answer.prices, answer.message, answer.passing


def _findings(trial: Trial) -> Iterator[Finding]:
    # The worker goes first: a forecaster that kills it would kill this process too.
    remote, message, lost = _in_worker(trial)
    mend = "Its options and the globals that it uses must be picklable, and must not vary by process."
    if lost:
        yield Finding("worker", f"{message}. It must be importable there, and must neither exit nor hang.")
        return

    def worker(trial: Trial) -> str | None:
        return f"{message or 'it gave another answer in a worker'}. {mend}" if trial.differs(remote) else None

    checks: tuple[Callable[[Trial], str | None], ...] = (
        output, repeatable, input_unchanged, no_state_between_origins, no_state_from_the_future, gaps, worker,
        price_levels,
    )  # fmt: skip
    for one in checks:
        try:
            problem = one(trial)
        except Exception as error:
            problem = explain(error, trial.model)
        yield Finding(one.__name__, problem)
        if problem and one in (output, repeatable, input_unchanged):
            return  # the later checks would only repeat it


def _trial(forecaster: object, study: StudyLike | None) -> Trial:
    opened = open_study({} if study is None else study)
    with located(opened.place) if study is not None else located("check"):
        label = forecaster if isinstance(forecaster, str) else "checked"
        entry = opened.entry("forecasters", label, opened.settings.forecasters.get(label, forecaster))
        if study is None:
            market, mend = simulated_market(), "Check it on data that it can serve, with --study."
            blocks = [Block(targets, (1, 4, 12), (230, 240, 250), 200, 1) for targets in _TARGETS]
        elif opened.settings.backtest is None:
            raise InputError("it has no [backtest] table. Add one with targets, horizons, window and size.")
        else:
            plan = make_design(opened, 1).plans[0]
            market, mend = plan.market, ""
            origins = plan.origins_for(entry.settings)
            three = tuple(origins[[0, len(origins) // 2, -1]].tolist())
            blocks = [replace(next(plan.blocks(entry.settings)), origins=three)]
        refusals = []
        for block in blocks:
            trial = Trial(entry.plugin, market, block)
            try:
                entry.plugin.check(trial.history(0), trial.request(0))
                return trial
            except Exception as error:
                refusals.append(explain(error, entry.plugin))
        raise InputError(f"the forecaster refuses the data: {refusals[0]} {mend}".strip())


def findings(forecaster: object, study: StudyLike | None = None) -> list[Finding]:
    trial = _trial(forecaster, study)
    with threadpool_limits(1):
        return list(_findings(trial))


def check(forecaster: str | Forecaster | type[Forecaster], study: StudyLike | None = None) -> None:
    """Run the conformance checks, and raise `AssertionError` with the mend for each that fails.

    Args:
        forecaster: An instance, a class, an installed name, `"file.py:Class"`, or a label in `study`.
        study: A study whose data to use; by default a simulated weekly market.
    """
    if failed := [f"{name}: {problem}" for name, problem in findings(forecaster, study) if problem]:
        raise AssertionError("\n".join(failed))
