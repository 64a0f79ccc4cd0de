"""Yahoo Finance, through yfinance."""

import time
from datetime import date
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, StringConstraints, model_validator

from backtest import InputError, Source
from backtest_plugins.sources.services import MONTH_CODES, Root, contract_name, import_extra, json_object

CHARTS = "https://query2.finance.yahoo.com/v8/finance/chart"
_ZONE = "America/New_York"
_SILENCE_SECONDS = 30
_LONGEST_GAP = 12
"""Months without a contract, after which there are no more. Far out, some markets list only Decembers."""
_ROOTS = {
    "NYM": ("CL", "BZ", "NG", "HO", "RB", "PL", "PA"),
    "CMX": ("GC", "SI", "HG"),
    "CBT": ("ZC", "ZS", "ZW", "ZL", "ZM", "ZO", "ZR", "KE"),
    "NYB": ("KC", "SB", "CC", "CT", "OJ"),
    "CME": ("LE", "HE", "GF"),
}


class Yahoo(Source):
    """Every live contract of a root, with no key. Unofficial: Yahoo's terms allow personal use only."""

    neutral_options: ClassVar[tuple[str, ...]] = ("ahead",)

    root: Root
    """Such as CL, BZ, NG, HO, RB or ZC."""
    exchange: Annotated[str, StringConstraints(to_upper=True, pattern=r"^[A-Za-z]{2,4}$")] | None = None
    """The end of Yahoo's symbols, as NYM in CLZ26.NYM. It is known for the usual roots."""
    ahead: Annotated[int, Field(ge=1, le=180)] = 180
    """The most months from now to a contract's delivery."""

    @model_validator(mode="after")
    def _knows_the_exchange(self) -> Self:
        if not self._suffix():
            raise ValueError(f'needs an exchange for this root, such as exchange = "{next(iter(_ROOTS))}"')
        return self

    def _suffix(self) -> str:
        return self.exchange or next((name for name, roots in _ROOTS.items() if self.root in roots), "")

    def fetch(self, since: date | None) -> pd.DataFrame:
        """All contracts or none: the next fetch would not go back for the history of one that failed."""
        now = pd.Timestamp(time.time(), unit="s", tz=_ZONE)
        this_month = pd.Period(now.date(), "M")
        last_listed = this_month
        tables = []
        for month in pd.period_range(this_month, periods=1 + self.ahead):
            if month > last_listed + _LONGEST_GAP:
                break
            symbol = f"{self.root}{MONTH_CODES[month.month - 1]}{month.year % 100:02}.{self._suffix()}"
            chart = _chart(symbol, since, now)
            if chart is not None:
                last_listed = month
                contract = contract_name(self.root, month.year, month.month)
                tables.append(_settlements(chart, now).assign(contract=contract))
        if not tables:
            raise InputError(
                f"Yahoo knows no contract of {self.root} on {self._suffix()}. Check `root` and `exchange`."
            )
        return pd.concat(tables, ignore_index=True)[["date", "contract", "settle"]]


def _chart(symbol: str, since: date | None, now: pd.Timestamp) -> dict[str, Any] | None:
    """A contract's daily bars as Yahoo sends them; None if it has expired, or was never listed.

    `Ticker.history` cannot serve: it reports a server's error as it does an expired contract, remembers
    errors, and resets the time that marks an unfinished bar. `YfData` is the layer beneath it, which
    handles Yahoo's cookies.
    """
    yfinance = import_extra("yfinance", "yahoo")
    query = {
        "period1": int(pd.Timestamp(since, tz=_ZONE).timestamp()) if since else 0,
        "period2": int(now.timestamp()),
        "interval": "1d",
    }
    try:
        response = yfinance.data.YfData().get(f"{CHARTS}/{symbol}", params=query, timeout=_SILENCE_SECONDS)
    except yfinance.exceptions.YFRateLimitError:
        raise InputError(
            "Yahoo answered 429 (Too Many Requests). Try again later, or lower `ahead`."
        ) from None
    except OSError as error:
        raise InputError(
            f"Yahoo could not be reached, or broke off, at {symbol} ({type(error).__name__}). "
            "Check the connection, or try again later."
        ) from None
    status = response.status_code
    if status not in (200, 400, 404):
        raise InputError(f"Yahoo answered {status} for {symbol}. Try again later.")
    chart = json_object(response.content).get("chart") or {}
    complaint = chart.get("error") or {}
    if status == 404 and complaint.get("code") == "Not Found":
        return None
    if status == 400 and "Data doesn't exist" in complaint.get("description", ""):  # none in these days
        return None
    if status != 200 or complaint or not chart.get("result"):
        raise InputError(f"Yahoo answered {status} for {symbol}, without prices. Try again later.")
    result: dict[str, Any] = chart["result"][0]
    granularity = result["meta"].get("dataGranularity", "1d")
    if result["meta"].get("symbol", symbol) != symbol or granularity != "1d":
        raise InputError(f"Yahoo sent something other than the daily prices of {symbol}. Try again later.")
    return result


def _settlements(chart: dict[str, Any], now: pd.Timestamp) -> pd.DataFrame:
    """The closes of the finished days."""
    stamps = np.array(chart.get("timestamp") or [], np.int64)
    closes = chart["indicators"]["quote"][0]["close"] if len(stamps) else []
    times = pd.to_datetime(stamps, unit="s", utc=True).tz_convert(_ZONE).tz_localize(None)
    days = times.normalize()
    # A finished bar is stamped at midnight, or 09:30 on a half day. Another has its last trade's time.
    at_last_trade = stamps == chart["meta"].get("regularMarketTime")
    is_live = (times != days) & (at_last_trade | (times != times.floor("30min")))
    finished = ~days.isin(days[is_live]) & (days < pd.Timestamp(now.date())) & (days.day_of_week < 5)
    # Yahoo holds prices in 32 bits, and sends 88.2 as 88.19999694824219.
    prices = np.array(closes, float).astype(np.float32).astype(str).astype(float)
    return pd.DataFrame({"date": days, "settle": prices})[finished]
