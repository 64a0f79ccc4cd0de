"""The shapes that desks and agencies publish, in several spellings. A bar stands for a line break."""

import io
import re
import shlex

import pandas as pd
import pytest

from backtest.data.opening import read_tables
from backtest.data.quotes import read_quotes
from backtest.data.settings import FuturesSettings


@pytest.fixture
def data(cli, tmp_path):
    """What `backtest data` makes of a file: each series' values by date, or else the message."""

    def read(text, flags="", expiries=None):
        (tmp_path / "f.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        if expiries:
            (tmp_path / "e.csv").write_text(expiries.replace("|", "\n"))
            flags += " --expiries e.csv"
        done = cli("data", "f.csv", "--csv", *shlex.split(flags))
        read.said = done.err
        return done.err if done.status else series_in(done.out)

    return read


def series_in(out):
    frame = pd.read_csv(io.StringIO(out), index_col="date")
    return {name: column.dropna().to_dict() for name, column in frame.items()}


def only(found):
    assert isinstance(found, dict), found
    [values] = found.values()
    return values


PAIR = "2024-03-25,10,2013-06-03,20|2024-03-26,11,2013-06-04,21|,,2013-06-05,22"
FIRST, SECOND = {"2024-03-25": 10, "2024-03-26": 11}, {"2013-06-03": 20, "2013-06-04": 21, "2013-06-05": 22}


@pytest.mark.parametrize(
    "text",
    [
        f"Date,CL1,Date,CL2|{PAIR}",
        f"Date,CL1,Date.1,CL2|{PAIR}",
        f"d2,CL1,d1,CL2|{PAIR}",
        f"Trade Date,CL1,Settlement Date,CL2|{PAIR}",
        f",CL1,,CL2|{PAIR}",
        f"CL1 Comdty,,CL2 Comdty,|{PAIR}",
        f"CL1 Comdty,,CL2 Comdty,|Date,PX_LAST,Date,PX_LAST|{PAIR}",
        f"CL1 Date,PX_LAST,CL2 Date,PX_LAST.1|{PAIR}",
        "Security,CL1 Comdty,Security,CL2 Comdty|Start Date,2024-03-25,Start Date,2013-06-03|"
        f"End Date,2024-03-26,End Date,2013-06-05|Period,D,Period,D|Currency,USD,Currency,USD|"
        f"|Date,P,Date,P|{PAIR}",
        "Date,CL1,,Fecha,CL2|3/26/2024,11,,5-Jun-13,22|3/25/2024,10,,4-Jun-13,21|#N/A,#N/A,,3-Jun-13,20",
        "Date,CL1,,CL2|2024-03-25,10,41428,20|2024-03-26,11,41429,21|,,41430,22",
        "CL1,Date,CL2,Date|10,2024-03-25,20,2013-06-03|11,2024-03-26,21,2013-06-04|,,22,2013-06-05",
        "Ticker,Date,Px,Ticker,Date,Px|CL1,2024-03-25,10,CL2,2013-06-03,20|CL1,2024-03-26,11,CL2,2013-06-04,21"
        "|,,,CL2,2013-06-05,22",
        "Date,2024-03-25,2024-03-26|CL1,10,11|Date,2013-06-03,2013-06-04,2013-06-05|CL2,20,21,22",
    ],
)
def test_series_side_by_side_take_their_own_dates(data, text):
    assert data(text) == {"F1": FIRST, "F2": SECOND}


def test_series_side_by_side_without_headers(data):
    assert "column 2, column 4" in data(PAIR)
    assert only(data(PAIR, "--column 'column 4'")) == SECOND
    assert data(PAIR, "--layout position") == {"F1": FIRST, "F2": SECOND}


def test_naming_the_first_dates_does_not_give_them_to_another_series(data):
    assert only(data(f"Date,WTI,Day,Brent|{PAIR}", "--date-column Date --column Brent")) == SECOND


def test_an_annual_series_beside_a_daily_one(data):
    found = data("Date,WTI,Year,GDP|2024-03-25,10,2020,7|2024-03-26,11,2021,8", "--column GDP")
    assert only(found) == {"2020-12-31": 7, "2021-12-31": 8}


@pytest.mark.parametrize(
    "text",
    [
        "date,volume,expiry,p|2024-03-25,7,2024-04-22,10|2024-03-26,8,2024-04-22,11",
        "date,volume,published,p|2024-03-25,7,2024-04-22,10|2024-03-26,8,2024-04-23,11",
        "date,copper,nickel,p|45376,9000,18000,10|45377,9010,18001,11",
    ],
)
def test_other_columns_of_dates_or_large_numbers_date_nothing(data, text):
    assert only(data(text, "--column p")) == FIRST


MONTHS = {"2020-11-30": 1, "2020-12-31": 2, "2021-01-31": 3}


@pytest.mark.parametrize(
    "text",
    [
        "Commodity,Unit,2020M11,2020M12,2021M1|Gold,USD,1950,1951,1952|WTI,USD,1,2,3",
        "Name,Code,2020,2020Q4,2020-M11,2020-M12,2021,2021-M01,Base year"
        "|Gold,11100,9,9,9,9,9,9,2016|WTI,11200,9,9,1,2,9,3,2016",
        "Table 2|,,2020,,2021|Jan 4 2024,,Nov,Dec,Jan|,Crude oil|WTI,West Texas,1,2,3"
        "|BRE,Brent,9,9,9|Source: us",
        ",2020,2020,2020,2021|,11,12,Year,1|WTI,1,2,9,3",
        ",Jan,Dec,Nov|,2021,2020,2020|WTI,3,2,1",
        "Series,Last updated,Nov-20,Dec-20,Jan-21|Gas,2024-01-05,9,9,9|WTI,2024-01-06,1,2,3",
        "Series,2020M11 [2020M11],2020M12 [2020M12],2021M01 [2021M01],2021M02 [2021M02]|WTI,1,2,3,..",
        "Year,Month,WTI|2020,11,1|2020,12,2|2021,1,3",
        "Year,Period,WTI|2020,M11,1|2020,M12,2|2020,M13,9|2021,M01,3",
        "Year,Month,WTI|2020,November,1|,December,2|2021,January,3",
        "YYYYMM,WTI|202011,1|202012,2|202013,9|202101,3",
        "DATE,WTI|2020:11,1|2020:12,2|2021:01,3",
        "Month,WTI|2020M10,\u2026|11-2020,1|2020 M12,2|20210100,3|2021M02,:|2021M03,(NA)|2021M04,W",
    ],
)
def test_months_across_or_in_parts(data, text):
    assert only(data(text, "--column WTI")) == MONTHS


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Year,Jan,Nov,Dec,Annual|2020,,1,2,9|2021,3,,,9", MONTHS),
        (",2020,2021|Jan,,3|Nov,1,|Dec,2,", MONTHS),
        ("Country,Code,2019,2020,|Chad,TCD,1950,1951,", {"2019-12-31": 1950, "2020-12-31": 1951}),
        (",2020,,2021|,Q4,Year,Q1|WTI,1,9,2", {"2020-12-31": 1, "2021-03-31": 2}),
        ("date,gdp|2020:4,1|2021:1,2", {"2020-12-31": 1, "2021-03-31": 2}),
        ("date,gdp|2020:Q4,1|Q1 2021,2", {"2020-12-31": 1, "2021-03-31": 2}),
        ("Year,Month,Day,Price|2024,3,25,10|2024,3,26,11", FIRST),
        ("2024-03-25,2024-03-26|10,11", FIRST),
        ("Series,45376,45377|WTI,10,11", FIRST),
        ("Market,Report_Date,p|WTI,45376,\uff11\uff10|WTI,45377,11", FIRST),
    ],
)
def test_years_quarters_and_calendars(data, text, values):
    assert only(data(text)) == values


@pytest.mark.parametrize("text", [",2020,,|,Nov,Dec,Jan|WTI,1,2,3", ",,2021,|,Dec,Jan,Feb|WTI,1,2,3"])
def test_a_month_whose_year_is_not_stated_is_refused(data, text):
    assert re.search(r"column \d.*year", data(text))


@pytest.mark.parametrize(
    "text",
    [
        "Contract,2024-01-02,2024-01-03|Feb-24,1,|Mar-24,2,",
        "Contract,2024-01-02,2024-01-03|CLG24,1,|CLH24,2,",
        "Date,Feb-24,Mar-24|45293,1,2",
        ",HG1..COMB.Comdty,HG2..COMB.Comdty|2024-01-02,1,2",
        ",C.1.Comdty,C.2.Comdty|2024-01-02,1,2",
        ",X2024.02,X2024.03|2024-01-02,1,2",
        "Key,RCLC1,RCLC2|Date,Oil Contract 1 (USD),Oil Contract 2 (USD)|2024-01-02,1,2",
        ",CL1,CL2|,a,b|,bbl,bbl|,USD,USD|,x,x|Day,c,c|2024-01-02,1,2",
        "date,contract,settle|2024-01-02,20240200,1|2024-01-02,20240300,2",
        "date,contract,settle|2024-01-02,CLG24 (Feb '24),1|2024-01-02,CLH24 (Mar '24),2",
        "date,Year,Month,settle|2024-01-02,2024,2,1|2024-01-02,2024,3,2",
    ],
)
def test_spellings_of_a_curve(data, text):
    assert data(text, "--calendar nymex-cl") == {"F1": {"2024-01-02": 1}, "F2": {"2024-01-02": 2}}


def test_month_numbers_run_from_january_to_december(data):
    found = data("date,Year,Month,p|2023-11-01,2023,12,1|2023-11-01,2024,1,2", "--calendar nymex-cl")
    assert found == {"F1": {"2023-11-01": 1}, "F2": {"2023-11-01": 2}}


def test_one_of_several_markets_needs_only_its_column(data):
    text = "Date,CLc1,LCOc1,GCc1|2024-03-25,1,2,10|2024-03-26,1,2,11"
    assert only(data(text, "--column GCc1")) == FIRST


def test_names_that_happen_to_end_in_numbers_are_no_curve(data):
    assert "several columns" in data("Date,WTI,GAS,TEA,RICE_05,RICE_25|2024-03-25,1,2,3,4,5")


def test_the_year_and_month_of_each_date_name_no_contract(data):
    found = data("date,year,month,p|2024-02-26,2024,2,1|2024-03-25,2024,3,2", "--column p")
    assert found == {"p": {"2024-02-26": 1, "2024-03-25": 2}}


@pytest.mark.parametrize(("year", "named_by"), [(2000, "delivery"), (2015, "rank")])
def test_the_dates_tell_march_2001_from_the_first_position(tmp_path, year, named_by):
    source = FuturesSettings(path=pd.DataFrame({"symbol": "KWH01", "date": [f"{year}-12-01"], "close": 220}))
    assert named_by in read_quotes(read_tables(source, tmp_path), source, []).frame


LONG = (
    "Market,Day,Longs|WHEAT,2024-03-25,1|WHEAT,2024-03-26,2|CRUDE OIL,2024-03-25,10|CRUDE OIL,2024-03-26,11"
)


def test_where_keeps_one_market(data):
    assert only(data(LONG, "--where 'market=crude oil'")) == FIRST
    assert "Did you mean 'CRUDE OIL'" in data(LONG, "--where Market=CRUDE")
    assert "Did you mean 'Market'" in data(LONG, "--where Markt=WHEAT")
    accented = "Market,Day,p|Caf\u00e9,2024-03-25,10|Cafe\u0301,2024-03-26,11|Tea,2024-03-26,1"
    assert only(data(accented, "--where Market=Caf\u00e9")) == FIRST
    across = "Country,Series,2020M11,2020M12,2021M01|Chad,a,9,9,9|Peru,a,1,2,3|Peru,b,9,9,9"
    assert only(data(across, "--where Country=Peru --where Series=a")) == MONTHS


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (LONG, "--where Market=WHEAT"),
        ("date,Hub Name,side,p|2024-01-02,A,bid,1|2024-01-02,A,ask,2|2024-01-02,B,bid,3|2024-01-02,B,ask,4",
         "--where 'Hub Name=A' --where side=bid"),
        ("date,id,p|2024-01-02,067,1|2024-01-02,016,2|2024-01-03,067,3|2024-01-03,016,4", "--where id=067"),
        ("date,product,contract,p|2024-01-02,WTI,2024-02,1|2024-01-02,Gas,2024-02,2", "--where product=WTI"),
        ("realtime_start,realtime_end,date,p|2020-02-13,2021-02-07,2020-01-01,1|2021-02-08,9999-12-31,2020-01-01,2",
         "vintages = true"),
        ("date,vintage,p|2020-01,2020Q1,1|2020-01,2020Q2,2", "vintages = true"),
    ],
)  # fmt: skip
def test_repeated_dates_name_what_tells_the_rows_apart(data, text, advice):
    message = data(text, "--column p" if ",p|" in text else "")
    assert advice in message and "duplicates" not in message


def test_mixing_markets_is_never_silent(data):
    for text, flags in (
        (LONG, "--duplicates last"),
        ("date,symbol,p|2024-01-02,WTI,1|2024-01-03,GOLD,9", ""),
    ):
        assert only(data(text, flags)) and "--where" in data.said


@pytest.mark.parametrize(
    "text",
    [
        "time,p|2024-01-02 16:00,2|2024-01-02 9:00,1",
        "time,p|1/2/2024 4:00 PM,2|1/2/2024 9:00 AM,1",
        "time,p|2024-01-02T11:00:00-05:00,2|2024-01-02T15:00:00Z,1",
        "date,at,p|2024-01-02,16:00:01,2|2024-01-02,16:00:00,1",
        "date,time,p|2024-01-02,1600,2|2024-01-02,900,1",
        "date,p|45293.7,2|45293.3,1",
        "timestamp,p|1704211200,2|1704186000,1",
    ],
)
def test_first_and_last_go_by_the_clock(data, text):
    flags = "--column p --date-order mdy"
    assert "time of day" in data(text, flags)
    assert only(data(text, f"{flags} --duplicates first")) == {"2024-01-02": 1}
    assert only(data(text, f"{flags} --duplicates last")) == {"2024-01-02": 2}


@pytest.mark.parametrize("spelling", ["%Y-%m", "%Y%m", "%b-%y", "%Y-%m-01", "%Y%m00"])
@pytest.mark.parametrize("named", [True, False])
def test_an_expiry_that_is_only_a_month_is_the_delivery_month(data, spelling, named):
    rows = [("03-01", "J", 4, 60), ("03-01", "K", 5, 61), ("04-01", "K", 5, 60), ("04-01", "M", 6, 61)]
    lines = [f"2021-{d},CL{code}21,{p},{pd.Timestamp(2021, m, 1):{spelling}}" for d, code, m, p in rows]
    text = "|".join([f"date,{'contract' if named else 'note'},settle,expiry", *lines])
    days = ["2021-03-01", "2021-04-01"]
    assert data(text, "--calendar nymex-cl") == {"F1": dict.fromkeys(days, 60), "F2": dict.fromkeys(days, 61)}


QUOTES = "date,contract,settle|2021-01-25,XBG21,1|2021-01-25,XBH21,2|2021-02-01,XBH21,3|2021-02-01,XBJ21,4"
DAYS = ("2021-01-29", "2021-02-26", "2021-03-31")
PRODUCTS = (
    "cmdty,tick.prefix,Last.Trade,First.Notice,First.Delivery,Year,Month,Month.Letter"
    "|wti,CL,2021-01-20,2021-01-22,2021-02-01,2021,2,G|wti,CL,2021-02-22,2021-02-24,2021-03-01,2021,3,H"
    "|rbob,XB,{},2021-02-02,2021-02-07,2021,2,G|rbob,XB,{},2021-03-02,2021-03-07,2021,3,H"
    "|rbob,XB,{},2021-04-05,2021-04-07,2021,4,J"
)


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("Last.Trade,Year,Month|{},2021,2|{},2021,3|{},2021,4", ""),
        ("Month,Year,FND,LTD|G,21,2021-01-02,{}|H,21,2021-02-02,{}|J,21,2021-03-02,{}", ""),
        ("RBOB|As of,2020-12-01|Contract Month,First Trade,Last Trade|Feb 2021,2018-01-02,{}"
         "|Mar 2021,2018-02-02,{}|Apr 2021,2018-03-02,{}|Source: the exchange", ""),
        ("2021-02,{}|2021-03,{}|2021-04,{}", ""),
        ("expiry|{}|{}|{}", ""),
        ("memo,day|early,{}|later,{}|last,{}", ""),
        ("Last Trade,Maturity,Expiry|{0},{2},{2}|{1},{2},{2}|{2},{2},{2}", ""),
        ("WTI,RBOB|2021-01-20,{}|2021-02-22,{}|,{}", "--expiries-column RBOB"),
        ("ticker,expiry|CLG21,2021-01-20|XBG21,{}|XBH21,{}|XBJ21,{}", "--root XB"),
        (PRODUCTS, "--expiries-where cmdty=rbob"),
        (PRODUCTS, "--root XB"),
    ],
)  # fmt: skip
def test_tables_of_expiries_as_they_come(data, table, flags):
    assert data(QUOTES, flags, table.format(*DAYS)) == {
        "F1": {"2021-01-25": 1, "2021-02-01": 3},
        "F2": {"2021-01-25": 2, "2021-02-01": 4},
    }


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("WTI,RBOB|2021-01-20,{}|2021-02-22,{}", "WTI, RBOB.*column"),
        (PRODUCTS, "several products.*cmdty=wti"),
        ("contract,first notice|2021-02,{}|2021-03,{}", "no column is headed as the expiry"),
        ("contract,expiry|XBG21,2021-02|XBH21,2021-03", "no days of expiry"),
        ("expiry|2019-01-31|2019-02-28", "do not fit"),
        ("expiry|2021-06-30|2021-07-30", "do not fit"),
        ("Expiry,Expiry|2021-01-20,{}|2021-02-22,{}", "several columns"),
        (
            "contract,expiry|XBG21,{0}|XBH21,{2}|XBJ21,{1}",
            "2021-04 contract expires on 2021-02-26, before the 2021-03",
        ),
    ],
)
def test_a_doubtful_table_of_expiries_is_refused(data, table, message):
    assert re.search(message, data(QUOTES, "", table.format(*DAYS)))


def test_unnamed_expiries_may_lie_two_months_before_delivery(data):
    """As Brent's do."""
    quotes = QUOTES.replace("XBJ", "COK").replace("XBH", "COJ").replace("XBG", "COH")
    assert data(quotes, "", "|".join(["expiry", *DAYS]))["F1"] == {"2021-01-25": 1, "2021-02-01": 3}


def test_a_table_whose_names_slip_by_a_month_is_mended_with_a_caution(data):
    """As Brent's did when its expiry moved from mid-month to the end of the month before."""
    days = [
        *pd.date_range("2014-01", "2016-01", freq="MS") + pd.Timedelta(days=14),
        *pd.date_range("2016-01", periods=6, freq="ME"),
    ]
    table = "|".join(["expiry,contract", *(f"{day:%F},{day.to_period('M') + 1}" for day in days)])
    found = data("date,contract,settle|2016-03-15,COK16,1|2016-03-15,COM16,2", "", table)
    assert found == {"F1": {"2016-03-15": 1}, "F2": {"2016-03-15": 2}}
    assert "2016-01-31 is that of 2016-03" in data.said


@pytest.mark.parametrize(
    "text",
    [
        "Contract,Last,Time|CLY00 (Cash),70,4/15/2024|CLK24 (May '24),71,17:40 CT"
        "|CLM24 (Jun '24),72,4/12/2024",
        "Month,Open,Settle,Est. Volume|MAY 24,1,2,3|JUN 24,1,2,3",
        "Contract,Expiry,Settle|CLK24,2024-04-22,2|CLM24,2024-05-21,3",
        "Symbol,Last|CLK24,2|CLM24,3",
    ],
)
def test_one_days_curve_is_refused_as_such(data, text):
    assert "one day's curve" in data(text)


@pytest.mark.parametrize(
    ("values", "cautioned"),
    [([70, 0, 71, 72], True), ([70, 71, 0, 0], True), ([3, 0, -2, 0, 4], False), ([1, 0, 1], False)],
)
def test_a_zero_far_from_its_neighbours_gets_a_caution(data, values, cautioned):
    found = data("|".join(["date,p", *(f"2024-01-{10 + n},{value}" for n, value in enumerate(values))]))
    assert list(only(found).values()) == values and ("far from zero" in data.said) == cautioned


def test_a_folder_skips_empty_files_and_counts_its_notes(cli, tmp_path):
    (tmp_path / "CL1.csv").write_text("")
    (tmp_path / "CL2.csv").write_text("date,close\n")
    for rank in range(3, 60):
        (tmp_path / f"CL{rank}.csv").write_text(
            f"date,close\n2024-01-02,{rank}\n" + "Source: us\n" * (1 + rank % 3)
        )
    done = cli("data", tmp_path, "--csv")
    assert series_in(done.out)["F3"] == {"2024-01-02": 3}
    assert (
        "2 empty files: CL1.csv, CL2.csv" in done.err and "56 more files" in done.err and len(done.err) < 400
    )


@pytest.mark.parametrize("flags", ["", "--column nothing", "--where nothing=1", "--vintages", "--root none"])
def test_messages_stay_short(data, flags):
    names = [f"{'Long name ' * 9}{chr(65 + n // 26)}{chr(65 + n % 26)} Contract 1" for n in range(200)]
    assert len(data(f"Date,{','.join(names)}|2024-01-02{',1' * 200}", flags)) < 650


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("paired_dates.csv", {"F2": [72, 73, 74, 75]}),
        ("expiry_is_month_named.csv", {"F1": [60, 60], "F2": [61, 61]}),
        ("na_formula.xls", {"OIL": [51, 52, 53, 54, 55, 57, 58, 59, 60]}),
        ("two_expiry_columns_curve.csv --expiries two_expiry_columns.csv", "WTI, RBOB"),
        ("two_expiry_columns_curve.csv --expiries two_expiry_columns.csv --expiries-column RBOB",
         {"F1": [1.5, 1.51]}),
        ("two_expiry_columns_curve.csv --expiries expiry_year_month.csv", {"F1": [1.5, 1.51]}),
        ("many_markets_long.csv", "'Market'"),
        ("many_markets_long.csv --where Market=CRUDE", {"Longs": [4000, 4100]}),
        ("intraday_newest_first.csv --duplicates last", {"close": [70, 73]}),
        ("vintages_long.csv", "vintages = true"),
        ("first_contract_far.csv", {"F24": [57], "F25": [58]}),
        ("ellipsis.csv --column 'Oil B'", {"Oil B": [34, 33]}),
        ("paired_same_header.csv", {"F1": [82, 83, 77], "F2": [81]}),
        ("many_markets.csv --column GCc1", {"GCc1": [1580, 1560, 1590]}),
        ("two_header_names.csv", {"F1": [61, 63], "F2": [60, 62]}),
        ("one_contract_2001.csv", {"close": [220, 221]}),
        ("r_names.csv", {"F1": [140, 135], "F2": [139, 134]}),
        ("colon_months.csv --column CPI24Q4", {"CPI24Q4": [313, 314, 315]}),
        ("deep_header.csv --column AAA00", {"Long name A": [500, 501]}),
        ("folder_with_empty", {"F1": [61], "F2": [60]}),
        ("yyyymm00.csv", {"F1": [57], "F2": [56]}),
        ("snapshot.csv", "one day's curve"),
    ],
)  # fmt: skip
def test_the_faults_met_in_real_files(reference, cli, monkeypatch, command, expected):
    monkeypatch.chdir(reference / "faults")
    done = cli("data", *shlex.split(command), "--csv")
    if isinstance(expected, str):
        assert done.status == 2 and expected in done.err
    else:
        assert {name: list(series_in(done.out)[name].values()) for name in expected} == expected


@pytest.mark.parametrize(
    ("file", "sheet", "column", "count", "first", "last"),
    [
        ("world_bank_pink_sheet", "Monthly Prices", "CRUDE_WTI", 515,
         ("1982-01-31", 35.3), ("2024-11-30", 69.69)),
        ("eia_outlook_2024_01", "2tab", "WTIPUUS", 72, ("2020-01-31", 57.52), ("2025-12-31", 73.5)),
    ],
)  # fmt: skip
def test_the_publishers_workbooks(reference, cli, file, sheet, column, count, first, last):
    done = cli("data", reference / "faults" / f"{file}.xlsx", "--sheet", sheet, "--column", column, "--csv")
    values = list(only(series_in(done.out)).items())
    assert (len(values), values[0], values[-1]) == (count, first, last)
