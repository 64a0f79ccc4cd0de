"""A desk's own source, and the archive of what it sent."""

import io
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import backtest
from backtest import InputError
from backtest.sources import archive
from backtest.study.study import open_study
from desks import Desk, archived, cautions, contents, frame_of, offline
from servers import Sent
from services import CODES
from studies import market, told


@pytest.fixture
def desk(world):
    return Desk(lambda since: world.spot[since:].to_frame())


def test_later_fetches_ask_for_what_is_new_and_a_revision_is_kept_beside_the_old(
    desk, world, clock, tmp_path
):
    market(spot={"source": desk.source})
    before = contents(tmp_path / "prices")
    old = world.spot["2024-03-11"]
    new = round(old + 0.25, 2)
    world.all_spot = world.all_spot.mask(world.all_spot.index == "2024-03-11", new)
    clock.set("2024-03-15")
    updated = market(spot={"source": desk.source})
    assert desk.asked == [None, date(2024, 2, 27)]
    assert updated.fingerprint == market(spot=world.spot).fingerprint
    assert f"revised 1 price. The largest change is {new:g} against {old:g}, on 2024-03-11" in told(updated)
    assert not cautions(updated)
    assert before.items() <= contents(tmp_path / "prices").items()
    rows = archived(tmp_path)
    assert rows.query("date == '2024-03-11'")[["value", "fetched"]].values.tolist() == [
        [old, "2024-03-13"],
        [new, "2024-03-15"],
    ]
    assert len(rows) == len(world.spot) + 1


def test_a_figure_that_goes_back_to_its_first_value_does_so_in_the_market(desk, world):
    for price in (70.5, 71.5, 70.5, 70.5):
        world.all_spot = world.all_spot.mask(world.all_spot.index == "2024-03-12", price)
        assert frame_of(market(spot={"source": desk.source}))["spot"].iloc[-1] == price
        assert frame_of(offline(spot={"source": desk.source}))["spot"].iloc[-1] == price
    assert len(list(Path("prices").glob("*/*/*.csv"))) == 3


def test_a_large_revision_is_a_caution_and_can_be_undone(desk, world):
    good = market(spot={"source": desk.source})
    world.all_spot = world.all_spot.mask(world.all_spot.index == "2024-03-12", 7.05)
    assert "The largest change is 7.05 against" in cautions(market(spot={"source": desk.source}))
    max(Path("prices").glob("*/*/*.csv")).unlink()
    assert offline(spot={"source": desk.source}).fingerprint == good.fingerprint


def test_two_addresses_of_a_desks_source_are_two_archives_but_a_mirror_is_not(serve, fred):
    class Intranet(backtest.Source):
        address: str

        def fetch(self, since):
            return pd.read_csv(io.BytesIO(self.download(self.address)))

    server = serve(lambda asked: Sent(f"date,p\n2024-03-11,70\n2024-03-12,{asked.path[1:]}\n".encode()))
    markets = {
        price: {"spot": {"source": Intranet(address=f"{server.address}/{price}")}} for price in ("71", "72")
    }
    assert [market.curve[-1, 0] for market in open_study({"markets": markets}).markets().values()] == [71, 72]
    spot = {"use": "fred", "series": "DCOILWTICO"}
    fingerprint = market(spot={"source": spot}).fingerprint
    assert offline(spot={"source": spot | {"address": server.address}}).fingerprint == fingerprint


def test_every_digit_is_kept(clock):
    prices = pd.Series(
        np.random.default_rng(0).lognormal(4, 1, 500), pd.bdate_range(end="2024-03-12", periods=500)
    )
    source = Desk(prices).source
    market(spot={"source": source})
    assert frame_of(offline(spot={"source": source}))["spot"].tolist() == prices.tolist()


def test_an_index_with_a_new_base_is_fetched_whole_and_not_spliced(world, clock):
    index = pd.Series(np.arange(100.0, 150), pd.date_range("2020-01-01", periods=50, freq="MS"))
    desk = Desk(lambda since: index[since:].to_frame("cpi"))
    data = {"spot": world.spot, "series": {"cpi": {"source": desk.source, "lag": "1d"}}}
    market(**data)
    index = index / 4
    rebased = market(**data)
    assert desk.asked == [None, date(2023, 9, 1), None]
    assert (
        rebased.fingerprint
        == market(spot=world.spot, series={"cpi": {"path": index, "lag": "1d"}}).fingerprint
    )


def named(quotes):
    return (
        "CL"
        + quotes["contract"].str[5:].map(lambda month: CODES[int(month) - 1])
        + quotes["contract"].str[2:4]
    )


def across(quotes, **layout):
    return quotes.assign(date=quotes["date"].astype(str), contract=named(quotes), volume=7).pivot(**layout)


def in_german(quotes):
    prices = quotes["settle"].map("{:.2f}".format).str.replace(".", ",")
    return pd.DataFrame(
        {"Datum": quotes["date"].dt.strftime("%d.%m.%Y"), "Contract": named(quotes), "Settle": prices}
    )


SHAPES = {
    "long": lambda q: q[["date", "contract", "settle"]],
    "with expiries": lambda q: q.assign(contract=named(q))[["date", "contract", "expiry", "settle"]],
    "only expiries": lambda q: q[["date", "expiry", "settle"]],
    "wide by contract": lambda q: across(q, index="date", columns="contract", values="settle"),
    "wide by position": lambda q: q.pivot(index="date", columns="rank", values="settle").add_prefix("CL"),
    "two header rows": lambda q: across(q, index="date", columns="contract", values=["settle", "volume"]),
    "dates across": lambda q: across(q, index="contract", columns="date", values="settle"),
    "text": in_german,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_source_that_forgets_leaves_the_market_of_one_file_in_any_shape(world, clock, shape):
    settings = {"calendar": "nymex-cl"} | ({"column": "settle"} if shape == "two header rows" else {})
    desk = Desk(lambda since: SHAPES[shape](world.quotes[world.quotes["date"] >= (since or "2000")]))
    market(futures={"source": desk.source, **settings})
    clock.set("2024-04-26")
    market(futures={"source": desk.source, **settings})
    desk.send = OSError("gone")
    kept = market(futures={"source": desk.source, **settings})
    assert kept.fingerprint == market(futures={"path": SHAPES[shape](world.quotes), **settings}).fingerprint
    assert np.array_equal(frame_of(kept), SHAPES["wide by position"](world.quotes))


def test_contracts_known_only_by_expiry_keep_their_places_after_a_month_with_two(clock):
    """As Brent's did in January 2016."""
    expiries = pd.to_datetime(
        ["2024-01-16", "2024-01-31", "2024-02-29", "2024-03-28", "2024-04-30", "2024-05-31"]
    )
    rows = []
    for day in pd.bdate_range("2024-01-02", "2024-04-10"):
        rows += [(day, expiry, 70.0 + expiry.day_of_year) for expiry in expiries[expiries >= day][:2]]
    quotes = pd.DataFrame(rows, columns=["date", "expiry", "settle"])
    desk = Desk(lambda since: quotes[quotes["date"].between(since or "2000", clock.today)])
    market(futures={"source": desk.source})
    clock.set("2024-04-11")
    assert market(futures={"source": desk.source}).fingerprint == market(futures=quotes).fingerprint


def test_a_table_of_expiries_may_come_from_a_source_that_forgets(world, clock):
    table = world.all_quotes[["contract", "expiry"]].drop_duplicates()
    desk = Desk(table.iloc[:8])
    market(futures={"path": SHAPES["wide by position"](world.quotes), "expiries": {"source": desk.source}})
    clock.set("2024-09-02")
    desk.send = table.iloc[6:20]
    curve = SHAPES["wide by position"](world.quotes)
    kept = market(futures={"path": curve, "expiries": {"source": desk.source}})
    assert kept.fingerprint == market(futures={"path": curve, "expiries": table.iloc[:20]}).fingerprint


def test_two_columns_of_one_reply_are_two_tables_and_one_fetch(world):
    desk = Desk(lambda since: SHAPES["wide by position"](world.quotes).assign(cash=world.spot))
    data = {
        "spot": {"source": desk.source, "column": "cash"},
        "futures": {"source": desk.source, "calendar": "nymex-cl"},
    }
    markets = open_study({"markets": {"one": data, "two": data}}).markets()
    assert frame_of(markets["two"])["spot"].tolist() == world.spot.tolist()
    assert desk.asked == [None]


def test_other_options_never_share_an_archive(desk, world):
    market(spot={"source": {"use": desk.source}})
    assert (
        offline(spot={"source": desk.source(grade="wti")}).fingerprint == market(spot=world.spot).fingerprint
    )
    with pytest.raises(InputError, match=r"nothing from desks\.Warehouse brent yet"):
        offline(spot={"source": {"use": desk.source, "grade": "brent"}})


NONSENSE = {
    "raised KeyError: 'price' on line": lambda spot: KeyError("price"),
    "returned NoneType": lambda spot: None,
    "is not a number": lambda spot: spot.astype(object).mask(spot.index == spot.index[-1], "bad gateway"),
    "has no values": lambda spot: spot * np.nan,
    "two different values": lambda spot: pd.concat([spot, spot + 1]),
    "far from those in the archive": lambda spot: 100 * spot,
    "a figure of 1970-01-01": lambda spot: spot.rename({spot.index[-1]: pd.Timestamp(0)}),
    "is 0": lambda spot: 0 * spot,
    "after today": lambda spot: spot.shift(3650, "D"),
    "inf": lambda spot: spot.mask(spot.index == spot.index[-1], np.inf),
}


@pytest.mark.parametrize("cause", NONSENSE)
def test_a_bad_reply_is_not_kept_and_the_study_goes_on_with_the_age_of_its_prices(
    desk, world, clock, tmp_path, cause
):
    good = market(spot={"source": desk.source})
    before = contents(tmp_path / "prices")
    clock.set("2024-03-18")
    desk.send = NONSENSE[cause](world.spot)
    bridged = market(spot={"source": desk.source})
    assert bridged.fingerprint == good.fingerprint and contents(tmp_path / "prices") == before
    assert "Its last price is of 2024-03-12, 6 days old" in cautions(bridged) and cause in cautions(bridged)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (SHAPES["wide by position"], "names contracts like F1"),
        (
            lambda q: SHAPES["with expiries"](
                q.assign(expiry=q["expiry"].to_numpy()[::-1].max() - (q["expiry"] - q["expiry"].min()))
            ),
            "expires on",
        ),
    ],
)
def test_quotes_that_make_no_curve_with_the_archive_are_not_kept(world, tmp_path, spoil, cause):
    desk = Desk(SHAPES["with expiries"](world.quotes))
    good = market(futures={"source": desk.source, "calendar": "nymex-cl"})
    before = contents(tmp_path / "prices")
    desk.send = spoil(world.quotes)
    bridged = market(futures={"source": desk.source, "calendar": "nymex-cl"})
    assert bridged.fingerprint == good.fingerprint and contents(tmp_path / "prices") == before
    assert cause in cautions(bridged)


def test_forecasts_among_the_history_are_left_out(world, tmp_path):
    kept = market(spot={"source": Desk(world.all_spot[:"2024-03-22"]).source})
    assert str(kept.days[-1]) == archived(tmp_path)["date"].max() == "2024-03-14"
    assert "Left out 6 prices dated after today" in told(kept)


def test_a_source_that_has_long_sent_nothing_is_a_caution(desk, clock):
    market(spot={"source": desk.source})
    desk.send = pd.DataFrame()
    assert not cautions(market(spot={"source": desk.source}))
    clock.set("2024-04-11")
    assert "sent nothing" in cautions(market(spot={"source": desk.source}))


def test_offline_asks_nobody_and_writes_nothing(desk, clock):
    with pytest.raises(InputError, match="Run once without --offline"):
        offline(spot={"source": desk.source})
    assert not desk.asked and not Path("prices").exists()
    market(spot={"source": desk.source})
    clock.set("2024-03-22")
    assert "of 2024-03-12, 10 days old" in told(offline(spot={"source": desk.source}))
    assert len(desk.asked) == 1


KILLED = """
import os, sys
from datetime import date
from pathlib import Path
import pandas as pd
from backtest.sources import archive
from backtest.sources.figures import SPOT

archive.LOCK_SECONDS = 5
prices = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=30), "value": 70.5})

def fill(table, rows):
    with archive.locked(table.source_folder):
        held = len(table.rows())
        if held < rows:
            table.add(prices[held:rows], date(2024, 2, 1))
    return len(table.rows())

def die_at(step):
    def count(frame, event, _):
        nonlocal step
        if frame.f_code not in (archive.ArchivedTable.add.__code__, archive.write_atomically.__code__):
            return None
        step -= 1
        if step < 0:
            os._exit(9)
        return count
    sys.settrace(count)

for earlier in (0, 20):
    for step in range(99):
        table = archive.ArchivedTable(Path(f"{earlier}_{step}", "table"), SPOT, {})
        fill(table, earlier)
        child = os.fork()
        if not child:
            die_at(step)
            os._exit(fill(table, 30))
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        print(earlier, status, len(table.rows()), fill(table, 30))
        if status != 9:
            break
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_kill_at_any_line_of_the_writing_leaves_the_old_or_the_new_and_no_lock():
    done = subprocess.run([sys.executable, "-c", KILLED], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    outcomes = {tuple(map(int, line.split())) for line in done.stdout.splitlines()}
    assert outcomes == {
        (earlier, *outcome)
        for earlier in (0, 20)
        for outcome in [(9, earlier, 30), (9, 30, 30), (30, 30, 30)]
    }


def test_commands_take_turns(desk, world, tmp_path, monkeypatch):
    with ThreadPoolExecutor(3) as pool:
        markets = list(pool.map(lambda _: market(spot={"source": desk.source}), range(3)))
    assert desk.asked.count(None) == 1 and len(archived(tmp_path)) == len(world.spot)
    monkeypatch.setattr(archive, "LOCK_SECONDS", 0.01)
    with FileLock(next(tmp_path.glob("prices/*")) / "lock"), ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(market, spot={"source": desk.source}).result()
    assert "another command" in cautions(waiting) and waiting.fingerprint == markets[0].fingerprint
    assert len(desk.asked) == 3


def test_a_changed_file_is_refused_and_one_that_is_gone_is_fetched_again(desk, world, clock, tmp_path):
    market(spot={"source": desk.source})
    [first] = tmp_path.glob("prices/*/*/*.csv")
    clock.set("2024-03-20")
    first.write_bytes(first.read_bytes().replace(b"\n", b"\r\n"))
    whole = market(spot={"source": desk.source})
    first.write_bytes(first.read_bytes()[:-20])
    with pytest.raises(InputError, match=f"{first.name} was changed or damaged"):
        market(spot={"source": desk.source})
    first.unlink()
    assert market(spot={"source": desk.source}).fingerprint == whole.fingerprint


def test_a_later_format_is_left_alone(desk, tmp_path):
    market(spot={"source": desk.source})
    [about] = tmp_path.glob("prices/*/*/about.json")
    about.write_text(json.dumps(json.loads(about.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="has format 2, and this release reads format 1"):
        market(spot={"source": desk.source})
    assert len(desk.asked) == 1


def test_an_archive_of_format_1_is_found_and_read(tmp_path):
    """Written out here, since neither the names of its folders nor its files may ever change."""
    folder = tmp_path / "prices" / "fred" / "DCOILWTICO_9d1669c0fb"
    folder.mkdir(parents=True)
    (folder / "about.json").write_text('{"format": 1}')
    (folder / "000001_2024-01-04_1fe46754.csv").write_text(
        "date,value,fetched\n2024-01-02,70.5,2024-01-04\n2024-01-03,71.0,2024-01-04\n"
    )
    kept = offline(spot={"source": {"use": "fred", "series": "DCOILWTICO"}})
    assert frame_of(kept)["spot"].tolist() == [70.5, 71]


def test_an_archive_that_cannot_be_written_is_named(desk):
    Path("taken").touch()
    with pytest.raises(InputError, match=r"cannot be written.*\[data\] archive"):
        market(spot={"source": desk.source}, archive="taken")
    assert not desk.asked


def test_the_archive_lies_beside_the_study_and_a_class_has_one_however_it_is_named(tmp_path, monkeypatch):
    folder = tmp_path / "oil"
    folder.mkdir()
    (folder / "feeds.py").write_text(
        "import backtest, pandas as pd\n"
        "class Feed(backtest.Source):\n"
        "    def fetch(self, since):\n"
        "        return pd.DataFrame({'date': ['2024-01-02', '2024-01-03'], 'price': [70.5, 71.0]})\n"
    )
    (folder / "study.toml").write_text('[data.spot]\nsource = { use = "./feeds.py:Feed" }')
    fingerprint = open_study(folder / "study.toml").market().fingerprint
    monkeypatch.syspath_prepend(folder)
    assert offline(spot={"source": "feeds:Feed"}, archive="oil/prices").fingerprint == fingerprint
    assert not Path("prices").exists()


def test_an_option_that_cannot_name_an_archive_is_refused():
    class Live(backtest.Source):
        connection: object

        def fetch(self, since): ...

    with pytest.raises(InputError, match=r'neutral_options = \("connection",\)'):
        market(spot={"source": Live(connection=object())})


def test_refetch_brings_a_revision_from_before_the_overlap(desk, world):
    before = market(spot={"source": desk.source})
    world.all_spot = world.all_spot.mask(world.all_spot.index == world.spot.index[-30], 75.25)
    assert market(spot={"source": desk.source}).fingerprint == before.fingerprint
    assert "revised 1 price" in told(market(spot={"source": desk.source}, refetch=True))
    assert frame_of(offline(spot={"source": desk.source}))["spot"].iloc[-30] == 75.25


def feed_of(price):
    class Feed(backtest.Source):
        def fetch(self, since):
            return pd.DataFrame({"date": ["2024-03-11", "2024-03-12"], "price": [70, float(price)]})

    return Feed


def test_classes_from_one_factory_keep_their_own_archives():
    for read in (market, offline):
        for price in ("71", "72"):
            assert frame_of(read(spot={"source": feed_of(price)}))["spot"].iloc[-1] == float(price)


def test_two_classes_that_nothing_tells_apart_are_refused():
    markets = {name: {"spot": {"source": feed_of(price)}} for name, price in (("a", 71), ("b", 72))}
    with pytest.raises(InputError, match=r"two classes are called \S*Feed .* share one archive"):
        open_study({"markets": markets}).markets()
