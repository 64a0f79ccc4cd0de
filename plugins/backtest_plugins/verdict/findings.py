"""From losses to a finding on each forecaster."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, inf, isnan, nan
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from backtest import Floats
from backtest_plugins.verdict.inference import Transforms, step_down
from backtest_plugins.verdict.pooling import Losses, Pool, by_coverage, pool

ALPHA = 0.05
LEVEL = 0.9
"""Of the interval and of the confidence set."""
USEFUL_GAIN = 0.05
FEWEST_PERIODS = 3


class Judgement(NamedTuple):
    """A row of the verdict, without its keys."""

    gain: float = nan
    low: float = nan
    high: float = nan
    p_value: float = nan
    in_set: bool = False
    n: int = 0
    finding: str = "undecided"

    @property
    def tested(self) -> bool:
        return not isnan(self.p_value)


@dataclass(frozen=True, eq=False)
class _Group:
    """Forecasters that are tested on the same origins."""

    members: list[int]
    own: Transforms
    joint: Floats
    """The transforms over all of the benchmark's origins, which show how the groups move together."""


def _group(members: list[int], part: Pool, whole: Pool, loss: str) -> _Group:
    own = Transforms.of(part, loss)
    if part is whole:
        return _Group(members, own, own.values)
    rows = np.searchsorted(whole.origins, part.origins).clip(max=len(whole.origins) - 1)
    spread = np.zeros(whole.shares.shape)
    np.add.at(spread, rows, part.shares)
    return _Group(members, own, Transforms.of(replace(whole, shares=spread), loss).values)


def _beats(family: Sequence[tuple[_Group, list[tuple[int, int]]]], seed: int) -> dict[tuple[int, int], float]:
    """By (winner, loser): the p-value, allowing for all the other pairs."""
    pairs, p_values, transforms = [], [], []
    for group, own in family:
        winners, losers = [pair[0] for pair in own], [pair[1] for pair in own]
        pairs += own
        p_values.append(group.own.p_values(winners, losers))
        transforms.append(group.joint[losers] - group.joint[winners])
    if not pairs:
        return {}
    return dict(zip(pairs, step_down(np.concatenate(p_values), np.concatenate(transforms), seed).tolist()))


def _beaten(groups: Sequence[_Group], complete: list[int], seed: int) -> set[int]:
    """Those that another beats, among all pairs. One that lacks origins cannot put out one that has more."""
    family = []
    for group in groups:
        pairs = [
            (one, other) for one in {*complete, *group.members} for other in group.members if one != other
        ]
        family.append((group, pairs))
    return {loser for (_, loser), p_value in _beats(family, seed).items() if p_value < ALPHA}


def _word(better: float, worse: float, high: float) -> str:
    if better < ALPHA:
        return "better"
    if worse < ALPHA:
        return "worse"
    return "no_useful_gain" if high < USEFUL_GAIN else "undecided"


def judge(cells: Sequence[Losses], benchmark: int, loss: str = "squared", seed: int = 0) -> list[Judgement]:
    """A judgement for each column of the losses, against the column `benchmark`."""
    judgements = [Judgement()] * cells[0].values.shape[1]
    whole = pool(cells, benchmark, benchmark)
    if whole is None:
        return judgements
    coverage = by_coverage(cells, benchmark)
    groups = []
    for members in coverage:
        part = whole if benchmark in members else pool(cells, members[0], benchmark)
        if part is None:
            continue
        for one in members:
            gain = float(1 - part.shares[:, one].sum())
            judgements[one] = Judgement(gain, in_set=True, n=len(part.origins))
        if min(part.periods, whole.periods) >= FEWEST_PERIODS:
            groups.append(_group(members, part, whole, loss))

    rivals = [(group, [one for one in group.members if one != benchmark]) for group in groups]
    better = _beats([(group, [(one, benchmark) for one in own]) for group, own in rivals], seed)
    worse = _beats([(group, [(benchmark, one) for one in own]) for group, own in rivals], seed)
    beaten = _beaten(groups, coverage[0], seed)
    # The set never keeps one that a finding has put behind another. That takes the rest of its 10%.
    beaten |= {loser for (_, loser), p_value in worse.items() if p_value < ALPHA}
    if any(better.get((one, benchmark), 1) < ALPHA for one in coverage[0]):
        beaten.add(benchmark)
    for group, own in rivals:
        for one, low, high in zip(own, *group.own.interval(own, benchmark, LEVEL)):
            gain, p_value = judgements[one].gain, better[one, benchmark]
            judgements[one] = judgements[one]._replace(
                low=min(float(low), gain),
                high=max(float(high), gain),
                p_value=p_value,
                in_set=one not in beaten,
                finding=_word(p_value, worse[benchmark, one], high),
            )
    judgements[benchmark] = Judgement(
        gain=0.0,
        low=0.0,
        high=0.0,
        p_value=1.0,
        in_set=benchmark not in beaten,
        n=len(whole.origins),
        finding="no_useful_gain",
    )
    return judgements


def origins_to_settle(gain: float, low: float, high: float, n: int, rivals: int = 1) -> float:
    """About how many origins in all would give an even chance of a finding, if the gain stayed as it is.

    The standard error falls with their square root. Infinite if a hundred times as many would not do.
    """
    if not (n and low < high):
        return inf
    reach = (high - low) / 2
    critical = float(ndtri(1 - ALPHA / max(rivals, 1)) / ndtri((1 + LEVEL) / 2))
    # A finding comes when the gain stands clear of zero, or else of the least useful gain.
    narrowing = max(abs(gain) / critical, USEFUL_GAIN - gain) / reach
    return inf if narrowing < 0.1 else ceil(n * max(narrowing**-2, 1.25))
