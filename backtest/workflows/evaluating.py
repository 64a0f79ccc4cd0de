"""What `run` and `report` share: from the forecast table to metrics, tests and written reports."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from backtest.api.evaluator import Metric, Sample, Test
from backtest.api.forecaster import Combination
from backtest.api.judging import EvaluationSettings
from backtest.api.output import Report, Results
from backtest.errors import InputError, Note, describe, suggest
from backtest.evaluation.cautions import about_fits, about_periods, about_pinball, about_samples
from backtest.evaluation.cells import to_cells, to_tables
from backtest.evaluation.derived import combine
from backtest.evaluation.intervals import add_intervals
from backtest.evaluation.kept import KeptRows
from backtest.evaluation.samples import make_samples
from backtest.evaluation.scoring import score_samples
from backtest.evaluation.sharing import Scorers
from backtest.notices import as_notice
from backtest.store.folder import Folder
from backtest.store.runs import FORMAT_VERSION, write_tables
from backtest.store.tables import BY_FORECASTER, Tables, stack
from backtest.study import record as records
from backtest.study.registry import Registry
from backtest.study.study import Entry, Study
from backtest.workflows.progress import progress_bar


@dataclass(frozen=True, eq=False)
class EvaluationPlan:
    """How a study wants forecasts judged, checked before any work starts."""

    settings: EvaluationSettings
    labels: list[str]
    combinations: Sequence[Entry[Combination]]
    metrics: Sequence[Entry[Metric]]
    tests: Sequence[Entry[Test]]
    reports: Sequence[Entry[Report]]
    registry: Registry

    @property
    def everyone(self) -> list[str]:
        return self.labels + [entry.label for entry in self.combinations]

    @property
    def evaluators(self) -> list[Metric | Test]:
        return [*(entry.plugin for entry in self.metrics), *(entry.plugin for entry in self.tests)]


def plan_evaluation(study: Study, labels: Sequence[str], added: Sequence[str] = ()) -> EvaluationPlan:
    """`added` are benchmarks that plugins asked for. No combination takes them in unasked."""
    combinations = study.combinations(list(labels))
    everyone = [*labels, *added, *(entry.label for entry in combinations)]
    settings = study.settings.evaluation
    if stranger := next((name for name in settings.benchmarks if name not in everyone), None):
        raise InputError(
            f"the benchmark {stranger!r} is not among the forecasters. {suggest(stranger, everyone)}"
        )
    benchmarks = tuple(dict.fromkeys([*(settings.benchmarks or labels[:1]), *added]))
    settings = settings.model_copy(update={"benchmarks": benchmarks})
    return EvaluationPlan(
        settings=settings,
        labels=list(dict.fromkeys([*labels, *added])),
        combinations=combinations,
        metrics=study.evaluators("metrics"),
        tests=study.evaluators("tests"),
        reports=study.evaluators("reports"),
        registry=study.registry,
    )


def call_reports(
    reports: Sequence[Entry[Report]], action: Callable[[Report], Any], failures: list[str]
) -> list[Any]:
    """What each report writer returns. One that raises is a failure, and the others go on."""
    found = []
    for entry in reports:
        try:
            found.append(action(entry.plugin))
        except OSError:
            raise
        except Exception as error:
            failures.append(f"The report {entry.label} failed: {describe(error)}.")
    return found


def _score(
    evaluation: EvaluationPlan,
    samples: Sequence[Sample],
    folder: Folder | None,
    *,
    scorers: Scorers,
    progress: bool,
    fresh: bool,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    kept = KeptRows(folder.path / ".backtest" / "evaluation.json", fresh) if folder else None
    with progress_bar("Evaluating", len(samples), "samples", progress) as advance:
        return score_samples(evaluation.metrics, evaluation.tests, samples, kept, scorers, advance)


def _with_verdict(results: Results, registry: Registry, failures: list[str]) -> Results:
    try:
        with threadpool_limits(1):
            verdict = registry.verdict(results)
    except Exception as error:
        failures.append(f"The verdict failed: {describe(error)}.")
        return results
    return results if verdict is None else replace(results, verdict=verdict)


def evaluate_and_report(
    tables: Tables,
    record: dict[str, Any],
    evaluation: EvaluationPlan,
    folder: Folder | None,
    *,
    scorers: Scorers,
    progress: bool,
    forecasts_only: bool = False,
    fresh: bool = False,
) -> Results:
    record["cautions"] = [
        str(one) if one.needs_action else Note(one) for one in map(as_notice, record["cautions"])
    ]
    cautions = [*record["cautions"], *about_fits(tables.fits)]
    samples, notes = [], []
    metrics, tests = stack("metrics", []), stack("tests", [])
    if evaluation.combinations or not forecasts_only:
        cells = to_cells(tables.forecasts, tables.quantiles, evaluation.labels, tables.volatility)
        for entry in evaluation.combinations:
            errors = [error for cell in cells for error in combine(cell, entry.label, entry.plugin, entry.of)]
            notes += [f"{entry.label} failed on {len(errors):,} forecasts: {error}." for error in errors[:1]]
        if not forecasts_only:
            if "pinball" in evaluation.settings.losses:
                notes += about_pinball(cells)
            notes += add_intervals(cells, evaluation.settings.intervals)
        forecasts, quantiles = to_tables(cells, evaluation.everyone)
        tables = replace(tables, forecasts=forecasts, quantiles=quantiles)
    if not forecasts_only:
        samples = make_samples(cells, evaluation.settings, record)
        notes += about_samples(samples, tables.forecasts, record)
        notes += about_periods(samples, evaluation.settings)
        metrics, tests, problems = _score(
            evaluation, samples, folder, scorers=scorers, progress=progress, fresh=fresh
        )
        notes += problems
    study = record["study"] | {
        "combinations": record["study"].get("combinations", {}) | records.tables(evaluation.combinations),
        "evaluation": evaluation.settings.model_dump(mode="json"),
        **{kind: records.tables(getattr(evaluation, kind)) for kind in ("metrics", "tests", "reports")},
    }
    record = records.plain(
        {"format_version": FORMAT_VERSION}
        | record
        | {
            "study": study,
            "labels": evaluation.everyone,
            "data_cautions": record["cautions"],
            "cautions": cautions + notes,
            "notes": [one for one in cautions + notes if isinstance(one, Note)],
        }
    )
    made = set(tables.forecasts["forecaster"].unique())
    failures = [f"{label} produced no forecast." for label in evaluation.everyone if label not in made]
    results = Results(
        **{name: getattr(tables, name) for name in BY_FORECASTER},
        _volatility=tables.volatility.copy,
        metrics=metrics,
        tests=tests,
        samples=samples,
        record=record,
        failures=failures,
        _view=evaluation.registry.view,
    )
    if samples:
        results = _with_verdict(results, evaluation.registry, failures)
    reports = () if forecasts_only else evaluation.reports
    if folder:
        write_tables(tables, folder.draft)
        call_reports(reports, lambda report: report.write(results, folder.draft), failures)
        folder.publish(record)
    summaries = call_reports(reports, lambda report: list(report.summarise(results)), failures)
    return replace(results, summary=[exhibit for summary in summaries for exhibit in summary])
