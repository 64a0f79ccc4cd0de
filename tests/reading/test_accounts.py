"""Every row and column of a price file is used, or is counted under its reason."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from backtest.accounts import UnbalancedError
from backtest.data.quotes import read_quotes
from backtest.workflows.inspecting import inspect


@pytest.fixture
def read(tmp_path):
    """A bar stands for a line break."""

    def inspected(text, files=None, name="f.csv", vintages=False, **settings):
        for file, content in ({name: text} if text else {}).items() | (files or {}).items():
            (tmp_path / file).parent.mkdir(exist_ok=True)
            (tmp_path / file).write_text(content.replace("|", "\n") + "\n" * bool(content))
        return inspect(name, settings, tmp_path, vintages)[0]

    return inspected


def fates(inspection, source="f.csv", what="rows"):
    lines = [line for line in inspection.accounts if (line.source, line.what) == (source, what)]
    return {line.fate: line.count for line in lines}


def cautions(inspection):
    return " ".join(str(notice) for notice in inspection.notices if notice.needs_action)


def test_a_series_among_titles_and_other_markets(read):
    found = read(
        "Prices||date,hub,p,volume,,memo|2024-01-02,A,1,5,,a|2024-01-02,B,9,5,,a|2024-01-03,A,,5,,a||"
        "2024-01-04,A,2,5,,a|2024-01-04,A,2,5,,a|Source: us,A",
        column="p",
        where={"hub": "A"},
    )
    assert fates(found) == {
        "used": 2,
        "title or header": 1,
        "empty": 2,
        "not chosen by `where`": 1,
        "missing value": 1,
        "duplicate": 1,
        "footer": 1,
    }
    assert fates(found, what="columns") == {"used": 3, "not the price": 2, "empty": 1}
    examples = {line.fate: line.examples for line in found.accounts}
    assert examples["missing value"] == "2024-01-03"
    assert examples["not chosen by `where`"] == "B"
    assert examples["not the price"] == "volume, memo"


@pytest.mark.parametrize(
    ("text", "settings", "rows", "columns"),
    [
        ("Year,Month,p|2020,11,1|2020,12,2|2020,13,9", {},
         {"used": 2, "annual or quarterly figure": 1}, {"used": 3}),
        ("Table 2|name,2020M11,2020M12,2021M01|WTI,1,2,|Gas,3,4,5", {"column": "WTI"},
         {"used": 1, "not the price": 1, "title, footer or text": 1},
         {"used": 2, "missing value": 1, "title or header": 1}),
        ("Year,Jan,Nov,Dec,Annual|2020,,1,2,9|2021,,,,9|Source: us", {},
         {"used": 1, "missing value": 1, "title, footer or text": 1},
         {"used": 4, "names no month or quarter": 1}),
        ("Date,WTI,Date,Gas|2024-01-02,1,2024-01-02,3|,,2024-01-03,4", {"column": "WTI"},
         {"used": 1, "of another series": 1}, {"used": 2, "not the price": 2}),
        ("2024-01-02,1|2024-01-03,2", {}, {"used": 2}, {"used": 2}),
        ("date,vintage,p|2020-01,2020-02-10,1|2020-01,2020-03-10,1|2020-01,2020-04-10,2", {"vintages": True},
         {"used": 2, "as in the release before": 1}, {"used": 3}),
    ],
)  # fmt: skip
def test_other_shapes_count_the_files_own_rows_and_columns(read, text, settings, rows, columns):
    found = read(text, **settings)
    assert fates(found) == rows
    assert fates(found, what="columns") == columns


def test_a_wide_curve_counts_its_prices_too(read):
    found = read(
        "date,CLG24,CLH24,NGG24|2024-01-22,1,2,9|2024-01-23,1,,9|2024-01-24,,3,9",
        root="CL",
        calendar="nymex-cl",
    )
    assert fates(found) == {"used": 2, "after their contract's expiry": 1}
    assert fates(found, "f.csv: prices") == {
        "used": 3,
        "missing value": 2,
        "after their contract's expiry": 1,
    }
    assert fates(found, what="columns") == {"used": 3, "not a price of this curve": 1}


def test_a_folder_and_a_table_of_expiries(read):
    quotes = "date,settle|2021-01-25,1"
    files = {
        "c/XBG21.csv": quotes,
        "c/XBH21.csv": quotes,
        "c/CLG21.csv": quotes,
        "c/XBJ21.csv": "date,settle",
    }
    files["e.csv"] = (
        "ticker,expiry,memo|CLG21,2021-01-20,a|XBG21,2021-01-29,a|XBH21,2021-02-26,a|XBJ21,,a|XBK21,2021-04-30,a"
    )
    found = read("", files, name="c", root="XB", expiries="e.csv", months="Feb,Mar,Apr")
    assert fates(found, "XBG21.csv") == {"used": 1}
    assert fates(found, "CLG21.csv") == {"used": 0, "no contract of this curve": 1}
    assert fates(found, "XBJ21.csv") == {"a file without data": 1}
    assert fates(found, "e.csv") == {"used": 2, "another product": 1, "no expiry": 1, "not among `months`": 1}
    assert fates(found, "e.csv", "columns") == {"used": 2, "not needed": 1}


@pytest.mark.parametrize("settings", [{}, {"sheet": "Data"}])
def test_other_sheets_are_counted(tmp_path, settings):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as book:
        pd.DataFrame({"About": ["ours", "all ours"]}).to_excel(book, sheet_name="Cover", index=False)
        pd.DataFrame({"date": ["2024-01-02", "2024-01-03"], "p": [1, 2]}).to_excel(
            book, sheet_name="Data", index=False
        )
    [found] = inspect("b.xlsx", settings, tmp_path)
    assert fates(found, "b.xlsx") == {"used": 2}
    assert fates(found, "b.xlsx: Cover") == {"another sheet": 3}


@pytest.mark.parametrize(
    "text", ["date,CL1,CL2\n2024-01-02,1,2\n", "date,contract,p\n2024-01-02,CL1,1\n2024-01-02,CL2,2\n"]
)
def test_a_quote_that_is_lost_without_a_reason_stops_the_run(tmp_path, monkeypatch, text):
    (tmp_path / "f.csv").write_text(text)

    def losing(*arguments):
        quotes = read_quotes(*arguments)
        return quotes.with_frame(quotes.frame[:-1])

    monkeypatch.setattr("backtest.data.curve.read_quotes", losing)
    with pytest.raises(UnbalancedError):
        inspect("f.csv", {}, tmp_path)


def test_backtest_data_shows_the_accounts(cli, tmp_path):
    (tmp_path / "f.csv").write_text("date,p,memo\n2024-01-02,1,a\n2024-01-03,,b\n")
    shown = cli("data", "f.csv").out
    assert "f.csv: used 1 of 2 rows (1 missing value) and 2 of 3 columns (1 not the price)." in shown


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("date,p|2024-01-02 16:00,1", "timezone", "Asia/Tokyo"),
        ("date,p|2024-01-02,1", "sheet", "Data"),
        ("date,p|2024-01-02,1", "date_order", "dmy"),
        ("date,p|2024-01-02,1", "calendar", "nymex-cl"),
        ("date,CL1,CL2|2024-01-02,1,2", "column", "settle"),
        ("date,year,month,p|2024-01-02,2024,3,1|2024-01-02,2024,4,1", "root", "CL"),
        ('[{"date": "2024-01-02", "p": 1.5}]', "decimal", ","),
    ],
)
def test_a_setting_that_could_not_apply_is_a_caution(read, text, name, value):
    assert f"`{name}` had no effect" in cautions(read(text, **{name: value}))
    assert "no effect" not in cautions(read(text))


def test_settings_that_apply_or_only_guard_are_no_caution(read):
    settings = {"date_order": "dmy", "decimal": ",", "encoding": "cp1252", "timezone": "Asia/Tokyo"}
    settings |= {"column": "p", "date_column": "date", "duplicates": "last", "where": {"hub": "A"}}
    found = read("date;hub;p|02/01/2024 20:00Z;A;1,5", **settings)
    assert found.frame["p"].to_dict() == {pd.Timestamp("2024-01-03"): 1.5}
    assert not cautions(found) and len(found.notices) == 2


CONTRACTS = ("CLJ24", "CLK24", "CLM24")
DAYS = pd.bdate_range("2024-02-21", "2024-03-19").strftime("%Y-%m-%d")


def spoilt(chance, header, rows, foreign):
    """The lines of a file, and how many of each kind of row were added."""
    added = Counter()
    rows = list(rows)
    for fate, choices in (("duplicate", list(rows)), ("empty", [[]]), *foreign.items()):
        for _ in range(chance.integers(3)):
            rows.append(choices[chance.integers(len(choices))])
            added[fate] += 1
    extra = ["volume", "memo"][: chance.integers(3)]
    order = chance.permutation(len(header) + len(extra))
    lines = []
    for row in [header + extra, *(rows[n] for n in chance.permutation(len(rows)))]:
        cells = (row + [7, "a"][: len(extra)])[: len(order)]
        lines.append(",".join(str(cells[n]) for n in order) if row else "")
    if chance.random() < 0.5:
        lines.insert(0, "Settlements")
        added["title or header"] += 1
    return lines, added, len(order)


@pytest.mark.parametrize("shape", ["spot", "long", "wide"])
def test_spoilt_files_balance_and_give_the_clean_figures(read, shape):
    for seed in range(15):
        chance = np.random.default_rng(seed)
        truth = pd.DataFrame(chance.integers(6000, 9000, (len(DAYS), 3)) / 100, DAYS, ["F1", "F2", "F3"])
        truth = truth.mask(chance.random(truth.shape) < 0.1)
        truth.iloc[0] = 70.25
        written = truth.astype(object).where(truth.notna(), chance.choice(["", "NA", "."]))
        settings = {"calendar": "nymex-cl", "root": "CL"}
        if shape == "spot":
            truth = truth[["F1"]]
            header = ["date", "hub", "settle"]
            rows = [[day, "A", price] for day, price in written["F1"].items()]
            foreign = {"not chosen by `where`": [[day, "B", 1] for day in DAYS]}
            settings = {"column": "settle", "where": {"hub": "A"}}
        elif shape == "long":
            header = ["date", "contract", "settle"]
            rows = [[day, name, price] for day in DAYS for name, price in zip(CONTRACTS, written.loc[day])]
            foreign = {"no contract of this curve": [[day, "NGJ24", 2] for day in DAYS]}
            foreign["after their contract's expiry"] = [[DAYS[seed % 20], "CLH24", 2]]
            settings["column"] = "settle"
        else:
            header = ["date", *CONTRACTS, "NGJ24"]
            rows = [[day, *written.loc[day], 2] for day in DAYS]
            foreign = {}
        lines, added, width = spoilt(chance, header, rows, foreign)
        found = read("|".join(lines), **settings)

        expected = truth.dropna(how="all")
        np.testing.assert_array_equal(found.frame, expected, err_msg=str(seed))
        assert list(found.frame.index.strftime("%Y-%m-%d")) == list(expected.index)
        counts = fates(found)
        assert sum(counts.values()) == len(lines) - 1, seed
        assert sum(fates(found, what="columns").values()) == width
        assert counts["used"] == (truth.count().sum() if shape == "long" else len(expected))
        for fate in ("empty", "title or header", "not chosen by `where`", "no contract of this curve"):
            assert counts.get(fate, 0) == added[fate], (seed, fate)
        assert ("expiry" in cautions(found)) == bool(added["after their contract's expiry"])
