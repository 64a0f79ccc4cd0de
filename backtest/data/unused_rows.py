"""The accounts of a market's files, with the rows that the market leaves out under their reasons."""

from collections.abc import Mapping

import numpy as np

from backtest.accounts import AccountLine
from backtest.api.history import Days
from backtest.data.curve import RankedCurve
from backtest.data.settings import DataSettings
from backtest.data.sources import Series
from backtest.market.dating import bar_meant, count_known
from backtest.market.market import Market
from backtest.reading.entries import Entries


def _days(entries: Entries) -> Days:
    return np.asarray(entries.frame["date"].to_numpy("M8[D]"))


def _from_start_to_end(entries: Entries, settings: DataSettings) -> Entries:
    if settings.start:
        entries = entries.without(_days(entries) < np.datetime64(settings.start), "before `start`")
    if settings.end:
        entries = entries.without(_days(entries) > np.datetime64(settings.end), "after `end`")
    return entries


def _priced(entries: Entries, market: Market, columns: slice) -> Entries:
    """Without the days on which deflating left no price."""
    if not market.real:
        return entries
    priced = market.daily.days[~np.isnan(market.daily.prices[:, columns]).all(axis=1)]
    return entries.without(~np.isin(_days(entries), priced), "no price index for the day")


def _of_spot(entries: Entries, market: Market, settings: DataSettings) -> Entries:
    entries = _from_start_to_end(entries, settings)
    entries = entries.without(_days(entries) > market.daily.days[-1], "after the curve ends")
    entries = _priced(entries, market, slice(0, 1))
    in_no_bar = bar_meant(_days(entries), market.dates, market.frequency) < 0
    return entries.without(in_no_bar, "in no bar of the curve: only for averages and volatility")


def _of_series(entries: Entries, market: Market, name: str) -> Entries:
    """Figures from before the first bar are used too: `History.vintage` reaches back to them."""
    known = count_known(market.figures[name].released, market.days[-1])
    published = entries.frame["released" if "released" in entries.frame else "date"]
    return entries.without(published.rank(method="first") > known, "published after the last bar")


def market_accounts(
    market: Market,
    settings: DataSettings,
    curve: RankedCurve | None,
    spot: Series | None,
    series: Mapping[str, Series],
) -> tuple[AccountLine, ...]:
    lines = []
    if curve:
        quotes = _priced(_from_start_to_end(curve.entries, settings), market, slice(1, None))
        lines += [line.at("futures") for line in (*quotes.accounts(), *curve.expiry_accounts)]
    if spot:
        lines += [line.at("spot") for line in _of_spot(spot.entries, market, settings).accounts()]
    for name in series:
        figures = _of_series(series[name].entries, market, name)
        lines += [line.at(name) for line in figures.accounts("figures")]
    return tuple(lines)
