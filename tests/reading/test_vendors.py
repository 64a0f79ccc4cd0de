"""Vendors' exports, with invented figures."""

import bz2
import gzip
import io
import json
import lzma
import shlex
import zipfile

import pandas as pd
import pyarrow as pa
import pytest

from backtest import InputError
from backtest.workflows.inspecting import inspect
from studies import market


@pytest.fixture
def read(tmp_path):
    """Each series' values by date. In a text, a bar stands for a line break. A dict is a folder."""

    def values(content, **settings):
        is_folder = isinstance(content, dict)
        (tmp_path / "folder").mkdir(exist_ok=True)
        for name, held in content.items() if is_folder else [("f", content)]:
            written = held.replace("|", "\n").encode() if isinstance(held, str) else held
            (tmp_path / "folder" / name).write_bytes(written)
        [found] = inspect("folder" if is_folder else "folder/f", settings, tmp_path)
        values.said = " ".join(map(str, found.notices))
        values.cautions = " ".join(str(notice) for notice in found.notices if notice.needs_action)
        frame = found.frame.set_axis(found.frame.index.strftime("%Y-%m-%d"))
        return {name: column.dropna().to_dict() for name, column in frame.items()}

    return values


DAYS = pd.bdate_range("2023-10-23", "2023-11-17")  # summer time ends within them
BY_DAY = {f"{day:%F}": 50 + n for n, day in enumerate(DAYS)}
SPELLINGS = {
    "offset": pd.Timestamp.isoformat,
    "seconds": lambda stamp: int(stamp.timestamp()),
    "nanoseconds": lambda stamp: int(stamp.timestamp()) * 10**9,
    "local": lambda stamp: f"{stamp:%F %T}",
}


def stamped(hours, zone, spelling, days=DAYS):
    stamps = (days + pd.to_timedelta(hours, "h")).tz_localize(zone)
    return "|".join(
        ["time,close", *(f"{SPELLINGS[spelling](stamp)},{50 + n}" for n, stamp in enumerate(stamps))]
    )


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize(
    ("hours", "zone"),
    [
        (-7, "America/Chicago"),
        (-5, "America/Chicago"),
        (-3, "Asia/Shanghai"),
        (0, "Asia/Tokyo"),
        ([-1, 1, 1, 1, 1] * 4, "Europe/London"),
        (14, "America/New_York"),
        (23, "Europe/London"),
    ],
)
def test_a_bar_gets_its_trading_day_whether_it_is_stamped_at_its_open_or_close(read, hours, zone, spelling):
    assert read(stamped(hours, zone, spelling)) == {"close": BY_DAY}
    assert read(stamped(hours, zone, spelling), timezone=zone) == {"close": BY_DAY}


def test_moving_a_bar_is_never_silent_and_spares_a_market_that_trades_daily(read):
    read(stamped(-7, "America/Chicago", "seconds"))
    assert "20 prices a day later" in read.said
    every_day = pd.date_range("2023-10-01", periods=21)
    assert list(read(stamped(18, "UTC", "offset", every_day))["close"]) == list(
        every_day.strftime("%Y-%m-%d")
    )
    read(stamped(18, "UTC", "offset", every_day), timezone="UTC")
    assert not read.said


def test_a_few_month_ends_that_include_a_sunday_stay_in_their_months(read):
    ends = pd.to_datetime(["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"])
    assert list(read(stamped(23, "UTC", "local", ends))["close"]) == list(ends.strftime("%Y-%m-%d"))


def test_weekly_bars_that_open_on_sunday_get_their_own_week(read):
    mondays = pd.date_range("2024-01-08", periods=4, freq="7D")
    assert list(read(stamped(-7, "America/Chicago", "seconds", mondays))["close"]) == list(
        mondays.strftime("%Y-%m-%d")
    )


def test_plain_dates_with_sundays_stay_with_a_caution(read):
    early = "|".join(["date,p", *(f"{day - pd.Timedelta(days=1):%F},1" for day in DAYS)])
    assert "2023-10-22" in read(early)["p"] and "a day early" in read.cautions
    six_days = pd.date_range("2023-10-02", periods=21).strftime("%F %a")
    assert (
        len(read("|".join(["date,p", *(f"{day[:10]},1" for day in six_days if "Sat" not in day)]))["p"]) == 18
    )
    assert "3 Sundays" in read.cautions


def test_midnight_in_utc_is_not_moved_back_in_silence(read):
    read(stamped(0, "UTC", "offset"), timezone="America/Chicago")
    assert "remove `timezone`" in read.cautions


def test_sunday_evening_is_no_bar(read):
    sundays = "|2023-10-29T00:00:00Z,9|2023-11-05T00:00:00Z,9"
    assert read(stamped(0, "UTC", "offset") + sundays) == {"close": BY_DAY}
    assert "2 Sundays" in read.said and not read.cautions
    hours = [f"{day} {hour}:00,{price}" for day, price in BY_DAY.items() for hour in (9, 12, 16)]
    hours += [f"2023-10-29 {hour}:00,9" for hour in (17, 18, 19)]
    assert read("|".join(["time,close", *hours]), duplicates="last") == {"close": BY_DAY}


NANOSECONDS = pd.Timestamp("2023-10-23", tz="UTC").value
TWO = {"F1": {"2023-10-23": 1950.1}, "F2": {"2023-10-23": 1960.2}}


@pytest.mark.parametrize(
    "content",
    [
        f"ts_event,rtype,open,high,low,close,symbol|{NANOSECONDS},35,1,1,1,1950100000000,GC.c.0"
        f"|{NANOSECONDS},35,1,1,1,1960200000000,GC.c.1|{NANOSECONDS},35,1,1,1,9223372036854775807,GC.c.2",
        "ts_event,rtype,close,high,low,symbol|2023-10-23 00:00:00+00:00,35,1950.1,1,1,GCX3"
        "|2023-10-23 00:00:00+00:00,35,1960.2,1,1,GCZ3|2023-10-23 00:00:00+00:00,35,-10.1,1,1,GCX3-GCZ3",
        "Gold|ts_event,close,symbol|2023-10-23,1950100000000,GCX3|2023-10-23,1960200000000,GCZ3",
        "|".join(
            json.dumps({"hd": {"ts_event": str(NANOSECONDS), "rtype": 35}, "high": "1", "low": "1"} | fields)
            for fields in (
                {"close": "1950100000000", "symbol": "GC.c.0"},
                {"close": "1960200000000", "symbol": "GC.c.1"},
            )
        ),
    ],
)
def test_databentos_bars(read, content):
    assert read(content) == TWO


def test_databentos_statistics_give_the_settlement_that_stands(read):
    records = [  # sent, trading day, price, kind, action, flags, contract
        ("23T18", "23", 1, 3, 1, 2, "X"),
        ("23T21", "23", 1950.1, 3, 1, 3, "X"),
        ("23T22", "23", 2, 3, 1, 2, "X"),
        ("23T23", "23", 3, 4, 1, 0, "X"),
        ("23T17", "23", 4, 3, 1, 3, "Z"),
        ("23T18", "23", 4, 3, 2, 3, "Z"),
        ("24T01", "23", 1960.2, 3, 1, 2, "Z"),
        ("24T10", "24", 5, 3, 1, 2, "Z"),
        ("24T11", "24", 5, 3, 2, 2, "Z"),
    ]
    rows = [
        "2023-10-{}:00:00Z,1,2023-10-{}T00:00:00Z,{},{},{},{},GC{}3".format(*record) for record in records
    ]
    header = "ts_event,rtype,ts_ref,price,stat_type,update_action,stat_flags,symbol"
    assert read("|".join([header, *rows])) == TWO
    assert read("|".join([header, *rows[::-1]])) == TWO
    assert read("|".join([header, *rows]), where={"stat_type": 4}) == {"price": {"2023-10-23": 3}}


@pytest.mark.parametrize(
    ("day", "names"),
    [
        ("2020-08-03", "m2009 m2010 m2011"),
        ("2020-08-03", "cu2009 cu2010 cu2011"),
        ("2020-08-03", "RB2009.SHF RB2010.SHF RB2011.SHF"),
        ("2020-08-03", "DCE.i2009 DCE.i2010 DCE.i2011"),
        ("2010-04-01", "CZ2010 CZ2011 CZ2012"),
        ("2019-10-08", "TA911 TA912 TA001"),
        ("2019-12-02", "CF001 CF002 CF003"),
        ("2021-12-01", "MA201 MA202 MA203"),
        ("2019-12-02", "CL001 CL002 CL003"),
        ("2024-01-02", "NYMEX_DL:NG1! NYMEX_DL:NG2! NYMEX_DL:NG3!"),
        ("2024-01-02", "6E.c.0 6E.c.1 6E.c.2"),
    ],
)
def test_names_of_contracts(read, day, names):
    long = "|".join(["date,symbol,settle", *(f"{day},{name},{n}" for n, name in enumerate(names.split(), 1))])
    wide = f"date,{names.replace(' ', ',')}|{day},1,2,3"
    expected = {"F1": {day: 1}, "F2": {day: 2}, "F3": {day: 3}}
    assert read(long) == expected and read(wide) == expected
    assert read({f"{name}.csv": f"date,p|{day},{n}" for n, name in enumerate(names.split(), 1)}) == expected


def test_a_piece_of_a_root_is_neither_offered_nor_read(read):
    text = "date,CL1,CL2,HG01,HG02,HG11,HG12|2010-05-10,1,2,3,4,5,6"
    with pytest.raises(InputError, match=r'root = "HG" or "CL" \('):
        read(text)
    with pytest.raises(InputError, match="No name has the root 'H'"):
        read(text, root="H")


@pytest.mark.parametrize(
    ("name", "root", "cautioned"),
    [
        ("<b>CLK24</b>", "CL", True),
        ("CKK24", None, True),
        ("", None, True),
        ("NGK24", "CL", False),
        ("CLH24-CLJ24", None, False),
        ("Cal 25", None, False),
        ("Q3 24", None, False),
    ],
)
def test_a_price_of_no_known_contract_is_a_caution(read, name, root, cautioned):
    text = f"date,contract,p|2024-02-01,CLH24,1|2024-02-01,CLJ24,2|2024-02-01,{name},3"
    assert list(read(text, calendar="nymex-cl", root=root)) == ["F1", "F2"]
    assert "Dropped 1 row" in read.said and ("Dropped" in read.cautions) == cautioned


def test_inferred_months_and_ranks_are_shown(read):
    text = "date,contract,p|2023-03-01,NGV23,1|2023-03-01,NGF24,2|2023-03-01,NGV24,3"
    read(text)
    assert "only in Jan, Oct" in read.cautions and "2023-10 is taken as F1" in read.cautions
    read(text, months="Jan,Oct")
    assert "Inferred" not in read.said


@pytest.mark.parametrize(
    ("header", "taken"),
    [
        ("Open,High,Low,Close,Adj Close", "Close"),
        ("Open,High,Low,Last,Settle", "Settle"),
        ("Price,Open,High,Low,Vol.", "Price"),
        ("PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,PX_VOLUME", "PX_LAST"),
        ("High,Low,Close,pre_settle,Settlement Price", "Settlement Price"),
    ],
)
def test_daily_bars_need_no_column(read, header, taken):
    price = header.split(",").index(taken) + 1
    assert read(f"date,{header}|2024-01-02,1,2,3,4,5") == {taken: {"2024-01-02": price}}
    assert f'"{taken}"' in read.said and not read.cautions


@pytest.mark.parametrize("header", ["date,Close,Bid,Ask,Last", ",WTI,WTI,WTI,Gas|date,High,Low,Close,Close"])
def test_a_close_is_not_guessed_among_other_series(read, header):
    with pytest.raises(InputError, match="several columns"):
        read(f"{header}|2024-01-02,1,2,3,4")


def test_the_files_of_a_folder(read):
    assert read({"corn_2022.csv": "date,p|12/01/2022,1", "corn_2023.csv": "date,p|01/13/2023,2"}) == {
        "p": {"2022-12-01": 1, "2023-01-13": 2}
    }


def test_files_of_different_markets_are_not_joined_in_silence(read):
    assert (
        read({"part1.csv": "date,p|2022-01-03,1", "part2.csv": "date,P|2022-01-04,2"}) and not read.cautions
    )
    read({"part1.csv": "date,WTI|2022-01-03,1", "part2.csv": "date,Brent|2022-01-04,2"})
    assert "brent, wti" in read.cautions
    read({"part1.csv": "date,hub,p|2022-01-03,A,1", "part2.csv": "date,hub,p|2022-01-04,B,2"})
    assert "name it differently" in read.cautions


def test_volumes_are_not_taken_for_dates_in_silence(read):
    assert read("v,c,t|25000,78.1,1714968000000", column="c") == {"c": {"2024-05-06": 78.1}}
    read("volume,p|25000,1|26000,2")
    assert "'volume' as a spreadsheet's dates" in read.cautions


def test_databentos_most_traded_contract_is_not_octobers(read):
    assert read("ts_event,symbol,close|2024-05-06,CL.v.0,78", column="close") == {"close": {"2024-05-06": 78}}
    with pytest.raises(InputError, match=r"symbol=CL\.v\.0"):
        read("ts_event,symbol,close|2024-05-06,CL.v.0,78|2024-05-06,CL.v.1,77")


def test_the_root_tells_which_word_of_a_files_name_is_the_contract(read):
    files = {"CLG24_v2.csv": "date,p|2024-01-02,1", "CLH24_v2.csv": "date,p|2024-01-02,2"}
    assert read(files, root="CL") == {"F1": {"2024-01-02": 1}, "F2": {"2024-01-02": 2}}


def test_files_that_disagree_settle_no_order_of_dates(read):
    with pytest.raises(InputError, match="ambiguous"):
        read({"a.csv": "date,p|02/01/2022,1", "b.csv": "date,p|01/13/2023,2", "c.csv": "date,p|14/01/2024,2"})


def test_contracts_that_follow_each_other_are_still_a_curve(read):
    found = read(
        {"CLG2024.csv": "date,p|2024-01-02,1", "CLH2024.csv": "date,p|2024-02-01,2"}, calendar="nymex-cl"
    )
    assert found == {"F1": {"2024-01-02": 1, "2024-02-01": 2}}


def test_prices_that_stay_negative_are_a_caution_but_rates_are_not():
    months = pd.date_range("2020-01", periods=8, freq="ME")
    adjusted = pd.Series([-3.0, -2, -1, -2, -1, 1, 2, 3], months)
    one_bad_day = pd.Series([3.0, 2, -1, 2, -1, 1, 2, 3], months)
    assert "2020-01-31 to 2020-05-31" in " ".join(map(str, market(spot=adjusted).notices))
    assert "back-adjusted" not in " ".join(
        map(str, market(spot=one_bad_day, series={"rate": adjusted}).notices)
    )


FRAME = pd.DataFrame({"date": pd.to_datetime(["2024-05-06", "2024-05-07"]), "p": [78.1, 79.3]})
PRICES = {"p": {"2024-05-06": 78.1, "2024-05-07": 79.3}}
CSV = FRAME.to_csv(index=False).encode()


def saved(write, **options):
    file = io.BytesIO()
    write(file, **options)
    return file.getvalue()


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


FORMATS = {
    "zstd": lambda: pa.compress(CSV[:20], "zstd", asbytes=True) + pa.compress(CSV[20:], "zstd", asbytes=True),
    "bzip2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "feather": lambda: saved(FRAME.to_feather),
    "stata": lambda: saved(FRAME.astype({"p": "float32"}).to_stata, write_index=False),
    "newer stata": lambda: saved(
        FRAME.to_stata, write_index=False, version=118, convert_dates={"date": "td"}
    ),
    "zipped workbook": lambda: zipped(a_xlsx=saved(FRAME.to_excel, index=False), readme_txt="Ours"),
    "zipped parquet": lambda: zipped(a_parquet=FRAME.to_parquet()),
    "json lines": lambda: FRAME.to_json(orient="records", lines=True, date_format="iso").encode(),
    **{
        f"json {orient}": lambda orient=orient: (
            FRAME.set_index("date").to_json(orient=orient, date_format="iso").encode()
        )
        for orient in ("split", "index", "columns", "table")
    },
    "json numbered": lambda: FRAME.to_json(date_format="iso").encode(),
    "json lists": lambda: json.dumps({"date": list(PRICES["p"]), "p": [78.1, 79.3]}).encode(),
    "json within": lambda: gzip.compress(
        json.dumps(
            {"tags": [{"a": "b"}], "set": {"column_names": ["date", "p"], "data": list(PRICES["p"].items())}}
        ).encode()
    ),
}


@pytest.mark.parametrize("kind", FORMATS)
def test_formats(read, kind):
    assert read(FORMATS[kind]()) == PRICES
    assert not read.cautions


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_that_is_cut_short_is_refused(read, kind):
    content = FORMATS[kind]()
    with pytest.raises(InputError):
        read(content[: 3 * len(content) // 5])


def test_statas_months_count_from_their_ends(read):
    months = FRAME.assign(date=pd.to_datetime(["2024-01-01", "2024-02-01"]))
    content = saved(months.to_stata, write_index=False, convert_dates={"date": "tm"})
    assert list(read(content)["p"]) == ["2024-01-31", "2024-02-29"]


def test_one_page_of_a_services_records_is_a_caution(read):
    read(json.dumps({"response": {"total": "7000", "data": [{"period": "2024-05-06", "value": "1.5"}]}}))
    assert "1 of the 7,000 records" in read.cautions


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), "R data.*CSV"),
        (lzma.compress(b"X\n\0\0\0\3\0\4"), "R data"),
        (pa.compress(b"DBN\2\0\0", "zstd", asbytes=True), "Databento"),
        (b'{"error": "no such series"}', "JSON, but no table"),
        (b"date,contract,price\n2024-01-02,CLH24\0,70.5", "line 2 holds a NUL"),
        (zipped(a_pdf="%PDF-"), "no data file"),
    ],
)
def test_what_is_not_read_is_named(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_cells_are_counted_before_they_are_built(read, monkeypatch):
    monkeypatch.setattr("backtest.reading.settings.MAX_CELLS", 10)
    monkeypatch.setattr("backtest.reading.formats.MAX_CELLS", 10)
    archive = zipped(a_csv=CSV, b_csv=CSV)
    assert read(archive, sheet="a.csv") == PRICES
    monkeypatch.setattr("backtest.reading.delimited.TextCells", None)
    with pytest.raises(InputError, match=r"together are over the limit of 10 cells.*sheet"):
        read(archive)
    with pytest.raises(InputError, match="limit of 10 cells"):
        read(CSV * 2)


def test_frames_of_polars_and_arrow():
    polars = pytest.importorskip("polars")
    table = pa.table({"date": FRAME["date"].dt.date, "hub": ["A", "A"], "p": FRAME["p"]})
    frame = polars.from_arrow(table).with_columns(polars.col("hub").cast(polars.Categorical))
    for source in (table, table.to_reader(), frame, frame.lazy(), {"path": frame, "where": {"hub": "A"}}):
        found = market(spot=source)
        assert dict(zip(found.dates.astype(str), found.curve[:, 0])) == PRICES["p"]


@pytest.mark.parametrize(
    ("command", "rows", "last"),
    [
        ("tradingview_unix.csv", 15, "2024-03-22,84.0"),
        ("tradingview_iso.csv", 15, "2024-03-22,84.0"),
        ("unix_seconds_zone.csv --timezone Asia/Shanghai", 5, "2024-03-08,604.0"),
        ("databento_sundays.csv", 15, "2024-05-17,84.0,83.0"),
        ("databento_fixed_point.csv", 3, "2024-05-08,80.0,79.5"),
        ("databento_raw.csv", 3, "2024-05-08,80.0,79.5"),
        ("databento.csv.zst", 3, "2024-05-08,80.0,79.5"),
        ("databento_statistics.csv", 3, "2024-05-13,80.0,79.5"),
        ("databento_continuous.csv", 3, "2024-05-08,80.0,79.5,79.0"),
        ("zhengzhou_2020.csv", 3, "2019-11-06,5820.0,5720.0,5620.0"),
        ("zhengzhou_2021.csv", 3, "2020-12-03,5120.0,5170.0,5220.0"),
        ("zhengzhou.csv", 3, "2025-04-03,6120.0,6070.0,6020.0"),
        ("shanghai.csv", 3, "2025-03-05,542.0,537.0,532.0"),
        ("dalian.csv", 3, "2025-04-03,2820.0,2870.0,2920.0"),
        ("tradingview_positions", 3, "2024-11-06,72.0,71.0"),
        ("tradingview_contracts", 3, "2024-11-06,72.0,71.0"),
        ("tradingview_symbols.csv", 3, "2024-11-06,72.0,71.0"),
        ("ice_strip.csv", 3, "2024-05-15,85.0,84.5,84.0"),
        ("records.json", 3, "2024-05-08,80.75"),
        ("eia_v2.json --where series=RWTC", 3, "2024-05-08,80.75"),
        ("prices.feather", 3, "2024-05-08,80.75"),
        ("prices.dta", 3, "2024-05-08,80.75"),
        ("workbook.zip", 3, "2024-05-08,80.75"),
        ("barchart", 5, "2024-11-14,74.0,73.0,"),
        ("yearly_spot", 6, "2023-01-05,75.0"),
        ("several_roots --root CL", 3, "2024-11-06,72.0,71.0"),
    ],
)
def test_the_reference_files(reference, cli, monkeypatch, command, rows, last):
    monkeypatch.chdir(reference / "faults" / "vendors")
    lines = cli("data", *shlex.split(command), "--csv").out.splitlines()
    assert (len(lines) - 1, lines[-1]) == (rows, last)


def lines(header, row, days=DAYS):
    return "|".join([header, *(row(day, 50 + n) for n, day in enumerate(days))])


@pytest.mark.parametrize(
    ("cell", "price"),
    [
        ("452'6", 452.75), ("1204'0", 1204), ("1204-2", 1204.25), ("452-6s", 452.75), ("452^1", 452.125),
        ("-0'4", -0.5), ("452 3/4", 452.75), ("452¼", 452.25), ("1'204", 1204),
    ],
)  # fmt: skip
def test_grains_are_quoted_in_eighths(read, cell, price):
    prices = read(f"Date,Settle|2024-03-13,{cell}|2024-03-14,450")
    assert prices == {"Settle": {"2024-03-13": price, "2024-03-14": 450}}


@pytest.mark.parametrize("cell", ["452'8", "452'16", "452 5/4"])
def test_other_fractions_are_refused(read, cell):
    with pytest.raises(InputError, match="not a number"):
        read(f"Date,Settle|2024-03-13,{cell}|2024-03-14,450")


@pytest.mark.parametrize(("cell", "cause"), [("", "no values"), ("452 USc", "not a number")])
def test_a_volume_never_stands_in_for_the_price(read, cell, cause):
    with pytest.raises(InputError, match=cause):
        read(lines("Date,Close,Volume", lambda day, n: f"{day:%F},{cell},{n}"))
    with pytest.raises(InputError):
        read(
            lines("Date,Symbol,Settle,OpenInt", lambda day, n: f"{day:%F},CLK24,{cell},{n}|{day:%F},CLM24,,9")
        )
    assert read(lines("Date,Volume", lambda day, n: f"{day:%F},{n}")) == {"Volume": BY_DAY}


@pytest.mark.parametrize(
    ("header", "cells", "taken"),
    [
        ("Open,High,Low,Close,Settle", "1,99,1,{},0.00", "Close"),
        ("Open,High,Low,Last,Settle", "1,99B,1A,2,{}", "Settle"),
        ("TRDPRC_1,OPEN_PRC,HIGH_1,LOW_1,SETTLE", "2,1,99,1,{}", "SETTLE"),
        ("前结算,开盘价,最高价,最低价,收盘价,结算价", "3,1,99,1,2,{}", "结算价"),
    ],
)
def test_the_closing_field_of_other_vendors(read, header, cells, taken):
    assert read(lines(f"Date,{header}", lambda day, n: f"{day:%F},{cells.format(n)}")) == {taken: BY_DAY}


@pytest.mark.parametrize("header", ["Settlement Date,Date", "Date,Trade Date", "Timestamp,Trading Day"])
def test_prices_are_dated_by_their_trade(read, header):
    text = lines(f"{header},Price", lambda day, n: f"{day + pd.offsets.BDay(2):%F},{day:%F},{n}")
    assert read(text) == {"Price": BY_DAY}


def test_a_session_that_spans_midnight_ends_with_its_last_stamp(read):
    def rows(day, n):
        return f"{day:%F} 13:15,{day:%F},{n}|{day - pd.Timedelta(days=1):%F} 19:00,{day:%F},1"

    assert read(lines("Timestamp,Trade Date,Price", rows), duplicates="last") == {"Price": BY_DAY}


def test_six_digits_with_a_leading_zero_are_no_serial_date(read):
    with pytest.raises(InputError, match="date"):
        read("Date,Close|040301,70|040302,71")


@pytest.mark.parametrize("step", ["D", "MS"])
def test_midnights_that_were_saved_in_utc_need_their_zone(read, step):
    days = pd.date_range("2023-01-01", periods=20, freq=step, tz="Europe/Berlin")
    text = lines("time,price", lambda day, n: f"{day.tz_convert('UTC').isoformat()},{n}", days)
    read(text)
    assert "Set `timezone`" in read.cautions
    assert list(read(text, timezone="Europe/Berlin")["price"]) == list(days.strftime("%Y-%m-%d"))
    assert not read.cautions


def test_hours_that_run_into_the_next_session_get_a_caution(read):
    def rows(day, n):
        return "|".join(f"{day + pd.Timedelta(hours=hour)},{n}" for hour in (-5, -1, 9, 11, 13))

    read(lines("time,close", rows), duplicates="last")
    assert "next day's session" in read.cautions


@pytest.mark.parametrize(("step", "early"), [("W-MON", True), ("MS", True), ("W-FRI", False), ("BME", False)])
def test_bars_that_are_dated_by_their_open_get_a_caution(read, tmp_path, step, early):
    days = pd.date_range("2023-01-01", periods=9, freq=step)
    text = lines("Date,Open,High,Low,Close", lambda day, n: f"{day:%F},1,99,1,{n}", days)
    read({"ZC1.csv": text, "ZC2.csv": text}, calendar="cbot-corn")
    assert ("first days" in read.cautions) == early
    (tmp_path / "s.toml").write_text(
        '[data]\nfrequency = "monthly"\nspot.path = "folder/ZC1.csv"\n'
        '[backtest]\ntargets = ["spot"]\nhorizons = [1]\n[forecasters.random_walk]'
    )
    [spot] = inspect(str(tmp_path / "s.toml"), {}, None)
    assert any("first days" in str(notice) for notice in spot.notices) == (step == "W-MON")


def test_positions_by_volume_are_no_ranks(read):
    with pytest.raises(InputError, match="several columns"):
        read("Date,Cv1,Cv2|2024-03-13,440,450|2024-03-14,441,451")


@pytest.mark.parametrize("names", ["CL_0,CL_1,CL_2", "CL00,CL01,CL02", "M+0,M+1,M+2"])
def test_a_position_zero_gets_a_caution(read, names):
    read(f"Date,{names}|2024-03-13,70,71,72|2024-03-14,70,71,72", calendar="nymex-cl")
    assert "number the columns from 1" in read.cautions


def test_the_cme_spells_july_its_own_way(read):
    prices = read("Date,MAY 24,JLY 24|2024-03-20,440,450", calendar="cbot-corn")
    assert prices == {"F1": {"2024-03-20": 440}, "F2": {"2024-03-20": 450}}


def test_rows_in_several_units_get_a_caution(read):
    read("Date,Price,Currency|2024-03-13,200,EUR|2024-03-14,218,USD")
    assert "'Currency' (EUR, USD)" in read.cautions


@pytest.mark.parametrize(("second", "mixed"), [(4.5, True), (450, False)])
def test_a_contract_in_dollars_among_cents_gets_a_caution(tmp_path, second, mixed):
    (tmp_path / "c.csv").write_text(f"Date,F1,F2\n2024-03-20,440,{second}\n2024-03-21,441,{second}")
    (tmp_path / "s.toml").write_text(
        '[data.futures]\npath = "c.csv"\n[backtest]\nhorizons = [1]\ntargets = ["F1"]\n[forecasters.futures]'
    )
    [curve] = inspect(str(tmp_path / "s.toml"), {}, None)
    assert any("F1 and F2 differ" in str(notice) for notice in curve.notices) == mixed


@pytest.mark.parametrize("cell", ["", "452 c"])
def test_a_volume_is_not_preferred_to_a_column_that_cannot_be_read(read, cell):
    with pytest.raises(InputError, match="several columns could hold the price: Corn, Volume"):
        read(lines("Date,Corn,Volume", lambda day, n: f"{day:%F},{cell},{n}"))


@pytest.mark.parametrize(("field", "settings"), [("PX_VOLUME", {}), ("PX_OPEN", {"column": "PX_LAST"})])
def test_a_contract_without_the_field_takes_no_other(read, field, settings):
    header = f",CL1 Comdty,CL1 Comdty,CL2 Comdty,CL3 Comdty|Dates,PX_LAST,{field},PX_LAST,{field}"
    prices = read(lines(header, lambda day, n: f"{day:%F},{n},5,{n},7"), **settings)
    assert prices == {"F1": BY_DAY, "F2": BY_DAY}


def test_soybeans_in_eighths_are_no_months(read):
    prices = read("Date,ZSK24,ZSN24|2024-03-20,1150-6,1160-2", calendar="cbot-soybeans")
    assert prices == {"F1": {"2024-03-20": 1150.75}, "F2": {"2024-03-20": 1160.25}}
