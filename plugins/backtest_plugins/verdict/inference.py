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
from backtest_plugins.verdict.pooling import LossShares

DRAWS = 4000
SQUARED_ALLOWANCE = 1.04
OTHER_ALLOWANCE = 1.2
"""Factors on the variance, set by simulation: a persistent loss has more of it than the cosines catch.

Squared losses need less, as their heavy tails already make a t test cautious.
"""
_FEWEST_DRAWS = 5
"""A p-value that fewer draws support is too small for them to resolve."""


@lru_cache(4)
def _cosines(n: int, terms: int) -> Floats:
    """(terms, n), each with the length of a row of ones."""
    angles = np.pi * (np.arange(n) + 0.5) / n
    return np.asarray(np.sqrt(2) * np.cos(np.outer(np.arange(1, terms + 1), angles)))


@dataclass(frozen=True, eq=False)
class Transforms:
    """Of several forecasters' loss shares on the same origins."""

    values: Floats
    """(forecasters, 1 + terms): the sum, and then the cosine transforms."""
    scale: float
    """From the sum of the transforms' squares to the variance of the sum."""
    degrees: float
    stretches: float
    stretch_sums: Floats
    """(forecasters, stretches): the sums over stretches of origins, each as long as a forecast's span."""

    @classmethod
    def of(cls, losses: LossShares, loss: str) -> "Transforms":
        """Where markets start and end, the series step, and a few years carry much of the variance.

        So the cosines are taken of the series less its expected steps. The scale and degrees of freedom are
        Satterthwaite's for a variance in proportion to the weights: with equal ones, 1 / terms and terms.
        """
        n = len(losses.origins)
        span = n / losses.stretches
        terms = min(cosine_terms(n, span), int(2.2 * np.sqrt(losses.stretches)))
        cosines = _cosines(n, terms)
        cosines = cosines - (cosines @ losses.weights)[:, None]
        covariance = (cosines * losses.weights) @ cosines.T
        allowance = SQUARED_ALLOWANCE if loss == "squared" else OTHER_ALLOWANCE
        whole_stretches = int(losses.stretches)
        starts = np.arange(whole_stretches) * n // whole_stretches
        return cls(
            values=np.vstack([losses.shares.sum(axis=0), cosines @ losses.shares]).T,
            scale=allowance / float(np.trace(covariance)),
            degrees=float(np.trace(covariance) ** 2 / np.sum(covariance**2)),
            stretches=losses.stretches,
            stretch_sums=np.add.reduceat(losses.shares, starts).T,
        )

    def _covariance(self, first: Floats, second: Floats) -> Floats:
        """Of the sums of two series, from their transforms."""
        return np.asarray(self.scale * (first[..., 1:] * second[..., 1:]).sum(axis=-1))

    def _variance(self, transforms: Floats) -> Floats:
        return self._covariance(transforms, transforms)

    def _margin(self, variance: Floats) -> Floats:
        """The gain that a bet on reversion shows by luck on a random walk, beyond what t allows for.

        The bet depends on past shocks, which skews t. A large bet pays for that in its own loss.
        """
        return np.asarray(0.15 / self.stretches / (1 + 2 * variance * self.stretches**2))

    def _sign_test(self, winners: list[int], losers: list[int]) -> Floats:
        """The p-value of a winner that halves the loss and wins every stretch; otherwise 1.

        However large and steady a gain, t cannot exceed that of the loser's own loss, which a few shocks
        keep low.
        """
        wins_every_stretch = (self.stretch_sums[winners] < self.stretch_sums[losers]).all(axis=1)
        halves_the_loss = 2 * self.values[winners, 0] < self.values[losers, 0]
        return np.where(wins_every_stretch & halves_the_loss, 0.5 ** self.stretch_sums.shape[1], 1)

    def p_values(self, winners: list[int], losers: list[int]) -> Floats:
        """For each pair on its own, one-sided: that the winner's sum is not the lower."""
        gains = self.values[losers] - self.values[winners]
        variance = self._variance(gains)
        with np.errstate(divide="ignore"):
            t = (gains[:, 0] - self._margin(variance)) / np.sqrt(variance)
        p_values = np.minimum(stdtr(self.degrees, -t), self._sign_test(winners, losers))
        return np.asarray(p_values.clip(min=TINY))

    def interval(self, forecasters: list[int], benchmark: int, level: float) -> tuple[Floats, Floats]:
        """Fieller's interval for the gain, which allows for the noise in the benchmark's own loss.

        It has no end where a few origins make up most of that loss. So each side stops at twice the width
        that a fixed standard error would give. Both sides have the tests' margin too.
        """
        challengers = self.values[forecasters]
        base = self.values[benchmark]
        t_squared = stdtrit(self.degrees, (1 + level) / 2) ** 2
        residuals = challengers - challengers[:, :1] * base
        noise = t_squared * self._variance(residuals)
        shared_noise = t_squared * self._covariance(residuals, base)
        variance = self._variance(challengers - base)
        widest = 2 * np.sqrt(np.maximum(noise, t_squared * variance))

        def reach(divisor: Floats) -> Floats:
            fieller = np.where(divisor > 0, noise / divisor, np.inf)
            return np.where(noise > 1e-24, np.minimum(fieller, widest) + self._margin(variance), 0)

        with np.errstate(divide="ignore", invalid="ignore"):
            root = np.sqrt(shared_noise**2 + (1 - t_squared * self._variance(base)) * noise)
            below = reach(root + shared_noise)
            above = reach(root - shared_noise)
        gain = 1 - challengers[:, 0]
        return gain - below, np.minimum(gain + above, 1)


@lru_cache(8)
def _directions(size: int, seed: int) -> Floats:
    """(size, DRAWS), uniform on the sphere, each with its opposite."""
    normal = np.random.default_rng(seed).standard_normal((size, DRAWS // 2))
    lengths = np.linalg.norm(normal, axis=0)
    return np.asarray(np.hstack([normal, -normal]) / np.tile(lengths, 2))


def step_down(p_values: Floats, transforms: Floats, seed: int) -> Floats:
    """One-sided p-values that allow for each other, by Westfall and Young's step-down.

    Without a true difference, a series' sum is one more of its transforms, so every rotation of them is as
    likely as the one seen. Rotating all series alike gives the exact law of their largest t, with no
    estimate of their correlations, of which there may be far more than there are transforms.
    """
    order = np.argsort(p_values, kind="stable")
    ascending = p_values[order]
    transforms = transforms[order]
    terms = transforms.shape[1] - 1
    lengths = np.linalg.norm(transforms, axis=1, keepdims=True)
    varies = lengths[:, 0] > 1e-9
    units = np.where(varies[:, None], transforms / np.maximum(lengths, TINY), 0).astype(np.float32)

    # A t statistic grows with the cosine of the angle between the transforms and the sum's axis.
    t = -stdtrit(terms, np.clip(ascending, 1e-15, 1 - 1e-15))
    seen = t / np.sqrt(terms + t**2)
    drawn = units @ _directions(terms + 1, seed).astype(np.float32)
    largest = np.full(DRAWS, -1, np.float32)
    exceeded = np.ones(len(order))
    for row in np.flatnonzero(varies)[::-1]:
        np.maximum(largest, drawn[row], out=largest)
        exceeded[row] = np.count_nonzero(largest >= seen[row]) / DRAWS

    # The draws cannot resolve a small p-value, which lies between its own and Bonferroni's.
    remaining = np.maximum(varies[::-1].cumsum()[::-1], 1)
    bonferroni = np.minimum(ascending * remaining, 1)
    unresolved = bonferroni.clip(max=np.maximum(ascending, _FEWEST_DRAWS / DRAWS))
    stepped = np.where(exceeded * DRAWS < _FEWEST_DRAWS, unresolved, exceeded)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(stepped.clip(ascending, bonferroni))
    return adjusted
