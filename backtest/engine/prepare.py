"""From a study to its markets, plans, targets and jobs. All that can be refused is refused here."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

from backtest.accounts import AccountLine
from backtest.api.forecaster import Benchmark
from backtest.api.global_forecaster import AnyForecaster
from backtest.api.prices import rank_of
from backtest.data.origin_days import OriginDays, origin_days
from backtest.engine.idle_settings import idle_settings
from backtest.engine.jobs import Job, Refusal, joined, make_job
from backtest.engine.latest import with_latest_origins
from backtest.engine.lost_rounds import lost_rounds
from backtest.engine.origins import AskedOrigins, check_any_origin, choose_origins, later_prices
from backtest.engine.plan import Plan, check_size, market_plans
from backtest.engine.rounds import Rounds, target_rounds
from backtest.errors import InputError, listing, located
from backtest.market.market import Market
from backtest.notices import Notice, by_market
from backtest.study.schema import BacktestSettings
from backtest.study.study import Entry, Study
from backtest.targets.averages import average_target
from backtest.targets.definitions import Definition, define_targets
from backtest.targets.prices import price_target
from backtest.targets.target import Target


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """What a study forecasts, whoever its forecasters are."""

    settings: BacktestSettings
    markets: Mapping[str, Market]
    definitions: Sequence[Definition]
    origin_days: OriginDays
    asked: Mapping[str, AskedOrigins]
    """By market."""
    rounds: Mapping[str, Rounds]
    """By target."""
    plans: Sequence[Plan]

    @cached_property
    def targets(self) -> list[Target]:
        return [self._target(definition) for definition in self.definitions]

    def _target(self, definition: Definition) -> Target:
        plans = {plan.name: plan for plan in self.plans if definition.name in plan.serves}
        origins = self.rounds[definition.name].origins
        if definition.average:
            paths = {name: [horizon - plan.lag for horizon in plan.horizons] for name, plan in plans.items()}
            target = average_target(definition, self.markets, origins, paths)
        else:
            ranks = {name: list(map(rank_of, plan.targets)) for name, plan in plans.items()}
            target = price_target(definition, self.markets, origins, ranks)
        if not target.possible.any():
            raise _never_quoted(definition)
        return target

    @property
    def accounts(self) -> list[AccountLine]:
        """Of every file that was read, and of each target's origins."""
        lines = []
        for name, market in self.markets.items():
            lines += [line.at(name) for line in market.accounts]
        lines += self.origin_days.accounts
        for target in self.targets:
            lines += self.rounds[target.definition.name].accounts(target)
        return lines

    def notices(self, study: Study, entries: Sequence[Entry[AnyForecaster]]) -> Iterator[Notice]:
        of_markets = {name: list(market.notices) for name, market in self.markets.items()}
        for name, market in self.markets.items():
            of_markets[name] += later_prices(market, self.settings, self.asked[name])
        legs = [leg for definition in self.definitions for leg in definition.legs]
        for plan in self.plans:
            if not plan.late:
                named = {leg.rank for leg in legs if leg.market == plan.name and not leg.strip}
                of_markets[plan.name] += plan.notices(self.settings, named)
        yield from by_market(of_markets)
        yield from self.origin_days.notices
        yield from lost_rounds(self.rounds, self.markets, self.settings)
        yield from idle_settings(study.settings, self.markets, entries)


def _never_quoted(definition: Definition) -> InputError:
    order = ""
    if sum(bool(leg.strip) for leg in definition.legs) > 1:
        order = " Each strip follows the one written before it, so name the nearer first."
    return InputError(
        f"[backtest] targets: the prices of {definition.name} are not all quoted at any origin. "
        f"Supply more contracts, or choose another target.{order}"
    )


def _check_origins(definition: Definition, rounds: Rounds) -> None:
    if len(rounds.origins.dates):
        return
    if len(definition.markets) == 1:
        raise _never_quoted(definition)
    raise InputError(
        f"[targets.{definition.name}] its markets ({listing(definition.markets)}) have no origin in common. "
        "Supply prices of the same days, or move first_origin and last_origin."
    )


def _in_market(name: str) -> AbstractContextManager[None]:
    return located(f"[backtest] in {name}" if name else "[backtest]")


def make_design(study: Study, forecasters: int, up_to_date: bool = False) -> Design:
    """If `up_to_date`, the last bar with prices is an origin too."""
    definitions = define_targets(study.settings)
    settings = study.settings.backtest
    assert settings
    needed = {name for definition in definitions for name in definition.markets}
    markets = study.markets(name for name in study.settings.markets if name in needed)
    with located("[backtest] origins"):
        given = origin_days(settings.origins, study.base)
    asked = {}
    for name, market in markets.items():
        with _in_market(name):
            asked[name] = choose_origins(market, settings, given.days, may_start_late=bool(name))
    if up_to_date:
        asked = with_latest_origins(asked, markets, definitions, settings)
    for name, market in markets.items():
        with _in_market(name):
            check_any_origin(market, settings, asked[name])
    rounds = {
        definition.name: target_rounds(definition, markets, asked, settings) for definition in definitions
    }

    plans: list[Plan] = []
    for name in markets:
        in_market = [definition for definition in definitions if name in definition.markets]
        origins = {definition: rounds[definition.name].origins for definition in in_market}
        with _in_market(name):
            plans += market_plans(name, markets, asked[name].bars[asked[name].is_open], origins)
    for definition in definitions:
        _check_origins(definition, rounds[definition.name])
    check_size(plans, forecasters)
    return Design(
        settings=settings,
        markets=markets,
        definitions=definitions,
        origin_days=given,
        asked=asked,
        rounds=rounds,
        plans=plans,
    )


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


def _job_or_reason(plan: Plan, entry: Entry[AnyForecaster], is_stored: bool) -> Job | str:
    size = entry.settings.size or 1
    if size > plan.origins[-1] + 1:
        return f"needs a window of {size:,} bars, and there are {plan.origins[-1] + 1:,}."
    try:
        return make_job(plan, entry, is_stored)
    except Refusal as refusal:
        return refusal.reason


def _plans_for(design: Design, entry: Entry[AnyForecaster]) -> list[Plan]:
    """Without the late rounds that all lie before its window is full."""
    size = entry.settings.size or 1
    on_time = {plan.name for plan in design.plans if not plan.late}
    return [
        plan
        for plan in design.plans
        if not (plan.late and plan.name in on_time and size > plan.origins[-1] + 1)
    ]


def make_jobs(
    design: Design, entries: Sequence[Entry[AnyForecaster]], is_stored: bool = True
) -> tuple[list[Job], dict[str, dict[str, str]]]:
    """The jobs; and, by label and market, why a forecaster cannot serve. Each must serve some market."""
    jobs: list[Job] = []
    if len(design.markets) == 1:
        for entry in entries:
            jobs += joined(
                [make_job(plan, entry, is_stored) for plan in _plans_for(design, entry)], is_stored
            )
        return jobs, {}
    unserved: dict[str, dict[str, str]] = defaultdict(dict)
    for entry in entries:
        outcomes = [(plan.name, _job_or_reason(plan, entry, is_stored)) for plan in _plans_for(design, entry)]
        for name, reason in outcomes:
            if isinstance(reason, str):
                unserved[entry.label].setdefault(name, reason)
        refused = unserved.get(entry.label, {})
        if len(refused) == len(design.markets):
            name, reason = next(iter(refused.items()))
            raise InputError(f"[forecasters.{entry.label}] can serve no market. In {name} it {reason}")
        served = [job for name, job in outcomes if isinstance(job, Job) and name not in refused]
        jobs += joined(served, is_stored)
    return jobs, dict(unserved)
