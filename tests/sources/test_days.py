"""Studies that are run day after day, and what they leave behind."""

import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
import services
from backtest import InputError
from backtest.study.study import open_study
from backtest_plugins.sources import Yahoo
from desks import cautions
from manuals import follow_page
from servers import Sent, as_json, cut_short
from studies import INLINE, QUICK, ROOT, bundled, write_study

BLOCK = 8
FAULTS = [
    lambda sent: Sent(status=500),
    lambda sent: Sent(b"Too Many Requests", 429, {"Retry-After": "0"}),
    cut_short,
    lambda sent: Sent(b"<html>Maintenance</html>"),
]


def test_sixty_days_with_failures_leave_the_market_of_one_clean_file(fred, yahoo, world, clock):
    clock.set("2024-02-26")
    world.quotes.pivot(index="date", columns="rank", values="settle").add_prefix("CL").to_csv("history.csv")
    yahoo.lingering_days = 2
    parts = ["history.csv", {"source": yahoo.table | {"ahead": 5}}]
    study = {
        "data": {
            "spot": {"source": {"use": "fred", "series": "DCOILWTICO"}},
            "futures": {"parts": parts, "calendar": "nymex-cl"},
        },
        "backtest": {"targets": ["F1"], "horizons": [1, 5], "size": 5, "engine": INLINE | {"block": BLOCK}},
        "forecasters": {"futures": {}},
    }
    failing = {7: yahoo, 8: yahoo, 9: yahoo, 14: fred, 22: yahoo, 30: fred, 31: fred, 44: yahoo, 51: fred}
    origins = 0
    for number, day in enumerate(pd.date_range("2024-02-26", periods=60)):
        clock.set(day)
        fred.fault = yahoo.fault = None
        if number in failing:
            failing[number].fault = lambda asked, sent, fault=FAULTS[number % 4]: fault(sent)
        world.misprints = {("2024-04-02", "2024-06"): 71.25} if number in (37, 38) else {}
        results = backtest.run(study, out="run", jobs=1, forecasts_only=True)
        assert any("so the archive was used" in str(told) for told in results.description.cautions) == (
            number in failing
        )

        # Only the last block is computed again; or from that of the day before, if its prices have changed.
        is_revised = number in (37, 39) or failing.get(number - 1) is fred
        assert results.description.origins_reused >= (origins - 2 * is_revised) // BLOCK * BLOCK
        origins = results.description.origins_reused + results.description.origins_computed

    quotes = world.quotes
    assert not {"CLJ2024", "CLK2024"} & set(Yahoo(root="CL", ahead=3).fetch(None)["contract"])
    clean = {
        "spot": world.spot,
        "futures": {"path": quotes[["date", "contract", "settle"]], "calendar": "nymex-cl"},
    }
    assert (
        open_study(study, offline=True).market().fingerprint
        == open_study({"data": clean}).market().fingerprint
    )
    pd.testing.assert_frame_equal(
        results.forecasts, backtest.run(study | {"data": clean}, forecasts_only=True).forecasts
    )


def test_no_key_is_left_anywhere(cli, fred, eia, databento, world, tmp_path, monkeypatch):
    """The services repeat a key in replies and complaints, and a desk's source in errors and rows."""
    monkeypatch.setenv("DESK_PASSWORD", "pa55/w0rd+x")
    keys = [*services.KEYS.values(), "pa55/w0rd+x", "t0k3n-in-study", "l0gin-of-mirror"]
    fred.releases = pd.DataFrame(
        {"date": ["2023-11-01", "2023-12-01"], "realtime_start": "2024-01-02", "value": "1"}
    )
    Path("desk.py").write_text(
        "import os, backtest, pandas as pd\n"
        "class Desk(backtest.Source):\n"
        "    token: str\n"
        "    def fetch(self, since):\n"
        "        login = f\"{os.environ['DESK_PASSWORD']} {self.token}\"\n"
        "        if since:\n"
        "            raise ConnectionError(f'no entry with {login}')\n"
        "        return pd.DataFrame({'date': ['2024-01-02', '2024-01-03'], 'x': 1.0, login: 'text'})\n"
    )
    mirror = eia.address.replace("//", "//me:l0gin-of-mirror@")
    Path("oil.toml").write_text(f"""
        [data]
        spot.source = {{ use = "eia", series = "PET.RWTC.D", address = "{mirror}" }}
        series.cpi = {{ source = {{ use = "fred", series = "CPI" }}, vintages = true }}
        series.x.source = {{ use = "desk.py:Desk", token = "t0k3n-in-study" }}
        [data.futures.source]
        use = "databento"
        root = "CL"
        start = 2024-02-01
        max_cost = 1
        address = "{databento.address}"
        [backtest]
        size = 5
        targets = ["F1"]
        horizons = [1]
        engine.isolate = false
        [evaluation]
        skip = {[name for name in QUICK["skip"] if name != "html"]}
        [forecasters.random_walk]
    """)
    said = [cli("run", "oil.toml", "--out", "good", "--jobs", 1)]
    for service in (fred, eia, databento):
        service.fault = lambda asked, _: as_json({"error": f"{asked.query}", "detail": str(keys[2:3])}, 400)
    said += [cli("data", "oil.toml"), cli("run", "oil.toml", "--out", "bridged", "--jobs", 1)]
    assert [done.status for done in said] == [0, 0, 0], said
    assert said[1].out.count("FAILED") == 4
    Path("prices").rename("moved")
    with pytest.raises(InputError) as refusal:
        backtest.run("oil.toml")
    error = refusal.value
    while error:
        said.append(traceback.format_exception(error))
        error = error.__cause__ or error.__context__

    files = [path for path in tmp_path.rglob("*") if path.is_file() and path.name != "oil.toml"]
    assert {"report.html", "run.json", "inputs.csv", "about.json"} <= {path.name for path in files}
    everything = str([said, files]).encode() + b"".join(path.read_bytes() for path in files)
    assert [key for key in keys if key[:10].encode() in everything] == []


@pytest.fixture
def first_day(fred, yahoo, world, clock):
    """Nine months after the bundled history ends, with spot a week behind, as FRED has it."""
    clock.set("2024-07-24")
    spot, world.all_quotes = services.invented_prices("2023-10-20", 38)
    world.all_spot = pd.concat([bundled("wti")["F1"][:"2023-10-19"].dropna(), spot[:"2024-07-15"]])


@pytest.mark.usefixtures("first_day")
def test_today_on_its_first_day(cli, world, fred, yahoo):
    shown = cli("data", "today")
    front = world.price("2024-07-23", "2024-09")
    rows = {line.split()[0]: line for line in shown.out.splitlines() if " answered " in line}
    assert shown.status == 0 and rows["fred"].split()[-2:] == ["2024-07-15", f"{world.spot.iloc[-1]:g}"]
    assert f"2024-07-23  {front:g} for 2024-09" in rows["yahoo"]
    assert "Its intervals rest on its prices on the 4,234 other days, and on those of spot" in shown.out
    assert sorted(path.name for path in Path("prices").iterdir()) == ["fred", "yahoo"]

    asked = len(fred.asked) + len(yahoo.asked)
    daily = open_study("today", offline=True).market().daily
    live = world.quotes.query("'2024-09' <= contract <= '2027-07'")
    days = np.searchsorted(daily.days, live["date"].to_numpy("M8[D]"))
    assert daily.prices[days, live["rank"]].tolist() == live["settle"].tolist()

    assert cli("run", "today", "--offline", "--jobs", 1, "--forecasts-only").status == 0
    forecasts = pd.read_csv("reports/today/forecasts.csv").query("origin == origin.max() and target == 'F1'")
    assert len(forecasts) == 3 * 5 and forecasts["forecast"].notna().all()
    assert len(fred.asked) + len(yahoo.asked) == asked


def test_where_the_front_is_lost_the_bands_follow_spot_and_not_the_old_history():
    """Prices zigzag by the week: by 1% in the history, and by 6% while only far contracts are quoted."""
    days = pd.bdate_range("2022-01-03", "2024-03-22")
    is_history = days < "2023-03-01"
    spot = pd.Series(70 * np.exp(np.where(is_history, 0.01, 0.06) * (np.arange(len(days)) // 5 % 2)), days)
    whole = pd.DataFrame({f"CL{rank}": spot for rank in range(1, 5)})
    holed = whole.copy()
    holed.loc[~is_history & (days < days[-1]), ["CL1", "CL2"]] = np.nan

    def deviation(curve):
        study = {
            "data": {"spot": spot, "futures": {"path": curve, "calendar": "nymex-cl"}},
            "backtest": {"targets": ["F1"], "horizons": [5], "first_origin": "2024-03-22", "engine": INLINE},
            "forecasters": {"random_walk": {}},
        }
        return backtest.run(study, jobs=1, forecasts_only=True).volatility["relative"].item()

    assert deviation(holed) == pytest.approx(deviation(whole), rel=0.02)
    assert deviation(holed) == pytest.approx(0.06, rel=0.15)


def test_every_source_is_shown_even_if_the_first_stops_the_study(cli, fred, eia):
    fred.fault = lambda *_: Sent(status=503)
    Path("oil.toml").write_text(
        '[markets.a.spot]\nsource = { use = "fred", series = "DCOILWTICO" }\n'
        '[markets.b.spot]\nsource = { use = "eia", series = "PET.RWTC.D" }\n'
    )
    shown = cli("data", "oil.toml")
    assert shown.status == 2 and "answered 503" in shown.err
    assert [line.split()[:3] for line in shown.out.splitlines()[-2:]] == [
        ["fred", "DCOILWTICO", "FAILED"],
        ["eia", "PET.RWTC.D", "answered"],
    ]


@pytest.mark.parametrize(
    "command", [["run"], ["fit"], ["data"], ["check", "random_walk", "--study"]], ids=str
)
def test_offline_reaches_every_command(cli, fred, tmp_path, command):
    study = write_study(tmp_path)
    study.write_text(study.read_text().replace('"spot.csv"', '{ source = { use = "fred", series = "X" } }'))
    done = cli(*command, study, "--offline")
    assert done.status == 2 and "Run once without --offline" in done.err and not fred.asked


def test_an_ordinary_run_imports_no_client(tmp_path):
    code = (
        "import sys, backtest; backtest.run(sys.argv[1], jobs=1, forecasts_only=True)\n"
        "print({'requests', 'urllib3', 'yfinance', 'databento'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, write_study(tmp_path)], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr


def test_the_manuals_warehouse(cli, world):
    quotes = world.quotes.assign(trade_date=world.quotes["date"].astype(str), product="CL")
    with closing(sqlite3.connect("desk.db")) as database:
        quotes[["trade_date", "product", "contract", "settle"]].to_sql("settlements", database, index=False)
    follow_page(ROOT / "docs" / "how-to" / "sources.md", cli)
    market = open_study("desk.toml").market()
    assert market.curve[:, 1:].ravel().tolist() == quotes["settle"].tolist()
    assert "sent 0 new prices" in str(market.notices) and not cautions(market)
