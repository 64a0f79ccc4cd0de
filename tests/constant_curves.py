"""Curves on which the right answers are known."""

from functools import cache

import numpy as np
import pandas as pd

from backtest import Fit
from backtest.data.exchanges import EXCHANGES, closed_days
from backtest.market.reveal import Reveal
from backtest_strategies.naive import Futures


@cache
def _constant_quotes(calendar, start, end, depth):
    exchange = EXCHANGES[calendar]()
    months = np.arange(np.datetime64(start, "M"), np.datetime64(end, "M") + np.timedelta64(60, "M"))
    months = months[np.isin(months.astype(int) % 12 + 1, exchange.months)]
    expiries = exchange.expiries(months)
    days = pd.bdate_range(start, end).to_numpy("M8[D]")
    days = np.setdiff1d(days, closed_days(exchange)[0])
    places = (np.searchsorted(expiries, days)[:, None] + np.arange(depth)).ravel()
    prices = np.random.default_rng(0).integers(4000, 9000, len(months)) / 100
    return pd.DataFrame(
        {
            "date": np.repeat(days, depth),
            "rank": np.tile(np.arange(1, depth + 1), len(days)),
            "contract": months[places].astype(str),
            "expiry": expiries[places],
            "settle": prices[places],
        }
    )


def constant_quotes(calendar="nymex-cl", start="2009-01-01", end="2011-12-31", depth=16):
    """A long table in which each contract keeps one price, unrelated to its neighbours'."""
    return _constant_quotes(calendar, start, end, depth).copy()


SHAPES = {
    "positions": lambda quotes: quotes.pivot(index="date", columns="rank", values="settle").add_prefix("F"),
    "positions with expiries": lambda quotes: quotes[["date", "rank", "expiry", "settle"]],
    "names": lambda quotes: quotes[["date", "contract", "settle"]],
    "names with expiries": lambda quotes: quotes[["date", "contract", "expiry", "settle"]],
    "expiries alone": lambda quotes: quotes[["date", "expiry", "settle"]],
}


def questions(market, horizons, targets=("F1", "F2"), last=None):
    """The history and the request at each bar."""
    last = len(market) - 1 if last is None else last
    reveal, columns = Reveal(market, 0, last), tuple(0 if one == "spot" else int(one[1:]) for one in targets)
    for bar in range(last + 1):
        yield reveal.history(0, bar), market.request(bar, targets, columns, horizons)


def wrong_share(market, horizons, skip=0, **options):
    """Of the forecasts of F1 and F2 by `futures` from bar `skip` on, the share that miss their actual."""
    model, actuals, wrong = Futures(**options), market.curve[:, 1:3].copy(), []
    if market.unfinished[1] is not None:
        actuals[market.unfinished[1]] = np.nan
    for bar, (history, request) in enumerate(
        questions(market, horizons, last=len(market) - 1 - horizons[-1])
    ):
        actual = actuals[bar + np.array(horizons)].T
        if bar >= skip:
            wrong += list(~np.isclose(model.forecast(history, request, Fit()), actual, rtol=1e-9)[actual > 0])
    assert len(wrong) > 20
    return np.mean(wrong)
