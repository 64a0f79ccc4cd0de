"""From prices to log returns and back, and the in-sample losses of predicted returns."""

import warnings
from collections.abc import Sequence

import numpy as np

from backtest import Exhibit, Floats, History, Request
from backtest_strategies.contracts import logs

CONTRACTS = (1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 18)


def log_returns(prices: Floats) -> Floats:
    """(bars - 1, columns). A return of `Fn` across a roll spans two contracts, as in the paper."""
    return np.diff(logs(prices), axis=0)


def latest(values: Floats) -> Floats:
    """Each column's last value that is not missing."""
    trailing_gaps = np.isnan(values)[::-1].argmin(axis=0)
    return np.asarray(values[-1 - trailing_gaps, np.arange(values.shape[1])])


def to_prices(history: History, request: Request, returns: Floats) -> Floats:
    """The prices that log `returns` (targets, horizons) lead to."""
    anchors = history.curve[-1].take(request.columns)
    if (anchors <= 0).any():
        warnings.warn(
            "a target's price is not positive, so returns start from its last positive one", stacklevel=1
        )
        anchors = np.exp(latest(logs(history.prices(request.columns))))
    return np.asarray(anchors[:, None] * np.exp(returns))


def in_sample_losses(contracts: Sequence[int], returns: Floats, predicted: Floats) -> Exhibit:
    """Table 2 of the paper. Row t of `predicted` is the prediction of row t of `returns`."""
    errors = np.ma.masked_invalid(returns - predicted)
    size = abs(errors)
    losses = {
        "MAE": size,
        "direction": np.ma.array(returns * predicted > 0, mask=errors.mask),
        "MME under": size ** np.where(returns > predicted, 0.5, 1),
        "MME over": size ** np.where(returns < predicted, 0.5, 1),
        "MAE of no change": abs(np.ma.masked_invalid(returns)),
        "MAE of last return": abs(np.ma.masked_invalid(np.diff(returns, axis=0))),
    }
    columns = {name: [loss.mean(), *loss.mean(axis=0).filled(np.nan)] for name, loss in losses.items()}
    return Exhibit(
        "In-sample losses",
        {"contract": ["all", *(f"F{n}" for n in contracts)]} | columns,
        "Errors of the next bar's log return, with parameters that have seen it. They show no skill.",
    )
