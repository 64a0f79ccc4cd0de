"""From a study to its markets, plans, targets and jobs. All that can be refused is refused here."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from backtest.api.forecaster import Benchmark
from backtest.api.global_forecaster import AnyForecaster
from backtest.api.prices import rank_of
from backtest.engine.jobs import Job, Refusal, joined, make_job
from backtest.engine.plan import Plan, make_plans
from backtest.errors import InputError, counted, listing
from backtest.market.market import Market
from backtest.notices import Notice, by_market, caution, note
from backtest.study.schema import BacktestSettings
from backtest.study.study import Entry, Study
from backtest.targets.averages import average_target
from backtest.targets.definitions import Definition, define_targets
from backtest.targets.prices import price_target
from backtest.targets.target import Target


@dataclass(frozen=True, eq=False)
class Design:
    """What a study forecasts, whoever its forecasters are."""

    settings: BacktestSettings
    markets: Mapping[str, Market]
    plans: Sequence[Plan]
    definitions: Sequence[Definition]

    def plans_for(self, definition: Definition) -> dict[str, Plan]:
        """By market."""
        return {plan.name: plan for plan in self.plans if definition.name in plan.serves}

    def target(self, definition: Definition) -> Target:
        plans = self.plans_for(definition)
        origins = reduce(np.intersect1d, [plan.market.dates[plan.origins] for plan in plans.values()])
        if not len(origins):
            raise InputError(
                f"[targets.{definition.name}] its markets ({listing(plans)}) have no origin in common. "
                "Give them the same `start`, or remove `step`."
            )
        if definition.average:
            horizons = {name: plan.horizons for name, plan in plans.items()}
            target = average_target(definition, self.markets, origins, horizons)
        else:
            ranks = {name: list(map(rank_of, plan.targets)) for name, plan in plans.items()}
            target = price_target(definition, self.markets, origins, ranks)
        if np.isnan(target.known + target.last).all():
            raise InputError(
                f"[backtest] targets: the prices of {definition.name} are not all quoted at any origin. "
                "Supply more contracts, or choose another target."
            )
        return target

    def notices(self, study: Study) -> Iterator[Notice]:
        of_markets = {name: list(market.notices) for name, market in self.markets.items()}
        for plan in self.plans:
            of_markets[plan.name] += plan.notices(self.settings)
        yield from by_market(of_markets)
        unused = [name for name in study.settings.markets if name not in self.markets]
        if unused:
            yield note(f"No target is in {listing(unused)}, so it is left out.")
        for definition in self.definitions:
            origins = [plan.market.dates[plan.origins] for plan in self.plans_for(definition).values()]
            shared = len(reduce(np.intersect1d, origins))
            if shared < 0.9 * min(map(len, origins)):
                yield caution(
                    f"The markets of {definition.name} share only {counted(shared, 'origin')}.",
                    "Give them the same `start`, or remove `step`.",
                )


def make_design(study: Study, forecasters: int) -> Design:
    definitions = define_targets(study.settings)
    needed = {name for definition in definitions for name in definition.markets}
    markets = study.markets(name for name in study.settings.markets if name in needed)
    settings = study.settings.backtest
    assert settings
    return Design(settings, markets, make_plans(markets, definitions, settings, forecasters), definitions)


def add_benchmarks(study: Study, design: Design, entries: list[Entry[AnyForecaster]]) -> dict[str, Benchmark]:
    """Append the benchmarks that plugins ask for in any market, unless the study has them; by label."""
    added = {}
    for plan in design.plans:
        history, _ = plan.first_question(design.settings)
        for benchmark in study.registry.benchmarks(history):
            added[benchmark.label] = benchmark
    in_study = {entry.label: entry.plugin for entry in entries}
    for label, benchmark in added.items():
        if label in study.settings.combinations or in_study.get(label) not in (None, benchmark.forecaster):
            raise InputError(
                f"the label {label!r} belongs to a benchmark that this study needs. Rename yours."
            )
        if label not in in_study:
            entries.append(study.entry("forecasters", label, benchmark.forecaster))
    return added


def _job_or_reason(plan: Plan, entry: Entry[AnyForecaster]) -> Job | str:
    size = entry.settings.size or 1
    if size > plan.origins[-1] + 1:
        return f"needs a window of {size:,} bars, and there are {plan.origins[-1] + 1:,}."
    try:
        return make_job(plan, entry)
    except Refusal as refusal:
        return refusal.reason


def make_jobs(
    design: Design, entries: Sequence[Entry[AnyForecaster]]
) -> tuple[list[Job], dict[str, dict[str, str]]]:
    """The jobs; and, by label and market, why a forecaster cannot serve. Each must serve some market."""
    jobs: list[Job] = []
    if len(design.markets) == 1:
        for entry in entries:
            jobs += joined([make_job(plan, entry) for plan in design.plans])
        return jobs, {}
    unserved: dict[str, dict[str, str]] = defaultdict(dict)
    for entry in entries:
        outcomes = [(plan.name, _job_or_reason(plan, entry)) for plan in design.plans]
        for name, reason in outcomes:
            if isinstance(reason, str):
                unserved[entry.label].setdefault(name, reason)
        refused = unserved.get(entry.label, {})
        if len(refused) == len(design.markets):
            name, reason = next(iter(refused.items()))
            raise InputError(f"[forecasters.{entry.label}] can serve no market. In {name} it {reason}")
        jobs += joined([job for name, job in outcomes if isinstance(job, Job) and name not in refused])
    return jobs, dict(unserved)
