import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.store.runs import open_run
from faulty import Average
from studies import study, write_study


def test_a_run_has_the_promised_files_and_columns(cli, tmp_path):
    done = cli("run", write_study(tmp_path, "[forecasters.last_return]"))
    assert done.status == 0 and done.out.endswith("Report: reports/study/report.html\n") and "h=4" in done.out
    for name, columns in {
        "forecasts.csv": "forecaster,target,origin,horizon,date,forecast,actual,last",
        "forecasts.parquet": "forecaster,target,origin,horizon,date,forecast,actual,last",
        "quantiles.parquet": "forecaster,target,origin,horizon,quantile,value",
        "fits.csv": "forecaster,origin,status,message,loglik,seconds",
        "parameters.parquet": "forecaster,origin,parameter,estimate",
        "metrics.csv": "metric,forecaster,benchmark,target,horizon,level,value,n",
        "tests.csv": "test,forecaster,benchmark,target,horizon,loss,statistic,p_value,n,note",
    }.items():
        read = pd.read_csv if name.endswith("csv") else pd.read_parquet
        assert ",".join(read(f"reports/study/{name}").columns) == columns
    record = json.loads(Path("reports/study/run.json").read_text())
    assert (
        record["format_version"] == 1
        and record["study"]["forecasters"]["random_walk"]["anchor"] == "last_bar"
    )


def test_a_stored_run_opens_as_it_was_written(tmp_path):
    written = backtest.run(study({"=1+1": Average(), "NA": Average(weight=0.1)}), out=tmp_path)
    for name, table in vars(open_run(tmp_path)[0]).items():
        pd.testing.assert_frame_equal(table, getattr(written, name), check_exact=True)


def test_a_run_of_format_1_opens_whole():
    folder = Path(__file__).parent / "format_1"
    results, stored = backtest.report(folder, jobs=1), pd.read_csv(folder / "metrics.csv")
    assert [len(getattr(results, name)) for name in ("forecasts", "quantiles", "fits", "parameters")] == [
        78,
        126,
        52,
        26,
    ]
    keys = ["metric", "forecaster", "level"]
    both = stored.merge(results.metrics, on=keys)
    assert len(both) == len(stored) and both["value_y"].tolist() == pytest.approx(
        both["value_x"].tolist(), nan_ok=True
    )


def test_a_newer_format_is_refused_by_name(cli, tmp_path):
    shutil.copytree(Path(__file__).parent / "format_1", "run")
    Path("run/run.json").write_text('{"format_version": 99}')
    for arguments in (("report", "run"), ("run", write_study(tmp_path), "--out", "run")):
        done = cli(*arguments)
        assert done.status == 2 and "format_version 99" in done.err


def test_a_folder_of_other_files_loses_none(cli, tmp_path):
    Path("mine").mkdir()
    for name in ("thesis.tex", "forecasts.csv"):
        Path("mine", name).write_text("years of work")
    done = cli("run", write_study(tmp_path), "--out", "mine", "--fresh")
    assert done.status == 2 and "forecasts.csv would be overwritten" in done.err
    Path("mine/forecasts.csv").rename("mine/old.csv")
    for flags in (["--fresh"], ["--forecasts-only"]):
        assert cli("run", "study.toml", "--out", "mine", *flags).status == 0
    assert Path("mine/thesis.tex").read_text() == Path("mine/old.csv").read_text() == "years of work"
    assert not Path("mine/report.html").exists()  # it would describe other forecasts
    assert "holds the result of `backtest run`" in cli("fit", "study.toml", "--out", "mine").err


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    texts = ["=1+1", "+1", "-x", "@A1", " =1", "'=1", "a;=1", "plain"]
    backtest.write_csv(pd.DataFrame({"=h": texts, "n": -1.5}), tmp_path / "t.csv")
    found = pd.read_csv(tmp_path / "t.csv")
    assert (
        found["'=h"].tolist() == [f"'{text}" for text in texts[:6]] + texts[6:] and (found["n"] == -1.5).all()
    )
    assert '"a;=1"' in (tmp_path / "t.csv").read_text()
