"""`backtest run`."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from backtest.api.description import RunDescription
from backtest.api.output import Results
from backtest.engine.collect import volatility_table
from backtest.engine.jobs import Job
from backtest.engine.prepare import Design, add_benchmarks, make_design, make_jobs
from backtest.errors import InputError, listing, located
from backtest.evaluation.sharing import Scorers
from backtest.notices import note
from backtest.store.folder import claim
from backtest.study.study import Study, StudyLike, open_study
from backtest.workers.pool import WorkerPool, count_jobs
from backtest.workflows.evaluating import EvaluationPlan, evaluate_and_report, plan_evaluation
from backtest.workflows.forecasting import Effort, describe_run, make_forecasts, prune_blocks
from backtest.workflows.progress import in_notebook


@contextmanager
def _raising_causes(debug: bool) -> Iterator[None]:
    """With `debug`, an exception in a user's code goes on as it was, for a debugger to find its line."""
    try:
        yield
    except InputError as error:
        if debug and error.__cause__:
            raise error.__cause__ from error.__cause__.__cause__
        raise


@dataclass(frozen=True, eq=False)
class _Setup:
    design: Design
    jobs: list[Job]
    evaluation: EvaluationPlan
    description: RunDescription


def _set_up(study: Study, debug: bool, is_stored: bool) -> _Setup:
    """Read the prices and plan the work. All that can be refused is refused here."""
    with located(study.place):
        with _raising_causes(debug):
            entries = study.forecasters()
        labels = [entry.label for entry in entries]
        design = make_design(study, len(entries) + len(study.settings.combinations))
        added = add_benchmarks(study, design, entries)
        evaluation = plan_evaluation(study, labels, list(added))
        with _raising_causes(debug):
            jobs, unserved = make_jobs(design, entries, is_stored)
        notices = [*study.registry.problems, *design.notices(study, entries)]
        for label, benchmark in added.items():
            notices.append(note(f"{label} was added as a benchmark. {benchmark.reason}"))
        return _Setup(
            design, jobs, evaluation, describe_run(study, design, entries, added, unserved, notices)
        )


def run(
    study: StudyLike = "demo",
    *,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    data_dir: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    fresh: bool = False,
    forecasts_only: bool = False,
    progress: bool | None = None,
    debug: bool = False,
    offline: bool = False,
) -> Results:
    """Forecast, evaluate and report. Raises `InputError` for a study that cannot run.

    Args:
        study: A study file, or its tables as a dict, in which frames may stand for paths and plugin
            objects or functions for their tables.
        out: The run's folder, whose finished blocks are reused. Without it, nothing is written.
        jobs: The number of worker processes; by default one for each core.
        data_dir: Where relative paths start; by default the study's folder.
        scheduler: The address of a Dask scheduler whose workers take the blocks.
        fresh: Ignore the stored blocks, metrics and tests.
        forecasts_only: Leave out intervals from past errors, metrics, tests and reports.
        progress: Show a progress bar; by default only in a notebook.
        debug: Run the forecasters in this process, and raise the first exception of any.
        offline: Use the archive and saved copies, and ask no source or address.

    Returns:
        The forecasts, metrics, tests and verdict, as `Results`.

    Examples:
        >>> study = {
        ...     "data": {"dataset": "wti", "frequency": "monthly", "end": "2018-12-31"},
        ...     "backtest": {"targets": ["F1"], "horizons": [1, 3], "first_origin": "2015-01-01"},
        ...     "forecasters": {"random_walk": {}, "futures": {}},
        ... }
        >>> results = backtest.run(study, out="reports/oil")
        >>> len(results.forecasts), Path("reports/oil/report.html").exists()
        (192, True)
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs should be 1 or more, not {jobs}. Leave it out to use every core.")
    if progress is None:
        progress = in_notebook()
    opened = open_study(study, data_dir, offline)
    with WorkerPool() as pool:
        setup = _set_up(opened, debug, is_stored=out is not None)
        description = setup.description
        for label, forecaster in description.forecasters.items():
            if progress and forecaster.unserved:
                markets = listing(forecaster.unserved)
                print(f"{label} cannot serve {markets}; the cautions will say why.", file=sys.stderr)

        with _raising_causes(debug), claim(Path(out), "run") if out is not None else nullcontext() as folder:
            effort = Effort(
                pool=pool, jobs=jobs, progress=progress, scheduler=scheduler, fresh=fresh, debug=debug
            )
            tables, description = make_forecasts(setup.design, setup.jobs, description, folder, effort)
            volatility = partial(volatility_table, setup.design.targets, setup.design.markets)
            needs_volatility = folder is not None or not forecasts_only
            if needs_volatility:
                tables = replace(tables, volatility=volatility())
            results = evaluate_and_report(
                tables,
                description,
                setup.evaluation,
                folder,
                scorers=Scorers(pool, count_jobs(jobs)),
                progress=progress,
                forecasts_only=forecasts_only,
                fresh=fresh,
            )
            if folder:
                prune_blocks(folder, setup.jobs)
    return results if needs_volatility else replace(results, _volatility=volatility)
