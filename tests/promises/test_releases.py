"""Each release's promises. Its frozen files are never regenerated; a later release adds its own."""

import json
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import backtest
from manuals import follow_page, write_downloads
from studies import bundled, write_study

HERE = Path(__file__).parent
FIT_COLUMNS = {
    "fits": "forecaster status message loglik parameters observations aic bic",
    "parameters": "forecaster parameter estimate std_error",
    "states": "forecaster date state method value std_error",
    "pricing_errors": "forecaster series period method rmse bias n",
}
RECORD_KEYS = """
    format_version kind name created versions study data fingerprint scales cautions data_cautions labels
    added_benchmarks origins_computed origins_reused files
    targets pooled unserved own_intervals tracebacks notes checksums
"""


@pytest.fixture(params=["0_1", "0_2"])
def release(request):
    return request.param


@pytest.fixture
def promised(release):
    return json.loads((HERE / f"release_{release}.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


@pytest.mark.parametrize("part", ["names", "flags", "study_keys"])
def test_nothing_is_gone(today, promised, part):
    assert set(promised[part]) - set(today[part]) == set()


def accepts_old_calls(old, new):
    """The old arguments keep their names, places and defaults, and every new one has a default."""
    positional = [one.rstrip("=") for one in old if not one.startswith("*")]
    in_place = [one.rstrip("=") for one in new[: len(positional)]] == positional
    kept = all({one, f"{one}=", one.lstrip("*"), f"{one.lstrip('*')}="} & set(new) for one in old)
    required = {one.lstrip("*") for one in new if not one.endswith("=") and "..." not in one}
    return in_place and kept and required <= {one.lstrip("*") for one in old}


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a b= c= *k= *debug=", True),
        ("a= b= k=", True),
        ("b= a *k=", False),
        ("a b *k=", False),
        ("a b=", False),
        ("a b= *k= *more", False),
        ("a *b= *k=", False),
    ],
)
def test_the_rule_for_signatures(new, accepted):
    assert accepts_old_calls(["a", "b=", "*k="], new.split()) == accepted


@pytest.mark.parametrize("part", ["signatures", "hooks"])
def test_every_old_call_still_fits(today, promised, part):
    broken = {
        name: (old, today[part].get(name))
        for name, old in promised[part].items()
        if name not in today[part] or not accepts_old_calls(old.split(), today[part][name].split())
    }
    assert broken == {}


def test_an_old_study_writes_the_old_files_and_columns(cli, tmp_path, promised):
    file = write_study(tmp_path, "[forecasters.last_return]")
    assert cli("run", file, "--out", "run").status == 0 and cli("fit", file, "--out", "fit").status == 0
    for folder, tables in (("run", promised["columns"]), ("fit", FIT_COLUMNS)):
        assert Path(folder, "report.html").exists()
        for name, columns in tables.items():
            if folder == "run" and name in ("quantiles", "parameters", "volatility"):
                table = pd.read_parquet(f"{folder}/{name}.parquet")
            else:
                table = pd.read_csv(f"{folder}/{name}.csv")
            assert table.columns.tolist()[: len(columns.split())] == columns.split(), name
    record = json.loads(Path("run/run.json").read_text("utf-8"))
    assert set(RECORD_KEYS.split()) <= record.keys() and record["format_version"] == 1
    assert record["labels"] == ["random_walk", "last_return"]
    kinds = pd.read_parquet("run/forecasts.parquet").dtypes.map(lambda dtype: dtype.kind)
    assert "".join(kinds) == "OOMiMfff"


@pytest.fixture
def follow(cli, tmp_path, monkeypatch, release):
    """Saves the named blocks of a page of that release's manual, and runs its commands and its Python."""
    monkeypatch.syspath_prepend(tmp_path)
    write_downloads()
    sys.modules.pop("my_models", None)  # the present manual has one too
    yield lambda name: follow_page(HERE / f"manual_{release}" / f"{name}.txt", cli)
    sys.modules.pop("my_models", None)


def labels(folder):
    assert (pd.read_csv(f"reports/{folder}/fits.csv")["status"] == "ok").all()
    return set(pd.read_csv(f"reports/{folder}/forecasts.csv")["forecaster"])


def test_its_tutorial(follow):
    results = follow("tutorial")["results"]
    assert labels("both") == {"random_walk", "ar", "futures", "unobserved_components", "average"}
    assert results.forecasts["forecaster"].value_counts().tolist() == [49, 49]


def test_its_guide_to_plugins(follow, install, release):
    follow("plugins")
    assert labels("mine") == {"random_walk", "reversion", "best"}
    assert pd.read_csv("reports/mine/metrics.csv").query("metric == 'worst_error'")["value"].count() == 3
    assert pd.read_csv("reports/mine/tests.csv").query("test == 'sign'")["p_value"].count() == 2
    assert len(pd.read_csv("reports/mine/outlook.csv")) == 3 * 4
    assert "Decay of a shock" in Path("reports/mine_fit/report.html").read_text("utf-8")

    install(f"desk_{release}", Path("desk.py").read_text())
    Path("DCOILWTICO.csv").rename("site/DCOILWTICO.csv")
    found = backtest.fit({"data": {"dataset": "desk"}, "forecasters": {"random_walk": {}}})
    assert found.prices["spot"].iloc[-1] == bundled("wti").loc["2015-12-31", "spot"]


def test_its_example_study(follow):
    follow("study")
    assert labels("example") == {"random_walk", "uc_recursive", "average"}


def test_its_statistics_as_functions(follow):
    assert 0.05 < follow("statistics")["p_value"] < 1


since_0_2 = pytest.mark.parametrize("release", ["0_2"], indirect=True)


@since_0_2
def test_its_many_markets(follow):
    follow("markets")
    verdict = pd.read_csv("reports/fuels/verdict.csv")
    assert " ".join(verdict.columns[:12]) == (
        "period target loss benchmark forecaster gain low high p_value in_set n finding"
    )
    assert set(verdict["target"]) == {"wti.F1", "gas.F1", "gas.F3", "mine.F1", "all"}


@since_0_2
def test_its_quarterly_averages(follow):
    assert (follow("quarterly")["results"].forecasts["forecaster"] == "staff").sum() == 13


@since_0_2
def test_its_spreads_and_strips(follow):
    assert set(follow("desk")["results"].quantiles["target"]) == {"gas.winter", "gas.march_april", "crack"}


@since_0_2
def test_its_league_table_and_charts(follow):
    league = follow("report")["league"]
    assert " ".join(league.columns[:10]) == "gain low high p_value in_set n finding apart h=1 h=6"
    assert Path("reports/oil/report.xlsx").exists() and Path("reports/oil/league.tex").exists()


@since_0_2
def test_its_measures_of_worth(follow):
    follow("worth")
    assert "trade_gain" in set(pd.read_csv("reports/worth/metrics.csv")["metric"])


@since_0_2
def test_its_notebook(follow):
    assert {"futures", "last_quarter", "tuned"} <= set(follow("notebooks")["league"].index)
