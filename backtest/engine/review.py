"""What finished blocks show about their forecasters: how they failed, and what is odd in their answers."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from backtest.api.description import FailureDescription
from backtest.api.global_forecaster import GlobalForecaster, has_fit
from backtest.api.history import Days
from backtest.api.quantiles import describe_band, not_prices
from backtest.engine.idle_forecasters import idle_grids, idle_overrides
from backtest.engine.jobs import Job
from backtest.errors import counted
from backtest.notices import Notice, caution, note
from backtest.store.blocks import BlockForecasts

_MOST_TRACEBACKS = 20  # of one forecaster in one market; its messages may differ at every origin
_MOST_DATES_APART = 0.25  # holidays alone part the markets less often
_FEWEST_ORIGINS = 10  # at fewer, sound forecasts may cross over by chance
_TRANSPOSED_MOVE = 0.5  # sound answers move about as far when they are transposed, or further


def _job_tracebacks(job: Job, done: Mapping[str, BlockForecasts]) -> dict[str, FailureDescription]:
    """By the kind of failure."""
    by_kind: dict[str, FailureDescription] = {}
    for key, block in job.blocks:
        for failure in done[key].failures:
            if failure.kind in by_kind:
                earlier = by_kind[failure.kind]
                by_kind[failure.kind] = replace(earlier, count=earlier.count + failure.origins)
                continue
            by_kind[failure.kind] = FailureDescription(
                forecaster=job.entry.label,
                market=job.plan.name,
                message=done[key].fits[failure.row].message,
                count=failure.origins,
                origin=str(job.plan.market.dates[block.origins[failure.row]]),
                traceback=failure.traceback,
            )
    return by_kind


def tracebacks(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> list[FailureDescription]:
    """Each distinct failure of a forecaster in a market, at its first origin."""
    by_place: dict[tuple[str, str], dict[str, FailureDescription]] = {}
    for job in jobs:  # a market may have two, at the same origins
        place = (job.entry.label, job.plan.name)
        by_place[place] = _job_tracebacks(job, done) | by_place.get(place, {})
    kept = []
    for by_kind in by_place.values():
        kept += sorted(by_kind.values(), key=lambda failure: -failure.count)[:_MOST_TRACEBACKS]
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


def _repeated_forecasts(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Iterator[Notice]:
    """A caution for each forecaster that takes no notice of prices between its fits."""
    repeated: Counter[str] = Counter()
    between: Counter[str] = Counter()
    for job in jobs:
        if job.entry.settings.refit_every > 1 and has_fit(job.entry.plugin) and not job.plan.late:
            same, total = _repeats(job, done)
            repeated[job.entry.grid or job.entry.label] += same
            between[job.entry.grid or job.entry.label] += total
    for label, same in repeated.items():
        if same > 0.9 * between[label]:
            yield caution(
                f"{label} repeats its last forecast at {same:,} of the {between[label]:,} origins between "
                "fits, although prices moved, so it is judged on stale forecasts.",
                "In `forecast`, apply the fitted parameters to the new history, or set refit_every = 1.",
            )


def _looks_transposed(job: Job, done: Mapping[str, BlockForecasts]) -> bool:
    """Whether its answers are square, and would lie much nearer to the last prices the other way round."""
    _, question = job.blocks[0]
    if len(question.targets) == 1 or len(question.targets) != len(question.horizons):
        return False
    prices = np.concatenate([done[key].prices for key, _ in job.blocks])  # (origins, targets, horizons)
    origins = np.concatenate([block.origins for _, block in job.blocks])
    last = job.plan.market.curve[origins[:, None], question.columns][:, :, None]
    moves = np.abs(prices - last)
    transposed_moves = np.abs(prices.swapaxes(1, 2) - last)
    telling = ~np.isnan(moves + transposed_moves) & ~np.eye(len(question.targets), dtype=bool)
    if telling.any(axis=(1, 2)).sum() < _FEWEST_ORIGINS:
        return False
    return bool(transposed_moves[telling].sum() < _TRANSPOSED_MOVE * moves[telling].sum())


def _transposed_answers(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Iterator[Notice]:
    labels = [job.entry.grid or job.entry.label for job in jobs if _looks_transposed(job, done)]
    for label in dict.fromkeys(labels):
        yield caution(
            f"The answers of {label} look transposed: its forecasts of one target follow the prices of the "
            "others. Their shape cannot show it, as there are as many targets as horizons.",
            "Give each target a row, and each horizon a column. `backtest check` tells for sure.",
        )


def _about_quantiles(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Iterator[Notice]:
    crossed: Counter[str] = Counter()
    far_off: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for job in jobs:
        label = job.entry.grid or job.entry.label
        for key, _ in job.blocks:
            block = done[key]
            if not block.quantiles.size:
                continue
            crossed[label] += sum(fit.crossed for fit in block.fits)
            wrong = not_prices(block.quantiles, block.prices)
            far_off[label] += int(wrong.sum())
            if wrong.any() and label not in examples:
                examples[label] = describe_band(block.quantiles[wrong][0], block.prices[wrong][0])
    for label, count in (+crossed).items():
        yield note(f"The quantiles of {label} crossed in {counted(count, 'forecast')}, and were sorted.")
    for label, example in examples.items():
        yield caution(
            f"The quantiles of {label} do not look like prices in {counted(far_off[label], 'forecast')}, "
            f"such as {example}. They are judged as they are.",
            "Return price levels, not logs, changes or errors.",
        )


def _markets_apart(jobs: Sequence[Job]) -> Iterator[Notice]:
    """A caution for each global forecaster whose markets often have their origins on different dates."""
    by_label: dict[str, list[Days]] = defaultdict(list)
    for job in jobs:
        if isinstance(job.entry.plugin, GlobalForecaster) and not job.plan.late:
            bars = np.concatenate([block.origins for _, block in job.blocks])
            by_label[job.entry.label].append(job.plan.market.dates[bars])
    for label, by_market in by_label.items():
        dates = np.unique(np.concatenate(by_market))
        is_apart = np.zeros(len(dates), bool)
        for origins in by_market:
            is_apart |= (dates > origins[0]) & (dates < origins[-1]) & ~np.isin(dates, origins)
        if is_apart.mean() > _MOST_DATES_APART:
            yield caution(
                f"{label} is handed only some of the markets at {is_apart.sum():,} of {len(dates):,} dates, "
                "because their origins fall on different days.",
                "Choose the rounds with origin_day or origins in place of step, or use longer bars.",
            )


def about_forecasters(jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Iterator[Notice]:
    yield from idle_overrides(jobs)
    yield from idle_grids(jobs, done)
    yield from _repeated_forecasts(jobs, done)
    yield from _transposed_answers(jobs, done)
    yield from _about_quantiles(jobs, done)
    yield from _markets_apart(jobs)
