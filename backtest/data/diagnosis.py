"""What looks wrong in a table of prices."""

import numpy as np
import pandas as pd

from backtest.data.sources import spacing
from backtest.errors import counted, listing

_NEAR = 12  # a vendor that repeats a day may still update the far contracts
_JUMP = 10  # typical changes; about 7 standard deviations of normal ones


def oddities(prices: pd.DataFrame) -> list[str]:
    """Sentences on gaps, repeated days, non-positive prices and jumps, for prices indexed by date."""
    prices = prices.dropna(how="all")
    days, found = prices.index.to_numpy("M8[D]"), []
    lengths = np.diff(days).astype(int)
    if (long := np.flatnonzero(lengths > max(5, 1.6 * spacing(days)))).size:
        gaps = (f"{days[n]} to {days[n + 1]}" for n in long[np.argsort(-lengths[long], kind="stable")])
        found.append(f"{counted(len(long), 'gap')} between rows, the longest first: {listing(gaps, 3)}.")
    counts = prices.notna().sum(axis=1)
    changes = prices.diff()
    near = changes.iloc[:, :_NEAR]
    still = (near.fillna(0) == 0).all(axis=1) & (near.notna().sum(axis=1) >= min(2, near.shape[1]))
    size = changes.abs() / prices.shift().abs()
    typical = size.where(size > 0).rolling(61, center=True, min_periods=5).median()
    for rows, what in (
        (
            counts < counts.rolling(11, center=True, min_periods=1).median() / 2,
            "with under half the usual quotes",
        ),
        (still, "repeating the row before"),
        ((prices <= 0).any(axis=1), "with a non-positive price"),
        (
            ((size > _JUMP * typical) & (size > 0.1)).any(axis=1),
            f"with a jump of over {_JUMP} typical changes",
        ),
    ):
        if rows.any():
            found.append(f"{counted(rows.sum(), 'row')} {what}: {listing(days[rows.to_numpy()], 12)}.")
    return found
