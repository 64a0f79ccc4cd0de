"""What `regressor` learns from, by bar. No change is taken between two contracts."""

import numpy as np

from backtest import Floats, History
from backtest_strategies.contracts import logs


def on_curves(curves: Floats, ranks: Floats) -> Floats:
    """Each row of `curves` (rows, 1 + contracts) at its own rank, which may be fractional.

    Prices are linear between the quoted contracts. Beyond the last, that one stands for the rest.
    """
    rows = np.arange(len(curves))
    columns = np.arange(curves.shape[1])
    quoted = ~np.isnan(curves) & (columns > 0)
    below = np.where(quoted & (columns <= ranks[:, None]), columns, 0).max(axis=1)
    later = quoted & (columns >= ranks[:, None])
    above = np.where(later.any(axis=1), later.argmax(axis=1), below)
    share = (ranks - below) / np.maximum(above - below, 1)
    prices = curves[rows, below] + share * (curves[rows, above] - curves[rows, below])
    return np.where(below > 0, prices, np.nan)


def changes(history: History, rank: int, horizon: int) -> Floats:
    """(bars - horizon,): the log change from each bar on, of the contract that ends up at `rank`."""
    start = history.curve[:-horizon, 0]
    if rank:
        start = on_curves(history.curve[:-horizon], rank + history.rolls[horizon:] - history.rolls[:-horizon])
    return logs(history.curve[horizon:, rank]) - logs(start)


def lagged_returns(history: History, rank: int, lags: int) -> Floats:
    """(bars, lags): the return into each bar, into the bar before it, and so on."""
    padded = np.concatenate([np.full(lags, np.nan), changes(history, rank, 1)])
    return np.lib.stride_tricks.sliding_window_view(padded, lags)[:, ::-1]


def slope_rank(history: History) -> int | None:
    """The contract nearest to a year after F1, of those that most bars quote; None if there is only F1.

    Two contracts a year apart share their season, which then drops out of the slope.
    """
    gaps = history.maturities[:, 2:] - history.maturities[:, 1:2]
    counts = (~np.isnan(gaps)).sum(axis=0)
    if not counts.any():
        return None
    usual = np.flatnonzero(counts >= 0.9 * counts.max())
    return 2 + int(usual[np.abs(np.nanmean(gaps[:, usual], axis=0) - 1).argmin()])


def slopes(history: History, rank: int) -> Floats:
    """(bars,): from F1 to that contract, in log points a year. Where it is missing, to the last before it."""
    ranks = np.full(len(history), float(rank))
    years = on_curves(history.maturities, ranks) - history.maturities[:, 1]
    rise = logs(on_curves(history.curve, ranks)) - logs(history.curve[:, 1])
    return rise / np.where(years > 0, years, np.nan)


def seasons(history: History) -> Floats:
    """(bars, 2): the sine and cosine of the time of year."""
    angles = 2 * np.pi * (history.dates - history.dates.astype("M8[Y]")).astype(float) / 365.25
    return np.column_stack([np.sin(angles), np.cos(angles)])
