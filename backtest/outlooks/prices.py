"""The prices behind a round: how each target has moved, and how old its latest price is."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from backtest.errors import counted, listing
from backtest.market.dating import frequency_of
from backtest.market.market import Market
from backtest.notices import Notice, caution
from backtest.targets.daily import daily_sum
from backtest.targets.target import Target

_OLD_AFTER = {"daily": 7, "weekly": 14, "monthly": 45}
"""Days, by how often the files have a price. Each allows for a holiday and a late release."""


def _up_to_latest_origin(target: Target, markets: Mapping[str, Market]) -> pd.Series:
    days, prices = daily_sum(target.definition, markets)
    return pd.Series(prices, days.astype("M8[s]")).loc[: target.origins[-1]]


def history(target: Target, markets: Mapping[str, Market]) -> pd.Series:
    """By day, up to the prices of the latest origin. A strip has a price only at the origins."""
    prices = _up_to_latest_origin(target, markets)
    if not target.definition.has_strip:
        return prices
    days = np.minimum(target.origins.astype("M8[s]"), prices.index.to_numpy()[-1])
    return pd.Series(target.last[:, 0], days).dropna()


def price_table(targets: Sequence[Target], markets: Mapping[str, Market], today: date) -> pd.DataFrame:
    rows = []
    for target in targets:
        days = _up_to_latest_origin(target, markets).index
        age = (today - days[-1].date()).days
        is_old = age > _OLD_AFTER[frequency_of(days.to_numpy("M8[D]"))]
        price = history(target, markets).get(days[-1], np.nan)
        rows.append((target.definition.name, days[-1], price, age, is_old))
    return pd.DataFrame(rows, columns=["target", "date", "price", "age", "old"])


def about_old_prices(prices: pd.DataFrame) -> Iterator[Notice]:
    for (day, age), rows in prices[prices["old"]].groupby(["date", "age"]):
        yield caution(
            f"The latest prices of {listing(rows['target'], 6)} are of {day:%F}, {counted(age, 'day')} old.",
            "Supply newer ones, or give that day as --as-of. `backtest outlook today` fetches WTI's.",
        )
