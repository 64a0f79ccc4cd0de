"""The likelihood of a factor model, and where to start looking for its peak."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from backtest import Floats, History, InputError
from backtest_strategies.compiled import compiled
from backtest_strategies.contracts import logs
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.bfgs import compile_search
from backtest_strategies.statespace.coding import Coding
from backtest_strategies.statespace.estimation import Likelihood, Peak
from backtest_strategies.statespace.factors import DiscreteSystem, Factors
from backtest_strategies.statespace.seasons import expiry_phases, waves
from backtest_strategies.statespace.system import Prior, States, StateSpace
from backtest_strategies.statespace.wide_panel import WidePanel


@compiled
def _number(years: Floats, slots: Ints, distinct: Floats, rows: Ints) -> int:
    """Number `years` by first appearance, through a hash table whose empty `slots` hold -1."""
    count = 0
    mask = len(slots) - 1  # there are a power of two
    for q in range(len(years)):
        slot = int(years[q] * 2_654_435_761) & mask
        while slots[slot] >= 0 and distinct[slots[slot]] != years[q]:
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot] = count
            distinct[count] = years[q]
            count += 1
        rows[q] = slots[slot]
    return count


def _distinct(years: Floats) -> tuple[Floats, Ints]:
    """`np.unique` with its inverse, but unsorted: the sort would take as long as a warm fit."""
    distinct = np.empty(len(years))
    rows = np.empty(len(years), np.int64)
    count = _number(years, np.full(2 << len(years).bit_length(), -1, np.int64), distinct, rows)
    return distinct[:count], rows


@dataclass(frozen=True, eq=False)
class FactorLikelihood(Likelihood):
    """A window's log quotes, each at its true time to expiry, under a model's free parameters."""

    coding: Coding
    panel: WidePanel
    times: Floats
    """The distinct years to expiry, then the length of a bar."""
    values: Floats
    waves: Floats
    """(quotes, 2 harmonics)"""

    @classmethod
    def of(
        cls, history: History, columns: list[int], coding: Coding, bars: int | None = None
    ) -> "FactorLikelihood":
        quotes = logs(history.curve[:bars, columns])
        maturities = history.maturities[:bars, columns]
        quoted = ~np.isnan(quotes)
        if not quoted.any():
            raise InputError("the window has no positive futures price.")
        years, rows = _distinct(maturities[quoted])
        first = quoted.argmax() // len(columns)  # the first bar with a quote
        mean = np.zeros(coding.factors)
        mean[0] = quotes[first, quoted[first]].mean()
        groups = np.minimum(np.arange(len(columns)), coding.groups - 1)
        panel = WidePanel(quoted, rows, groups, Prior(mean, 1.0))  # one standard deviation is a factor of e
        seasonal = np.empty((len(rows), 0))
        if coding.harmonics:
            seasonal = waves(expiry_phases(history.dates[:bars, None], maturities)[quoted], coding.harmonics)
        return cls(coding, panel, np.append(years, 1 / history.bars_per_year), quotes[quoted], seasonal)

    @property
    def observations(self) -> int:
        return len(self.values)

    def _adjusted(self, factors: Factors) -> Floats:
        """The quotes without their seasons."""
        return self.values - self.waves @ factors.seasons if self.coding.harmonics else self.values

    def _system_and_quotes(self, factors: Factors) -> tuple[StateSpace, Floats]:
        return DiscreteSystem(factors, self.times).system, self._adjusted(factors)

    def filter(self, factors: Factors) -> States:
        return self.panel.filter(*self._system_and_quotes(factors))

    def last(self, factors: Factors) -> tuple[Floats, Floats]:
        means, covariances = self.filter(factors)
        return means[-1], covariances[-1]

    def smooth(self, factors: Factors) -> States:
        return self.panel.smooth(*self._system_and_quotes(factors))

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        logliks = np.full(len(points), np.nan)
        gradients = np.full(points.shape, np.nan)
        for k, theta in enumerate(points):
            try:
                factors, chain = self.coding.decode_with_chain(theta)
            except np.linalg.LinAlgError:  # a factor so fast that it moves no price
                continue
            discrete = DiscreteSystem(factors, self.times)
            logliks[k], by_system, by_values = self.panel.gradient(discrete.system, self._adjusted(factors))
            gradients[k] = chain(discrete.chain(by_system, -(by_values @ self.waves)))
        return logliks, gradients

    def _likeliest(self, starts: list[Floats]) -> int:
        logliks = []
        for theta in starts:
            factors = self.coding.decode(theta)
            logliks.append(self.panel.loglik(*self._system_and_quotes(factors)))
        return int(np.argmax(np.nan_to_num(logliks, nan=-np.inf)))

    def search(self, seasons: Floats) -> Peak:
        """The best start on a grid of reversion speeds, and then of volatilities and noises."""
        powers = np.arange(self.coding.factors - 1)
        speeds = [slowest * ratio**powers for slowest, ratio in product((0.3, 0.6, 1.2, 2.4), (2.5, 5.0))]
        distinct_speeds = np.unique(speeds, axis=0)
        starts = [self.coding.start(kappas, 0.25, 0.005, seasons) for kappas in distinct_speeds]
        kappas = distinct_speeds[self._likeliest(starts)]
        grid = product((0.15, 0.3), (0.001, 0.004, 0.015, 0.06))
        starts = [self.coding.start(kappas, volatility, noise, seasons) for volatility, noise in grid]
        return Peak(starts[self._likeliest(starts)])


@cache
def compile_likelihood(factors: int) -> None:
    """Compile the filter for so many factors, or load it from the cache."""
    first_row = np.zeros(1, np.int64)
    eye = np.eye(factors)
    zeros = np.zeros(factors)
    panel = WidePanel(np.ones((1, 1), bool), first_row, first_row, Prior(zeros, 1.0))
    panel.gradient(StateSpace(eye, zeros, eye, eye, zeros, np.ones(1)), np.zeros(1))
    _distinct(zeros)
    compile_search()
