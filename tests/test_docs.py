"""The manual's examples, run as a reader would run them."""

import re
from pathlib import Path
from runpy import run_path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.data.exchanges import CbotCorn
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
    follow("tutorial/first-backtest.md")
    assert labels("mine") == {"random_walk", "ar"}
    assert Path("reports/oil_outlook/outlook.html").exists()

    page = (DOCS / "tutorial" / "first-backtest.md").read_text(encoding="utf-8")
    league = backtest.report("reports/oil", jobs=1).league()
    for label in ("recommended", "futures"):
        printed = re.search(rf"^{label} .*", page, re.MULTILINE)[0].split()
        assert (printed[4], printed[-1]) == (
            f"{league.loc[label, 'gain']:+.1%}",
            league.loc[label, "finding"],
        )


def test_writing_a_forecaster(follow):
    follow("how-to/forecaster.md")
    assert labels("reversion") == {"random_walk", "reversion"}
    assert "Decay of a shock" in Path("reports/reversion_fit/report.html").read_text(encoding="utf-8")


def test_adding_other_plugins(follow, install):
    follow("how-to/extend.md")
    assert labels("judged") == {"random_walk", "futures", "best"}
    assert pd.read_csv("reports/judged/metrics.csv").query("metric == 'worst_error'")["value"].count() == 3
    assert pd.read_csv("reports/judged/tests.csv").query("test == 'sign'")["p_value"].count() == 2
    assert len(pd.read_csv("reports/judged/outlook.csv")) == 3 * 4

    install("desk", Path("desk.py").read_text(encoding="utf-8"))
    Path("DCOILWTICO.csv").rename("site/DCOILWTICO.csv")
    found = backtest.fit({"data": {"dataset": "desk"}, "forecasters": {"random_walk": {}}})
    assert found.prices["spot"].iloc[-1] == bundled("wti").loc["2015-12-31", "spot"]


def write_corn_files():
    """A vendor's file for each contract, newest first and in eighths. Returns the prices by month."""
    days = pd.bdate_range("2019-01-02", "2021-06-25", freq="C", holidays=list(CbotCorn().holidays()))
    level = 400 + np.random.default_rng(0).integers(-24, 25, len(days)).cumsum() / 8
    codes = {3: "h", 5: "k", 7: "n", 9: "u", 12: "z"}
    Path("corn").mkdir()
    contracts = {}
    for number, month in enumerate(pd.period_range("2019-03", "2023-03", freq="M")):
        if month.month in codes:
            expiry = pd.Timestamp(CbotCorn().expiries(np.array([str(month)], "M8[M]"))[0])
            prices = pd.Series(level + number, days.rename("Time")).loc[:expiry]
            quotes = prices.map(lambda price: f"{int(price)}-{int(price % 1 * 8)}")
            bars = pd.DataFrame(dict.fromkeys(["Open", "High", "Low", "Last"], quotes)).assign(Volume=9000)
            bars[::-1].to_csv(
                f"corn/zc{codes[month.month]}{month.year % 100}_daily.csv", date_format="%m/%d/%Y"
            )
            contracts[str(month)] = prices
    return contracts


def test_a_grain_desks_files(follow):
    contracts = write_corn_files()
    follow("how-to/grains.md")
    rows = pd.read_csv("reports/corn/forecasts.csv")
    latest = rows.query("forecaster == 'futures' and origin == '2021-06-18' and horizon == 4")
    price = {month: prices.get("2021-06-18") for month, prices in contracts.items()}
    # July 2021 expires within those four weeks.
    assert latest.set_index("target")["forecast"].to_dict() == pytest.approx(
        {"F1": price["2021-09"], "december": price["2021-12"], "old_new": price["2022-07"] - price["2022-12"]}
    )


def test_the_pooled_study_without_its_downloads():
    study = run_path(ROOT / "benchmarks" / "pooled.py")["study_of_the_page"]()
    study["forecasters"] = {name: study["forecasters"][name] for name in ("futures", "global_regressor")}
    study["backtest"] |= {"last_origin": "2012-02-29", "engine": INLINE}
    rows = backtest.run(study, forecasts_only=True).forecasts
    assert rows["forecaster"].value_counts().tolist() == [5 * 2 * 4] * 2


def test_the_example_study(follow):
    follow("reference/study.md")
    assert labels("example") == {"random_walk", "uc_recursive", "average"}


def test_many_markets(follow):
    follow("how-to/markets.md")
    verdict = pd.read_csv("reports/fuels/verdict.csv")
    assert set(verdict["target"]) == {"wti.F1", "gas.F1", "gas.F3", "mine.F1", "all"}
    assert set(verdict["period"]) == {"all", "before_2014", "without_2020"}


def test_quarterly_averages(follow):
    follow("how-to/quarterly.md")
    rows = pd.read_csv("reports/staff/forecasts.csv", parse_dates=["date"])
    latest = rows.query("forecaster == 'futures' and origin == '2019-10-11'")
    assert latest["date"].dt.is_quarter_end.tolist() == [True] * 9
    assert (rows["forecaster"] == "staff").sum() == 13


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


def test_the_api_page_has_every_public_name():
    page = (DOCS / "reference" / "api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^::: backtest\.(\w+)$", page, re.MULTILINE)) == sorted(backtest.__all__)
