"""What a workbook says beside its cells' values."""

import io
import zipfile
from datetime import date

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from backtest import InputError
from backtest.data.sources import read_series
from backtest.reading.source import FileSettings
from backtest.study.study import open_study
from workbooks import xls

TRUTH = {"2024-03-25": 10, "2024-03-27": 12}


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book):
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def read(folder, content, **reading):
    (folder / "book").write_bytes(content)
    series = read_series(FileSettings(path="book", **reading), folder)
    return dict(zip(series.days.astype(str), series.values))


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize("formula", [b"\x41\x0a\x00", b"\x1c\x2a"], ids=["NA()", "#N/A"])
def test_an_error_formula_in_xls_is_missing(tmp_path, formula, from_1904):
    assert read(tmp_path, xls(formula, from_1904)) == TRUTH


def test_a_formula_whose_result_is_zero_stays(tmp_path):
    assert read(tmp_path, xls(b"\x1e\0\0"))["2024-03-26"] == 0


@pytest.mark.parametrize("formula", ["=NA()", "=#N/A", "=1/0"])
def test_an_error_formula_in_xlsx_is_missing(tmp_path, formula):
    book = workbook(["date", "p"], ["2024-03-25", 10], ["2024-03-26", formula], ["2024-03-27", 12])
    archive = zipfile.ZipFile(io.BytesIO(saved(book)))
    members = {name: archive.read(name) for name in archive.namelist()}
    head, _, tail = members["xl/worksheets/sheet1.xml"].partition(b"</f>")
    members["xl/worksheets/sheet1.xml"] = head + b"</f><v>0</v>" + tail[tail.index(b"</c>") :]
    assert read(tmp_path, zipped(members)) == TRUTH


def test_serial_and_real_dates_from_1904(tmp_path):
    book = workbook(["date", "p"], [date(2024, 3, 25), 10], [45378 - 1462, 12])
    book.epoch = CALENDAR_MAC_1904
    assert read(tmp_path, saved(book)) == TRUTH


def test_a_hidden_sheet_is_read_only_by_name_or_for_want_of_another(tmp_path):
    book = workbook(["date", "p"], *TRUTH.items())
    hidden = book.create_sheet("old", 0)
    hidden.sheet_state, book.active = "hidden", 1
    for row in (["date", "p"], ["2001-01-02", 1], ["2001-01-03", 2]):
        hidden.append(row)
    assert read(tmp_path, saved(book)) == TRUTH
    assert read(tmp_path, saved(book), sheet="old") == {"2001-01-02": 1, "2001-01-03": 2}
    book.active.delete_rows(2, 2)
    assert len(read(tmp_path, saved(book))) == 2
    book.active.append(["2024-03-25", 10])
    book.active.append(["2024-03-26", 10])
    hidden.sheet_state = "visible"
    with pytest.raises(InputError, match="several sheets hold data: old, Sheet"):
        read(tmp_path, saved(book))


def test_a_merged_date_holds_for_each_of_its_rows(tmp_path):
    book = workbook(
        ["date", "market", "p"],
        [date(2024, 3, 25), "gas", 1], [None, "oil", 10],
        [date(2024, 3, 27), "gas", 2], [None, "oil", 12],
    )  # fmt: skip
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("A4:A5")
    assert read(tmp_path, saved(book), where={"market": "oil"}) == TRUTH


def test_a_zip_archive_with_one_table(tmp_path):
    members = {"README.txt": "Vintages\n2020-01-01\n", "oil.csv": "date,p\n2024-03-25,10\n2024-03-27,12\n"}
    assert read(tmp_path, zipped(members)) == TRUTH


def test_a_stray_far_cell_is_refused_before_it_fills_the_memory(tmp_path):
    book = workbook(["date", "p"], *TRUTH.items())
    book.active["XFD1000000"] = 1
    with pytest.raises(InputError, match="over the limit"):
        read(tmp_path, saved(book))


def test_two_sheets_of_one_workbook_serve_one_study(tmp_path):
    book = workbook(["date", "CL1"], [date(2024, 3, 25), 10], [date(2024, 3, 26), 11])
    cash = book.create_sheet("Cash")
    for row in (["date", "price"], [date(2024, 3, 25), 8], [date(2024, 3, 26), 9]):
        cash.append(row)
    book.save(tmp_path / "oil.xlsx")
    data = {"futures": {"path": "oil.xlsx", "sheet": "Sheet"}, "spot": {"path": "oil.xlsx", "sheet": "Cash"}}
    assert open_study({"data": data}, tmp_path).market().curve.tolist() == [[8, 10], [9, 11]]
