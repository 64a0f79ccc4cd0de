import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pandas as pd
import pytest

from backtest.engine.prepare import make_design, make_jobs
from backtest.study.study import open_study
from backtest.workflows.evaluating import plan_evaluation
from studies import ROOT, forecast_table, walk, write_study


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "backtest", "--help"], capture_output=True, text=True
    )
    assert "new-plugin" in done.stdout and "typer" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "pandas", "pydantic"))


def test_init_writes_a_study_that_runs_and_overwrites_nothing(cli):
    assert cli("init").status == 0 and cli("run", "study.toml", "--forecasts-only").status == 0
    Path("study.toml").write_text("mine")
    assert cli("init").status == 2 and Path("study.toml").read_text("utf-8") == "mine"


@pytest.mark.parametrize("name", ["futures", "my model", "1st"])
def test_new_plugin_refuses_a_name_that_cannot_work(cli, name):
    assert cli("new-plugin", name).status == 2 and not Path(name).exists()


def test_data_shows_what_looks_wrong(cli):
    prices = walk().round(2)
    prices.iloc[[20, 40, 60]] = prices.iloc[19], -1, 10 * prices.iloc[60]
    prices.drop(prices.index[5:8]).to_csv("prices.csv")
    lines = cli("data", "prices.csv").out.splitlines()
    assert "One series: 77 weekly rows, 2015-01-02 to 2016-07-08" in lines
    for what, when in (
        ("gap", "2015-01-30 to 2015-02-27"),
        ("repeat", "2015-05-22"),
        ("non-positive", "2015-10-09"),
        ("jump", "2016-02-26"),
    ):
        assert any(what in line and when in line for line in lines), what


def test_data_prints_a_studys_market(cli, tmp_path):
    assert cli("data", write_study(tmp_path), "--csv").out.splitlines()[:2] == [
        "date,spot",
        f"2015-01-02,{walk().iloc[0]}",
    ]


def test_labels_stay_text_in_the_terminal(cli):
    prices = walk().to_numpy()
    forecast_table({"[bold]a[/x]": prices[:-1], ":smile:": prices[:-1] + 1}, prices[1:]).to_csv(
        "f.csv", index=False
    )
    shown = cli("report", "f.csv").out
    assert "\n[bold]a[/x] " in shown and "\n:smile: " in shown
    Path("p.csv").write_text("date,\x1b[31mred\n2020-01-02,1\n")
    assert r"\x1b[31mred" in cli("data", "p.csv").out


@pytest.mark.parametrize("file", sorted((ROOT / "configs").glob("*.toml")), ids=lambda file: file.stem)
def test_every_bundled_study_passes_the_checks_before_a_run(file):
    study = open_study(file)
    entries = study.forecasters()
    jobs, unserved = make_jobs(make_design(study, len(entries)), entries)
    assert all(job.blocks for job in jobs) and not unserved
    assert plan_evaluation(study, [entry.label for entry in entries]).settings.benchmarks[0] == "random_walk"


def test_the_version(cli):
    assert cli("--version") == (0, f"backtest {version('commodity-backtest')}\n", "")


def test_open_shows_the_report_or_says_why_not(cli, tmp_path, monkeypatch):
    opened = []
    monkeypatch.setattr("webbrowser.open", opened.append)  # None, as where there is no browser
    file = write_study(tmp_path)
    assert "no page to open" in cli("run", file, "--forecasts-only", "--open").err
    assert cli("fit", file).status == 0 and not opened
    done = cli("run", file, "--open", "--out", "my run")
    assert opened == [(tmp_path / "my run" / "report.html").as_uri()]
    assert done.status == 0 and "No browser" in done.err


def test_strict_fails_on_a_caution_and_not_on_a_note(cli, tmp_path):
    study = write_study(tmp_path, "[forecasters.last_return]")
    assert cli("run", study, "--strict", "--out", "run").status == 0
    staff = pd.read_csv("run/forecasts.csv").query("forecaster == 'random_walk'").assign(forecaster="staff")
    staff.to_csv("staff.csv", index=False)
    noted = cli("report", "run", "staff.csv", "--strict")
    assert noted.status == 0 and "needing no action" in noted.out

    study.write_text(study.read_text() + "\n[evaluation.periods]\nlater = { start = 2030-01-01 }\n")
    assert cli("run", study, "--out", "run").status == 0
    for command in (("run", study, "--out", "run"), ("report", "run")):
        done = cli(*command, "--strict")
        assert done.status == 1 and "holds no origin" in done.err and "--strict" in done.err
    assert pd.read_csv("run/inputs.csv").columns.tolist() == ["source", "what", "fate", "count", "examples"]
