import json
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.store.runs import open_run
from backtest.store.tables import from_rows
from faulty import Average
from studies import study, walk, write_study


def test_a_run_has_the_promised_files_and_columns(cli, tmp_path):
    done = cli("run", write_study(tmp_path, "[forecasters.last_return]"))
    assert done.status == 0 and "h=4" in done.out
    assert done.out.endswith(f"Report: {Path('reports/study/report.html')}\n")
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
    record = json.loads(Path("reports/study/run.json").read_text("utf-8"))
    assert (
        record["format_version"] == 1
        and record["study"]["forecasters"]["random_walk"]["anchor"] == "last_bar"
    )


def test_a_stored_run_opens_as_it_was_written(tmp_path):
    written = backtest.run(study({"=1+1": Average(), "NA": Average(weight=0.1)}), out=tmp_path)
    for name, table in vars(open_run(tmp_path, lambda table: "model")[0]).items():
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


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir() if file.is_file()}


@pytest.fixture
def lock(monkeypatch):
    """As Excel does on Windows: the file can be neither moved nor replaced."""
    replace = Path.replace

    def locked(*files):
        def refusing(source, destination):
            if source in files or destination in files:
                raise PermissionError(13, "Access is denied", str(source))
            return replace(source, destination)

        monkeypatch.setattr(Path, "replace", refusing)

    return locked


@pytest.mark.parametrize("name", ["fits.csv", "metrics.csv", "tests.csv", "run.json"])
def test_a_locked_file_leaves_the_earlier_result_whole(tmp_path, lock, name):
    backtest.run(study({"a": Average()}), out=tmp_path)
    before, newer = contents(tmp_path), study({"a": Average(weight=0.1)})
    lock(tmp_path / name)
    with pytest.raises(backtest.InputError, match=rf"Access is denied \({name}\).*close any"):
        backtest.run(newer, out=tmp_path, forecasts_only=True)
    assert contents(tmp_path) == before
    lock()
    assert backtest.run(newer, out=tmp_path, forecasts_only=True).record["origins_computed"] == 0
    assert "metrics.csv" not in contents(tmp_path)


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows refuses to move an open file")
def test_a_file_that_is_really_open_leaves_the_earlier_result_whole(tmp_path):
    backtest.run(study({"a": Average()}), out=tmp_path, forecasts_only=True)
    before = contents(tmp_path)
    with (
        (tmp_path / "fits.csv").open("rb"),
        pytest.raises(backtest.InputError, match=r"\(fits.csv\).*close any"),
    ):
        backtest.run(study({"a": Average(weight=0.1)}), out=tmp_path, forecasts_only=True)
    assert contents(tmp_path) == before


def test_a_virus_scanner_that_opens_each_new_file_is_waited_for(tmp_path, monkeypatch):
    replace = Path.replace
    scanned = set()

    def scanning(source, destination):
        if source in scanned:
            return replace(source, destination)
        scanned.add(source)
        error = PermissionError(13, "It is being used by another process")
        error.winerror = 32
        raise error

    monkeypatch.setattr(Path, "replace", scanning)
    backtest.run(study({"a": Average()}), out=tmp_path, forecasts_only=True)
    assert (
        backtest.run(study({"a": Average()}), out=tmp_path, forecasts_only=True).record["origins_reused"]
        == 61
    )


def test_a_folder_caught_half_way_is_refused_and_then_mended(tmp_path, monkeypatch):
    backtest.run(study({"a": Average()}), out=tmp_path)
    replace, moves = Path.replace, []

    def dying(source, destination):
        moves.append(source)
        if len(moves) > 3:
            raise KeyboardInterrupt  # again at each try to undo
        return replace(source, destination)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", dying)
        backtest.run(study({"a": Average()}), out=tmp_path)
    with pytest.raises(backtest.InputError, match="holds no finished backtest"):
        backtest.report(tmp_path)
    backtest.run(study({"a": Average()}), out=tmp_path, forecasts_only=True)
    assert len(open_run(tmp_path, lambda table: "model")[0].fits) == 61 and "tests.csv" not in contents(
        tmp_path
    )


@pytest.mark.parametrize("name", ["forecasts.parquet", "parameters.parquet", "fits.csv"])
def test_a_folder_with_a_file_of_another_run_is_refused(tmp_path, name):
    for folder, prices in (("old", walk()), ("new", walk(seed=1))):
        backtest.run(study({"a": Average()}, prices), out=tmp_path / folder, forecasts_only=True)
    shutil.copy(tmp_path / "new" / name, tmp_path / "old")
    with pytest.raises(backtest.InputError, match=f"not written with its {name}"):
        backtest.report(tmp_path / "old")


def test_a_mixed_folder_of_format_1_is_refused(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "run")
    lines = (folder / "fits.csv").read_text().splitlines(keepends=True)
    (folder / "fits.csv").write_text("".join([*lines, lines[-1]]))
    with pytest.raises(backtest.InputError, match=r"not written with its fits\.csv"):
        backtest.report(folder)


def test_a_record_cannot_remove_a_file_outside_its_folder(tmp_path):
    backtest.run(study({"a": Average()}), out=tmp_path / "run", forecasts_only=True)
    (thesis := tmp_path / "thesis.tex").touch()
    record = json.loads((tmp_path / "run/run.json").read_text("utf-8"))
    (tmp_path / "run/run.json").write_text(json.dumps(record | {"files": ["../thesis.tex", str(thesis)]}))
    backtest.run(study({"a": Average()}), out=tmp_path / "run", forecasts_only=True)
    assert thesis.exists()


def test_an_empty_cell_is_written_empty(tmp_path):
    rows = [
        ("mse", "None", None, "spot", 1, None, 2.0, 9),
        ("mse", "a", float("nan"), "spot", 1, None, 2.0, 9),
    ]
    backtest.write_csv(from_rows("metrics", rows), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[1:] == [
        "mse,None,,spot,1,,2,9",
        "mse,a,,spot,1,,2,9",
    ]


def test_the_drafts_of_a_killed_run_are_not_published(tmp_path):
    (tmp_path / ".backtest" / "draft").mkdir(parents=True)
    (tmp_path / ".backtest" / "draft" / "metrics.csv").touch()
    backtest.run(study({"a": Average()}), out=tmp_path, forecasts_only=True)
    assert "metrics.csv" not in contents(tmp_path)
