"""The example notebook, run in a real kernel, and the manual's page on notebooks."""

import re

import nbformat
from nbclient import NotebookClient

from studies import ROOT

PATH = ROOT / "examples" / "ridge_against_futures.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_it_is_stored_without_outputs():
    cells = code_cells(nbformat.read(PATH, as_version=4))
    assert cells and not any(cell.outputs or cell.execution_count for cell in cells)


def test_it_runs_and_shows_its_tables_and_charts(tmp_path):
    notebook = nbformat.read(PATH, as_version=4)
    checks = """
assert (results.fits["status"] == "ok").all() and not results.failures
assert len(results.league()) == 7 and {"tuned", "halfway_back"} < set(results.league().index)
"""
    notebook.cells.append(nbformat.v4.new_code_cell(checks))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    shown = [output.data for output in outputs if "data" in output]
    assert not [output.text for output in outputs if output.get("name") == "stderr"]
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 3
    assert sum("<table" in data.get("text/html", "") for data in shown) == 4
    assert not list(tmp_path.iterdir())


def test_the_page_on_notebooks():
    names = {"__name__": "__main__"}
    page = (ROOT / "docs" / "how-to" / "notebooks.md").read_text(encoding="utf-8")
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    assert (names["results"].fits["status"] == "ok").all()
    assert len(names["league"]) == 5 and names["figure"].data
