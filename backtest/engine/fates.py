"""What became of each forecast that a study asked for: it was made, or is counted under a reason."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from backtest.accounts import Account, AccountLine
from backtest.engine.collect import target_forecasts
from backtest.engine.jobs import Job
from backtest.errors import listing
from backtest.market.schedule import Flags
from backtest.notices import Notice, caution, note
from backtest.store.blocks import BlockForecasts
from backtest.store.tables import Tables
from backtest.targets.target import Target

_MANY = 0.1
"""Declining over this share of a cell's forecasts costs a forecaster its rank."""
_UNKNOWN_CAUSE = (
    "it returned NaN, or no figure for them",
    "Have it answer them, or leave those horizons out.",
)


@dataclass(frozen=True, eq=False)
class Fates:
    accounts: list[AccountLine]
    notices: list[Notice]
    declining: set[str]
    """The forecasters whose declines have a caution."""


def _answering(block: BlockForecasts, despite_failures: bool) -> BlockForecasts:
    """The block, had it declined nothing."""
    prices = np.ones(block.prices.shape)
    if not despite_failures:
        prices[[fit.status == "failed" for fit in block.fits]] = np.nan
    return block._replace(prices=prices, quantiles=block.quantiles[..., :0])


def _lacking(
    jobs: Sequence[Job], done: Mapping[str, BlockForecasts], targets: Sequence[Target]
) -> Iterator[tuple[Target, dict[str, Flags]]]:
    """For each target, by reason: the (origins, horizons) that one forecaster alone lacks."""
    blocks = {key: done[key] for job in jobs for key, _ in job.blocks}
    variants = (
        {key: _answering(block, despite_failures=True) for key, block in blocks.items()},
        {key: _answering(block, despite_failures=False) for key, block in blocks.items()},
        blocks,
    )
    ends = np.cumsum([target.actual.size for target in targets])[:-1]
    by_variant = [
        np.split(~np.isnan(target_forecasts(jobs, variant, targets)[0]), ends) for variant in variants
    ]
    markets = {job.plan.name for job in jobs}
    for target, *flags in zip(targets, *by_variant):
        asked, answered, made = (flag.reshape(target.actual.shape) for flag in flags)
        unasked = "has no full window yet" if markets.issuperset(target.bars) else "cannot serve the market"
        reasons = {
            unasked: target.possible & ~asked,
            "failed": asked & ~answered,
            "declined": answered & ~made,
        }
        yield target, reasons


def _about_declines(jobs: Sequence[Job], declined: Mapping[Target, Flags]) -> Notice:
    entry = jobs[0].entry
    cause, mend = getattr(entry.plugin, "__backtest_declines__", _UNKNOWN_CAUSE)
    places = []
    possible = 0
    for target, flags in declined.items():
        asked = target.possible.sum(axis=0)
        possible += asked.sum()
        horizons = np.array(target.definition.horizons)[flags.sum(axis=0) > _MANY * asked]
        if len(horizons):
            places.append(f"{target.definition.name} at horizon {listing(horizons, 6)}")
    count = sum(flags.sum() for flags in declined.values())
    text = f"{entry.label} declined {count:,} of {possible:,} forecasts"
    if not places:
        return note(f"{text}: {cause}.")
    more = f"; and {len(places) - 4} more targets" if len(places) > 4 else ""
    return caution(f"{text} ({'; '.join(places[:4])}{more}): {cause}. It is judged on the rest.", mend)


def _drop(account: Account, reason: str, flags: Flags, target: Target, times: int = 1) -> None:
    account.drop(reason, times * int(flags.sum()), target.origins[flags.any(axis=1)])


def forecast_fates(
    targets: Sequence[Target], jobs: Sequence[Job], done: Mapping[str, BlockForecasts], tables: Tables
) -> Fates:
    """An account for each target, of all the forecasters together."""
    by_label = {label: list(group) for label, group in groupby(jobs, lambda job: job.entry.label)}
    accounts = {target: Account("forecasts", len(by_label) * target.actual.size) for target in targets}
    possible = 0
    for target, account in accounts.items():
        possible += int(target.possible.sum())
        for reason in np.unique(target.obstacles[~target.possible]).tolist():
            _drop(account, reason, target.obstacles == reason, target, times=len(by_label))

    notices = {}
    made = tables.forecasts["forecaster"].value_counts()
    for label, its_jobs in by_label.items():
        if made.get(label, 0) == possible:
            continue
        declined = {}
        for target, lacking in _lacking(its_jobs, done, targets):
            declined[target] = lacking["declined"]
            for reason, flags in lacking.items():
                _drop(accounts[target], f"{label} {reason}", flags, target)
        if any(flags.any() for flags in declined.values()):
            notices[label] = _about_declines(its_jobs, declined)

    used = tables.forecasts["target"].value_counts()
    lines = []
    for target, account in accounts.items():
        lines += account.close(target.definition.name, int(used.get(target.definition.name, 0)))
    return Fates(lines, list(notices.values()), {label for label in notices if notices[label].needs_action})
