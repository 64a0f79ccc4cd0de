"""Agencies' and desks' ways of naming periods, contracts and fields, with invented figures."""

import io
import json
import zipfile

import pandas as pd
import pytest

from backtest import InputError
from backtest.workflows.inspecting import inspect
from studies import market

CROP_MONTHS = [f"{month:%b}" for month in pd.date_range("2020-09", periods=12, freq="MS")]
TWO_DAYS = {"2024-03-13": 70, "2024-03-14": 71}


@pytest.fixture
def read(tmp_path):
    """Each series' values by date, and the cautions. In a text, a bar stands for a line break."""

    def values(content, **settings):
        written = content.replace("|", "\n").encode() if isinstance(content, str) else content
        (tmp_path / "f").write_bytes(written)
        [shown] = inspect("f", settings, tmp_path)
        frame = shown.frame.set_axis(shown.frame.index.strftime("%Y-%m-%d"))
        cautions = " ".join(str(notice) for notice in shown.notices if notice.needs_action)
        return {name: column.dropna().to_dict() for name, column in frame.items()}, cautions

    return values


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text.replace("|", "\n"))
    return packed.getvalue()


def crop_table(years):
    figures = [range(12 * row + 1, 12 * row + 13) for row in range(len(years))]
    return pd.DataFrame(figures, pd.Index(years, name="Year"), CROP_MONTHS)


@pytest.mark.parametrize("years", [["2010/11", "2011/12"], ["2010-2011", "2011-2012"]])
@pytest.mark.parametrize("turned", [False, True])
def test_the_months_of_a_crop_year_fall_in_two_calendar_years(read, years, turned):
    table = crop_table(years).T if turned else crop_table(years)
    ends = pd.date_range("2010-09", periods=24, freq="ME").strftime("%Y-%m-%d")
    assert read(table.to_csv() + "1/ September to August.") == ({"value": dict(zip(ends, range(1, 25)))}, "")


LONG_CROP = crop_table([2010, 2011]).rename_axis(columns="Month").stack().rename("Price")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (crop_table([2010, 2011]).to_csv(), "Write them like 2020/21"),
        (LONG_CROP.to_csv(), "crop or fiscal"),
        (LONG_CROP[::-1].to_csv(), "crop or fiscal"),
        ("Year,Quarter,Price|2010,Q3,1|2010,Q4,2|2010,Q1,3|2010,Q2,4", "crop or fiscal"),
        ("Marketing year,Month,Price|2010,Jan,1|2010,Feb,2", "crop or fiscal"),
        ("Year,Price|2009/10,1|2010/11,2|2011/12,3", "crop or fiscal"),
        ("Fiscal Year,Q1,Q2,Q3,Q4|2022,1,2,3,4|2023,5,6,7,8", "crop or fiscal"),
        ("Date,F1,F2,V1,V2|2024-03-13,70,69,5000,6000", 'root = "F" or "V"'),
        ("Date,Value,Change %|2024-03-13,,0.5%|2024-03-14,,0.6%", "Value, Change %"),
        ("Date,Bid,Settle|2024-03-13,70,|2024-03-14,71,", "Bid, Settle"),
        ("Date,Settle|2024-03-13,112'125|2024-03-14,112'310", "32nds"),
        ("Date,M1,M2,M3,Q1,Q2|2024-03-13,1,2,3,4,5", 'root = "M" or "Q"'),
        ('[{"locked": 0, "d": "2024-03-13", "v": [70, 60]}]', r"v\[1\], v\[2\]"),
    ],
)
def test_what_cannot_be_settled_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("ascending", [[True, False], [False, True], [False, False]])
def test_calendar_years_are_read_in_any_order(read, ascending):
    ends = pd.date_range("2010-01", periods=36, freq="ME")
    table = pd.DataFrame({"Year": ends.year, "Month": ends.month, "Price": range(1, 37)})
    prices, _ = read(table.sort_values(["Year", "Month"], ascending=ascending).to_csv(index=False))
    assert prices == {"Price": dict(zip(ends.strftime("%Y-%m-%d"), range(1, 37)))}


@pytest.mark.parametrize(
    "text",
    [
        "Delivery Date,Transaction Date,Price|2024-03-14,2024-03-13,70|2024-03-15,2024-03-14,71",
        "modDate,Price,assessDate|2024-03-14,70,2024-03-13|2024-03-15,71,2024-03-14",
        "LAST UPDATE,TIME_PERIOD,Price|17/04/24 11:00:00,2024-03-13,70|17/04/24 11:00:00,2024-03-14,71",
        "Date,Price|2024-03-13,70 e|2024-03-14,71 p",
    ],
)
def test_a_price_has_the_date_of_its_trade(read, text):
    assert read(text) == ({"Price": TWO_DAYS}, "")


def test_swiss_thousands_are_no_32nds(read):
    assert read("Date,Price|2024-03-13,112'125|2024-03-14,112'990")[0]["Price"]["2024-03-13"] == 112125
    assert read("Date,Price|2024-03-13,112'125", decimal=".")[0]["Price"]["2024-03-13"] == 112125


def test_yahoos_chart_is_read(read):
    quote = {"open": [1, 1], "high": [99, 99], "low": [1, 1], "close": [70, 71]}
    chart = {"meta": {}, "timestamp": [1710302400, 1710388800], "indicators": {"quote": [quote]}}
    assert read(json.dumps({"chart": {"result": [chart], "error": None}})) == ({"close": TWO_DAYS}, "")


@pytest.mark.parametrize(("field", "mixed"), [("Settle", False), ("Open", True)])
def test_an_archive_may_hold_a_file_for_each_contract(read, field, mixed):
    files = {"cl/CLJ24.csv": "Date,Close|2024-03-13,70", "cl/CLK24.csv": f"Date,{field}|2024-03-13,69"}
    prices, cautions = read(zipped(files), calendar="nymex-cl")
    assert prices == {"F1": {"2024-03-13": 70}, "F2": {"2024-03-13": 69}}
    assert ("different fields" in cautions) == mixed


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("CL*1,CL*2,Volume", ""),
        ("WTI,WTI1,WTI2", ""),
        ("CLc1,CLc2,CO1", ""),
        ("CLJ24,CLK2A,CLM24", "under CLK2A"),
        ("M0,M1,M2", "number the columns from 1"),
        ("Close,Close.1,Close.2", "number the columns from 1"),
        ("Q1,Q2,Q3", "other periods"),
        ("CLZc1,CLZc2,CLZc3", "other periods"),
        ("LCOc1,LCOc2,LCOc3", "belong to ice-brent"),
    ],
)
def test_names_that_speak_against_their_ranks_get_a_caution(read, names, cause):
    prices, cautions = read(f"Date,{names}|2024-03-13,70,70,70", calendar="nymex-cl")
    assert prices["F1"] == {"2024-03-13": 70}
    assert cause in cautions
    assert bool(cause) == bool(cautions)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Market_Year,Stocks|2010,70|2011,71|2012,72", "31 December"),
        ("date,Price|23448,70|23449,71", "Stata and R"),
        ("Week,Price|2024-01,70|2024-02,71", "Numbers of weeks"),
        ("Week Start,Week End,Price|2024-03-04,2024-03-08,70|2024-03-11,2024-03-15,71", "known too early"),
        ("time,open,high,close|2024-03-12T17:00:00-05:00,1,99,70", "a day early"),
    ],
)
def test_dates_that_may_mislead_get_a_caution(read, text, cause):
    assert cause in read(text)[1]


@pytest.mark.parametrize(
    ("step", "day", "released", "too_short", "enough"),
    [("MS", 1, None, 15, 45), ("MS", 15, None, 5, 20), ("QS", 1, None, 60, 120), ("ME", 1, 40, 15, 40)],
)
def test_a_lag_that_ends_before_the_release_gets_a_caution(step, day, released, too_short, enough):
    spot = pd.Series(range(100, 160), pd.date_range("2020-01", periods=60, freq="ME"), float)
    dates = pd.date_range("2019-01", "2025-01", freq=step) + pd.Timedelta(days=day - 1)
    index = pd.DataFrame({"date": dates, "value": range(100, 100 + len(dates))})
    if released:
        index["release date"] = dates + pd.Timedelta(days=released)
    for lag in (too_short, enough):
        notices = market(spot=spot, series={"index": {"path": index, "lag": lag}}).notices
        assert any("look-ahead" in str(notice) for notice in notices) == (lag == too_short)


@pytest.mark.parametrize(("lag", "early"), [(1, True), (4, False)])
def test_a_weekly_close_is_not_known_on_its_monday(lag, early):
    spot = pd.Series(range(100, 160), pd.bdate_range("2024-01-01", periods=60), float)
    mondays = pd.date_range("2024-01-01", periods=12, freq="W-MON")
    bars = pd.DataFrame({"date": mondays, "open": 1, "high": 99, "close": range(70, 82)})
    notices = market(spot=spot, series={"gas": {"path": bars, "lag": lag}}).notices
    assert any("looks ahead" in str(notice) for notice in notices) == early


@pytest.mark.parametrize(
    ("usual", "code", "doubted"), [(70, -999, True), (70, 9999, True), (9950, 9999, False)]
)
def test_a_code_for_a_missing_value_gets_a_caution(read, usual, code, doubted):
    _, cautions = read(f"Date,Price|2024-03-13,{usual}|2024-03-14,{code}|2024-03-15,{usual + 1}")
    assert ("far from all other values (2024-03-14)" in cautions) == doubted


@pytest.mark.parametrize(
    ("first", "second", "doubted"), [("WTI", "Brent", True), ("Page 1", "Page 2", False)]
)
def test_tables_under_different_titles_get_a_caution(read, first, second, doubted):
    prices, cautions = read(f"{first}|Date,Price|2024-03-13,70||{second}|Date,Price|2024-03-14,71")
    assert prices == {"Price": TWO_DAYS}
    assert ("different titles: WTI, Brent" in cautions) == doubted
