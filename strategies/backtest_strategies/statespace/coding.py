"""The free parameters of a factor model, in which its likelihood is searched.

The data fix how prices move and how the curve slopes far more exactly than they fix any one factor. In the
factors' own volatilities and drifts the likelihood is therefore a narrow, curved ridge, above all where two
factors merge, and a search crawls along it and stops anywhere. So the free parameters describe the prices
at fixed maturities, one *anchor* for each factor, and the factors' parameters follow from those.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.arrays import Ints
from backtest_strategies.statespace.factors import Factors, accrued, pairs

LEAST_GAP = 0.02
"""Between two kappas, a year. Any closer, and rounding errors swamp what tells their factors apart."""
_SMALL_NOISE = 0.001
_BEND_UNIT = 0.05
"""In which a large step in the bend is as large as one in a slope."""


@dataclass(frozen=True)
class Coding:
    """Free parameters that keep the kappas in order and the covariance valid. For n factors, in turn:

    - the root of the first kappa, if that factor reverts, so that it can reach zero;
    - the gaps between kappas, each `LEAST_GAP` times a hyperbolic cosine;
    - the physical drift;
    - the shape of the log curve when the factors are zero, which gives the risk-neutral drifts: its n - 1
      slopes between the anchors, and its bend, which is how far a further maturity lies from where the
      factors' loadings would put it, given the anchors;
    - the Cholesky factor of the covariance of the anchors' shocks;
    - the noises, and the weights of the seasonal waves.
    """

    factors: int
    reverting: bool
    groups: int
    harmonics: int = 0
    vanishing: bool = False
    """Whether a noise can reach zero. Its standard deviation is then a sinh, and otherwise an exponential."""
    level: float = 0.0
    """The log price at which the first factor's drifts are taken, so that the unit plays no part."""
    span: tuple[float, float] = (0.1, 2.0)
    """The years to expiry over which the anchors are spread."""

    @cached_property
    def _years(self) -> Floats:
        """Of the anchors, which are closer together at the front, and last of the bend."""
        near, far = self.span
        *nearer, bend, furthest = np.linspace(near**0.5, far**0.5, self.factors + 1) ** 2
        return np.array([*nearer, furthest, bend])

    @cached_property
    def _to_slopes(self) -> Floats:
        """(n - 1, n + 1): from values at `_years` to the slopes between the anchors."""
        differences = np.diff(np.eye(self.factors + 1)[:-1], axis=0)
        return np.asarray(differences / np.diff(self._years[:-1])[:, None])

    @cached_property
    def _sizes(self) -> list[int]:
        n = self.factors
        return [int(self.reverting), n - 1, 1, n, n * (n + 1) // 2, self.groups, 2 * self.harmonics]

    @cached_property
    def _parts(self) -> list[slice]:
        return [slice(first, end) for first, end in pairwise(accumulate(self._sizes, initial=0))]

    def decode(self, theta: Floats) -> Factors:
        return self.decode_with_chain(theta)[0]

    def decode_with_chain(self, theta: Floats) -> tuple[Factors, Callable[[Factors], Floats]]:
        """The parameters, and the function that turns a gradient by them into the gradient by `theta`."""
        n = self.factors
        root, gaps, drift, shape, entries, noise, seasons = [theta[part] for part in self._parts]
        kappa = np.concatenate([[root @ root], LEAST_GAP * np.cosh(gaps)]).cumsum()
        loadings = np.exp(-self._years[:, None] * kappa)
        from_anchors = np.linalg.inv(loadings[:n])

        lower = np.zeros((n, n))
        lower[pairs(n)[:2]] = entries
        shocks = from_anchors @ lower
        covariance = shocks @ shocks.T

        # The rows of g are by factor, then by pair of factors.
        g, g_slope = accrued(np.concatenate([kappa, (kappa[:, None] + kappa).ravel()]), self._years)
        convexity = 0.5 * covariance.ravel() @ g[n:]
        to_bend = np.concatenate([-loadings[n] @ from_anchors, [1.0]]) / _BEND_UNIT
        to_shape = np.concatenate([self._to_slopes, [to_bend]])
        from_shape = np.linalg.inv(to_shape @ g[:n].T)
        neutral_drift = from_shape @ (shape - to_shape @ convexity)

        drifts = np.zeros((2, n))
        drifts[0, :1] = drift
        drifts[1] = neutral_drift
        drifts[:, 0] += kappa[0] * self.level
        deviations = _SMALL_NOISE * np.sinh(noise) if self.vanishing else np.exp(noise)

        def chain(by: Factors) -> Floats:
            by_shape = by.neutral_drift @ from_shape
            by_curve = -by_shape @ to_shape
            by_covariance = by.covariance + 0.5 * (g[n:] @ by_curve).reshape(n, n)
            by_lower = 2 * from_anchors.T @ by_covariance @ shocks
            curve = neutral_drift @ g[:n] + convexity
            by_loadings = by_shape[-1] * to_bend[:, None] * (from_anchors @ curve[:n])
            by_loadings[:n] -= by_lower @ shocks.T
            by_rates = g_slope @ by_curve
            by_kappa = (
                by.kappa
                + neutral_drift * by_rates[:n]
                + (covariance * by_rates[n:].reshape(n, n)).sum(axis=1)
                - self._years @ (by_loadings * loadings)
            )
            onward = by_kappa[::-1].cumsum()[::-1]  # a gap moves every later kappa
            by_root = 2 * root * (onward[0] + self.level * (by.drift[0] + by.neutral_drift[0]))
            by_gaps = LEAST_GAP * np.sinh(gaps) * onward[1:]
            by_entries = by_lower[pairs(n)[:2]]
            growth = _SMALL_NOISE**2 * np.sinh(2 * noise) if self.vanishing else 2 * deviations**2
            parts = [by_root, by_gaps, by.drift[:1], by_shape, by_entries, growth * by.noise, by.seasons]
            return np.concatenate(parts)

        return Factors(kappa, drifts[0], drifts[1], covariance, deviations**2, seasons), chain

    def start(self, kappas: Floats, volatility: float, noise: float, seasons: Floats) -> Floats:
        """Uncorrelated factors without drift, on a flat curve. `kappas` are those of all but the first."""
        n = self.factors
        root = np.full(int(self.reverting), 0.2)
        gaps = np.arccosh(np.diff(kappas, prepend=0.0) / LEAST_GAP)
        loadings = np.exp(-self._years[:n, None] * (root @ root + np.append(0.0, kappas)))
        lower = np.linalg.qr(volatility * loadings.T).R.T
        noises = np.full(self.groups, np.arcsinh(noise / _SMALL_NOISE) if self.vanishing else np.log(noise))
        return np.concatenate([root, gaps, np.zeros(n + 1), lower[pairs(n)[:2]], noises, seasons])

    def parted(self, theta: Floats, gap: float) -> Floats:
        """The same anchors, with kappas that lie at least so far apart."""
        gaps = self._parts[1]
        parted = theta.copy()
        least = np.arccosh(gap / LEAST_GAP)
        parted[gaps] = np.copysign(np.maximum(np.abs(theta[gaps]), least), theta[gaps])
        return parted

    @cached_property
    def scale(self) -> Floats:
        """A large step in each free parameter."""
        return np.repeat([0.3, 0.7, 0.5, 0.5, 0.2, 0.7, 0.05], self._sizes)

    @cached_property
    def roots(self) -> Ints:
        """The places of the free parameters whose sign means nothing, and which may be zero."""
        is_root = [True, True, False, False, False, self.vanishing, False]
        return np.flatnonzero(np.repeat(is_root, self._sizes))
