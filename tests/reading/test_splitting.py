"""Delimited text is split as the standard library's `csv` splits it, and its rows keep their lines."""

import csv
import io
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from backtest.data.opening import read_tables
from backtest.data.quotes import read_quotes
from backtest.data.settings import FuturesSettings
from backtest.errors import InputError
from backtest.reading import splitting, text_cells
from backtest.reading.delimited import read_delimited

PIECES = ['"', '"', '""', "|", "|", "|", "\n", "\r\n", "\r", " ", "\t", "\xa0", "7", "é", "71.5"]
CELLS = st.lists(st.sampled_from(PIECES), max_size=3).map("".join)
QUOTED = CELLS.map(lambda cell: '"' + cell.replace('"', '""') + '"')
TEXTS = st.lists(st.sampled_from(PIECES) | QUOTED.map("|{}|".format), max_size=14).map("".join)


def split_by_csv(text, delimiter):
    """The rows by the lines on which they start, or else the line of the row that is refused."""
    reader = csv.reader(io.StringIO(text, ""), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = {}
    line = 1
    try:
        for row in reader:
            rows[line] = ["" if cell.isspace() else cell for cell in row]
            line = reader.line_num + 1
    except csv.Error:
        return line
    width = max(map(len, rows.values()))
    return {line: row + [""] * (width - len(row)) for line, row in rows.items()}


@settings(max_examples=200, deadline=None, derandomize=True)
@given(TEXTS, st.sampled_from(",\t§"), st.sampled_from([0, 9, 1000]))
def test_cells_lines_and_refusals_are_those_of_csv(body, delimiter, chunk_bytes):
    body = re.sub(r'" +(?=[|\t\r\n]|$)', '"', body)  # csv refuses spaces after a closing mark
    text = f"sep={delimiter}\n{body.replace('|', delimiter)}"
    expected = split_by_csv(text, delimiter)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_CHUNK_BYTES", chunk_bytes)
        patch.setattr(text_cells, "_BATCH_CELLS", chunk_bytes + 2)
        patch.setattr(text_cells, "_SCAN_CELLS", chunk_bytes + 2)
        if isinstance(expected, int):
            with pytest.raises(InputError, match=f"line {expected} has a stray quotation mark"):
                read_delimited(text)
            return
        grid = read_delimited(text)
        assert dict(zip(grid.lines.tolist(), grid.cells.tolist())) == expected
        assert (grid.stored.are_blank() == (grid.cells == "")).all()


def test_spaces_around_quotation_marks_do_not_count():
    grid = read_delimited('2024-01-02,  "a, ""b"" ,"  , " c"  \r\n')
    assert grid.cells.tolist() == [["2024-01-02", 'a, "b" ,', " c"]]


def test_a_run_of_spaces_is_one_delimiter():
    grid = read_delimited('  date   "F 1" F2 \r\n2024-01-02  70.5   ""\n2024-01-03 71 72')
    assert grid.cells.tolist() == [
        ["date", "F 1", "F2"],
        ["2024-01-02", "70.5", ""],
        ["2024-01-03", "71", "72"],
    ]


def test_two_stray_marks_far_apart_do_not_swallow_the_lines_between():
    text = 'date,price\n2024-01-02,"70\n' + "2024-01-03,71\n" * 10_000 + '2024-01-04,72"\n'
    with pytest.raises(InputError, match="line 2 has a cell of over 131,072 bytes"):
        read_delimited(text)


def test_one_endless_line_is_refused_before_it_is_split(monkeypatch):
    monkeypatch.setattr(splitting, "_LONGEST_LINE", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes a line"):
        read_delimited("7," * 100_000)


LONG = (
    'date,market,contract,settle,remark\r\n2024-01-02,CL,CLG24,70.5,"two\r\nlines"\r\n'
    '2024-01-02,HO,HOG24,2.51\r\n , ,"",\r\n2024-01-02,"HO",HOH24,2.52,\r\n'
    '2024-01-03,"CL",CLG24,7o.5\r\n2024-01-03,  HO ,HOG24,2.53'
)


def quotes_in(text, market, folder):
    (folder / "long.csv").write_bytes(text.encode())
    source = FuturesSettings(path="long.csv", where={"market": market})
    return read_quotes(read_tables(source, folder), source, [])


def test_where_finds_each_spelling_and_accounts_for_the_rest(tmp_path):
    quotes = quotes_in(LONG, "HO", tmp_path)
    assert dict(zip(quotes.frame["line"], quotes.frame["value"])) == {4: 2.51, 6: 2.52, 8: 2.53}
    assert {line.fate: (line.count, line.examples) for line in quotes.accounts() if line.what == "rows"} == {
        "used": (3, "2024-01-02, 2024-01-03"),
        "not chosen by `where`": (2, "CL"),
        "empty": (1, "line 5"),
    }
    with pytest.raises(InputError, match=r"line 7, column 'settle': '7o\.5' is not a number"):
        quotes_in(LONG, "CL", tmp_path)


def test_an_empty_column_of_contracts_is_named(tmp_path):
    with pytest.raises(InputError, match="The column 'contract' is empty"):
        quotes_in("date,market,contract,settle\n2024-01-02,HO,,2.5\n2024-01-03,HO,,2.6\n", "HO", tmp_path)
