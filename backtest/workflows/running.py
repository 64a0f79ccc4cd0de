"""`backtest run`."""

import os
import sys
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from backtest.api.output import Results
from backtest.engine.collect import collect, volatility_table
from backtest.engine.execute import divide, execute, stored_blocks
from backtest.engine.jobs import Job
from backtest.engine.prepare import Design, add_benchmarks, make_design, make_jobs
from backtest.engine.review import repeated_forecasts, tracebacks
from backtest.errors import InputError, Note, listing, located
from backtest.evaluation.sharing import Scorers
from backtest.market.market import Market
from backtest.store.blocks import BlockStore
from backtest.store.folder import claim
from backtest.store.runs import format_version
from backtest.study import record as records
from backtest.study.study import Study, StudyLike, open_study
from backtest.targets.description import describe_target, scales, target_cautions
from backtest.targets.target import Target
from backtest.workers.pool import WorkerPool, count_jobs
from backtest.workflows.evaluating import EvaluationPlan, evaluate_and_report, plan_evaluation
from backtest.workflows.progress import in_notebook, progress_bar


def _refusals(unserved: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    for label, reasons in unserved.items():
        reason = next(iter(reasons.values()))
        yield f"{label} cannot serve {listing(reasons)}, and is compared on the others only: it {reason}"


def _describe(study: Study, design: Design, targets: Sequence[Target]) -> dict[str, Any]:
    """The part of the record that does not depend on the forecasters."""
    markets, by_name = design.markets, {target.definition.name: target for target in targets}
    return records.market_record("run", study, markets, "backtest") | {
        "targets": {name: describe_target(target, markets) for name, target in by_name.items()},
        "pooled": bool(study.settings.markets) or not all(one.plain for one in design.definitions),
        "scales": {name: scales(target, markets) for name, target in by_name.items()},
        "cautions": [
            *study.registry.problems,
            *design.cautions(study),
            *(caution for target in targets for caution in target_cautions(target, markets)),
        ],
    }


def _origin_counts(work: Sequence[Job], known: Container[str]) -> dict[str, int]:
    sizes = [(key, len(block.origins)) for job in work for key, block in job.blocks]
    return {
        "origins_computed": sum(size for key, size in sizes if key not in known),
        "origins_reused": sum(size for key, size in sizes if key in known),
    }


@contextmanager
def _raising_causes(debug: bool) -> Iterator[None]:
    """With `debug`, an exception in a user's code goes on as it was, for a debugger to find its line."""
    try:
        yield
    except InputError as error:
        if debug and error.__cause__:
            raise error.__cause__ from error.__cause__.__cause__
        raise


class _Setup(NamedTuple):
    markets: Mapping[str, Market]
    targets: list[Target]
    jobs: list[Job]
    evaluation: EvaluationPlan
    record: dict[str, Any]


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
        targets = [design.target(definition) for definition in design.definitions]
    record = _describe(study, design, targets)
    record |= {"added_benchmarks": list(added), "unserved": unserved}
    record["study"]["forecasters"] = records.tables(entries, with_settings=True)
    record["cautions"] += [
        Note(f"{name} was added as a benchmark. {one.reason}") for name, one in added.items()
    ]
    record["cautions"] += _refusals(unserved)
    return _Setup(design.markets, targets, jobs, evaluation, record)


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
    """
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs should be 1 or more, not {jobs}. Leave it out to use every core.")
    if progress is None:
        progress = in_notebook()
    opened, workers = open_study(study, data_dir), count_jobs(jobs)
    with WorkerPool() as pool:
        scorers = Scorers(pool, workers)
        if not forecasts_only:
            skipped, installed = opened.settings.evaluation.skip, opened.registry.usable("tests")
            scorers.begin_imports(cls for name, cls in installed.items() if name not in skipped)
        markets, targets, work, evaluation, record = _set_up(opened, debug)
        if progress:
            for label, reasons in record["unserved"].items():
                print(f"{label} cannot serve {listing(reasons)}; the cautions will say why.", file=sys.stderr)

        with _raising_causes(debug), claim(Path(out), "run") if out is not None else nullcontext() as folder:
            store = BlockStore(folder.path / "blocks") if folder else None
            done = stored_blocks(work, store, retry_failures=debug) if store and not fresh else {}
            record |= _origin_counts(work, done)
            due = divide(work, done, workers, cluster=bool(scheduler), debug=debug)
            with progress_bar("Forecasting", due.origins, "origins", progress and not debug) as advance:
                done |= execute(
                    due, store, pool=pool, workers=workers, scheduler=scheduler, advance=advance, debug=debug
                )
            forecasts = len(evaluation.everyone) * sum(target.actual.size for target in targets)
            scorers.expect(evaluation.evaluators, forecasts if due.origins and not forecasts_only else 0)

            tables = collect(targets, work, done)
            volatility = partial(volatility_table, targets, markets)
            needed_now = folder is not None or not forecasts_only
            if needed_now:
                tables = replace(tables, volatility=volatility())
            record["own_intervals"] = tables.quantiles["forecaster"].unique().tolist()
            record["tracebacks"] = tracebacks(work, done)
            record["cautions"] += repeated_forecasts(work, done)
            record["format_version"] = format_version(record)
            in_use = set(done)
            del done  # evaluation needs the memory
            results = evaluate_and_report(
                tables,
                record,
                evaluation,
                folder,
                scorers=scorers,
                progress=progress,
                forecasts_only=forecasts_only,
                fresh=fresh,
            )
            if store:
                store.prune(in_use)
    return results if needed_now else replace(results, _volatility=volatility)
