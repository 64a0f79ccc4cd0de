"""The one way from forecasts to results, which `run` and `report` share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from threadpoolctl import threadpool_limits

from backtest.api.description import ForecasterDescription, RunDescription
from backtest.api.evaluator import Metric, Sample, Test
from backtest.api.forecaster import Combination
from backtest.api.history import QUANTILES, Frequency
from backtest.api.judging import EvaluationSettings, OriginPeriod
from backtest.api.output import Results
from backtest.api.record import to_record
from backtest.api.report import Report
from backtest.errors import InputError, describe, suggest
from backtest.evaluation.cautions import about_fits, about_periods, about_pinball, about_samples
from backtest.evaluation.cells import Cell, to_cells, to_tables
from backtest.evaluation.combining import combine, with_combinations
from backtest.evaluation.intervals import add_intervals
from backtest.evaluation.kept import KeptRows
from backtest.evaluation.plausibility import about_figures
from backtest.evaluation.samples import make_samples
from backtest.evaluation.scoring import score_samples
from backtest.evaluation.sharing import Scorers
from backtest.evaluation.training import about_training, with_training_dates
from backtest.market.dating import last_date_known
from backtest.notices import Notice, caution
from backtest.store.folder import Folder
from backtest.store.runs import write_tables
from backtest.store.tables import Tables, stack, write_csv
from backtest.study.record import plugin_table, plugin_tables
from backtest.study.registry import Registry
from backtest.study.study import Entry, Study
from backtest.workflows.progress import progress_bar


@dataclass(frozen=True, eq=False)
class EvaluationPlan:
    """How a study wants forecasts judged, checked before any work starts."""

    settings: EvaluationSettings
    combinations: Sequence[Entry[Combination]]
    metrics: Sequence[Entry[Metric]]
    tests: Sequence[Entry[Test]]
    reports: Sequence[Entry[Report]]
    registry: Registry
    training_dates: Mapping[str, date]
    """By label. They also apply to a finished run, and to an outside series."""
    outlook_forecaster: str


def plan_evaluation(study: Study, labels: Sequence[str], added: Sequence[str] = ()) -> EvaluationPlan:
    """`added` are benchmarks that plugins asked for. No combination takes them in unasked."""
    combinations = study.combinations(list(labels))
    known = [*labels, *added, *(entry.label for entry in combinations)]
    settings = study.settings.evaluation
    for name in settings.benchmarks:
        if name not in known:
            raise InputError(f"the benchmark {name!r} is not among the forecasters. {suggest(name, known)}")
    benchmarks = tuple(dict.fromkeys([*(settings.benchmarks or labels[:1]), *added]))
    return EvaluationPlan(
        settings=settings.model_copy(update={"benchmarks": benchmarks}),
        combinations=combinations,
        metrics=study.evaluators("metrics"),
        tests=study.evaluators("tests"),
        reports=study.evaluators("reports"),
        registry=study.registry,
        training_dates=study.training_dates(),
        outlook_forecaster=study.outlook_forecaster(known),
    )


def call_reports(
    reports: Sequence[Entry[Report]], action: Callable[[Report], Any], failures: list[str]
) -> list[Any]:
    """What each report writer returns. One that raises is a failure, and the others go on."""
    returned = []
    for entry in reports:
        try:
            returned.append(action(entry.plugin))
        except OSError:
            raise
        except Exception as error:
            failures.append(f"The report {entry.label} failed: {describe(error)}.")
    return returned


def _on_bars(period: OriginPeriod, frequency: Frequency) -> OriginPeriod:
    """Each range ends as `last_origin` does: on a month's last weekday, it includes that month's bar."""

    def closing(day: date) -> date:
        return date.fromisoformat(str(last_date_known(day, frequency)))

    end = closing(period.end) if period.end else None
    exclude = tuple((first, closing(last)) for first, last in period.exclude)
    return OriginPeriod(start=period.start, end=end, exclude=exclude)


def _with_plan(run: RunDescription, plan: EvaluationPlan) -> RunDescription:
    combinations = {
        entry.label: ForecasterDescription(role="combination", table=plugin_table(entry))
        for entry in plan.combinations
    }
    frequency = run.frequency or "daily"
    periods = {name: _on_bars(period, frequency) for name, period in plan.settings.periods.items()}
    return replace(
        run,
        forecasters=with_training_dates({**run.forecasters, **combinations}, plan.training_dates),
        evaluation=plan.settings.model_copy(update={"periods": periods}),
        outlook_forecaster=plan.outlook_forecaster,
        metrics=plugin_tables(plan.metrics),
        tests=plugin_tables(plan.tests),
        reports=plugin_tables(plan.reports),
    )


def _add_combinations(cells: Sequence[Cell], combinations: Sequence[Entry[Combination]]) -> list[Notice]:
    notices = []
    for entry in combinations:
        errors = []
        for cell in cells:
            errors += combine(cell, entry.label, entry.plugin, entry.of)
        if errors:
            cause = f"{entry.label} failed on {len(errors):,} forecasts: {errors[0]}."
            notices.append(caution(cause, "Mend its `combine`."))
    return notices


def _outside_with_intervals(run: RunDescription) -> list[str]:
    """Their bands are judged as they are given, and never mixed with ours."""
    return [
        label
        for label, forecaster in run.forecasters.items()
        if forecaster.role == "outside" and forecaster.own_intervals is not False
    ]


@dataclass(frozen=True, eq=False)
class Prepared:
    """Forecasts that are ready to be judged: with their combinations and intervals, and cut into samples."""

    tables: Tables
    run: RunDescription
    cells: Sequence[Cell] = ()
    samples: Sequence[Sample] = ()


def prepare_forecasts(
    tables: Tables, run: RunDescription, plan: EvaluationPlan, forecasts_only: bool = False
) -> Prepared:
    """With `forecasts_only`, only the combinations are added."""
    given_labels = run.labels
    run = _with_plan(run, plan)
    notices = [*about_fits(tables.fits, run), *about_training(tables.forecasts, run)]
    notices += about_figures(tables.forecasts, run)
    if forecasts_only and not plan.combinations:
        return Prepared(tables, replace(run, evaluation_notices=tuple(notices)))

    cells = to_cells(tables.forecasts, tables.quantiles, given_labels, tables.volatility)
    notices += _add_combinations(cells, plan.combinations)
    run = replace(run, accounts=with_combinations(run.accounts, cells, plan.combinations))
    if not forecasts_only:
        left_alone = _outside_with_intervals(run)
        if "pinball" in plan.settings.losses:
            notices += about_pinball(cells, run.labels, left_alone)
        notices += add_intervals(cells, plan.settings.intervals, left_alone)
    forecasts, quantiles = to_tables(cells, run.labels)
    at_other_levels = tables.quantiles[~tables.quantiles["quantile"].isin(QUANTILES)]
    if len(at_other_levels):
        quantiles = stack("quantiles", [quantiles, at_other_levels])
    tables = replace(tables, forecasts=forecasts, quantiles=quantiles)
    samples: list[Sample] = []
    if not forecasts_only:
        samples, run = make_samples(cells, run)
        notices += about_samples(samples, forecasts, run)
        notices += about_periods(samples, run.evaluation)
    return Prepared(tables, replace(run, evaluation_notices=tuple(notices)), cells, samples)


def make_results(prepared: Prepared, plan: EvaluationPlan, failures: list[str]) -> Results:
    """Without metrics, tests or a verdict as yet."""
    tables = prepared.tables
    return Results(
        forecasts=tables.forecasts,
        quantiles=tables.quantiles,
        fits=tables.fits,
        parameters=tables.parameters,
        metrics=stack("metrics", []),
        tests=stack("tests", []),
        samples=prepared.samples,
        record=to_record(prepared.run),
        failures=failures,
        _volatility=tables.volatility.copy,
        _view=plan.registry.view,
    )


def with_verdict(results: Results, registry: Registry, failures: list[str]) -> Results:
    if not results.samples:
        return results
    try:
        with threadpool_limits(1):
            verdict = registry.verdict(results)
    except Exception as error:
        failures.append(f"The verdict failed: {describe(error)}.")
        return results
    return results if verdict is None else replace(results, verdict=verdict)


def evaluate_and_report(
    tables: Tables,
    run: RunDescription,
    plan: EvaluationPlan,
    folder: Folder | None,
    *,
    scorers: Scorers,
    progress: bool,
    forecasts_only: bool = False,
    fresh: bool = False,
) -> Results:
    prepared = prepare_forecasts(tables, run, plan, forecasts_only)
    tables = prepared.tables
    run = prepared.run
    samples = prepared.samples
    metrics = stack("metrics", [])
    tests = stack("tests", [])
    if not forecasts_only:
        kept = KeptRows(folder.path / ".backtest" / "evaluation.json", fresh) if folder else None
        with progress_bar("Evaluating", len(samples), "samples", progress) as advance:
            metrics, tests, notices = score_samples(plan.metrics, plan.tests, samples, kept, scorers, advance)
        run = replace(run, evaluation_notices=(*run.evaluation_notices, *notices))

    made = set(tables.forecasts["forecaster"].unique())
    failures = [f"{label} produced no forecast." for label in run.labels if label not in made]
    results = make_results(replace(prepared, run=run), plan, failures)
    results = with_verdict(replace(results, metrics=metrics, tests=tests), plan.registry, failures)
    reports = () if forecasts_only else plan.reports
    if folder:
        write_tables(tables, folder.draft)
        write_csv(results.inputs, folder.draft / "inputs.csv")
        call_reports(reports, lambda report: report.write(results, folder.draft), failures)
        folder.publish(run)
    summaries = call_reports(reports, lambda report: list(report.summarise(results)), failures)
    return replace(results, summary=[exhibit for summary in summaries for exhibit in summary])
