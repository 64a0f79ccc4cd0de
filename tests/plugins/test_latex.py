"""league.tex, compiled by LaTeX itself and read back from the PDF."""

import re
import shutil
import subprocess

import pytest

import backtest
from backtest_plugins.reports.latex import tables_tex
from backtest_plugins.reports.markup import ReportTable, plain_cells
from studies import study

DOCUMENT = r"""\documentclass[a4paper,%s]{article}
%s
\begin{document}
\listoftables
\input{league}
\end{document}
"""
LABELS = ["λ=0.94", "Прогноз", "原油", "prévision «Łódź» ą", '[a] 5% & $_{x}^~\\ <b>|#"--', "W" * 60]
HORIZONS = [1, 2, 3, 4, 6, 8, 12, 16, 24]


def compiled(folder, size="10pt", preamble=""):
    """The PDF's text. Nothing may stick out of the page or be left out."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not on the PATH")
    (folder / "paper.tex").write_text(DOCUMENT % (size, preamble), encoding="utf-8")
    for _ in range(2):  # the second reads the list of tables
        done = subprocess.run(
            ["pdflatex", "-halt-on-error", "paper"], cwd=folder, capture_output=True, input=b""
        )
        log = (folder / "paper.log").read_text(encoding="utf-8", errors="replace")
        assert done.returncode == 0, log[-2000:]
    assert not re.findall("Overfull.*|Float too large.*|Missing character.*", log)
    return subprocess.check_output(["pdftotext", "-layout", "paper.pdf", "-"], cwd=folder, encoding="utf-8")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("latex")
    forecasters = {"random_walk": {}} | dict.fromkeys(LABELS, "last_return")
    settings = study(forecasters, tables={"reports": {"latex": {}}}, horizons=HORIZONS)
    return backtest.run(settings, out=folder), folder


@pytest.mark.parametrize("size", ["10pt", "12pt"])
def test_a_league_of_any_labels_fits_an_a4_page_with_all_its_ratios(run, size):
    results, folder = run
    text = compiled(folder, size)
    printed = [
        ratio for line in text.splitlines() if "λ=0.94" in line for ratio in re.findall(r"\d+\.\d{3}", line)
    ]
    ratios = results.league("spot").loc["λ=0.94", [f"h={horizon}" for horizon in HORIZONS]]
    assert printed[-len(HORIZONS) :] == [f"{ratio:.3f}" for ratio in ratios]
    assert "Prognoz" in text and "[U+539F][U+6CB9]" in text
    assert "The font lacks 原油" in (folder / "paper.log").read_text(encoding="utf-8", errors="replace")


def test_a_document_that_has_the_letters_gets_them(run):
    _, folder = run
    assert r"\leaguetext{Прогноз}" in (folder / "league.tex").read_text(encoding="utf-8")
    declared = r"\DeclareUnicodeCharacter{539F}{crude}\DeclareUnicodeCharacter{6CB9}{oil}"
    assert "crudeoil" in compiled(folder, preamble=declared)
    assert "mine" in compiled(folder, preamble=r"\newcommand{\leaguetext}[2]{mine}")


def league(caption, forecasters):
    head = plain_cells(
        "forecaster", "gain", "90% interval", "p", "finding", "surely beaten by", "same quarter"
    )
    figures = [
        "-100.0%",
        "-100% to +100%",
        "<0.001",
        "no useful gain",
        "random_walk, futures and 9 more",
        "1.0",
    ]
    rows = [plain_cells(f"model[n={number}]", *figures) for number in range(forecasters)]
    return ReportTable(caption, head, rows, note="The gains leave out much. " * 8)


def test_many_forecasters_and_many_targets_go_on_over_pages(tmp_path):
    tables = [league("Ölpreis [Цена]", 70), *(league(f"F{rank}", 3) for rank in range(60))]
    (tmp_path / "league.tex").write_text(tables_tex(tables), encoding="utf-8")
    text = compiled(tmp_path, "12pt")
    assert text.count("model[n=69]") == 2 and text.count("F59") == 2
