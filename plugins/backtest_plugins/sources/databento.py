"""CME's settlements from Databento, through its makers' client."""

import re
import time
from collections.abc import Callable
from datetime import date, timedelta
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from pydantic import Field

from backtest import InputError, Source
from backtest_plugins.sources.purchases import Purchase, purchases_in, still_to_buy
from backtest_plugins.sources.services import MONTH_CODES, Address, Root, api_key, contract_name, import_extra

_DATASET = "GLBX.MDP3"
_SCHEMAS = ("definition", "statistics")
_SETTLEMENT = 3  # of `stat_type`
_FINAL = 1  # bits of `stat_flags`
_INTRADAY = 8
_DELETE = 2  # of `update_action`
_NO_PRICE = np.iinfo(np.int64).max
_NO_TIME = np.iinfo(np.uint64).max
_ATTEMPTS = 3
_LONGEST_WAIT_SECONDS = 60


class Databento(Source):
    """Final settlements and expiries of a CME root. It is paid for, and needs DATABENTO_API_KEY."""

    neutral_options: ClassVar[tuple[str, ...]] = ("address", "max_cost")

    root: Root
    """Such as CL, BZ, NG, HO, RB or ZC."""
    start: date = date(2010, 6, 6)
    """The first day to buy."""
    max_cost: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0
    """Dollars that one command may spend. At 0 it names the price, and buys nothing."""
    address: Address | None = None
    """The scheme and host of a mirror."""

    def fetch(self, since: date | None) -> pd.DataFrame:
        client = self._client()
        folder = self.archive_folder() / self.root
        folder.mkdir(parents=True, exist_ok=True)
        available = _asked(client.metadata.get_dataset_range, dataset=_DATASET)
        first, end = _whole_days(available)
        wanted = []
        for schema in _SCHEMAS:
            wanted += still_to_buy(folder, schema, max(first, self.start), end)
        wanted.sort()
        prices = [float(_asked(client.metadata.get_cost, **self._query(purchase))) for purchase in wanted]
        self.spend(sum(prices), self.max_cost)
        for purchase in wanted:
            try:
                _asked(client.timeseries.get_range, **self._query(purchase), path=purchase.draft)
            finally:
                is_whole = purchase.keep()
            if not is_whole:
                raise InputError("its reply was cut short, or is not in Databento's format. Try again.")
        return _settlements(purchases_in(folder), max(self.start, since or self.start))

    def _client(self) -> Any:
        databento = import_extra("databento", "databento")
        key = api_key("DATABENTO_API_KEY", "databento.com/portal/keys")
        client = databento.Historical(key)
        if self.address:  # `gateway` would turn http into https
            client.metadata = type(client.metadata)(key=key, gateway=self.address)
            client.timeseries = type(client.timeseries)(key=key, gateway=self.address)
        return client

    def _query(self, purchase: Purchase) -> dict[str, str]:
        return {
            "dataset": _DATASET,
            "schema": purchase.schema,
            "symbols": f"{self.root}.FUT",
            "stype_in": "parent",
            "start": purchase.start.isoformat(),
            "end": purchase.end.isoformat(),
        }


def _asked(method: Callable[..., Any], **arguments: Any) -> Any:
    """A call of the client. Only a 429 is tried again, as nothing can have been charged for that."""
    databento = import_extra("databento", "databento")
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            return method(**arguments)
        except databento.BentoHttpError as error:
            wait = str(error.headers.get("Retry-After", attempt))
            may_wait = wait.isdecimal() and int(wait) <= _LONGEST_WAIT_SECONDS
            if error.http_status == 429 and may_wait and attempt < _ATTEMPTS:
                time.sleep(int(wait))
                continue
            failure = _refusal(error.http_status, str(error.message or ""))
        except (databento.BentoError, OSError, ValueError) as error:
            failure = (
                f"Databento could not be reached, or its reply was cut short ({type(error).__name__}). "
                "Check the connection and the free space, or try again later."
            )
        break
    raise InputError(failure)


def _refusal(status: int, message: str) -> str:
    key = api_key("DATABENTO_API_KEY", "")
    reason = " ".join(message.partition("\ndocumentation")[0].replace(key, "...").split())[:200]
    if status in (401, 402, 403):
        mend = "Check DATABENTO_API_KEY, and that its account may buy this."
    elif status == 429 or status >= 500:
        mend = "Try again later."
    else:
        mend = "Check `root` and `start`."
    return f"Databento answered {status}{f': {reason!r}' if reason else ''}. {mend}"


def _whole_days(available: dict[str, Any]) -> tuple[date, date]:
    """The first day, and the first that is not yet whole. A part of a day would have to be bought again."""
    ranges = [available.get("schema", {}).get(schema, available) for schema in _SCHEMAS]
    first = max(pd.Timestamp(days["start"]).date() for days in ranges)
    return first, min(pd.Timestamp(days["end"]).date() for days in ranges)


def _times(nanoseconds: Any) -> Any:
    return pd.to_datetime(nanoseconds.astype(np.int64), unit="ns")


def _definitions(records: Any) -> pd.DataFrame:
    """With spreads, since one may have taken over the id of an outright contract."""
    is_outright = (records["instrument_class"] == b"F") & (records["expiration"] != _NO_TIME)
    return pd.DataFrame(
        {
            "received": _times(records["ts_recv"]).normalize(),
            "id": records["instrument_id"].astype(np.int64),
            "symbol": np.where(is_outright, records["raw_symbol"], b"").astype(str),
            "expiration": _times(np.where(is_outright, records["expiration"], 0)),
        }
    )


def _finals(records: Any) -> pd.DataFrame:
    """Final settlements and their deletions, which have no price."""
    flags = records["stat_flags"]
    counts = ((flags & _FINAL) > 0) | (records["update_action"] == _DELETE)
    is_daily = (records["stat_type"] == _SETTLEMENT) & ((flags & _INTRADAY) == 0)
    records = records[counts & is_daily & (records["ts_ref"] != _NO_TIME)]
    is_void = (records["update_action"] == _DELETE) | (records["price"] == _NO_PRICE)
    return pd.DataFrame(
        {
            "received": _times(records["ts_recv"]).normalize(),
            "id": records["instrument_id"].astype(np.int64),
            "date": _times(records["ts_ref"]).normalize(),
            "settle": np.where(is_void, np.nan, records["price"] / 1e9),
        }
    )


def _contract(symbol: str, expiry: pd.Timestamp) -> str:
    """A symbol such as CLZ4 has the month. Of the years that it could mean, the expiry tells which."""
    match = re.fullmatch(rf"(\w+)([{MONTH_CODES}])\d+", symbol)
    if not match:
        raise InputError(f"it sent the contract {symbol!r}, whose delivery month is unknown. Check `root`.")
    earliest = pd.Period(expiry, "M") - 2
    delivery = earliest + (MONTH_CODES.index(match[2]) + 1 - earliest.month) % 12
    return contract_name(match[1], delivery.year, delivery.month)


def _settlements(purchases: list[Purchase], since: date) -> pd.DataFrame:
    """The last word on each outright contract and day."""
    definitions = []
    finals = []
    for purchase in purchases:
        if purchase.end <= since - timedelta(7):  # a contract's last definition may precede a settlement
            continue
        if purchase.schema == "definition":
            definitions += [_definitions(records) for records in purchase.records() if len(records)]
        else:
            finals += [_finals(records) for records in purchase.records() if len(records)]
    if not definitions or not finals:
        return pd.DataFrame()
    # An id is unique only within a day, so each record takes the definition that stood when it came.
    rows = pd.merge_asof(
        pd.concat(finals).sort_values("received", kind="stable"),
        pd.concat(definitions).sort_values("received", kind="stable"),
        on="received",
        by="id",
    )
    rows = rows[rows["symbol"].fillna("").ne("") & (rows["date"] >= pd.Timestamp(since))].copy()
    in_chicago = rows["expiration"].dt.tz_localize("UTC").dt.tz_convert("America/Chicago")
    rows["expiry"] = in_chicago.dt.tz_localize(None).dt.normalize()
    contracts = rows[["symbol", "expiry"]].drop_duplicates()
    contracts["contract"] = list(map(_contract, contracts["symbol"], contracts["expiry"]))
    rows = rows.merge(contracts, how="left", on=["symbol", "expiry"])
    rows["expiry"] = rows.groupby("contract")["expiry"].transform("last")  # an exchange may move one
    rows = rows.drop_duplicates(["date", "contract"], keep="last").dropna(subset="settle")
    return rows.sort_values(["date", "contract"], ignore_index=True)[["date", "contract", "expiry", "settle"]]
