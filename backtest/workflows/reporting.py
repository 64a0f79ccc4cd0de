"""`backtest report`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from backtest.api.description import RunDescription
from backtest.api.history import Frequency
from backtest.api.output import Results
from backtest.errors import InputError, listing, located
from backtest.evaluation.merge import merge
from backtest.evaluation.sharing import Scorers
from backtest.market.dating import bars_within
from backtest.notices import Notice, caution, note
from backtest.reading.settings import Reading
from backtest.store.folder import claim
from backtest.store.tables import Tables
from backtest.study.study import Study, StudyLike, open_study
from backtest.study.validation import validate
from backtest.workers.pool import WorkerPool, count_jobs
from backtest.workflows.evaluating import evaluate_and_report, plan_evaluation
from backtest.workflows.joining import joint_description
from backtest.workflows.progress import in_notebook
from backtest.workflows.sources import SourceLike, open_sources


def _recorded_study(runs: Sequence[RunDescription], notices: list[Notice]) -> Study:
    """The first run's way of judging. A record cannot bring in code: only installed plugins are used."""
    if not runs:
        return replace(open_study({}), place="")
    run = runs[0]
    installed = open_study({}).registry.offers
    tables: dict[str, Any] = {}
    for kind, recorded in (("metrics", run.metrics), ("tests", run.tests), ("reports", run.reports)):
        tables[kind] = {}
        for label, table in recorded.items():
            if table["use"] in installed[kind]:
                tables[kind][label] = table
            else:
                cause = f"The run's [{kind}.{label}] is not installed, so it is left out."
                notices.append(caution(cause, "Name it with --study."))
    skip = [name for name in run.evaluation.skip if any(name in installed[kind] for kind in tables)]
    tables["evaluation"] = run.evaluation.model_dump(mode="json") | {"skip": skip}
    tables["outlook"] = {"forecaster": run.outlook_forecaster}
    return replace(open_study(tables), place="")


def _with_benchmarks(study: Study, benchmarks: str | Sequence[str]) -> Study:
    labels = (benchmarks,) if isinstance(benchmarks, str) else tuple(benchmarks)
    evaluation = study.settings.evaluation.model_copy(update={"benchmarks": labels})
    return replace(study, settings=study.settings.model_copy(update={"evaluation": evaluation}))


def _without_effect(study: Study, run: RunDescription) -> Iterator[Notice]:
    """Settings of the study that only forecasting again could honour."""
    keys = []
    for part in ("data", "backtest"):
        table = getattr(study.settings, part)
        recorded = run.study.get(part)
        if not table or not recorded:
            continue
        given = table.model_dump(mode="json", include=table.model_fields_set, exclude_none=True)
        for key, value in given.items():
            if recorded.get(key) != value and key not in ("first_origin", "last_origin", "engine"):
                keys.append(f"[{part}] {key}")
    if keys:
        yield caution(
            f"The study differs from the run in {listing(keys)}.", "Only `backtest run` can honour that."
        )


def _within_origins(tables: Tables, study: Study, frequency: Frequency) -> Tables:
    """The rows from the study's `first_origin` to its `last_origin`."""
    settings = study.settings.backtest
    if settings is None:
        return tables
    within = {}
    for name, rows in vars(tables).items():
        origins = rows["origin"].to_numpy("M8[D]")
        within[name] = rows[bars_within(origins, settings.first_origin, settings.last_origin, frequency)]
    kept = Tables(**within)
    if kept.forecasts.empty:
        raise InputError(f"{study.place}: no forecast was made from first_origin to last_origin. Move them.")
    return kept


def _without_latest(run: RunDescription) -> RunDescription:
    """Without what the targets say of a latest origin that is no longer among the forecasts."""
    targets = {
        name: replace(target, as_of="", partial=False, deliveries={}) for name, target in run.targets.items()
    }
    return replace(run, targets=targets)


def report(
    *sources: SourceLike,
    out: str | os.PathLike[str] | None = None,
    benchmarks: str | Sequence[str] = (),
    study: StudyLike | None = None,
    reading: Mapping[str, str] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Evaluate and compare forecasts without making them again.

    Args:
        sources: Folders of runs, their `Results`, and files or frames of forecasts made elsewhere.
            `"old=PATH"` puts `old.` in front of that source's labels.
        out: The folder to write to. Without it, nothing is written.
        benchmarks: The forecasters to compare the others with; by default the study's, or the first.
        study: A study whose evaluation settings, tests, combinations and first and last origin apply; by
            default the first run's.
        reading: Settings for ambiguous files, such as `{"date_order": "dmy"}`.
        jobs: The most processes that a long evaluation may use; by default one for each core.
        progress: Show a progress bar; by default only in a notebook.

    Returns:
        All the sources' forecasts with their metrics, tests and verdict, as `Results`.

    Examples:
        >>> staff = pd.DataFrame({"origin": ["2018-06-30"], "horizon": 3, "forecast": 72.0})
        >>> results = backtest.report(backtest.run(study), staff.assign(forecaster="staff"))
        >>> results.forecasts.query("forecaster == 'staff'")["actual"].tolist()
        [73.25]
    """
    if not sources:
        raise InputError("name at least one run or file of forecasts.")
    if progress is None:
        progress = in_notebook()
    notices: list[Notice] = []
    opened = open_sources(sources, validate(Reading, reading or {}), notices)
    runs = [source.description for source in opened if source.is_run]
    judging = _recorded_study(runs, notices) if study is None else open_study(study)
    if benchmarks:
        judging = _with_benchmarks(judging, benchmarks)

    opened = [source.without_combinations(judging.settings.combinations) for source in opened]
    run = joint_description(opened)
    all_tables = merge(opened, run.targets, notices)
    tables = _within_origins(all_tables, judging, run.frequency or "daily")
    is_narrowed = len(tables.forecasts) < len(all_tables.forecasts)
    if is_narrowed:
        first, last = tables.forecasts["origin"].agg(["min", "max"])
        notices.append(note(f"Only the origins from {first:%F} to {last:%F} are judged, as the study asks."))
        run = _without_latest(run)
    notices += _without_effect(judging, run)
    notices = [*run.data_notices, *judging.registry.problems, *notices]
    added = [label for label, forecaster in run.forecasters.items() if forecaster.added]
    with located(judging.place):
        plan = plan_evaluation(judging, run.labels, [] if benchmarks else added)

    folder = Path(out) if out is not None else None
    if folder and any(Path(source.name).resolve() == folder.resolve() for source in opened):
        if is_narrowed or len(opened) > 1 or str(sources[0]) != opened[0].name:
            raise InputError(f"{folder} is one of the sources, and would be changed. Choose another --out.")
        run = opened[0].description  # the folder stays that of a run
    run = replace(run, data_notices=tuple(dict.fromkeys(notices)))
    with claim(folder, run.kind) if folder else nullcontext() as claimed, WorkerPool() as pool:
        scorers = Scorers(pool, count_jobs(jobs))
        return evaluate_and_report(tables, run, plan, claimed, scorers=scorers, progress=progress)
