"""Delimited text is split as the standard library's `csv` splits it."""

import csv
import io
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
