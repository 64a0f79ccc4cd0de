"""The prices behind a round: how each target has moved, and how old its latest price is."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd

from backtest.api.prices import name_of
from backtest.data.settings import DataSettings
from backtest.errors import counted, listing
from backtest.evaluation.outside.cautions import REVISION
from backtest.market.dating import MAX_AGE, bar_date, frequency_of
from backtest.market.market import Market
from backtest.notices import Notice, caution
from backtest.targets.daily import daily_sum
from backtest.targets.target import Target

_OLD_AFTER = {"daily": MAX_AGE, "weekly": 14, "monthly": 45}
"""Days, by how often the files have a price. Each allows for a holiday and a late release."""
_RECENT = 10
"""Rows of the curve, which show what contracts it usually has."""
_LACKING = 0.25
"""The share of those contracts that thin trading may leave without a quote."""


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
        frequency = frequency_of(days.to_numpy("M8[D]"))
        until = pd.Timestamp(bar_date(days[-1:].to_numpy("M8[D]"), frequency)[0])
        age = max((today - until.date()).days, 0)
        is_old = age > _OLD_AFTER[frequency]
        price = history(target, markets).get(days[-1], np.nan)
        rows.append((target.definition.name, days[-1], price, age, is_old, until))
    return pd.DataFrame(rows, columns=["target", "date", "price", "age", "old", "until"])


def about_old_prices(prices: pd.DataFrame) -> Iterator[Notice]:
    for (day, age), rows in prices[prices["old"]].groupby(["date", "age"]):
        yield caution(
            f"The latest prices of {listing(rows['target'], 6)} are of {day:%F}, {counted(age, 'day')} old.",
            "Supply newer ones, or give that day as --as-of.",
        )


def about_hindsight(prices: pd.DataFrame, tables: Sequence[DataSettings], as_of: date) -> Iterator[Notice]:
    """Of what may have come out after `as_of`, though its date does not say so."""
    day = pd.Timestamp(as_of)
    is_monthly = prices["date"].dt.is_month_start & prices["until"].dt.is_month_end
    whole_months = prices[is_monthly & (prices["until"] > day)]
    if len(whole_months):
        yield caution(
            f"The row of {day:%Y-%m}-01 may stand for its whole month, which was not over on {as_of}. "
            f"If so, the round of {listing(whole_months['target'], 6)} looks ahead.",
            "Give a month's last day as --as-of.",
        )
    for base in sorted({table.base for table in tables if table.base and table.base > as_of}):
        yield caution(
            f"Prices are in the money of {base}, by a figure of the index that was not known on {as_of}.",
            "Set `base` to that day or an earlier one.",
        )


def about_partial_curve(market: Market) -> Iterator[Notice]:
    """The newest row may have been saved before all its settlements were in."""
    is_quoted = ~np.isnan(market.daily.prices[:, 1:])
    rows = np.flatnonzero(is_quoted.any(axis=1))
    if len(rows) <= _RECENT:
        return
    usual = is_quoted[rows[-1 - _RECENT : -1]].all(axis=0)
    lacking = 1 + np.flatnonzero(usual & ~is_quoted[rows[-1]])
    if len(lacking) > max(1, _LACKING * usual.sum()):  # a roll may cost it the last one
        yield caution(
            f"The curve of {market.daily.days[rows[-1]]} lacks {len(lacking)} of the {usual.sum()} contracts "
            f"that it had before ({listing(map(name_of, lacking.tolist()), 3)}). "
            "The round rests on the others.",
            "Supply them, or give the day before as --as-of.",
        )


def about_other_prices(
    previous: pd.DataFrame, targets: Sequence[Target], markets: Mapping[str, Market]
) -> Iterator[Notice]:
    """Of a last published round whose latest price is not the one that its target now has for that day."""
    for target in targets:
        name = target.definition.name
        rows = previous[previous["target"] == name]
        if rows.empty:
            continue
        day, published = rows.iloc[0][["prices_of", "latest_price"]]
        prices = history(target, markets)
        then = prices.loc[day:day] if target.definition.has_strip else prices.loc[:day]
        if len(then) and abs(then.iloc[-1] - published) > REVISION * then.tail(_RECENT).abs().max():
            yield caution(
                f"The record's last round of {name} started from {published:.6g} on {day:%F}, for which this "
                f"study has {then.iloc[-1]:.6g}. So the record may be of another market, target or unit, and "
                "then its changes and errors are wrong.",
                "Unless that price was revised, give this study a record of its own in [outlook] published.",
            )
