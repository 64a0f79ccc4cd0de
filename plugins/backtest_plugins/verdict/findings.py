"""From losses to a finding on each forecaster, which is known here by its column in the losses."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import ceil, inf, isnan, nan
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from backtest import Floats
from backtest_plugins.verdict.inference import Transforms, step_down
from backtest_plugins.verdict.pooling import Losses, LossShares, by_shared_origins, loss_shares

ALPHA = 0.05
LEVEL = 0.9
"""Of the interval and of the confidence set."""
USEFUL_GAIN = 0.05
FEWEST_STRETCHES = 3


@dataclass(frozen=True)
class Judgement:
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


class Win(NamedTuple):
    """The claim that one forecaster's loss is below another's."""

    winner: int
    loser: int


@dataclass(frozen=True, eq=False)
class _Cohort:
    """Forecasters that are tested on the same origins."""

    members: list[int]
    challengers: list[int]
    """The members without the benchmark."""
    transforms: Transforms
    joint: Floats
    """The transforms over all of the benchmark's origins, which show how the cohorts move together."""


def _finding(p_better: float, p_worse: float, high: float) -> str:
    if p_better < ALPHA:
        return "better"
    if p_worse < ALPHA:
        return "worse"
    return "no_useful_gain" if high < USEFUL_GAIN else "undecided"


class _Contest:
    """Every forecaster against one benchmark, whose loss shares on all its origins are `whole`."""

    def __init__(
        self,
        cells: Sequence[Losses],
        whole: LossShares,
        benchmark: int,
        loss: str,
        seed: int,
        hindsight: Collection[int],
    ) -> None:
        self.hindsight = hindsight
        self.whole = whole
        self.benchmark = benchmark
        self.loss = loss
        self.seed = seed
        self.shares: dict[int, LossShares] = {}
        """By forecaster, on the origins that it shares with the benchmark."""
        self.cohorts: list[_Cohort] = []
        groups = by_shared_origins(cells, benchmark)
        self.complete = groups[0]
        for members in groups:
            shares = whole if benchmark in members else loss_shares(cells, members[0], benchmark)
            if shares is None:
                continue
            self.shares |= dict.fromkeys(members, shares)
            if min(shares.stretches, whole.stretches) >= FEWEST_STRETCHES:
                self.cohorts.append(self._cohort(members, shares))

    def _cohort(self, members: list[int], shares: LossShares) -> _Cohort:
        challengers = [member for member in members if member != self.benchmark]
        transforms = Transforms.of(shares, self.loss)
        if shares is self.whole:
            return _Cohort(members, challengers, transforms, transforms.values)
        rows = np.searchsorted(self.whole.origins, shares.origins).clip(max=len(self.whole.origins) - 1)
        on_all_origins = np.zeros(self.whole.shares.shape)
        np.add.at(on_all_origins, rows, shares.shares)
        joint = Transforms.of(replace(self.whole, shares=on_all_origins), self.loss)
        return _Cohort(members, challengers, transforms, joint.values)

    def _test(self, claims_of: Callable[[_Cohort], list[Win]]) -> dict[Win, float]:
        """The p-value of each cohort's claims, allowing for all the other claims."""
        all_claims = []
        p_values = []
        differences = []
        for cohort in self.cohorts:
            claims = [claim for claim in claims_of(cohort) if claim.winner not in self.hindsight]
            if not claims:
                continue
            winners = [claim.winner for claim in claims]
            losers = [claim.loser for claim in claims]
            all_claims += claims
            p_values.append(cohort.transforms.p_values(winners, losers))
            differences.append(cohort.joint[losers] - cohort.joint[winners])
        if not all_claims:
            return {}
        adjusted = step_down(np.concatenate(p_values), np.concatenate(differences), self.seed)
        return dict(zip(all_claims, adjusted.tolist()))

    @cached_property
    def better(self) -> dict[Win, float]:
        return self._test(lambda cohort: [Win(member, self.benchmark) for member in cohort.challengers])

    @cached_property
    def worse(self) -> dict[Win, float]:
        return self._test(lambda cohort: [Win(self.benchmark, member) for member in cohort.challengers])

    def _every_pair(self, cohort: _Cohort) -> list[Win]:
        """An incomplete forecaster is never tested as the winner over one that has other origins."""
        winners = sorted({*self.complete, *cohort.members})
        return [Win(winner, loser) for winner, loser in product(winners, cohort.members) if winner != loser]

    def wins(self) -> set[Win]:
        """Those that are beyond luck. Their losers leave the confidence set.

        The test of every pair takes half of the set's 10%. The findings take the rest, so that the set never
        keeps a forecaster that a finding has put behind another.
        """
        over_benchmark = {win: p_value for win, p_value in self.better.items() if win.winner in self.complete}
        claims = [*self._test(self._every_pair).items(), *self.worse.items(), *over_benchmark.items()]
        return {win for win, p_value in claims if p_value < ALPHA}

    def judgements(self) -> dict[int, Judgement]:
        """Of the forecasters that have a gain."""
        beaten = {win.loser for win in self.wins()}
        judgements = {
            forecaster: Judgement(shares.gain(forecaster), in_set=True, n=len(shares.origins))
            for forecaster, shares in self.shares.items()
        }
        for cohort in self.cohorts:
            lows, highs = cohort.transforms.interval(cohort.challengers, self.benchmark, LEVEL)
            for challenger, low, high in zip(cohort.challengers, lows, highs):
                untested = replace(judgements[challenger], in_set=challenger not in beaten)
                p_better = self.better.get(Win(challenger, self.benchmark), 1.0)
                p_worse = self.worse.get(Win(self.benchmark, challenger), 1.0)
                leads_by_hindsight = challenger in self.hindsight and untested.gain > 0
                if leads_by_hindsight or (self.benchmark in self.hindsight and p_better >= ALPHA):
                    judgements[challenger] = untested
                    continue
                judgements[challenger] = replace(
                    untested,
                    low=min(float(low), untested.gain),
                    high=max(float(high), untested.gain),
                    p_value=p_better,
                    finding=_finding(p_better, p_worse, high),
                )
        judgements[self.benchmark] = Judgement(
            gain=0.0,
            low=0.0,
            high=0.0,
            p_value=1.0,
            in_set=self.benchmark not in beaten,
            n=len(self.whole.origins),
            finding="no_useful_gain",
        )
        return judgements


def judge(
    cells: Sequence[Losses],
    benchmark: int,
    loss: str = "squared",
    seed: int = 0,
    hindsight: Collection[int] = (),
) -> list[Judgement]:
    """A judgement for each column of the losses, against the column `benchmark`.

    The forecasters with `hindsight` may know the actuals. They can lose to anyone, and beat nobody.
    """
    whole = loss_shares(cells, benchmark, benchmark)
    judgements = (
        {} if whole is None else _Contest(cells, whole, benchmark, loss, seed, hindsight).judgements()
    )
    return [judgements.get(forecaster, Judgement()) for forecaster in range(cells[0].values.shape[1])]


def who_beats_whom(
    cells: Sequence[Losses],
    benchmark: int,
    loss: str = "squared",
    seed: int = 0,
    hindsight: Collection[int] = (),
) -> set[Win]:
    """The wins behind the confidence set, and those of incomplete forecasters over the benchmark."""
    whole = loss_shares(cells, benchmark, benchmark)
    if whole is None:
        return set()
    contest = _Contest(cells, whole, benchmark, loss, seed, hindsight)
    return contest.wins() | {win for win, p_value in contest.better.items() if p_value < ALPHA}


def origins_to_settle(gain: float, low: float, high: float, n: int, challengers: int = 1) -> float:
    """About how many origins in all would give an even chance of a finding, if the gain stayed as it is.

    The standard error falls with their square root. Infinite if a hundred times as many would not do.
    """
    if not (n and low < high):
        return inf
    reach = (high - low) / 2
    critical = float(ndtri(1 - ALPHA / max(challengers, 1)) / ndtri((1 + LEVEL) / 2))
    # A finding comes when the gain stands clear of zero, or else of the least useful gain.
    narrowing = max(abs(gain) / critical, USEFUL_GAIN - gain) / reach
    if narrowing < 0.1:
        return inf
    return ceil(n * max(narrowing**-2, 1.25))
