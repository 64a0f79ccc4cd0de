"""`backtest run`."""

import os
import sys
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from backtest.api.description import RunDescription
from backtest.api.output import Results
from backtest.engine.collect import collect, volatility_table
from backtest.engine.execute import divide, execute, stored_blocks
from backtest.engine.fates import forecast_fates
from backtest.engine.jobs import Job
from backtest.engine.prepare import add_benchmarks, make_design, make_jobs
from backtest.engine.review import about_forecasters, tracebacks
from backtest.errors import InputError, listing, located
from backtest.evaluation.sharing import Scorers
from backtest.market.market import Market
from backtest.notices import Notice, caution, note
from backtest.store.blocks import BlockForecasts, BlockStore
from backtest.store.folder import claim
from backtest.store.tables import Tables
from backtest.study.record import describe_forecaster, describe_study
from backtest.study.study import Study, StudyLike, open_study
from backtest.targets.description import describe_target
from backtest.targets.notices import target_notices
from backtest.targets.target import Target
from backtest.workers.pool import WorkerPool, count_jobs
from backtest.workflows.evaluating import EvaluationPlan, evaluate_and_report, plan_evaluation
from backtest.workflows.progress import in_notebook, progress_bar


def _about_unserved(unserved: Mapping[str, Mapping[str, str]]) -> Iterator[Notice]:
    for label, reasons in unserved.items():
        reason = next(iter(reasons.values()))
        yield caution(
            f"{label} cannot serve {listing(reasons)}, and is compared on the others only: it {reason}",
            "To rank it, leave those markets out.",
        )


def _with_outcome(
    run: RunDescription,
    targets: Sequence[Target],
    tables: Tables,
    jobs: Sequence[Job],
    done: Mapping[str, BlockForecasts],
) -> RunDescription:
    """With what the finished blocks show of their forecasters."""
    fates = forecast_fates(targets, jobs, done, tables)
    with_intervals = set(tables.quantiles["forecaster"].unique())
    forecasters = {
        label: replace(forecaster, own_intervals=label in with_intervals, declines=label in fates.declining)
        for label, forecaster in run.forecasters.items()
    }
    return replace(
        run,
        forecasters=forecasters,
        tracebacks=tuple(tracebacks(jobs, done)),
        data_notices=(*run.data_notices, *fates.notices, *about_forecasters(jobs, done)),
        accounts=(*run.accounts, *fates.accounts),
    )


def _with_origin_counts(run: RunDescription, jobs: Sequence[Job], stored: Container[str]) -> RunDescription:
    sizes = [(key, len(block.origins)) for job in jobs for key, block in job.blocks]
    reused = sum(size for key, size in sizes if key in stored)
    return replace(run, origins_reused=reused, origins_computed=sum(size for _, size in sizes) - reused)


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
    markets: Mapping[str, Market]
    targets: list[Target]
    jobs: list[Job]
    evaluation: EvaluationPlan
    description: RunDescription


def _set_up(study: Study, debug: bool) -> _Setup:
    """Read the prices and plan the work. All that can be refused is refused here."""
    with located(study.place):
        with _raising_causes(debug):
            entries = study.forecasters()
        labels = [entry.label for entry in entries]
        design = make_design(study, len(entries) + len(study.settings.combinations))
        added = add_benchmarks(study, design, entries)
        evaluation = plan_evaluation(study, labels, list(added))
        with _raising_causes(debug):
            jobs, unserved = make_jobs(design, entries)
        targets = design.targets

    forecasters = {}
    for entry in entries:
        described = describe_forecaster(entry)
        forecasters[entry.label] = replace(
            described, added=entry.label in added, unserved=unserved.get(entry.label, {})
        )
    notices = [*study.registry.problems, *design.notices(study, entries)]
    for target in targets:
        notices += target_notices(target, design.markets)
    for label, benchmark in added.items():
        notices.append(note(f"{label} was added as a benchmark. {benchmark.reason}"))
    notices += _about_unserved(unserved)
    description = replace(
        describe_study("run", study, design.markets),
        forecasters=forecasters,
        targets={target.definition.name: describe_target(target, design.markets) for target in targets},
        data_notices=tuple(notices),
        accounts=tuple(design.accounts),
    )
    return _Setup(design.markets, targets, jobs, evaluation, description)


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
    workers = count_jobs(jobs)
    with WorkerPool() as pool:
        setup = _set_up(opened, debug)
        description = setup.description
        for label, forecaster in description.forecasters.items():
            if progress and forecaster.unserved:
                markets = listing(forecaster.unserved)
                print(f"{label} cannot serve {markets}; the cautions will say why.", file=sys.stderr)

        with _raising_causes(debug), claim(Path(out), "run") if out is not None else nullcontext() as folder:
            store = BlockStore(folder.path / "blocks") if folder else None
            done = stored_blocks(setup.jobs, store, retry_failures=debug) if store and not fresh else {}
            description = _with_origin_counts(description, setup.jobs, done)
            due = divide(setup.jobs, done, workers, cluster=bool(scheduler), debug=debug)
            with progress_bar("Forecasting", due.origins, "origins", progress and not debug) as advance:
                done |= execute(
                    due, store, pool=pool, workers=workers, scheduler=scheduler, advance=advance, debug=debug
                )

            tables = collect(setup.targets, setup.jobs, done)
            volatility = partial(volatility_table, setup.targets, setup.markets)
            needs_volatility = folder is not None or not forecasts_only
            if needs_volatility:
                tables = replace(tables, volatility=volatility())
            description = _with_outcome(description, setup.targets, tables, setup.jobs, done)
            keys_in_use = set(done)
            del done  # evaluation needs the memory
            results = evaluate_and_report(
                tables,
                description,
                setup.evaluation,
                folder,
                scorers=Scorers(pool, workers),
                progress=progress,
                forecasts_only=forecasts_only,
                fresh=fresh,
            )
            if store:
                store.prune(keys_in_use)
    return results if needs_volatility else replace(results, _volatility=volatility)
