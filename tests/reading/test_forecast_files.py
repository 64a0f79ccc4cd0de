"""Every shape of a file of forecasts gives the same rows. A bar stands for a line break."""

import pandas as pd
import pytest

from backtest import InputError
from backtest.evaluation.outside.reading import read_forecasts
from backtest.reading.settings import Reading

QUARTERS = [
    ("2019-11-30", "2019-12-31", "quarter", 1),
    ("2019-11-30", "2020-03-31", "quarter", 2),
    ("2020-02-29", "2020-03-31", "quarter", 3),
    ("2020-02-29", "2020-06-30", "quarter", 4),
]


@pytest.fixture
def read(tmp_path):
    def call(text):
        (tmp_path / "f.csv").write_text(text.replace("|", "\n"))
        call.file = read_forecasts(tmp_path / "f.csv", Reading(), default_label="staff")
        return call.file.rows

    return call


def listed(rows):
    days = [rows[name].dt.strftime("%F") for name in ("origin", "date")]
    return sorted(zip(*days, rows["step"], rows["forecast"]))


@pytest.mark.parametrize(
    "text",
    [
        "origin,period,forecast|2019-11-30,2019Q4,1|2019-11-30,2020Q1,2|2020-02-29,2020Q1,3"
        "|2020-02-29,2020Q2,4",
        "Staff forecast|Quarter,Vintage,Value|Q4 2019,Nov 2019,1|1Q20,Nov 2019,2|2020-Q1,Feb 2020,3"
        "|2020 Q2f,Feb 2020,4",
        "date,period,WTI|2019-11,2019Q4,1|2019-11,2020Q1,2|2020-02,2020Q1,3|2020-02,2020Q2,4"
        "|2020-02,2019Q4,9",
        "Forecast date,Year,Quarter,Mean|2019-11,2019,4,1|2019-11,2020,1,2|2020-02,2020,1,3|2020-02,2020,2,4",
        "made,period,forecast|2019-11,2019-10-01,1|2019-11,2020-01-01,2|2020-02,2020-01-01,3"
        "|2020-02,2020-04-01,4",
        "origin,date,forecast|2019-11,2019Q4,1|2019-11,2020Q1,2|2020-02,2020Q1,3|2020-02,2020Q2,4",
        "origin,horizon,period,forecast|2019-11,1,2019Q4,1|2019-11,2,2020Q1,2|2020-02,1,2020Q1,3"
        "|2020-02,2,2020Q2,4",
        "origin,2019Q4,2020Q1,2020Q2|2019-11-30,1,2,|2020-02-29,9,3,4",
        ",2019-12-31,2020-03-31,2020-06-30|2019-11-30,1,2,|2020-02-29,,3,4",
        "Oil price|,2019,2020,|Round,Q4,Q1,Q2|November 2019 report,1,2,|February 2020 report,,3,4"
        "|Source: staff",
        "period,2019-11-30,2020-02-29|2019Q4,1,|2020Q1,2,3|2020Q2,,4",
        ",Actual,Nov 2019 round,Feb 2020 round|2019Q3,9,9,9|2019Q4,9,1,9|2020Q1,,2,3|2020Q2,,,4",
        "Vintage,Nov-19,Feb-20|2019Q4,1,|2020Q1,2,3|2020Q2,,4",
        "Year,Quarter,Nov-19,Feb-20|2019,Q4,1,|2020,Q1,2,3|,Q2,,4",
    ],
)
def test_each_shape(read, text):
    rows = read(text)
    assert listed(rows) == QUARTERS
    assert (
        set(rows["forecaster"]) == {"staff"} and set(rows["target"]) == {""} and rows["horizon"].isna().all()
    )


@pytest.mark.parametrize(
    "text", ["origin,2020Q1,2020,2021|2019-11-30,1,1950,1951", ",2019-11-30|2020Q1,1|2020,1950|2021,1951"]
)
def test_years_beside_quarters(read, text):
    assert [row[1:] for row in listed(read(text))] == [
        ("2020-03-31", "quarter", 1), ("2020-12-31", "year", 1950), ("2021-12-31", "year", 1951),
    ]  # fmt: skip


def test_one_column_a_horizon(read):
    rows = read("origin,model,target,h1,h4|2019-11-29,a,f1,1,2|2019-11-29,b,f1,3,")
    assert rows[["forecaster", "target", "horizon", "forecast"]].to_numpy().tolist() == [
        ["a", "F1", 1, 1], ["b", "F1", 1, 3], ["a", "F1", 4, 2],
    ]  # fmt: skip


def test_a_column_of_levels_counts_all_in_one_way(read):
    read("origin,period,percentile,value|2019-11,2020,0.5,1|2019-11,2020,50,2|2019-11,2020,99.5,3")
    assert list(read.file.quantiles.columns) == [0.005, 0.5, 0.995]
    with pytest.raises(InputError, match=r"line 3.*not the level"):
        read("origin,period,quantile,value|2019-11,2020,0.5,1|2019-11,2020,1,2")


def test_a_quarter_beside_a_horizon_in_months_says_what_is_forecast(read):
    rows = read(
        "origin,horizon,quarter,forecast|2019-11,1,2019Q4,1|2019-11,4,2020Q1,2|2020-02,1,2020Q1,3"
        "|2020-02,4,2020Q2,4"
    )
    assert listed(rows) == QUARTERS


def test_a_date_is_no_period(read):
    assert listed(read("as of,date,forecast|2019-11-15,2019-12-13,1")) == [
        ("2019-11-15", "2019-12-13", "", 1)
    ]


def test_markets_and_quantiles(read):
    rows = read(
        "origin,market,target,period,q05,median,P90|2019-11,wti,SPOT,2020,1,2,3|2019-11,gas,f1,2020,,5,6"
    )
    assert rows["target"].tolist() == ["spot", "F1"] and rows["forecast"].tolist() == [2, 5]
    assert read.file.quantiles.fillna(0).to_dict("list") == {0.05: [1, 0], 0.5: [2, 5], 0.9: [3, 6]}


def test_further_columns_beside_those_of_a_run_change_nothing(read):
    rows = read(
        "forecaster,model,market,target,origin,horizon,period,year,month,date,forecast,price"
        "|a,b,wti,F1,2019-11-29,4,2019,2019,11,2019-12-27,1,2"
    )
    assert rows[["forecaster", "target", "horizon"]].to_numpy().tolist() == [["a", "F1", 4]]
    assert listed(rows) == [("2019-11-29", "2019-12-27", "", 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("period,forecast|2020Q1,1|2020Q2,2", "no column 'origin'"),
        ("origin,forecast|2019-11-29,1", "no column 'horizon', 'period' or 'date'"),
        ("origin,period,low,high|2019-11-29,2020Q1,1,2", "no column 'forecast'"),
        ("origin,period,forecast|2019,2020Q1,1", "line 2.*needs at least its month"),
        ("origin,period,forecast|2019-11-29,soon,1", "line 2.*'soon'"),
        ("origin,period,forecast|2019-11-29,,1", "line 2.*period or date is missing"),
        ("origin,period,forecast|2021-11-29,2020Q1,1", "ended before its origin"),
        ("origin,period,case,forecast|2019-11-29,2020Q1,low,1|2019-11-29,2020Q1,high,2", "case = .low."),
        ("origin,target,horizon,forecast|2019-11-29,spot,0,1", "whole number from 1"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_eias_forecasts(reference):
    path = reference / "data" / "eia_wti_forecasts.csv"
    rows, plain = read_forecasts(path, Reading(), default_label="").rows, pd.read_csv(path)
    assert rows["origin"].nunique() == 55 and set(rows["step"]) == {"month"}
    assert rows["date"].dt.strftime("%Y-%m").tolist() == plain["period"].tolist()
    assert rows["forecast"].tolist() == pytest.approx(plain["forecast"].tolist())


@pytest.mark.parametrize("gap", ["", "n/a"])
def test_a_row_without_a_period_does_not_turn_quarters_into_months(read, gap):
    rows = read(
        "origin,period,forecast|2019-11-30,2019:4,1|2019-11-30,2020:1,2|2020-02-29,2020:1,3"
        f"|2020-02-29,2020:2,4|2020-05-31,{gap},"
    )
    assert listed(rows) == QUARTERS
