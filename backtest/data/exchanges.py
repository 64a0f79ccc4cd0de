"""The holidays and expiry rules of the exchanges."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import holidays
import numpy as np

from backtest.api.history import Days

_YEARS = range(1980, 2071)
# Days on which the stock exchange closed, for a funeral or a storm, while oil futures settled.
_NYMEX_OPEN = {date(2007, 1, 2), date(2012, 10, 29), date(2012, 10, 30), date(2018, 12, 5), date(2025, 1, 9)}


@dataclass(frozen=True)
class Exchange:
    closed: Callable[[], Days]
    """Days without a settlement."""
    expiries: Callable[[Days], Days]
    """The last trading day of each delivery month."""


def _days(dates: Iterable[date]) -> Days:
    return np.array(sorted(dates), dtype="M8[D]")


@cache
def _nymex_closed() -> Days:
    return _days(set(holidays.financial_holidays("NYSE", years=_YEARS)) - _NYMEX_OPEN)


def _wti_expiries(months: Days) -> Days:
    """Three business days before the last business day up to the 25th of the month before delivery."""
    # Until 2012 the exchange did not count the day after Thanksgiving, nor Christmas Eve 2007.
    novembers = np.array([f"{year}-11" for year in range(_YEARS[0], 2013)], "M8[M]").astype("M8[D]")
    fridays = np.busday_offset(novembers, 3, roll="forward", weekmask="Thu") + 1
    skipped = np.concatenate([_nymex_closed(), fridays, _days([date(2007, 12, 24)])])
    twenty_fifths: Days = (months - 1).astype("M8[D]") + 24
    return np.asarray(np.busday_offset(twenty_fifths, -3, roll="backward", holidays=skipped))


@cache
def _english_holidays() -> dict[date, str]:
    return dict(holidays.country_holidays("GB", subdiv="ENG", years=_YEARS, language="en_GB"))


@cache
def _ice_closed() -> Days:
    """ICE trades through bank holidays, but for Good Friday, Christmas and New Year's Day."""
    fixed = [date(year, month, day) for year in _YEARS for month, day in ((1, 1), (12, 25))]
    observed = [day + timedelta(day.weekday() == 6) for day in fixed]
    return _days(observed + [day for day, name in _english_holidays().items() if "Good Friday" in name])


def _brent_expiries(months: Days) -> Days:
    """Up to February 2016, the business day before the 15th day before delivery.

    From March 2016, the last business day of the second month before; one earlier at New Year.
    """
    skipped = _days(_english_holidays())
    old = np.busday_offset(months.astype("M8[D]") - 15, -1, roll="backward", holidays=skipped)
    before_new_year = months.astype(np.int64) % 12 == 1
    month_ends = (months - 1).astype("M8[D]") - 1
    new = np.busday_offset(month_ends, -before_new_year.astype(np.int64), roll="backward", holidays=skipped)
    return np.asarray(np.where(months >= np.datetime64("2016-03"), new, old))


EXCHANGES = {
    "nymex-cl": Exchange(_nymex_closed, _wti_expiries),
    "ice-brent": Exchange(_ice_closed, _brent_expiries),
}
