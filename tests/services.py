"""Four services that answer as the real ones do, from one invented market of crude oil."""

import base64
import io
import re
from functools import cache

import numpy as np
import pandas as pd

from backtest.data.exchanges import NymexCrude
from servers import Sent, as_json

KEYS = {
    "FRED_API_KEY": "f7ed0123456789abcdef0123456789ab",
    "EIA_API_KEY": "e1aQ0123456789ABCDEFghijklmnop0123456789",
    "DATABENTO_API_KEY": "db-Zq0123456789abcdefghijklmnop",
}
CODES = "FGHJKMNQUVXZ"


@cache
def invented_prices(first, listed):
    exchange = NymexCrude()
    days = pd.bdate_range(
        first, "2026-12-31", freq="C", holidays=[*exchange.holidays(), *exchange.closures()]
    )
    months = np.arange(np.datetime64(first, "M"), np.datetime64("2031-01"))
    expiries = exchange.expiries(months)
    spot = 75 * np.exp(np.random.default_rng(0).normal(0, 0.015, len(days)).cumsum())
    fronts = np.searchsorted(expiries, days.to_numpy("M8[D]"))
    places = (fronts[:, None] + np.arange(listed)).ravel()
    quotes = pd.DataFrame(
        {
            "date": days.repeat(listed),
            "contract": months[places].astype(str),
            "expiry": pd.DatetimeIndex(expiries[places]),
            "rank": np.tile(np.arange(1, listed + 1), len(days)),
        }
    )
    years = (quotes["expiry"] - quotes["date"]).dt.days / 365
    quotes["settle"] = (70 * (spot.repeat(listed) / 70) ** np.exp(-years / 3)).round(2)
    return pd.Series(spot.round(2), days.rename("date"), name="spot"), quotes


class World:
    """Each day's prices are settled that evening. Any `misprints` are sent in their place."""

    def __init__(self, clock, first="2024-01-02", listed=4):
        self.clock = clock
        self.all_spot, self.all_quotes = invented_prices(first, listed)
        self.misprints = {}

    @property
    def spot(self):
        return self.all_spot[self.all_spot.index < self.clock.today]

    def price(self, day, contract):
        return self.all_quotes.set_index(["date", "contract"]).loc[(pd.Timestamp(day), contract), "settle"]

    @property
    def quotes(self):
        quotes = self.all_quotes[self.all_quotes["date"] < self.clock.today].copy()
        for (day, contract), price in self.misprints.items():
            quotes.loc[(quotes["date"] == day) & (quotes["contract"] == contract), "settle"] = price
        return quotes


class Service:
    """`fault`, if set, is given each request and its answer, and may return another answer."""

    fault = None

    def __init__(self, world):
        self.world = world

    def __call__(self, asked):
        sent = self.answer(asked)
        return (self.fault and self.fault(asked, sent)) or sent


class Fred(Service):
    page_size = 100_000

    def __init__(self, world):
        super().__init__(world)
        self.series = {}
        self.releases = pd.DataFrame(columns=["date", "realtime_start", "value"])

    def answer(self, asked):
        if asked.path == "/graph/fredgraph.csv":
            name = asked.query["id"]
            series = self.world.spot.asfreq("B") if name == "DCOILWTICO" else self.series.get(name)
            if series is None:
                return Sent(b"<!DOCTYPE html><title>Error - St. Louis Fed</title>", 404)
            rows = series.loc[asked.query.get("cosd") :].rename(name)
            return Sent(rows.to_csv(index_label="observation_date", lineterminator="\n").encode())
        if asked.query.get("api_key") != KEYS["FRED_API_KEY"]:
            return self.refusal("Bad Request.  The value for variable api_key is not registered.")
        start, end = asked.query["realtime_start"], asked.query["realtime_end"]
        days = sorted(day for day in set(self.releases["realtime_start"]) if start <= day <= end)
        if asked.path == "/fred/series/vintagedates":
            return self.page(asked, "vintage_dates", days)
        if len(days) > 2000:
            return self.refusal(f"There are {len(days)} vintage dates in the specified real-time period.")
        rows = self.releases[self.releases["realtime_start"] <= end].sort_values(["date", "realtime_start"])
        rows = rows.assign(realtime_start=[max(day, start) for day in rows["realtime_start"]])
        rows = rows.drop_duplicates(["date", "realtime_start"], keep="last")
        return self.page(asked, "observations", rows.to_dict("records"))

    def page(self, asked, name, rows):
        offset = int(asked.query["offset"])
        size = min(int(asked.query["limit"]), self.page_size)
        return as_json({"count": len(rows), "offset": offset, name: rows[offset : offset + size]})

    def refusal(self, message):
        return as_json({"error_code": 400, "error_message": message}, 400)


class Eia(Service):
    page_size = 5000
    overstated = 0

    def __init__(self, world):
        super().__init__(world)
        self.series = {}

    def answer(self, asked):
        key = asked.query.get("api_key")
        if key != KEYS["EIA_API_KEY"]:
            error = {"code": "API_KEY_INVALID", "message": f"An invalid api_key was supplied: {key}"}
            return as_json({"error": error}, 403)
        by_facet = asked.path == "/v2/petroleum/pri/spt/data/"
        names = asked.lists["facets[series][]"] if by_facet else [asked.path.removeprefix("/v2/seriesid/")]
        spot = {f"{day:%Y-%m-%d}": price for day, price in self.world.spot.items()}
        known = {"PET.RWTC.D": spot, "RWTC": spot} | self.series
        if not set(names) <= set(known):
            return as_json({"error": f"Series ID '{names[0]}' is not valid.", "code": 400}, 400)
        spell = str if by_facet else lambda value: value
        rows = []
        for name in names:
            for period, value in known[name].items():
                if str(period) >= asked.query.get("start", ""):
                    rows.append({"period": period, "series": name, "value": spell(value), "units": "$/BBL"})
        rows.sort(key=lambda row: row["period"], reverse=True)
        offset = int(asked.query["offset"])
        page = rows[offset : offset + min(int(asked.query["length"]), self.page_size)]
        response = {"total": spell(len(rows) + self.overstated), "data": page}
        return as_json({"response": response, "request": {"params": asked.query}})


class Yahoo(Service):
    """It forgets a contract some days after its expiry, and ends each chart with today's last trade."""

    lingering_days = 0

    def answer(self, asked):
        if asked.path == "/v1/test/getcrumb":
            return Sent(b"crumb")
        match = re.fullmatch(r"/v8/finance/chart/(CL(.)(\d\d)\.NYM)", asked.path)
        clock = self.world.clock
        quotes = self.world.quotes
        contract = f"20{match[3]}-{CODES.index(match[2]) + 1:02}" if match else ""
        quotes = quotes[
            (quotes["contract"] == contract)
            & (quotes["expiry"] >= clock.today - pd.Timedelta(days=self.lingering_days))
        ]
        if quotes.empty:
            error = {"code": "Not Found", "description": "No data found, symbol may be delisted"}
            return as_json({"chart": {"result": None, "error": error}}, 404)
        now = int(clock.now.timestamp()) - 7
        bars = {
            int(day.tz_localize(clock.now.tz).timestamp()): price
            for day, price in quotes[["date", "settle"]].values
        }
        bars[now] = 999.0
        bars = {
            stamp: float(np.float32(bars[stamp])) for stamp in bars if stamp >= int(asked.query["period1"])
        }
        meta = {"symbol": match[1], "regularMarketTime": now, "dataGranularity": "1d"}
        chart = {
            "meta": meta,
            "timestamp": list(bars),
            "indicators": {"quote": [{"close": list(bars.values())}]},
        }
        return as_json({"chart": {"result": [chart], "error": None}})


class Databento(Service):
    """A day of one schema costs a cent. Ids change daily, and Friday's final settlements arrive on Sunday."""

    def __init__(self, world):
        super().__init__(world)
        self.sold = []
        """A root, a schema and a day, for each day that was sent."""
        self.extra = []
        """Further records: when each was received, its day, contract, price, flags and action."""

    def answer(self, asked):
        login = base64.b64encode(f"{KEYS['DATABENTO_API_KEY']}:".encode()).decode()
        if asked.headers.get("Authorization") != f"Basic {login}":
            sent = base64.b64decode(asked.headers["Authorization"][6:]).decode()
            return self.refusal(401, "auth_authentication_failed", f"Authentication failed for {sent}")
        available = self.world.clock.now.tz_convert("UTC").tz_localize(None) - pd.Timedelta(hours=1)
        if asked.path == "/v0/metadata.get_dataset_range":
            return as_json({"start": "2010-06-06T00:00:00.000000000Z", "end": f"{available.isoformat()}Z"})
        start, end = pd.Timestamp(asked.query["start"]), pd.Timestamp(asked.query["end"])
        if end > available:
            return self.refusal(422, "data_end_after_available_end", "The end is after the available range.")
        days = pd.date_range(start, end, inclusive="left")
        if asked.path == "/v0/metadata.get_cost":
            return as_json(len(days) / 100)
        root = asked.query["symbols"].removesuffix(".FUT")
        self.sold += [(root, asked.query["schema"], day) for day in days]
        return Sent(self.encoded(root, asked.query["schema"], days))

    def refusal(self, status, case, message):
        return as_json({"detail": {"case": case, "message": message, "docs": ""}}, status)

    def encoded(self, root, schema, days):
        """Compressed day by day, as a stream is."""
        import databento_dbn as dbn
        import pyarrow as pa

        head = dbn.Metadata(
            "GLBX.MDP3", days[0].value, dbn.SType.PARENT, dbn.SType.INSTRUMENT_ID, dbn.Schema(schema)
        )
        pieces = [bytes(head)]
        for day in days:
            records = self.definitions(root, day) if schema == "definition" else self.statistics(day)
            pieces.append(b"".join(map(bytes, records)))
        body = io.BytesIO()
        for piece in pieces:
            body.write(pa.compress(piece, "zstd", asbytes=True))
        return body.getvalue()

    def id_of(self, contract, day):
        """Even ids go to spreads on odd days."""
        return 2 * (pd.Period(contract).ordinal + day.day) + day.day % 2

    def definitions(self, root, day):
        import databento_dbn as dbn

        quotes = self.world.all_quotes
        near = quotes[quotes["date"].between(day - pd.Timedelta(days=4), day)].drop_duplicates("contract")
        for contract, expiry in near[["contract", "expiry"]].values:
            symbol = f"{root}{CODES[int(contract[5:]) - 1]}{contract[3]}"
            for id_, name, kind in (
                (self.id_of(contract, day), symbol, dbn.InstrumentClass.FUTURE),
                (self.id_of(contract, day) ^ 1, f"{symbol}-{root}Z9", dbn.InstrumentClass.FUTURE_SPREAD),
            ):
                yield dbn.InstrumentDefMsg(
                    1, id_, day.value, day.value, 10**7, 10**9, name, root, "FUT", kind,
                    dbn.SecurityUpdateAction.ADD, expiration=(expiry + pd.Timedelta(hours=18.5)).value,
                )  # fmt: skip

    def statistics(self, day):
        import databento_dbn as dbn

        def record(hour, of_day, contract, price, flags, action=1, kind=3, spread=0):
            received = (day + pd.Timedelta(hours=hour)).value
            return dbn.StatMsg(
                1, self.id_of(contract, day) ^ spread, received, received, pd.Timestamp(of_day).value,
                round(price * 1e9), 0, dbn.StatType(kind), update_action=dbn.StatUpdateAction(action),
                stat_flags=flags,
            )  # fmt: skip

        quotes = self.world.all_quotes
        for contract, price in quotes.loc[quotes["date"] == day, ["contract", "settle"]].values:
            yield record(19, day, contract, price + 5, 2)  # preliminary
        settled = {4: None, 6: day - pd.Timedelta(days=2)}.get(day.day_of_week, day)
        for contract, price in quotes.loc[quotes["date"] == settled, ["contract", "settle"]].values:
            yield record(23, settled, contract, price, 3)
            yield record(23, settled, contract, price + 7, 11)  # intraday
            yield record(23, settled, contract, price + 9, 3, kind=5)  # the session's high
            yield record(23, settled, contract, -0.5, 3, spread=1)
        for received, *fields in self.extra:
            if pd.Timestamp(received) == day:
                yield record(23.5, *fields)
