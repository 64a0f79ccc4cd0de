"""`Likelihood.ascend` for Jin's model, whose filter is so quick that calls from Python would add a half."""

from typing import Any

import numpy as np

from backtest import Floats
from backtest_strategies.compiled import compiled
from backtest_strategies.statespace.bfgs import Searches, advance
from backtest_strategies.statespace.jin import LANES, chain, fill
from backtest_strategies.statespace.kernel import backward, forward

Arguments = tuple[Any, ...]


@compiled
def ascend(
    searches: Searches, scale: Floats, to_fill: Arguments, to_forward: Arguments, sums: Floats,
    to_backward: Arguments, to_chain: Arguments,
) -> None:  # fmt: skip
    trials = np.empty(searches.theta.shape)
    logliks = np.empty(len(trials))
    gradients = np.empty(trials.shape)
    count = advance(searches, scale, logliks[:0], gradients, trials)
    while count:
        for first in range(0, count, LANES):
            fill(trials[:count], first, *to_fill)
            forward(*to_forward)
            sums.fill(0.0)
            backward(*to_backward)
            chain(trials[:count], first, logliks, gradients, *to_chain)
        count = advance(searches, scale, logliks[:count], gradients, trials)
