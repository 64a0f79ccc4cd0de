"""A table in any supported spelling reads back equal, or is refused with its cause."""

import csv
import gzip
import io
from datetime import date, timedelta
from itertools import chain, zip_longest

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from backtest import InputError
from backtest.data.sources import read_series
from backtest.reading.source import FileSettings

DATES = (
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y%m%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%d-%b-%Y",
    "%d-%b-%y",
    "%b %d, %Y",
    "%d %B %Y",
    "%Y-%m-%d 00:00:00-05:00",
    "%Y-%m-%dT23:59:00Z",
    "%m/%d/%Y 04:00 PM",
    "serial",
)
MARKS = ((".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'"))


def read(folder, content, name="prices.csv", **reading):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    series = read_series(FileSettings(path=name, **reading), folder)
    return dict(zip(series.days.astype(str), series.values))


@settings(max_examples=250)
@given(
    first=st.dates(date(1975, 1, 1), date(2030, 1, 1)),
    steps=st.lists(
        st.tuples(st.integers(1, 40), st.integers(-5_000, 5_000_000) | st.none()), min_size=2, max_size=12
    ),
    digits=st.integers(0, 3),
    spelling=st.sampled_from(DATES),
    marks=st.sampled_from(MARKS),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    missing=st.sampled_from(["", ".", "NA", "#N/A", "null", "-"]),
    header=st.sampled_from([["Date", "Price"], [" DATE ", "prix à terme"], ["observation_date", "X"]]),
    extras=st.sets(st.sampled_from(["title", "footer", "blank", "reversed", "gzip", "crlf", "quoted"])),
)
def test_a_table_reads_back_equal_or_is_refused(
    tmp_path_factory, first, steps, digits, spelling, marks, delimiter, encoding, missing, header, extras
):
    truth, rows, day = {}, [], first
    for gap, units in [(0, 12_345), *steps]:
        day += timedelta(gap)
        number = f"{(units or 0) / 10**digits:,.{digits}f}".translate(
            {ord("."): marks[0], ord(","): marks[1]}
        )
        when = (day - date(1899, 12, 30)).days if spelling == "serial" else day.strftime(spelling)
        rows.append([when, missing if units is None else number])
        truth |= {} if units is None else {str(day): units / 10**digits}
    rows = rows[::-1] if "reversed" in extras else rows
    rows[1:1] = [[]] * ("blank" in extras)
    rows = (
        [["Crude oil, daily"], []] * ("title" in extras)
        + [header, *rows]
        + [["Source: us"]] * ("footer" in extras)
    )
    text, ending = io.StringIO(), "\r\n" if "crlf" in extras else "\n"
    quoting = csv.QUOTE_ALL if "quoted" in extras else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    content = text.getvalue().encode(encoding)
    content = gzip.compress(content) if "gzip" in extras else content
    # 12.345 in a file split by commas is the decimal that it looks like.
    settled = {"decimal": ","} if marks == (",", ".") and not digits else {}
    for _ in range(3):
        try:
            assert read(tmp_path_factory.getbasetemp(), content, **settled) == pytest.approx(truth)
            return
        except InputError as error:
            event("refused")
            assert "ambiguous" in str(error)
            order = "dmy" if spelling.startswith("%d") else "mdy"
            settled |= {"date_order": order} if "date_order" in str(error) else {"decimal": marks[0]}
    pytest.fail("the settings that the messages named did not settle it")


MONTHS = ("%Y-%m", "%YM%m", "%Y:%m", "%b-%y", "%B %Y", "%Y %b", "%m/%Y", "%Y-M%m", "%Y%m00")


def side_by_side(series, spell, header):
    blocks = [
        [header(name), *([spell(month), value] for month, value in values.items())]
        for name, values in series.items()
    ]
    return [list(chain(*cells)) for cells in zip_longest(*blocks, fillvalue=["", ""])]


def across(series, *headers):
    months = pd.period_range(
        min(min(one) for one in series.values()), max(max(one) for one in series.values())
    )
    rows = [[name, *(values.get(month, "") for month in months)] for name, values in series.items()]
    return [["", *(header(month, month == months[0]) for month in months)] for header in headers] + rows


def arranged(shape, series, spell):
    """The rows of a file, and the settings that choose the last series."""
    name = list(series)[-1]
    long = [(market, month, value) for market, values in series.items() for month, value in values.items()]
    if shape == "long":
        return [["Market", "When", "Price"], *([a, spell(b), c] for a, b, c in long)], {
            "where": {"market": name}
        }
    if shape == "year and month":
        rows = [["Market", "Year", "Month", "Price"], *([a, b.year, b.month, c] for a, b, c in long)]
        return rows, {"where": {"market": name}}
    if shape == "headless pairs":
        return side_by_side(series, spell, lambda _: ["", ""]), {"column": f"column {2 * len(series)}"}
    if shape == "pairs":
        rows = side_by_side(series, spell, lambda market: ["Date", market])
    elif shape == "captioned pairs":
        rows = side_by_side(series, spell, lambda market: [market, ""])
    elif shape == "across":
        rows = across(series, lambda month, _: spell(month))
    else:
        rows = across(
            series, lambda m, first: m.year if first or m.month == 1 else "", lambda m, _: m.strftime("%b")
        )
    return rows, {"column": name}


@settings(max_examples=200)
@given(
    shape=st.sampled_from(
        ["long", "year and month", "pairs", "captioned pairs", "headless pairs", "across", "two rows"]
    ),
    markets=st.lists(
        st.tuples(st.integers(0, 30), st.lists(st.integers(1, 9_000_000), min_size=2, max_size=9)),
        min_size=2,
        max_size=4,
    ),
    year=st.integers(1975, 2024),
    spelling=st.sampled_from(MONTHS),
    scale=st.sampled_from([1, 100]),
    delimiter=st.sampled_from(",;\t"),
    titled=st.booleans(),
)
def test_one_series_among_others_reads_back_equal_in_any_shape(
    tmp_path_factory, shape, markets, year, spelling, scale, delimiter, titled
):
    series = {
        name: {pd.Period(f"{year}-01") + start + n: f"{unit / scale:.2f}" for n, unit in enumerate(units)}
        for name, (start, units) in zip(["Oil", "Gas", "Tea", "Tin"], markets)
    }
    rows, reading = arranged(shape, series, lambda month: month.strftime(spelling))
    if titled and shape != "headless pairs":
        rows = [["Commodity prices"], [], *rows, [], ["Source: us"]]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    truth = {f"{month.end_time:%F}": float(value) for month, value in list(series.values())[-1].items()}
    assert read(tmp_path_factory.getbasetemp(), text.getvalue(), **reading) == truth


@pytest.mark.parametrize(
    ("content", "reading"),
    [
        ("DATE,DCOILWTICO\n2020-01-01,.\n2020-01-13,58.1\n2020-01-14,1058.25\n", {}),
        (
            "Cushing spot\nhttps://example.org\n10:15 GMT\nSource: EIA\n"
            "Day,Dollars\n01/14/2020,1058.25\n01/13/2020,58.1",
            {},
        ),
        (
            '\ufeff"Date","Price","Vol.","Change %"\n'
            '"01/14/2020","1,058.25","1.2K","1%"\n"01/13/2020","58.10","","-2%"',
            {"column": "price"},
        ),
        (
            "Price,Close,High\nTicker,CL=F,CL=F\nDate,,\n2020-01-13,58.1,60\n2020-01-14,1058.25,1100\n",
            {"column": "Close"},
        ),
        (
            "Time,Last,Volume\n01/14/2020,1058.25s,5\n01/13/2020,58.1,4\n"
            "Downloaded as of 01-15-2020 10:00am CST\n",
            {"column": "Last"},
        ),
        ("sep=;\nDatum;Preis\n13.01.2020;58,10\n14.01.2020;1.058,25\n", {}),
        (
            "date,price\n2020-01-12T23:30:00-05:00,58.1\n2020-01-13T23:30:00-05:00,1058.25\n",
            {"timezone": "Europe/London"},
        ),
        (
            "date,price\n2020-01-13,58.1\n2020-01-13,58.1\n2020-01-14,7\n2020-01-14,1058.25\n",
            {"duplicates": "last"},
        ),
    ],
)
def test_the_shapes_of_downloads(tmp_path, content, reading):
    assert read(tmp_path, content, **reading) == {"2020-01-13": 58.1, "2020-01-14": 1058.25}


def test_a_workbook_with_its_data_on_a_later_sheet(tmp_path, cli):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Contents"])
    book.active.append(["Released", date(2020, 2, 1)])
    sheet = book.create_sheet("Data")
    for row in (
        ["Security", "CL1 Comdty"],
        ["End Date", date(2020, 1, 14)],
        [],
        ["Date", "PX_SETTLE"],
        [date(2020, 1, 14), 59],
        [43843, 58.1],
    ):
        sheet.append(row)
    book.save(content)
    assert read(tmp_path, content.getvalue(), "book.xlsx") == {"2020-01-13": 58.1, "2020-01-14": 59}
    assert cli("data", "book.xlsx", "--csv").out == "date,PX_SETTLE\n2020-01-13,58.1\n2020-01-14,59.0\n"


def test_parquet_and_frames_keep_the_local_day(tmp_path):
    frame = pd.DataFrame(
        {"p": [1.5, np.nan, 3]}, pd.date_range("2020-01-13 23:00", periods=3, tz="US/Central")
    )
    assert read(tmp_path, frame.to_parquet(), "p.parquet") == {"2020-01-13": 1.5, "2020-01-15": 3}
    assert read_series(FileSettings(path=frame), tmp_path).days.astype(str).tolist() == [
        "2020-01-13",
        "2020-01-15",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("date,p\n01/02/2020,1\n01/03/2020,2\n", "ambiguous.*date_order"),
        ('date,p\n2020-01-02,"1,234"\n', "line 2.*ambiguous.*decimal"),
        ("date,open,close\n2020-01-02,1,2\n", "open, close.*column"),
        ("date,p\n2020-01-02,1\n2020-01-02,2\n", "two different values.*line 2.*line 3.*duplicates"),
        ("date,p\n2020-01-02,1\n2020-01-03,l.5\n2020-01-06,2\n", "line 3.*'l.5' is not a number"),
        ("date,p\n2020-01-02,1\n2020-02-30,2\n", "line 3.*not a date"),
        ("date,p\n2020-01-02,1\n,2\n2020-01-06,3\n", "line 3 has values"),
        ("date,p\n2020-01-02,1\n2020-01-03,1,234.5\n", "line 3 has more cells"),
        ("<!DOCTYPE html><p>Please log in", "web page"),
        (b"PK\x03\x04 cut short", "not a workbook"),
        (gzip.compress(b"date,p\n" * 99, mtime=0)[:-9], "fetch it again"),
        (" \n", "empty"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"prices\.csv.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_UNPACKED_BYTES", "MAX_ROWS", "MAX_CELLS"])
def test_a_file_beyond_a_limit_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"backtest.reading.{'formats' if limit == 'MAX_BYTES' else 'settings'}.{limit}", 30)
    with pytest.raises(InputError, match="over the limit of 30"):
        read(tmp_path, gzip.compress(b"date,p\n" + b"2020-01-02,1\n" * 50))


def test_every_real_download(reference, cli):
    expected = pd.read_csv(reference / "downloads" / "expected.csv").fillna("")
    assert len(expected) >= 9
    for row in expected.itertuples():
        done = cli(
            "data", reference / "downloads" / row.file, "--csv", *["--column", row.column] * bool(row.column)
        )
        found = pd.read_csv(io.StringIO(done.out), index_col="date").squeeze()
        assert (len(found), found.index[0], found.index[-1]) == (row.values, row.first_date, row.last_date)
        assert [found.iloc[0], found.iloc[-1], found.sum()] == pytest.approx(
            [row.first_value, row.last_value, row.sum], abs=0.006
        )


@pytest.mark.parametrize(
    ("year", "value", "message"), [(2020, np.inf, "row 3.*infinite"), (1700, 2.0, "row 3.*not a date")]
)
def test_typed_cells_are_checked_as_text_is(tmp_path, year, value, message):
    days = [date(2020, 1, 13), date(2020, 1, 14), date(year, 1, 15)]
    with pytest.raises(InputError, match=message):
        read_series(FileSettings(path=pd.DataFrame({"date": days, "p": [1.5, np.nan, value]})), tmp_path)
