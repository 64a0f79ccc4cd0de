"""The origin of an outlook: the last bar with prices, whatever the study's own origins."""

from collections.abc import Mapping, Sequence

import numpy as np

from backtest.engine.origins import AskedOrigins
from backtest.engine.rounds import priced_dates
from backtest.market.dating import DAY, MAX_AGE
from backtest.market.market import Market
from backtest.study.schema import BacktestSettings
from backtest.targets.definitions import Definition


def _with_origin(asked: AskedOrigins, market: Market, date: np.datetime64, reach: int) -> AskedOrigins:
    """With the bar of this date, unless a round up to `reach` days later is made from it already."""
    origins = market.dates[asked.bars[asked.is_open]]
    if ((date <= origins) & (origins <= date + reach * DAY)).any():
        return asked
    bar = np.searchsorted(market.dates, date)
    others = asked.only(asked.bars != bar)
    place = np.searchsorted(others.days, date)
    return AskedOrigins(
        np.insert(others.days, place, date),
        np.insert(others.bars, place, bar),
        np.insert(others.reasons, place, ""),
    )


def with_latest_origins(
    asked: Mapping[str, AskedOrigins],
    markets: Mapping[str, Market],
    definitions: Sequence[Definition],
    settings: BacktestSettings,
) -> dict[str, AskedOrigins]:
    """By market. A target whose prices end a few days before another's shares that one's round."""
    last_dates = {}
    for definition in definitions:
        dates = priced_dates(definition, markets)
        if len(dates):
            last_dates[definition] = dates[-1]
    reach = MAX_AGE if settings.has_rounds else 0
    extended = dict(asked)
    for definition in sorted(last_dates, key=last_dates.__getitem__, reverse=True):
        for name in definition.markets:
            extended[name] = _with_origin(extended[name], markets[name], last_dates[definition], reach)
    return extended
