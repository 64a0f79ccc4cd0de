"""What finished blocks show about their forecasters: how they failed, and whether they stood still."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from backtest.api.forecaster import Forecaster
from backtest.engine.jobs import Job
from backtest.store.blocks import BlockForecasts

_MOST_TRACEBACKS = 20  # of one forecaster in one market; its messages may differ at every origin


def _job_tracebacks(job: Job, done: Mapping[str, BlockForecasts]) -> dict[str, dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for key, block in job.blocks:
        for failure in done[key].failures:
            first = {
                "forecaster": job.entry.label,
                "market": job.plan.name or None,
                "message": done[key].fits[failure.row][1],
                "count": 0,
                "origin": str(job.plan.market.dates[block.origins[failure.row]]),
                "traceback": failure.traceback,
            }
            found.setdefault(failure.kind, first)["count"] += failure.origins
    return found


def tracebacks(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> list[dict[str, Any]]:
    """The record's `tracebacks`: each distinct failure of a forecaster in a market, at its first origin."""
    found: dict[tuple[str, str], dict[str, dict[str, Any]]] = {}
    for job in jobs:  # a market may have two, at the same origins
        place = (job.entry.label, job.plan.name)
        found[place] = _job_tracebacks(job, done) | found.get(place, {})
    kept = []
    for by_kind in found.values():
        kept += sorted(by_kind.values(), key=lambda one: -one["count"])[:_MOST_TRACEBACKS]
    return kept


def _repeats(job: Job, done: Mapping[str, BlockForecasts]) -> tuple[int, int]:
    """Of the origins between fits at which prices moved: how many repeat the last forecast, and how many."""
    prices = np.concatenate([done[key].prices for key, _ in job.blocks])
    origins = np.concatenate([block.origins for _, block in job.blocks])
    prices = prices.reshape(len(origins), -1)
    last = job.plan.market.curve[origins[:, None], job.blocks[0][1].columns]
    both = ~np.isnan(prices[1:] + prices[:-1])
    same = ((prices[1:] == prices[:-1]) | ~both).all(axis=1)
    telling = both.any(axis=1) & (np.abs(np.diff(last, axis=0)) > 0).any(axis=1)
    at_fit = np.arange(1, len(origins)) % job.entry.settings.refit_every == 0
    if (telling & at_fit).any() and same[telling & at_fit].all():
        return 0, 0  # a constant, which no fit would change
    return int((same & telling & ~at_fit).sum()), int((telling & ~at_fit).sum())


def repeated_forecasts(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Iterator[str]:
    """A caution for each forecaster that takes no notice of prices between its fits."""
    repeated: Counter[str] = Counter()
    between: Counter[str] = Counter()
    for job in jobs:
        if job.entry.settings.refit_every > 1 and type(job.entry.plugin).fit is not Forecaster.fit:
            same, total = _repeats(job, done)
            repeated[job.entry.grid or job.entry.label] += same
            between[job.entry.grid or job.entry.label] += total
    for label, same in repeated.items():
        if same > 0.9 * between[label]:
            yield (
                f"{label} repeats its last forecast at {same:,} of the {between[label]:,} origins between "
                "fits, although prices moved, so it is judged on stale forecasts. In `forecast`, apply the "
                "fitted parameters to the new history, or set refit_every = 1."
            )
