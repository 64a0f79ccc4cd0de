"""General-to-specific choice of a forecasting equation (section 2.2 of the paper).

The equation predicts y `steps` ahead from a constant, y's latest values and maybe one more regressor.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from backtest import Floats, InputError
from backtest_strategies.regression import complete, newey_west

Criterion = Literal["aic", "bic", "hq"]
_CHI2_4 = 9.487729036781154  # the 5% critical value with four degrees of freedom


@dataclass(frozen=True)
class Equation:
    constant: float
    lags: Floats
    """On y(t), y(t-1), ...; as long as the chosen order, with zeros where a lag was eliminated."""
    weight: float
    """On the further regressor."""
    criterion: Criterion

    def predict(self, y: Floats, extra: float = 0.0) -> float:
        """From the values up to now, oldest first."""
        value = self.constant + self.lags @ y[::-1][: len(self.lags)]
        if self.weight:  # without a weight, `extra` may be missing
            value += self.weight * extra
        return float(value)


def _penalty(criterion: Criterion, n: int) -> float:
    return float({"aic": 2.0, "bic": np.log(n), "hq": 2 * np.log(np.log(n))}[criterion])


def _table(y: Floats, extra: Floats | None, steps: int, order: int) -> Floats:
    """Complete rows of: 1, the further regressor if any, `order` lags, and y `steps` later."""
    padded = np.concatenate([np.full(order - 1, np.nan), y])
    lags = np.lib.stride_tricks.sliding_window_view(padded, order)[:-steps, ::-1]
    if extra is None:
        return complete(np.ones(len(lags)), lags, y[steps:])
    return complete(np.ones(len(lags)), extra[:-steps], lags, y[steps:])


def _estimate(x: Floats, y: Floats, steps: int) -> tuple[Floats, Floats, Floats]:
    """Coefficients, their variances, and residuals. Errors of several steps overlap, hence Newey-West."""
    inverse = np.linalg.pinv(x.T @ x, hermitian=True)
    slopes = inverse @ (x.T @ y)
    errors = y - x @ slopes
    if steps == 1:
        return slopes, np.diag(inverse) * (errors @ errors) / (len(y) - len(slopes)), errors
    return slopes, np.diag(newey_west(x @ inverse * errors[:, None], 2 * (steps - 1))), errors


def is_autocorrelated(x: Floats, errors: Floats, steps: int) -> bool:
    """The LM test at 5%, on the first four lags at which the errors do not overlap by construction."""
    padded = np.concatenate([np.zeros(steps + 3), errors])
    lagged = np.column_stack([padded[k : k + len(errors)] for k in range(4)])
    lagged -= x @ np.linalg.lstsq(x, lagged)[0]
    scores = lagged * errors[:, None]
    if steps == 1:
        covariance = lagged.T @ lagged * np.mean(errors**2)
    else:
        covariance = newey_west(scores, 2 * (steps - 1))
    total = scores.sum(axis=0)
    return bool(total @ np.linalg.pinv(covariance, hermitian=True) @ total > _CHI2_4)


def is_usable(y: Floats, extra: Floats, steps: int) -> bool:
    """Whether a further regressor has enough values to be given a weight."""
    return len(_table(y, extra, steps, 1)) >= 12


def select(
    y: Floats, steps: int, criterion: Criterion, max_lag: int, extra: Floats | None = None
) -> Equation:
    """Choose the order, then eliminate regressors. BIC gives way to HQ if it leaves autocorrelation."""
    # Beside the constant, a very large or small unit would be taken for collinearity.
    unit = float(np.abs(y[~np.isnan(y)]).max(initial=0.0)) or 1.0
    equation = _select(y / unit, steps, criterion, max_lag, None if extra is None else extra / unit)
    return replace(equation, constant=equation.constant * unit)


def _best_order(y: Floats, steps: int, criterion: Criterion, max_lag: int, extra: Floats | None) -> int:
    """The number of lags that the criterion prefers, of as many as the sample allows."""
    fixed = 1 if extra is None else 2
    for longest in range(max_lag, 0, -1):
        table = _table(y, extra, steps, longest)
        if len(table) >= max(8, 3 * (fixed + longest)):
            break
    else:
        raise InputError(f"the window is too short to forecast the yield {steps} months ahead. Raise `size`.")
    # On a common sample, one QR decomposition gives the sum of squares of every order.
    n = len(table)
    orders = np.arange(1, longest + 1)
    projections = np.asarray(np.linalg.qr(table, mode="r"))[:, -1]
    squares = (projections[::-1] ** 2).cumsum()[::-1][fixed + orders]
    scores = np.log(squares + 1e-300) + _penalty(criterion, n) * orders / n
    return int(orders[scores.argmin()])


def _select(y: Floats, steps: int, criterion: Criterion, max_lag: int, extra: Floats | None) -> Equation:
    fixed = 1 if extra is None else 2
    order = _best_order(y, steps, criterion, max_lag, extra)
    table = _table(y, extra, steps, order)
    n = len(table)
    kept = list(range(fixed + order))
    while True:
        slopes, variances, errors = _estimate(table[:, kept], table[:, -1], steps)
        t_squared = slopes[1:] ** 2 / (variances[1:] + 1e-300)
        # Footnote 15, whose T - K + j - 1 is the degrees of freedom left.
        threshold = np.expm1(_penalty(criterion, n) / n) * (n - len(kept))
        if len(kept) == 1 or t_squared.min() >= threshold:
            break
        del kept[1 + t_squared.argmin()]
    if criterion == "bic" and is_autocorrelated(table[:, kept], errors, steps):
        return _select(y, steps, "hq", max_lag, extra)
    coefficients = np.zeros(fixed + order)
    coefficients[kept] = slopes
    weight = 0.0 if extra is None else coefficients[1]
    return Equation(coefficients[0], coefficients[fixed:], weight, criterion)


def iterate(equation: Equation, y: Floats, steps: int) -> Floats:
    """The plug-in forecasts of a one-step equation, equation 7."""
    path = np.concatenate([y, np.empty(steps)])
    for t in range(len(y), len(path)):
        path[t] = equation.predict(path[:t])
    return path[len(y) :]


def predictability(y: Floats, criterion: Criterion, max_lag: int, far: int = 24) -> Floats:
    """Diebold and Kilian's 1 - MSE(j) / MSE(far) for j = 1 to `far`, under the chosen autoregression."""
    equation = replace(select(y, 1, criterion, max_lag), constant=0.0)
    impulse = np.append(np.zeros(len(equation.lags)), 1.0)
    mse = (np.append(1.0, iterate(equation, impulse, far - 1)) ** 2).cumsum()
    return np.asarray(1 - mse / mse[-1])
