"""Settings of forecasters that had no effect."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from backtest.api.figures import same_but_for_rounding
from backtest.api.global_forecaster import has_fit
from backtest.api.history import Floats
from backtest.engine.jobs import Job
from backtest.notices import Notice, caution
from backtest.store.blocks import BlockForecasts


def idle_overrides(jobs: Sequence[Job]) -> Iterator[Notice]:
    """Of those in a forecaster's own table."""
    by_table = defaultdict(list)
    for job in jobs:
        by_table[job.entry.grid or job.entry.label].append(job)
    for label, its_jobs in by_table.items():
        entry = its_jobs[0].entry
        settings = entry.settings
        in_table = entry.overrides.difference(entry.grid_values)
        if "refit_every" in in_table and settings.refit_every > 1 and not has_fit(entry.plugin):
            yield caution(
                f"refit_every has no effect on {label}, which has no `fit`.",
                "Remove it, or estimate in the `fit` of a class.",
            )
        starts_later = any(job.blocks[0][1].origins[0] > job.plan.origins[0] for job in its_jobs)
        expands_unasked = settings.window == "expanding" and "window" not in entry.overrides
        if "size" in in_table and expands_unasked and not starts_later:
            yield caution(
                f"size has no effect on {label}, whose window is expanding.",
                'Add window = "rolling", or remove it.',
            )


def _figures(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Floats:
    """All that a forecaster answered, in one row."""
    blocks = [done[key] for job in jobs for key, _ in job.blocks]
    return np.concatenate(
        [*(block.prices for block in blocks), *(block.quantiles for block in blocks)], axis=None
    )


def _agree(members: Sequence[Sequence[Job]], done: Mapping[str, BlockForecasts]) -> bool:
    first = _figures(members[0], done)
    if np.isnan(first).all():
        return False
    for jobs in members[1:]:
        figures = _figures(jobs, done)
        if figures.shape != first.shape or not same_but_for_rounding(figures, first).all():
            return False
    return True


def _changes_nothing(
    key: str, members: Mapping[str, Sequence[Job]], done: Mapping[str, BlockForecasts]
) -> bool:
    """Whether members that differ only in this key always agree."""
    by_other_values = defaultdict(list)
    for jobs in members.values():
        others = tuple(value for name, value in jobs[0].entry.grid_values.items() if name != key)
        by_other_values[others].append(jobs)
    return all(len(alike) > 1 and _agree(alike, done) for alike in by_other_values.values())


def idle_grids(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Iterator[Notice]:
    grids: dict[str, dict[str, list[Job]]] = defaultdict(lambda: defaultdict(list))
    for job in jobs:
        if job.entry.grid:
            grids[job.entry.grid][job.entry.label].append(job)
    for grid, members in grids.items():
        first_job = next(iter(members.values()))[0]
        for key in first_job.entry.grid_values:
            if _changes_nothing(key, members, done):
                yield caution(
                    f"In the grid of {grid}, every value of {key} gives the same forecasts.",
                    "Check its spelling and that the model uses it, or take it out of the grid.",
                )
