"""The manual's examples, run as a reader would run them."""

import re
from pathlib import Path

import pandas as pd
import pytest

import backtest
from manuals import DOCS, follow_page, named_block, write_downloads
from studies import INLINE, ROOT, bundled

PAGES = sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md"), ROOT / "reports" / "README.md"])


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write_downloads()

    def without_caution(*arguments):
        done = cli(*arguments)
        assert "Caution:" not in done.err, arguments
        return done

    return lambda name: follow_page(DOCS / name, without_caution)


def labels(folder):
    assert (pd.read_csv(f"reports/{folder}/fits.csv")["status"] == "ok").all()
    return set(pd.read_csv(f"reports/{folder}/forecasts.csv")["forecaster"])


def test_the_tutorial(follow):
    results = follow("tutorial/first-backtest.md")["results"]
    assert labels("both") == {"random_walk", "ar", "futures", "unobserved_components", "average"}
    assert results.forecasts["forecaster"].value_counts().tolist() == [49, 49]


def test_the_guide_to_plugins(follow, install):
    follow("reference/plugins.md")
    assert labels("mine") == {"random_walk", "reversion", "best"}
    assert pd.read_csv("reports/mine/metrics.csv").query("metric == 'worst_error'")["value"].count() == 3
    assert pd.read_csv("reports/mine/tests.csv").query("test == 'sign'")["p_value"].count() == 2
    assert len(pd.read_csv("reports/mine/outlook.csv")) == 3 * 4
    assert "Decay of a shock" in Path("reports/mine_fit/report.html").read_text(encoding="utf-8")

    install("desk", Path("desk.py").read_text(encoding="utf-8"))
    Path("DCOILWTICO.csv").rename("site/DCOILWTICO.csv")
    found = backtest.fit({"data": {"dataset": "desk"}, "forecasters": {"random_walk": {}}})
    assert found.prices["spot"].iloc[-1] == bundled("wti").loc["2015-12-31", "spot"]


def test_the_example_study(follow):
    follow("reference/study.md")
    assert labels("example") == {"random_walk", "uc_recursive", "average"}


def test_many_markets(follow):
    follow("how-to/markets.md")
    verdict = pd.read_csv("reports/fuels/verdict.csv")
    assert set(verdict["target"]) == {"wti.F1", "gas.F1", "gas.F3", "mine.F1", "all"}
    assert set(verdict["period"]) == {"all", "before_2014", "without_2020"}


def test_quarterly_averages(follow):
    found = follow("how-to/quarterly.md")
    assert found["latest"]["date"].dt.is_quarter_end.tolist() == [True] * 9
    assert (found["results"].forecasts["forecaster"] == "staff").sum() == 13


def test_a_desks_spreads(follow):
    bands = follow("how-to/desk.md")["results"].quantiles
    assert labels("desk") == {"futures", "recommended"}
    assert set(bands["target"]) == {"gas.winter", "gas.march_april", "crack"}


def test_the_tutorials_plugin_forecasts_an_average_and_a_crack(tmp_path):
    code = named_block(DOCS / "tutorial" / "first-backtest.md", "my_models.py")
    (tmp_path / "tutorial_model.py").write_text(code, encoding="utf-8")
    study = {
        "markets": {"wti": {"dataset": "wti"}, "gasoline": {"dataset": "gasoline"}},
        "backtest": {
            "targets": ["wti.quarter", "crack"],
            "horizons": [21],
            "origin_day": 15,
            "first_origin": "2023-01-01",
            "engine": INLINE,
        },
        "targets": {
            "quarter": {"of": "F1", "average": "quarter", "horizons": [1]},
            "crack": {"of": {"gasoline.F1": 42, "wti.F1": -1}},
        },
        "forecasters": {"ar": "tutorial_model.py:Autoregression"},
    }
    rows = backtest.run(study, data_dir=tmp_path, forecasts_only=True).forecasts
    assert rows["target"].value_counts().tolist() == [10, 10]
    assert (rows["forecast"] - rows["last"]).abs().between(1e-6, 2).all()


def test_the_report(follow):
    assert set(follow("reference/report.md")["league"].index) >= {"futures", "random_walk"}
    assert Path("reports/oil/report.xlsx").exists() and Path("reports/oil/league.tex").exists()


def test_what_a_forecast_was_worth(follow):
    follow("how-to/worth.md")
    assert pd.read_csv("reports/worth/metrics.csv")["metric"].str.startswith("trade").any()


def test_the_energy_study_has_no_caution():
    assert backtest.run("energy", forecasts_only=True, jobs=1).description.cautions == []


def test_a_test_as_a_function(follow):
    assert 0.05 < follow("reference/statistics.md")["p_value"] < 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
