"""Tests and intervals from the cosine transforms of a series of pooled losses.

The transforms of the lowest frequencies are nearly independent and normal, with the variance of the series'
sum, whatever the overlap of the forecasts. benchmarks/verdict_calibration.py checks the constants.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import stdtr, stdtrit

from backtest import Floats
from backtest_plugins.statistics.result import TINY, cosine_terms
from backtest_plugins.verdict.pooling import Pool

DRAWS = 4000
SQUARED_ALLOWANCE, OTHER_ALLOWANCE = 1.04, 1.2
"""Factors on the variance, set by simulation: a persistent loss has more of it than the cosines catch.

Squared losses need less, as their heavy tails already make a t test cautious.
"""


@lru_cache(4)
def _cosines(n: int, terms: int) -> Floats:
    """(terms, n), each with the length of a row of ones."""
    return np.asarray(
        np.sqrt(2) * np.cos(np.outer(np.arange(1, terms + 1), np.pi * (np.arange(n) + 0.5) / n))
    )


@dataclass(frozen=True, eq=False)
class Transforms:
    """Of several series on the same origins."""

    values: Floats
    """(series, 1 + terms): the sum, and then the cosine transforms."""
    scale: float
    """From the sum of the transforms' squares to the variance of the sum."""
    degrees: float
    periods: float
    stretches: Floats
    """(series, periods): the sums over stretches of origins, each as long as a forecast's span."""

    @classmethod
    def of(cls, pool: Pool, loss: str) -> "Transforms":
        """Where markets start and end, the series step, and a few years carry much of the variance.

        So the cosines are taken of the series less its expected steps. The scale and degrees of freedom are
        Satterthwaite's for a variance in proportion to the weights: with equal ones, 1 / terms and terms.
        """
        n, count = len(pool.origins), int(pool.periods)
        terms = min(cosine_terms(n, n / pool.periods), int(2.2 * np.sqrt(pool.periods)))
        cosines = _cosines(n, terms)
        cosines = cosines - (cosines @ pool.weights)[:, None]
        covariance = (cosines * pool.weights) @ cosines.T
        allowance = SQUARED_ALLOWANCE if loss == "squared" else OTHER_ALLOWANCE
        return cls(
            values=np.vstack([pool.shares.sum(axis=0), cosines @ pool.shares]).T,
            scale=allowance / float(np.trace(covariance)),
            degrees=float(np.trace(covariance) ** 2 / np.sum(covariance**2)),
            periods=pool.periods,
            stretches=np.add.reduceat(pool.shares, np.arange(count) * n // count).T,
        )

    def _covariance(self, one: Floats, other: Floats) -> Floats:
        return np.asarray(self.scale * (one[..., 1:] * other[..., 1:]).sum(axis=-1))

    def _margin(self, variance: Floats) -> Floats:
        """The gain that a bet on reversion shows by luck on a random walk, beyond what t allows for.

        The bet depends on past shocks, which skews t. A large bet pays for that in its own loss.
        """
        return np.asarray(0.15 / self.periods / (1 + 2 * variance * self.periods**2))

    def p_values(self, winners: list[int], losers: list[int]) -> Floats:
        """For each pair on its own, one-sided: that the winner's sum is not the lower."""
        gains = self.values[losers] - self.values[winners]
        variance = self._covariance(gains, gains)
        with np.errstate(divide="ignore"):
            t = (gains[:, 0] - self._margin(variance)) / np.sqrt(variance)
        # However large and steady a gain, t cannot exceed that of the loser's own loss, which a few shocks
        # keep low. So one that halves the loss, and wins every stretch, may have the sign test's p-value.
        sweep = (self.stretches[winners] < self.stretches[losers]).all(axis=1)
        sweep &= 2 * self.values[winners, 0] < self.values[losers, 0]
        by_signs = np.where(sweep, 0.5 ** self.stretches.shape[1], 1)
        return np.asarray(np.minimum(stdtr(self.degrees, -t), by_signs).clip(min=TINY))

    def interval(self, forecasters: list[int], benchmark: int, level: float) -> tuple[Floats, Floats]:
        """Fieller's interval for the gain, which allows for the noise in the benchmark's own loss.

        It has no end where a few origins make up most of that loss. So each side stops at twice the width
        that a fixed standard error would give. Both sides have the tests' margin too.
        """
        own, base = self.values[forecasters], self.values[benchmark]
        gain, t2 = 1 - own[:, 0], stdtrit(self.degrees, (1 + level) / 2) ** 2
        rest = own - own[:, :1] * base
        noise, shared = t2 * self._covariance(rest, rest), t2 * self._covariance(rest, base)
        variance = self._covariance(own - base, own - base)
        widest, margin = 2 * np.sqrt(np.maximum(noise, t2 * variance)), self._margin(variance)
        with np.errstate(divide="ignore", invalid="ignore"):
            root = np.sqrt(shared**2 + (1 - t2 * self._covariance(base, base)) * noise)
            below, above = (np.where(x > 0, noise / x, np.inf) for x in (root + shared, root - shared))
        below, above = (np.where(noise > 1e-24, np.minimum(x, widest) + margin, 0) for x in (below, above))
        return gain - below, np.minimum(gain + above, 1)


@lru_cache(8)
def _directions(size: int, seed: int) -> Floats:
    """(size, DRAWS), uniform on the sphere, each with its opposite."""
    normal = np.random.default_rng(seed).standard_normal((size, DRAWS // 2))
    return np.asarray(np.hstack([normal, -normal]) / np.tile(np.linalg.norm(normal, axis=0), 2))


def step_down(p_values: Floats, transforms: Floats, seed: int) -> Floats:
    """One-sided p-values that allow for each other, by Westfall and Young's step-down.

    Without a true difference, a series' sum is one more of its transforms, so every rotation of them is as
    likely as the one seen. Rotating all series alike gives the exact law of their largest t, with no
    estimate of their correlations, of which there may be far more than there are transforms.
    """
    order = np.argsort(p_values, kind="stable")
    least, rows = p_values[order], transforms[order]
    terms, lengths = rows.shape[1] - 1, np.linalg.norm(rows, axis=1, keepdims=True)
    varied = lengths[:, 0] > 1e-9
    units = np.where(varied[:, None], rows / np.maximum(lengths, TINY), 0).astype(np.float32)
    # A t statistic grows with the cosine of the angle between the transforms and the sum's axis.
    t = -stdtrit(terms, np.clip(least, 1e-15, 1 - 1e-15))
    seen = t / np.sqrt(terms + t**2)
    drawn = units @ _directions(terms + 1, seed).astype(np.float32)
    largest, shares = np.full(DRAWS, -1, np.float32), np.ones(len(rows))
    for row in np.flatnonzero(varied)[::-1]:
        np.maximum(largest, drawn[row], out=largest)
        shares[row] = np.count_nonzero(largest >= seen[row]) / DRAWS
    # The draws cannot resolve a small p-value, which lies between its own and Bonferroni's.
    bonferroni = np.minimum(least * np.maximum(varied[::-1].cumsum()[::-1], 1), 1)
    stepped = np.where(shares * DRAWS < 5, bonferroni.clip(max=np.maximum(least, 5 / DRAWS)), shares)
    adjusted = np.empty(len(rows))
    adjusted[order] = np.maximum.accumulate(stepped.clip(least, bonferroni))
    return adjusted
