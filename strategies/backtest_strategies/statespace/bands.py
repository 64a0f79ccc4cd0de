"""Normal quantiles and standard errors, in the shapes that the framework takes."""

from collections.abc import Mapping
from functools import cache
from statistics import NormalDist

import numpy as np

from backtest import Floats
from backtest_strategies.statespace.system import States


@cache
def _scores(levels: tuple[float, ...]) -> Floats:
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def normal_quantiles(means: Floats, variances: Floats, levels: tuple[float, ...]) -> Floats:
    """The shape of `means`, with a last axis for `levels`."""
    return means[..., None] + np.sqrt(variances)[..., None] * _scores(levels)


def named_states(states: States, names: Mapping[str, int]) -> dict[str, tuple[Floats, Floats]]:
    """Values and standard errors by name, given each name's place in the state."""
    means, variances = states.project(np.eye(states.means.shape[1]))
    return {name: (means[:, n], np.sqrt(variances[:, n])) for name, n in names.items()}
