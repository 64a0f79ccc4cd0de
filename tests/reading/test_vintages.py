"""Every shape of a file of vintages gives the same releases."""

import numpy as np
import pandas as pd
import pytest

from backtest import InputError
from backtest.data.sources import read_series
from backtest.reading.source import FileSettings


def releases(folder, text, **reading):
    (folder / "v.csv").write_text(text.replace("|", "\n"))
    found = read_series(FileSettings(path="v.csv", **reading), folder, vintages=True).releases
    return list(zip(found.days.astype("M8[M]").astype(str), found.released.astype(str), found.values))


@pytest.mark.parametrize(
    "text",
    [
        "realtime_start,realtime_end,date,value|2020-06-30,9999-12-31,2020-02-01,3|2020-03-31,2020-06-29,2020-02-01,2"
        "|2020-03-31,9999-12-31,2020-01-01,1|2020-06-30,9999-12-31,2020-03-01,4",
        "period_start_date,CPI,realtime_start_date,realtime_end_date|2020-01-01,1,2020-03-31,#N/A"
        "|2020-02-01,2,2020-03-31,2020-06-29|2020-02-01,3,2020-06-30,|2020-03-01,4,2020-06-30,",
        "As of date,date,cpi|2020-03,2020-01,1|2020-03,2020-02,2|2020-06,2020-01,1"
        "|2020-06,2020-02,3|2020-06,2020-03,4",
        "vintage,month,cpi|202003,2020-01,1|202003,2020-02,2|202006,2020-02,3|202006,2020-03,4",
        "observation_date,CPI_20200331,CPI_20200630|2020-01-01,1,1|2020-02-01,2,3|2020-03-01,.,4",
        "observation_date,CPI_20200630,CPI_20200331|2020-01-01,,1|2020-02-01,3,2|2020-03-01,4,",
        "DATE,PCPI20M3,PCPI20M4,PCPI20M6|2020:01,1,#N/A,1|2020:02,2,#N/A,3|2020:03,#N/A,#N/A,4",
        "DATE,M120Q1,M120Q2|2020:01,1,1|2020:02,2,3|2020:03,#N/A,4",
        "date,2020-03-31,2020-06-30|2020-01,1,1|2020-02,2,3|2020-03,,4",
        "vintage,2020-01,2020-02,2020-03|2020-03-31,1,2,|2020-06-30,1,3,4",
    ],
)
def test_each_shape(tmp_path, text):
    assert releases(tmp_path, text) == [
        ("2020-01", "2020-03-31", 1),
        ("2020-02", "2020-03-31", 2),
        ("2020-02", "2020-06-30", 3),
        ("2020-03", "2020-06-30", 4),
    ]


def test_a_release_that_starts_later_withdraws_the_earlier_figures(tmp_path):
    found = releases(tmp_path, "DATE,X65Q4,X66Q1|1965:Q2,1,#N/A|1965:Q3,2,2")
    assert found[-1][:2] == ("1965-06", "1966-03-31") and np.isnan(found[-1][2])


def test_two_series_need_a_column(tmp_path):
    text = "date,A_20200331,A_20200630,B_20200331|2020-01-01,1,1,7"
    with pytest.raises(InputError, match="releases of A, B"):
        releases(tmp_path, text)
    assert releases(tmp_path, text, column="b") == [("2020-01", "2020-03-31", 7)]


def test_a_plain_series_has_no_vintages_and_vintages_are_no_plain_series(tmp_path):
    with pytest.raises(InputError, match="no dates of release"):
        releases(tmp_path, "date,cpi|2020-01,1")
    releases(tmp_path, "date,GDP_20200130,GDP_20200227|2019-07-01,1,2")
    with pytest.raises(InputError, match="vintages = true"):
        read_series(FileSettings(path="v.csv"), tmp_path)


def test_the_philadelphia_feds_workbook(reference):
    found = read_series(FileSettings(path="data/cpi_vintages.xlsx"), reference, vintages=True).releases

    def as_of(day):
        known = found.released <= np.datetime64(day)
        return pd.Series(found.values[known], found.days[known]).groupby(level=0).last()["2019-12":"2020-01"]

    assert as_of("2020-02-14").tolist() == [258.501]
    assert as_of("2020-03-13").tolist() == [258.444, 258.82]
    assert as_of("2030-01-01").tolist() == [258.630, 258.906]
