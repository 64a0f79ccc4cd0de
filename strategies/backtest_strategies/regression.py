"""The least-squares pieces that several models share, light enough to run at every origin."""

import numpy as np

from backtest import Floats, InputError


def complete(*arrays: Floats) -> Floats:
    """The arrays side by side, without the rows that have a gap."""
    table = np.column_stack(arrays)
    return np.asarray(table[~np.isnan(table).any(axis=1)])


def least_squares(regressors: Floats, outcome: Floats) -> Floats:
    """Coefficients on a constant and `regressors`, over the rows without a gap."""
    table = complete(np.ones(len(outcome)), regressors, outcome)
    if len(table) < table.shape[1] + 2:
        raise InputError(f"the window has only {len(table)} complete rows for a regression. Raise `size`.")
    return np.asarray(np.linalg.lstsq(table[:, :-1], table[:, -1])[0], dtype=float)


def newey_west(scores: Floats, lags: int) -> Floats:
    """The covariance of the column sums of `scores` (rows, k), with Bartlett weights."""
    # Moving sums of lags + 1 rows overlap in exactly those weights.
    totals = np.zeros((len(scores) + 2 * lags + 1, scores.shape[1]))
    totals[lags + 1 : lags + 1 + len(scores)] = scores
    totals = totals.cumsum(axis=0)
    sums = totals[lags + 1 :] - totals[: -lags - 1]
    return sums.T @ sums / (lags + 1)


def chi2_tail(statistic: float, degrees: int) -> float:
    from scipy.special import chdtrc  # slow to import, and workers never need it

    return float(chdtrc(degrees, statistic))
