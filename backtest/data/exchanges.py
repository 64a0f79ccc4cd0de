"""The built-in calendars: each market's delivery months, holidays and expiry rule."""

from collections.abc import Iterable
from datetime import date, timedelta
from functools import cache

import numpy as np

from backtest.api.history import Days
from backtest.api.hooks import hookimpl
from backtest.api.plugin import Exchange
from backtest.errors import InputError, describe
from backtest.market.dating import DAY, MONTH

_YEARS = range(1970, 2071)
_EPOCH = date(1970, 1, 1).toordinal()


def _dates(text: str) -> frozenset[date]:
    return frozenset(map(date.fromisoformat, text.split()))


def as_days(dates: Iterable[date]) -> Days:
    # NumPy is ten times slower with a date than with its number of days since 1970.
    days = [day.toordinal() - _EPOCH if type(day) is date else day for day in dates]
    return np.unique(np.array(days, dtype="M8[D]"))


def _failure(exchange: Exchange, error: Exception) -> InputError:
    return InputError(f"the calendar {type(exchange).__name__} failed: {describe(error)}.")


def closed_days(exchange: Exchange | None) -> tuple[Days, Days]:
    """Every day without a settlement, and those of them that were unforeseen."""
    if exchange is None:
        return as_days([]), as_days([])
    try:
        closures = as_days(exchange.closures())
        return np.union1d(as_days(exchange.holidays()), closures), closures
    except Exception as error:
        raise _failure(exchange, error) from error


def expiries_by_rule(exchange: Exchange, months: Days) -> Days:
    try:
        expiries = np.array(exchange.expiries(months.copy()), dtype="M8[D]")
        if expiries.shape != months.shape or np.isnat(expiries).any():
            raise InputError("`expiries` should return one day for each month")
    except Exception as error:
        raise _failure(exchange, error) from error
    return expiries


# The stock exchange closed on these days for a funeral, a storm, a blackout or an attack.
_STOCK_CLOSURES = _dates(
    "1972-12-28 1973-01-25 1977-07-14 1985-09-27 1994-04-27 2001-09-11 2001-09-12 2001-09-13 2001-09-14 "
    "2004-06-11 2007-01-02 2012-10-29 2012-10-30 2018-12-05 2025-01-09"
)
_NYMEX_CLOSURES = _dates("1994-04-27 1996-01-08 2001-09-11 2001-09-12 2001-09-13 2004-06-11")
_CBOT_CLOSURES = _dates(
    "1972-12-28 1973-01-25 1980-01-07 1980-01-08 1992-04-13 1992-04-14 1994-04-27 2001-09-12 2004-06-11 "
    "2007-01-02"
)
# Days beside a holiday that the trading floors took off too.
_NYMEX_BRIDGES = _dates(
    "1984-12-24 1984-12-31 1985-07-05 1985-12-24 1986-07-03 1986-12-26 1989-07-03 1990-12-24 1992-12-24 "
    "1993-12-31 1995-07-03 1996-07-05 1999-12-31 2000-01-03 2001-12-24 2002-07-05 2003-12-26 2004-01-02 "
    "2004-12-31 2006-07-03"
)
_CBOT_BRIDGES = _dates("1980-12-26 1982-12-31 1993-12-31 1999-12-31 2001-12-24 2002-12-24 2004-12-31")


@cache
def _us_holidays() -> frozenset[date]:
    import holidays

    return frozenset(holidays.financial_holidays("NYSE", years=_YEARS)) - _STOCK_CLOSURES


@cache
def _english_holidays() -> dict[date, str]:
    import holidays

    return dict(holidays.country_holidays("GB", subdiv="ENG", years=_YEARS, language="en_GB"))


def _after_thanksgiving(years: Iterable[int]) -> frozenset[date]:
    novembers = as_days(date(year, 11, 1) for year in years)
    return frozenset((np.busday_offset(novembers, 3, roll="forward", weekmask="Thu") + DAY).tolist())


def _before(days: Days, count: int | np.ndarray, skipped: Iterable[date]) -> Days:
    """So many business days before each day, which itself need not be one."""
    return np.asarray(np.busday_offset(days, -count, roll="forward", holidays=as_days(skipped)))


class _Nymex(Exchange):
    def holidays(self) -> frozenset[date]:
        fridays = _after_thanksgiving(year for year in range(1983, 2006) if year not in (1990, 1991))
        return _us_holidays() | fridays | _NYMEX_BRIDGES

    def closures(self) -> frozenset[date]:
        return _NYMEX_CLOSURES

    def _uncounted(self) -> frozenset[date]:
        """Until 2012, crude oil and gas did not count the day after Thanksgiving even when it traded."""
        return self.holidays() | _after_thanksgiving(range(2006, 2013))


class NymexCrude(_Nymex):
    """WTI: three business days before the last one up to the 25th of the month before delivery."""

    first_year = 1983

    def expiries(self, months: Days) -> Days:
        twenty_sixths = (months - MONTH).astype("M8[D]") + 25 * DAY
        count = np.where(months <= np.datetime64("1985-03"), 5, 3)
        return _before(twenty_sixths, count + 1, self._uncounted() | {date(2007, 12, 24)})


class NymexHeatingOil(_Nymex):
    """Heating oil (ULSD): the last business day of the month before delivery."""

    first_year = 2003

    def expiries(self, months: Days) -> Days:
        return _before(months.astype("M8[D]"), 1, self.holidays())


class NymexGasoline(NymexHeatingOil):
    """RBOB gasoline: the last business day of the month before delivery."""

    first_year = 2006


class NymexGas(_Nymex):
    """Henry Hub natural gas: three business days before the delivery month."""

    first_year = 2004

    def expiries(self, months: Days) -> Days:
        return _before(months.astype("M8[D]"), 3, self._uncounted() | {date(2010, 12, 31)})


class IceBrent(Exchange):
    """Brent: the last business day of the second month before delivery, one earlier at New Year.

    Up to February 2016, the business day before the 15th day before delivery.
    """

    first_year = 2003

    def holidays(self) -> list[date]:
        """ICE trades through bank holidays, but for Good Friday, Christmas and New Year's Day."""
        fixed = [date(year, month, day) for year in _YEARS for month, day in ((1, 1), (12, 25))]
        observed = [day + timedelta(1) if day.weekday() == 6 else day for day in fixed]
        return observed + [day for day, name in _english_holidays().items() if "Good Friday" in name]

    def expiries(self, months: Days) -> Days:
        old = _before(months.astype("M8[D]") - 14 * DAY, 2, _english_holidays())
        count = np.where(months.astype(np.int64) % 12 == 1, 2, 1)
        new = _before((months - MONTH).astype("M8[D]"), count, _english_holidays())
        return np.asarray(np.where(months >= np.datetime64("2016-03"), new, old))


class _Cbot(Exchange):
    def holidays(self) -> frozenset[date]:
        return _us_holidays() | _CBOT_BRIDGES

    def closures(self) -> frozenset[date]:
        return _CBOT_CLOSURES

    def expiries(self, months: Days) -> Days:
        """Before 2000, seven business days before the delivery month's last."""
        old = _before((months + MONTH).astype("M8[D]"), 8, self.holidays())
        new = _before(months.astype("M8[D]") + 14 * DAY, 1, self.holidays())
        return np.asarray(np.where(months >= np.datetime64("2000-01"), new, old))


class CbotCorn(_Cbot):
    """Corn: Mar, May, Jul, Sep and Dec; the business day before the 15th of the delivery month."""

    months = (3, 5, 7, 9, 12)
    first_year = 2000


class CbotWheat(_Cbot):
    """Wheat: Mar, May, Jul, Sep and Dec; the business day before the 15th of the delivery month."""

    months = (3, 5, 7, 9, 12)
    first_year = 1990


class CbotSoybeans(_Cbot):
    """Soybeans: Jan, Mar, May, Jul, Aug, Sep and Nov; the business day before the delivery month's 15th."""

    months = (1, 3, 5, 7, 8, 9, 11)
    first_year = 1974


EXCHANGES: dict[str, type[Exchange]] = {
    "nymex-cl": NymexCrude,
    "nymex-ho": NymexHeatingOil,
    "nymex-rb": NymexGasoline,
    "nymex-ng": NymexGas,
    "ice-brent": IceBrent,
    "cbot-corn": CbotCorn,
    "cbot-wheat": CbotWheat,
    "cbot-soybeans": CbotSoybeans,
}


@hookimpl
def backtest_calendars() -> dict[str, type[Exchange]]:
    return EXCHANGES
