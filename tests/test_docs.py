"""The manual's examples, run as a reader would run them."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import backtest
from studies import ROOT, bundled

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), ROOT / "reports" / "README.md"])


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Saves a page's named blocks, and runs its commands and its other Python."""
    monkeypatch.syspath_prepend(tmp_path)
    wti = bundled("wti").loc[:"2015"]
    wti["spot"].rename("DCOILWTICO").to_csv("DCOILWTICO.csv", index_label="observation_date")
    wti.loc[:, "F1":"F18"].rename(columns=lambda name: name.replace("F", "CL")).to_csv("curve.csv")

    def page(name):
        names = {"__name__": "__main__"}
        for kind, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / name).read_text(), re.DOTALL):
            if file := re.match(r"# (\w+\.\w+)\n", code):
                Path(file[1]).write_text(code)
            elif kind == "python":
                exec(code, names)
            elif kind == "sh":
                for line in code.splitlines():
                    done = cli(*shlex.split(line, comments=True)[1:])
                    assert done.status == 0 and "could not be computed" not in done.err, (line, done)
        return names

    return page


def labels(folder):
    assert (pd.read_csv(f"reports/{folder}/fits.csv")["status"] == "ok").all()
    return set(pd.read_csv(f"reports/{folder}/forecasts.csv")["forecaster"])


def test_the_tutorial(follow):
    results = follow("tutorial.md")["results"]
    assert labels("both") == {"random_walk", "ar", "futures", "unobserved_components", "average"}
    assert results.forecasts["forecaster"].value_counts().tolist() == [49, 49]


def test_the_guide_to_plugins(follow, install):
    follow("plugins.md")
    assert labels("mine") == {"random_walk", "reversion", "best"}
    assert pd.read_csv("reports/mine/metrics.csv").query("metric == 'worst_error'")["value"].count() == 3
    assert pd.read_csv("reports/mine/tests.csv").query("test == 'sign'")["p_value"].count() == 2
    assert len(pd.read_csv("reports/mine/outlook.csv")) == 3 * 4
    assert "Decay of a shock" in Path("reports/mine_fit/report.html").read_text()

    install("desk", Path("desk.py").read_text())
    Path("DCOILWTICO.csv").rename("site/DCOILWTICO.csv")
    found = backtest.fit({"data": {"dataset": "desk"}, "forecasters": {"random_walk": {}}})
    assert found.prices["spot"].iloc[-1] == bundled("wti").loc["2015-12-31", "spot"]


def test_the_example_study(follow):
    follow("study.md")
    assert labels("example") == {"random_walk", "uc_recursive", "average"}


def test_a_test_as_a_function(follow):
    assert 0.05 < follow("statistics.md")["p_value"] < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
