"""The one way from a design to its forecasts, which `run` and `outlook` share."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from backtest.api.description import RunDescription
from backtest.api.global_forecaster import AnyForecaster
from backtest.engine.collect import collect
from backtest.engine.execute import divide, execute, stored_blocks
from backtest.engine.fates import forecast_fates
from backtest.engine.jobs import Job
from backtest.engine.prepare import Design
from backtest.engine.review import about_forecasters, tracebacks
from backtest.errors import listing
from backtest.notices import Notice, caution
from backtest.store.blocks import BlockForecasts, BlockStore
from backtest.store.folder import Folder
from backtest.store.tables import Tables
from backtest.study.record import describe_forecaster, describe_study
from backtest.study.study import Entry, Study
from backtest.targets.description import describe_target
from backtest.targets.notices import about_copies, target_notices
from backtest.targets.target import Target
from backtest.workers.pool import WorkerPool
from backtest.workflows.progress import progress_bar


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How forecasts are computed. None of it changes a figure."""

    pool: WorkerPool
    jobs: int | None
    """By default, one for each core."""
    progress: bool
    scheduler: str | None = None
    fresh: bool = False
    debug: bool = False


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


def describe_run(
    study: Study,
    design: Design,
    entries: Sequence[Entry[AnyForecaster]],
    added: Container[str],
    unserved: Mapping[str, Mapping[str, str]],
    notices: Sequence[Notice],
) -> RunDescription:
    """Before any forecast is made. `added` are the labels that the study does not name."""
    forecasters = {}
    for entry in entries:
        described = describe_forecaster(entry)
        forecasters[entry.label] = replace(
            described, added=entry.label in added, unserved=unserved.get(entry.label, {})
        )
    about_targets = [notice for target in design.targets for notice in target_notices(target, design.markets)]
    about_targets += about_copies(design.targets)
    return replace(
        describe_study("run", study, design.markets),
        forecasters=forecasters,
        targets={
            target.definition.name: describe_target(target, design.markets) for target in design.targets
        },
        data_notices=(*notices, *about_targets, *_about_unserved(unserved)),
        accounts=tuple(design.accounts),
    )


def _block_store(folder: Folder) -> BlockStore:
    return BlockStore(folder.path / "blocks")


def make_forecasts(
    design: Design, jobs: Sequence[Job], run: RunDescription, folder: Folder | None, effort: Effort
) -> tuple[Tables, RunDescription]:
    """From the blocks that the folder holds, and those that are computed now."""
    store = _block_store(folder) if folder else None
    done = stored_blocks(jobs, store, retry_failures=effort.debug) if store and not effort.fresh else {}
    run = _with_origin_counts(run, jobs, done)
    due = divide(jobs, done, cluster=bool(effort.scheduler), debug=effort.debug)
    with progress_bar("Forecasting", due.origins, "origins", effort.progress and not effort.debug) as advance:
        done |= execute(
            due,
            store,
            pool=effort.pool,
            jobs=effort.jobs,
            scheduler=effort.scheduler,
            advance=advance,
            debug=effort.debug,
        )
    tables = collect(design.targets, jobs, done)
    return tables, _with_outcome(run, design.targets, tables, jobs, done)


def prune_blocks(folder: Folder, jobs: Sequence[Job]) -> None:
    """Delete the blocks that these jobs do not need."""
    _block_store(folder).prune({key for job in jobs for key, _ in job.blocks})
