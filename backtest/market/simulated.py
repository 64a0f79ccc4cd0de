"""A made-up market, for trying forecasters without any data."""

import numpy as np

from backtest.api.history import Floats
from backtest.market.calendar import DAYS_PER_YEAR, Calendar
from backtest.market.dating import DAY
from backtest.market.market import Daily, Figures, Market, Unfinished
from backtest.market.schedule import Schedule

_BARS = 260
_CONTRACTS = 24


def simulated_market() -> Market:
    """Five years of weekly bars: spot, 24 monthly contracts, and the series `rate`, `sp500` and `cpi`."""
    random = np.random.default_rng(0)
    dates = np.datetime64("2010-01-01") + 7 * np.arange(_BARS) * DAY
    months = np.arange(np.datetime64("2010-01"), np.datetime64("2030-01"))
    expiries = months.astype("M8[D]") - 10 * DAY
    fronts = np.searchsorted(expiries, dates)
    days_left = (expiries[fronts[:, None] + np.arange(_CONTRACTS)] - dates[:, None]).astype(float)
    years = np.column_stack([np.zeros(_BARS), days_left / DAYS_PER_YEAR])
    logs = np.log(70) + random.normal(0, 0.002, years.shape)
    for speed, volatility in ((0.0, 0.025), (0.8, 0.025), (4.0, 0.015)):
        factor = random.normal(0, volatility, _BARS)
        for bar in range(1, _BARS):
            factor[bar] += np.exp(-speed / 52) * factor[bar - 1]
        logs += factor[:, None] * np.exp(-speed * years)

    def walk(level: float, drift: float, volatility: float) -> Floats:
        return np.asarray(level * np.exp(random.normal(drift, volatility, _BARS).cumsum()))

    series = {"rate": walk(3, 0, 0.02), "sp500": walk(1500, 1e-3, 0.02), "cpi": walk(220, 4e-4, 3e-4)}
    schedule = Schedule(months, expiries, np.zeros(len(months), bool))
    prices = np.exp(logs)
    rolls = fronts.astype(float)
    return Market(
        dates=dates,
        curve=prices,
        maturities=years,
        closes=prices,
        close_maturities=years,
        series=series,
        figures={name: Figures(dates, dates, values) for name, values in series.items()},
        frequency="weekly",
        aggregate="last",
        calendar=Calendar(np.array([], "M8[D]"), schedule),
        days=dates,
        times=dates.astype(float),
        row_days=np.full(_BARS, np.nan),
        fronts=rolls,
        close_fronts=rolls,
        unfinished=Unfinished(),
        daily=Daily(dates, prices, rolls),
    )
