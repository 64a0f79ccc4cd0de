"""The stationary bootstrap, and the model confidence set, SPA and StepM on it.

For one seed the p-values are those of the package arch, and the tests hold them to that. Here all draws are
taken at once, and the tests of a sample share them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from backtest import Floats

Positions = NDArray[np.int64]
_EPSILON = np.finfo(float).eps
_POSITIONS_IN_A_BATCH = 10_000
"""Few enough that a batch of resampled losses stays in the processor's cache."""
_MOST_POSITIONS_KEPT = 10_000_000


@dataclass(frozen=True)
class Bootstrap:
    """Politis and Romano (1994): blocks of geometric length, which wrap round the end of the sample."""

    origins: int
    block: int
    """The mean length of a block."""
    reps: int
    seed: int

    def batches(self) -> Iterator[Positions]:
        """(draws, origins): the positions of the origins in each draw, some draws at a time."""
        # A generator in place of a seed gives other draws each time, so there is nothing to keep.
        if isinstance(self.seed, int) and self.origins * self.reps <= _MOST_POSITIONS_KEPT:
            return iter(_kept_batches(self))
        return _draw_batches(self)

    def means(self, values: Floats) -> Floats:
        """(reps, columns): each draw's means of `values`, which is (origins, columns)."""
        means = []
        for positions in self.batches():
            offsets = self.origins * np.arange(len(positions))[:, None]
            counts = np.bincount((positions + offsets).ravel(), minlength=positions.size)
            # One product for each draw, so that its rounding does not depend on the batch.
            sums = counts.reshape(len(positions), 1, self.origins) @ values
            means.append(sums[:, 0] / self.origins)
        return np.concatenate(means)

    def long_run_variances(self, values: Floats) -> Floats:
        """The bootstrap's own variance of each column's mean, times the number of origins."""
        transform = rfft(values - values.mean(axis=0), axis=0)
        periodogram = transform.real**2 + transform.imag**2
        return np.asarray(np.maximum(_periodogram_weights(self.origins, self.block) @ periodogram, 0.0))


def _draw_batches(bootstrap: Bootstrap) -> Iterator[Positions]:
    random = np.random.default_rng(bootstrap.seed)
    n = bootstrap.origins
    steps = np.arange(n)
    batch_size = max(1, _POSITIONS_IN_A_BATCH // n)
    for first in range(0, bootstrap.reps, batch_size):
        draws = min(batch_size, bootstrap.reps - first)
        starts = np.empty((draws, n), np.int64)
        chances = np.empty((draws, n))
        for draw in range(draws):
            starts[draw] = random.integers(n, size=n)
            chances[draw] = random.random(n)
        begins_block = chances <= 1 / bootstrap.block
        block_began = np.maximum.accumulate(np.where(begins_block, steps, 0), axis=1)
        yield (np.take_along_axis(starts, block_began, axis=1) + steps - block_began) % n


@lru_cache(2)
def _kept_batches(bootstrap: Bootstrap) -> tuple[Positions, ...]:
    return tuple(_draw_batches(bootstrap))


@lru_cache(2)
def _periodogram_weights(n: int, block: int) -> Floats:
    """Politis and Romano's weights on the autocovariances (their lemma 1), as weights on frequencies."""
    lags = np.arange(n, dtype=float)
    survival = 1 - 1 / block
    kernel = (1 - lags / n) * survival**lags + (lags / n) * survival ** (n - lags)
    spectrum = rfft(kernel).real
    spectrum[1 : (n + 1) // 2] *= 2  # these stand for their negative frequencies too
    return np.asarray(spectrum / n**2)


def mcs_by_range(losses: Floats, bootstrap: Bootstrap) -> Floats:
    """Each forecaster's p-value. Each step removes the worse of the pair that differs most clearly."""
    forecasters = losses.shape[1]
    means = losses.mean(axis=0)
    gaps = means[:, None] - means
    drawn_means = bootstrap.means(losses)
    drawn_gaps = drawn_means[:, :, None] - drawn_means[:, None] - gaps
    errors = np.sqrt((drawn_gaps**2).mean(axis=0) + np.eye(forecasters))
    statistics = gaps / errors
    drawn_statistics = drawn_gaps / errors

    p_values = np.ones(forecasters)
    p_value = 0.0
    remaining = np.arange(forecasters)
    while len(remaining) > 1:
        largest = statistics[remaining[:, None], remaining].max(axis=1)
        drawn_largest = drawn_statistics[:, remaining[:, None], remaining].max(axis=(1, 2))
        p_value = max(p_value, (drawn_largest > largest.max()).mean())
        p_values[remaining[largest.argmax()]] = p_value
        remaining = np.delete(remaining, largest.argmax())
    return p_values


def mcs_by_max(losses: Floats, bootstrap: Bootstrap) -> Floats:
    """Each forecaster's p-value. Each step removes whichever is most clearly worse than the average."""
    drawn_means = bootstrap.means(losses - losses.mean(axis=0))
    drawn_means -= drawn_means.mean(axis=1, keepdims=True)

    p_values = np.ones(losses.shape[1])
    p_value = 0.0
    remaining = np.arange(losses.shape[1])
    while len(remaining) > 1:
        drawn_gaps = drawn_means[:, remaining]
        drawn_gaps -= drawn_gaps.mean(axis=1, keepdims=True)
        errors = np.sqrt((drawn_gaps**2).mean(axis=0))
        errors[errors == 0] = _EPSILON
        means = losses[:, remaining].mean(axis=0)
        statistics = (means - means.mean()) / errors
        p_value = max(p_value, ((drawn_gaps / errors).max(axis=1) > statistics.max()).mean())
        worst = statistics == statistics.max()
        p_values[remaining[worst]] = p_value
        remaining = remaining[~worst]
    return p_values


@dataclass(frozen=True, eq=False)
class GainStatistics:
    """Of each challenger's mean gain over the benchmark."""

    observed: Floats
    """(challengers,)"""
    drawn: Floats
    """(challengers, reps), in a world where no challenger gains."""

    def p_value(self) -> float:
        """That no challenger gains."""
        return float((self.drawn.max(axis=0) > self.observed.max()).mean())

    def superior(self, level: float) -> NDArray[np.bool_]:
        """Romano and Wolf's steps: set aside those that clearly gain, and test the rest again."""
        superior = np.zeros(len(self.observed), bool)
        while not superior.all():
            critical_value = np.percentile(self.drawn[~superior].max(axis=0), 100 * (1 - level))
            newly_superior = ~superior & (self.observed > critical_value)
            if not newly_superior.any():
                break
            superior |= newly_superior
        return superior


def _resampled(gains: Floats, bootstrap: Bootstrap) -> Iterator[Floats]:
    """(challengers, draws, origins), some draws at a time."""
    by_challenger = np.ascontiguousarray(gains.T)
    for positions in bootstrap.batches():
        yield by_challenger.take(positions, axis=1)


def plain_gains(gains: Floats, bootstrap: Bootstrap) -> GainStatistics:
    """White's statistics. `gains` is (origins, challengers): the benchmark's loss minus theirs."""
    means = np.ascontiguousarray(gains).mean(axis=0)
    drawn_means = np.hstack([drawn.mean(axis=2) for drawn in _resampled(gains, bootstrap)])
    return GainStatistics(means, drawn_means - means[:, None])


def studentized_gains(gains: Floats, bootstrap: Bootstrap) -> GainStatistics:
    """Hansen's statistics. SPA and StepM ask for the same ones, so the last few are kept."""
    return _studentized_gains(gains.tobytes(), bootstrap)


@lru_cache(8)
def _studentized_gains(content: bytes, bootstrap: Bootstrap) -> GainStatistics:
    n = bootstrap.origins
    gains = np.frombuffer(content).reshape(n, -1)
    means = gains.mean(axis=0)
    variances = bootstrap.long_run_variances(gains - means)
    # A challenger that is clearly worse keeps its loss, so that it cannot hide a good one.
    clearly_worse = means < -np.sqrt(variances / n * 2 * np.log(np.log(n)))
    centres = np.where(clearly_worse, 0, means)

    batches = []
    for drawn in _resampled(gains, bootstrap):
        drawn_variances = bootstrap.long_run_variances(drawn.reshape(-1, n).T).reshape(drawn.shape[:2])
        constant = drawn_variances <= _EPSILON * variances[:, None]
        drawn_variances = np.where(constant, variances[:, None], drawn_variances)
        batches.append((drawn.mean(axis=2) - centres[:, None]) / _standard_errors(drawn_variances, n))
    return GainStatistics(means / _standard_errors(variances, n), np.hstack(batches))


def _standard_errors(variances: Floats, n: int) -> Floats:
    return np.asarray(np.maximum(np.sqrt(variances / n), _EPSILON))
