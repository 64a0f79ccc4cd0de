"""The built-in sources and their real client libraries, against servers that answer as the services do."""

import json
import sys
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backtest import InputError
from backtest.study.study import open_study
from backtest_plugins.sources import Databento, Eia, Fred, Yahoo
from backtest_plugins.sources.purchases import Purchase
from desks import cautions, contents, frame_of
from servers import Sent, as_json, cut_short, in_turn
from studies import market, told

SPOT = {"fred": {"use": "fred", "series": "DCOILWTICO"}, "eia": {"use": "eia", "series": "PET.RWTC.D"}}
FAULTS = {
    "answered 500": lambda sent: Sent(b"<html>Oops</html>", 500),
    "answered 429": lambda sent: Sent(b"Too Many Requests", 429, {"Retry-After": "0"}),
    "cut short|broke off": cut_short,
    "reply is no": lambda sent: Sent(b"<html>Please log in</html>"),
}


def curve(source, **more):
    return market(futures={"source": source, "calendar": "nymex-cl"}, **more)


def true_curve(quotes):
    return quotes.pivot(index="date", columns="rank", values="settle")


@pytest.mark.parametrize("name", SPOT)
def test_spot_is_fetched_whole_and_then_from_the_overlap(request, world, clock, monkeypatch, name):
    service = request.getfixturevalue(name)
    monkeypatch.delenv("FRED_API_KEY")
    market(spot={"source": SPOT[name]})
    clock.set("2024-04-03")
    assert market(spot={"source": SPOT[name]}).fingerprint == market(spot=world.spot).fingerprint
    starts = [asked.query.get("cosd", asked.query.get("start")) for asked in service.asked]
    assert starts == [None, "2024-02-27"]


@pytest.mark.parametrize("name", SPOT)
@pytest.mark.parametrize("cause", FAULTS)
def test_a_fault_is_named(request, name, cause):
    request.getfixturevalue(name).fault = lambda asked, sent: FAULTS[cause](sent)
    with pytest.raises(InputError, match=cause):
        market(spot={"source": SPOT[name]})


def test_an_address_takes_the_place_of_the_service(fred, serve):
    mirror = serve(in_turn(Sent(b"DATE,DGS10\n2024-01-01,.\n2024-01-02,3.95")))
    table = Fred(series="dgs10", address=f"{mirror.address}/").fetch(None)
    assert np.array_equal(table["DGS10"], [np.nan, 3.95], equal_nan=True) and not fred.asked


def test_fred_gives_every_vintage_over_pages_and_more_releases_than_a_request_may_span(fred, world):
    days = pd.date_range("2018-01-01", periods=2100)
    first = pd.DataFrame(
        {"date": days, "realtime_start": days + pd.Timedelta(days=1), "value": np.arange(2100.0)}
    )
    revised = first[::7].assign(realtime_start=lambda rows: rows["date"] + pd.Timedelta(days=90), value=0.5)
    releases = pd.concat([first, revised]).astype(str)
    releases.iloc[-1, -1] = "."
    fred.releases = releases
    fred.page_size = 1500
    series = {"source": {"use": "fred", "series": "RATE"}, "vintages": True}
    fetched = market(spot=world.spot, series={"rate": series})
    from_file = market(spot=world.spot, series={"rate": {"path": releases, "vintages": True}})
    assert fetched.fingerprint == from_file.fingerprint
    kept = pd.read_csv(next(Path("prices/fred").glob("*/*.csv")))
    assert len(kept) == len(releases) and kept["value"].isna().sum() == 1


@pytest.mark.parametrize("overstated", [0, 1000])
def test_eia_is_paged_to_its_end(eia, world, overstated):
    eia.page_size = 20
    eia.overstated = overstated
    assert market(spot={"source": SPOT["eia"]}).fingerprint == market(spot=world.spot).fingerprint
    assert [int(asked.query["offset"]) for asked in eia.asked] == [0, 20, 40, 49][: 4 if overstated else 3]


def test_eia_keeps_nothing_if_a_later_page_fails(eia):
    eia.page_size = 20
    eia.fault = lambda asked, sent: Sent(status=500) if asked.query["offset"] == "40" else None
    with pytest.raises(InputError, match="answered 500"):
        market(spot={"source": SPOT["eia"]})
    assert not contents(Path("prices"))


def test_eia_by_route_sends_numbers_as_text(eia, world):
    eia.series["RBRTE"] = {"2024-03-08": 1.785, "2024-03-11": "NA", "2024-03-12": 1.603}
    source = {
        "use": "eia",
        "route": "petroleum/pri/spt",
        "frequency": "daily",
        "facets": {"series": ["RWTC", "RBRTE"]},
    }
    kept = market(spot={"source": source, "where": {"series": "RBRTE"}})
    assert frame_of(kept)["spot"].dropna().tolist() == [1.785, 1.603]


@pytest.mark.parametrize(
    ("series", "periods", "start"),
    [
        ("STEO.A.M", [str(month) for month in pd.period_range("2023-01", "2024-12", freq="M")], "2023-09"),
        ("STEO.A.Q", [f"{year}-Q{n}" for year in (2022, 2023, 2024) for n in (1, 2, 3, 4)], "2022-Q3"),
        ("STEO.A.A", list(range(2015, 2027)), "2018"),
    ],
)
def test_eia_in_periods_without_its_forecasts(eia, world, series, periods, start):
    eia.series[series] = {period: 100.0 + number for number, period in enumerate(periods)}
    data = {"spot": world.spot, "series": {"use": {"source": {"use": "eia", "series": series}, "lag": "1d"}}}
    assert market(**data).fingerprint == market(**data).fingerprint
    assert eia.asked[-1].query["start"] == start
    assert "dated after today" in told(market(**data))


@pytest.mark.parametrize(
    ("variable", "source", "refusal"),
    [
        ("EIA_API_KEY", lambda _: Eia(series="PET.RWTC.D"), "403.*An invalid api_key"),
        ("FRED_API_KEY", lambda _: Fred(series="GDP", vintages=True), "400.*not registered"),
        ("DATABENTO_API_KEY", lambda address: Databento(root="CL", address=address), "401"),
    ],
)
def test_a_bad_or_missing_key_is_named_by_its_variable(
    fred, eia, databento, monkeypatch, variable, source, refusal
):
    monkeypatch.setenv(variable, "wr0ng-k3y")
    with pytest.raises(InputError, match=f"{refusal}.*{variable}") as raised:
        source(databento.address).fetch(None)
    assert "wr0ng-k3y" not in str(raised.value)
    monkeypatch.delenv(variable)
    with pytest.raises(InputError, match=f"export {variable}="):
        source(databento.address).fetch(None)


@pytest.mark.parametrize(("extra", "package"), [("yahoo", "yfinance"), ("databento", "databento")])
def test_a_missing_extra_is_named_with_its_command(request, monkeypatch, extra, package):
    service = request.getfixturevalue(extra)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf'pip install "commodity-backtest\[{extra}\]"'):
        curve(service.table)


def test_yahoo_on_its_first_day_has_right_ranks_and_then_keeps_what_expires(yahoo, world, clock):
    live = world.quotes[world.quotes["expiry"] >= clock.today]
    assert np.array_equal(frame_of(curve(yahoo.table)), true_curve(live), equal_nan=True)
    clock.set("2024-03-20", hour=20)
    curve(yahoo.table)
    clock.set("2024-03-27")
    quotes = world.quotes[world.quotes["expiry"] >= "2024-03-13"]
    lost = (quotes["contract"] == "2024-04") & (quotes["date"] == "2024-03-20")  # its last day came too late
    assert np.array_equal(frame_of(curve(yahoo.table)), true_curve(quotes[~lost]), equal_nan=True)


def test_yahoo_looks_a_year_beyond_the_last_contract(yahoo):
    assert Yahoo(root="cl").fetch(None)["contract"].unique().tolist() == [
        "CLJ2024",
        "CLK2024",
        "CLM2024",
        "CLN2024",
    ]
    assert [asked.path for asked in yahoo.asked if "chart" in asked.path][-1].endswith("CLN25.NYM")
    with pytest.raises(InputError, match="knows no contract of ZC on CBT"):
        Yahoo(root="ZC", ahead=1).fetch(None)


@pytest.mark.parametrize(
    ("cause", "fault"),
    [
        *FAULTS.items(),
        (
            "answered 500",
            lambda sent: as_json({"chart": {"result": None, "error": {"code": "Not Found"}}}, 500),
        ),
        ("reply is no", lambda sent: Sent(b"<html>No such page</html>", 404)),
        ("without prices", lambda sent: as_json({"chart": {"result": None, "error": None}})),
    ],
)
def test_a_fault_at_one_contract_is_never_taken_for_its_expiry(yahoo, world, clock, cause, fault):
    yahoo.fault = lambda asked, sent: fault(sent) if "CLK24" in asked.path else None
    with pytest.raises(InputError, match=cause):
        curve(yahoo.table)
    yahoo.fault = None
    live = world.quotes[world.quotes["expiry"] >= clock.today]
    assert np.array_equal(frame_of(curve(yahoo.table)), true_curve(live), equal_nan=True)


def test_only_finished_days_are_settlements(yahoo):
    bars = {
        "2024-03-06 00:00": 70.1,
        "2024-03-07 09:30": 70.2,  # a half day
        "2024-03-08 00:00": None,
        "2024-03-10 00:00": 1.0,  # Sunday evening's trading
        "2024-03-11 00:00": 2.0,
        "2024-03-11 14:00": 3.0,  # the last trade, in a reply from some cache
        "2024-03-13 00:00": 4.0,  # today
    }
    stamps = [int(pd.Timestamp(time, tz="America/New_York").timestamp()) for time in bars]
    quote = {"close": list(bars.values())}
    chart = {"meta": {"regularMarketTime": stamps[5]}, "timestamp": stamps, "indicators": {"quote": [quote]}}
    yahoo.fault = lambda asked, sent: as_json({"chart": {"result": [chart]}}) if "CLJ" in asked.path else None
    table = Yahoo(root="CL", ahead=1).fetch(None).dropna()
    assert dict(zip(table["date"].astype(str), table["settle"])) == {"2024-03-06": 70.1, "2024-03-07": 70.2}


def test_databento_names_its_price_and_spends_nothing_above_max_cost(databento):
    for max_cost in ({}, {"max_cost": 0.31}):
        with pytest.raises(InputError, match=r"would cost \$0\.32.*set max_cost = 0\.32"):
            curve(databento.table | max_cost)
    assert not databento.sold
    assert "cost $0.32" in told(curve(databento.table | {"max_cost": 0.32}))


def test_max_cost_holds_for_all_the_markets_of_a_command(databento):
    tables = {
        "data": {"futures": {"source": databento.table | {"max_cost": 0.7}}},
        "markets": {
            name: {"futures": {"source": {"root": name[:2]}}} for name in ("CL", "CL again", "HO", "RB")
        },
    }
    with pytest.raises(InputError, match=r"markets\.RB.*\$0\.32 on top of the \$0\.64 spent"):
        open_study(tables).markets()
    assert len(databento.sold) == 64
    assert len(open_study(tables).markets()) == 4


def test_databento_gives_the_final_settlements_of_outrights_and_never_sells_a_day_twice(
    databento, world, clock
):
    source = databento.table | {"max_cost": 5}
    databento.extra = [
        ("2024-03-12", "2024-03-12", "2024-06", 0, 3, 2),
        ("2024-03-14", "2024-03-11", "2024-05", 71.25, 3),
    ]
    curve(source)
    clock.set("2024-03-23")  # a Saturday, when Friday's are not yet final
    assert str(curve(source).days[-1]) == "2024-03-21"
    clock.set("2024-03-26")
    curve(source | {"max_cost": 0.06})
    kept = market(futures={"source": source | {"start": "2024-02-12"}})
    world.misprints = {("2024-03-12", "2024-06"): np.nan, ("2024-03-11", "2024-05"): 71.25}
    quotes = world.quotes[world.quotes["date"] >= "2024-02-12"]
    assert kept.fingerprint == market(futures=quotes.drop(columns="rank")).fingerprint
    assert len(databento.sold) == len(set(databento.sold)) == 2 * 43


@pytest.mark.parametrize("cause", FAULTS)
def test_a_failure_loses_nothing_that_was_bought(databento, world, cause):
    def fault(asked, sent):
        if "get_range" in asked.path and (asked.query["schema"], asked.query["start"]) == (
            "statistics",
            "2024-03-01",
        ):
            return FAULTS[cause](sent)
        return None

    source = databento.table | {"max_cost": 5}
    databento.fault = fault
    with pytest.raises(InputError, match=cause.replace("reply is no", "cut short")):
        curve(source)
    databento.fault = None
    databento.sold.clear()
    assert np.array_equal(
        frame_of(curve(source)), true_curve(world.quotes[world.quotes["date"] >= "2024-02-26"])
    )
    assert {(schema, day.month) for _, schema, day in databento.sold} == {("statistics", 3)}


@pytest.mark.parametrize("killed", [False, True])
def test_the_whole_days_of_a_reply_that_stops_are_kept(databento, world, killed):
    source = databento.table | {"start": "2024-03-04", "max_cost": 5}
    if killed:
        folder = Path("prices/databento/files/CL")
        folder.mkdir(parents=True)
        body = databento.encoded("CL", "statistics", pd.date_range("2024-03-04", "2024-03-12"))
        Purchase(date(2024, 3, 4), date(2024, 3, 13), "statistics", folder).draft.write_bytes(
            body[: len(body) // 2]
        )
    else:
        databento.fault = lambda asked, sent: (
            cut_short(sent, stated=False)
            if "get_range" in asked.path and "statistics" in asked.query["schema"]
            else None
        )
        with pytest.raises(InputError, match="cut short"):
            curve(source)
        databento.fault = None
        databento.sold.clear()
    assert np.array_equal(
        frame_of(curve(source)), true_curve(world.quotes[world.quotes["date"] >= "2024-03-04"])
    )
    assert 0 < sum(schema == "statistics" for _, schema, _ in databento.sold) < 9


def test_what_was_bought_outlasts_a_setting_that_cannot_read_it(databento):
    source = databento.table | {"max_cost": 5}
    with pytest.raises(InputError, match="no column 'close'"):
        market(futures={"source": source, "column": "close"})
    assert not cautions(curve(source | {"max_cost": 0}))
    assert len(databento.sold) == 32


def test_recorded_replies(reference, serve, yahoo, clock):
    def recorded(name, status=200):
        return Sent((reference / "sources" / name).read_bytes(), status)

    clock.set("2026-12-01")
    for name in ("eia_seriesid.json", "eia_facets.json"):
        table = Eia(series="NG.RNGC1.D", address=serve(in_turn(recorded(name))).address).fetch(None)
        assert table.iloc[[0, -1]].values.tolist() == [["2024-04-05", 1.785], ["2024-02-23", 1.603]]
    with pytest.raises(InputError, match="An invalid api_key was supplied"):
        Eia(series="A.B.D", address=serve(in_turn(recorded("eia_error_403.json", 403))).address).fetch(None)

    server = serve(in_turn(as_json({"count": 0, "vintage_dates": []}), recorded("fred_vintages.json")))
    table = Fred(series="GDP", vintages=True, address=server.address).fetch(None)
    assert ["2024-04-01", "2024-09-26", 29016.714] in table.values.tolist() and len(table) == 29

    unfinished = json.loads(recorded("yahoo_unfinished.json").body.replace(b"CLU23", b"CLF27"))
    charts = {"CLZ26": recorded("yahoo_daily.json"), "CLF27": as_json(unfinished)}
    yahoo.fault = lambda asked, _: charts.get(asked.path[-9:-4], recorded("yahoo_error_404.json", 404))
    assert Yahoo(root="CL", ahead=2).fetch(None)["settle"].tolist() == [88.2, 88.43, 87.55, 90.75, 91.01]


def test_recorded_files_of_databento(reference, databento, clock):
    """They hold a definition and no settlement."""

    def recorded(asked, sent):
        if "get_range" in asked.path:
            return Sent((reference / "sources" / f"databento_{asked.query['schema']}.dbn.zst").read_bytes())
        return None

    clock.set("2020-12-29")
    databento.fault = recorded
    assert Databento(root="ES", start="2020-12-28", max_cost=1, address=databento.address).fetch(None).empty
    assert len(contents(Path("prices"))) == 2
