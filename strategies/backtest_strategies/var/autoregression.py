"""The autoregression on plain arrays: y(t) = c + A1 y(t-1) + ... + Ap y(t-p) + e(t)."""

from dataclasses import dataclass

import numpy as np

from backtest import Floats, InputError
from backtest_strategies.regression import complete


@dataclass(frozen=True)
class Autoregression:
    constant: Floats
    """(variables,)"""
    slopes: Floats
    """(variables, lags * variables): A1 to Ap side by side."""
    covariance: Floats
    """Of e(t)."""
    months: int
    """The number that it was estimated on."""

    @property
    def companion(self) -> Floats:
        """Moves the state y(t), ..., y(t-p+1) on by a month."""
        variables, size = self.slopes.shape
        return np.vstack([self.slopes, np.eye(size - variables, size)])


def _runs(table: Floats, length: int) -> Floats:
    """Each run of so many months as one row, its latest month first."""
    if len(table) < length:
        return np.empty((0, length * table.shape[1]))
    return np.hstack([table[length - 1 - lag : len(table) - lag] for lag in range(length)])


def _prior_scales(y: Floats, x: Floats) -> Floats:
    """Each variable's standard error in a regression on its own last value."""
    first_lags = x[:, : y.shape[1]]
    now = y - y.mean(axis=0)
    before = first_lags - first_lags.mean(axis=0)
    errors = now - before * (now * before).sum(axis=0) / np.square(before).sum(axis=0)
    return np.asarray(np.sqrt(np.square(errors).sum(axis=0) / (len(y) - 2)))


def estimate(table: Floats, lags: int, tightness: float | None, prior_means: Floats) -> Autoregression:
    """Least squares on `table` (months, variables), over the runs of months without a gap.

    With a `tightness`, the posterior mean under the Minnesota prior, by the dummy observations of Banbura,
    Giannone and Reichlin (2010). A1 is centred on the diagonal `prior_means` and the rest on zero; entry
    (i, j) of lag l has the deviation tightness sigma(i) / (l sigma(j)). The constant is free.
    """
    variables = table.shape[1]
    rows = complete(_runs(table, lags + 1))
    y = rows[:, :variables]
    x = rows[:, variables:]
    # Beyond one month for each coefficient, the errors' covariance needs one for each variable.
    needed = 10 + variables if tightness else 1 + x.shape[1] + variables + 1
    if len(y) < needed:
        mend = (
            "Raise `size` or lower `lags`" if tightness else "Raise `size`, lower `lags` or set `tightness`"
        )
        raise InputError(
            f"needs {needed + lags} months of the price and every series, for {needed} complete rows at "
            f"{lags} lags, and the window gives {len(y)} rows. {mend}."
        )
    if not np.ptp(x, axis=0).all():
        raise InputError("the price or a series never changes in the window. Leave that series out.")
    centred_y = y - y.mean(axis=0)
    centred_x = x - x.mean(axis=0)
    if tightness:
        weights = np.outer(np.arange(1, lags + 1), _prior_scales(y, x)).ravel() / tightness
        dummies = weights[:, None] * np.eye(x.shape[1], variables) * prior_means
        centred_y = np.vstack([centred_y, dummies])
        centred_x = np.vstack([centred_x, np.diag(weights)])
    units = np.linalg.norm(centred_x, axis=0)  # so that no series' unit passes for collinearity
    slopes = np.linalg.lstsq(centred_x / units, centred_y)[0].T / units
    errors = centred_y - centred_x @ slopes.T
    covariance = errors.T @ errors / (len(errors) - x.shape[1] - 1)
    return Autoregression(y.mean(axis=0) - slopes @ x.mean(axis=0), slopes, covariance, len(y))


def expect(model: Autoregression, table: Floats, months: int) -> Floats:
    """(1 + months, variables): the table's last month and those after it, given every value in the table.

    From the last run of months without a gap, a Kalman filter takes in whatever the later months have.
    """
    variables, size = model.slopes.shape
    lags = size // variables
    runs = _runs(table, lags)
    complete_runs = np.flatnonzero(~np.isnan(runs).any(axis=1))
    if not len(complete_runs):
        raise InputError(f"the window has no {lags} months in a row without a gap. Lower `lags`.")
    companion = model.companion
    state = runs[complete_runs[-1]]
    covariance = np.zeros((size, size))
    drift = np.append(model.constant, np.zeros(size - variables))
    for month in runs[complete_runs[-1] + 1 :, :variables]:
        state = drift + companion @ state
        covariance = companion @ covariance @ companion.T
        covariance[:variables, :variables] += model.covariance
        for variable in np.flatnonzero(~np.isnan(month)):
            # A variable that those before it fix exactly has nothing to add.
            if covariance[variable, variable] > 1e-12 * model.covariance[variable, variable]:
                gain = covariance[:, variable] / covariance[variable, variable]
                state = state + gain * (month[variable] - state[variable])
                covariance = covariance - np.outer(gain, covariance[variable])
    path = [state[:variables]]
    for _ in range(months):
        state = drift + companion @ state
        path.append(state[:variables])
    return np.array(path)
