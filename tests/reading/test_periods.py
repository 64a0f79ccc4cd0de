"""Every kind of file reads a period, and a year of two digits, by one rule."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from backtest import InputError
from backtest.data.contracts import Contract
from backtest.data.sources import read_series
from backtest.reading.periods import parse_period
from backtest.reading.source import FileSettings
from studies import market


@pytest.mark.parametrize(
    ("spelling", "end"),
    [
        *((text, "2019-09-30") for text in ("2019Q3", "19Q3", "Q3 19", "Q3-2019", "3Q19", "2019 Q3e")),
        *((text, "2019-07-31") for text in ("2019-07", "2019M7", "19M7", "7/2019", "Jul '19", "2019 Juli")),
        ("Jul-65", "1965-07-31"),
        ("Q1 69", "1969-03-31"),
        ("Feb-36", "2036-02-29"),
        ("2024", "2024-12-31"),
    ],
)
def test_prices_and_forecasts_read_a_period_alike(tmp_path, spelling, end):
    (tmp_path / "f.csv").write_text(f"date,price\n{spelling},1.5\n")
    assert str(read_series(FileSettings(path="f.csv"), tmp_path).days[0]) == end
    assert str(parse_period(spelling).end) == end


@pytest.mark.parametrize("text", ["2019-13", "Q5 2019", "71.5", "CLZ24", "2019-07-01", date(2019, 7, 1)])
def test_what_is_no_period(text):
    assert parse_period(text) is None


@pytest.mark.parametrize(
    ("quoted", "month", "year", "delivery"),
    [
        ("2019-12-20", 1, "0", "2020-01"),
        ("2019-12-20", 6, "9", "2019-06"),
        ("2019-12-20", 5, "9", "2029-05"),
        ("1959-07-01", 12, "59", "1959-12"),
        ("2030-07-01", 12, "61", "2061-12"),
        ("2030-07-01", 12, "1999", "1999-12"),
    ],
)
def test_a_short_year_of_a_contract_counts_from_its_quote(quoted, month, year, delivery):
    months = Contract("CL", month=month, year=year).delivery(np.array([quoted], "M8[D]"))
    assert str(months.astype("M8[M]")[0]) == delivery


def test_a_column_of_short_years_counts_from_the_quote_too():
    quotes = pd.DataFrame({"date": "1959-07-01", "year": ["59", "60"], "month": ["Z", "H"], "settle": [1, 2]})
    curve = market(futures={"path": quotes, "months": "Mar,Dec"}).curve
    assert curve[0, 1:].tolist() == [1, 2]


@pytest.mark.parametrize(
    "text",
    [
        "Year,Quarter,Price\n2018,III,1.5\n2018,IV,2.5\n2019,I,3.5\n2019,II,4.5\n",
        "Year,I,II,III,IV\n2018,,,1.5,2.5\n2019,3.5,4.5,,\n",
        ",2018,,2019,\n,III,IV,I,II\nCorn,1.5,2.5,3.5,4.5\n",
        ",III,IV,I,II\n,2018,2018,2019,2019\nCorn,1.5,2.5,3.5,4.5\n",
    ],
)
def test_quarters_in_roman_numerals(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    series = read_series(FileSettings(path="f.csv"), tmp_path)
    assert list(map(str, series.days)) == ["2018-09-30", "2018-12-31", "2019-03-31", "2019-06-30"]
    assert list(series.values) == [1.5, 2.5, 3.5, 4.5]


def test_a_quarter_above_several_years_holds_for_each(tmp_path):
    (tmp_path / "f.csv").write_text(",Q1,,Q2,\n,2018,2019,2018,2019\nCorn,1.5,3.5,2.5,4.5\n")
    series = read_series(FileSettings(path="f.csv"), tmp_path)
    assert list(map(str, series.days)) == ["2018-03-31", "2018-06-30", "2019-03-31", "2019-06-30"]
    assert list(series.values) == [1.5, 2.5, 3.5, 4.5]


@pytest.mark.parametrize(
    "text",
    ["Year,I,II,III,IV,V\n2018,1,2,3,4,5\n2019,6,7,8,9,10\n", "Year,Month,Price\n2018,III,1\n2018,IV,2\n"],
)
def test_months_in_roman_numerals_are_not_taken_for_quarters(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError):
        read_series(FileSettings(path="f.csv"), tmp_path)
