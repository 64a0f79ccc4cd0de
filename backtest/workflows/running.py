"""`backtest run`."""

import os
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from backtest.api.output import Results
from backtest.engine.collect import collect, scales
from backtest.engine.execute import execute, make_job
from backtest.engine.plan import make_plan
from backtest.errors import InputError, located
from backtest.store.blocks import BlockStore
from backtest.store.folder import claim
from backtest.study import record as records
from backtest.study.study import StudyLike, open_study
from backtest.workflows.evaluating import evaluate_and_report, plan_evaluation
from backtest.workflows.progress import progress_bar


def run(
    study: StudyLike = "demo",
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    data_dir: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    forecasts_only: bool = False,
    progress: bool = False,
) -> Results:
    """Forecast, evaluate and report. Raises `InputError` for a study that cannot run.

    Args:
        study: A study file, or its tables as a dict, in which frames may stand for paths and plugin
            objects for their tables.
        out: The run's folder, whose finished blocks are reused. Without it, nothing is written.
        jobs: The number of worker processes; by default one for each core.
        data_dir: Where relative paths start; by default the study's folder.
        scheduler: The address of a Dask scheduler whose workers take the blocks.
        fresh: Ignore the stored blocks.
        forecasts_only: Leave out intervals from past errors, metrics, tests and reports.
        progress: Show a progress bar.
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs should be 1 or more, not {jobs}. Leave it out to use every core.")
    opened = open_study(study, data_dir)
    with located(opened.place):
        settings, entries = opened.settings.backtest, opened.forecasters()
        if settings is None:
            raise InputError("it has no [backtest] table. Add one with targets, horizons, window and size.")
        market, labels = opened.market(), [entry.label for entry in entries]
        with located("[backtest]"):
            plan = make_plan(market, settings, len(entries) + len(opened.settings.combinations))
            first_window, _ = plan.first_question(settings)
        added = {one.label: one for one in opened.registry.benchmarks(first_window)}
        for label, one in added.items():
            own = next((entry.plugin for entry in entries if entry.label == label), None)
            if label in opened.settings.combinations or own not in (None, one.forecaster):
                raise InputError(
                    f"the label {label!r} belongs to a benchmark that this study needs. Rename yours."
                )
            if own is None:
                entries.append(opened.entry("forecasters", label, one.forecaster))
        evaluation = plan_evaluation(opened, labels, list(added))
        work = [make_job(plan, entry) for entry in entries]

    sizes = {key: len(block.origins) for job in work for key, block in job.blocks}
    with claim(Path(out), "run") if out is not None else nullcontext() as folder:
        store = BlockStore(folder.path / "blocks") if folder else None
        known = {key: found for key in sizes if store and not fresh and (found := store.load(key))}
        due = sum(sizes[key] for key in sizes.keys() - known)
        with progress_bar("Forecasting", due, "origins", progress) as advance:
            done = execute(plan, work, known, store, workers=jobs, scheduler=scheduler, advance=advance)

        counts = [(key in known, sizes[key]) for job in work for key, _ in job.blocks]
        record: dict[str, Any] = records.market_record("run", opened, market, "backtest") | {
            "origins_computed": sum(size for reused, size in counts if not reused),
            "origins_reused": sum(size for reused, size in counts if reused),
            "scales": scales(plan),
            "added_benchmarks": list(added),
            "cautions": [
                *opened.registry.problems,
                *market.cautions,
                *(f"{label} was added as a benchmark. {one.reason}" for label, one in added.items()),
                *plan.cautions(settings.size),
            ],
        }
        record["study"]["forecasters"] = records.tables(entries, with_settings=True)
        results = evaluate_and_report(
            collect(plan, work, done),
            record,
            evaluation,
            folder,
            jobs=jobs,
            progress=progress,
            forecasts_only=forecasts_only,
        )
        if store:
            store.prune(sizes)
    return results
