"""What looks wrong in a table of prices."""

import numpy as np
import pandas as pd

from backtest.api.history import Days
from backtest.errors import counted, listing
from backtest.market.dating import spacing

_NEAR = 12  # a vendor that repeats a day may still update the far contracts
_JUMP = 10  # typical changes; about 7 standard deviations of normal ones


def oddities(prices: pd.DataFrame) -> list[str]:
    """Sentences on gaps, repeated days, non-positive prices and jumps, for prices indexed by date."""
    prices = prices.dropna(how="all")
    days = prices.index.to_numpy("M8[D]")
    sentences = _gaps(days)
    odd_rows = {
        "with under half the usual quotes": _thin(prices),
        "repeating the row before": _unchanged(prices),
        "with a non-positive price": (prices <= 0).any(axis=1),
        f"with a jump of over {_JUMP} typical changes": _jumps(prices),
    }
    for what, rows in odd_rows.items():
        if rows.any():
            sentences.append(f"{counted(rows.sum(), 'row')} {what}: {listing(days[rows.to_numpy()], 12)}.")
    return sentences


def _gaps(days: Days) -> list[str]:
    lengths = np.diff(days).astype(int)
    long = np.flatnonzero(lengths > max(5, 1.6 * spacing(days)))
    if not len(long):
        return []
    longest_first = long[np.argsort(-lengths[long], kind="stable")]
    gaps = [f"{days[row]} to {days[row + 1]}" for row in longest_first]
    return [f"{counted(len(long), 'gap')} between rows, the longest first: {listing(gaps, 3)}."]


def _thin(prices: pd.DataFrame) -> pd.Series:
    counts = prices.notna().sum(axis=1)
    return counts < counts.rolling(11, center=True, min_periods=1).median() / 2


def _unchanged(prices: pd.DataFrame) -> pd.Series:
    changes = prices.iloc[:, :_NEAR].diff()
    enough = changes.notna().sum(axis=1) >= min(2, changes.shape[1])
    return enough & (changes.fillna(0) == 0).all(axis=1)


def _jumps(prices: pd.DataFrame) -> pd.Series:
    size = prices.diff().abs() / prices.shift().abs()
    typical = size.where(size > 0).rolling(61, center=True, min_periods=5).median()
    return ((size > _JUMP * typical) & (size > 0.1)).any(axis=1)
