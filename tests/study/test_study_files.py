import pytest

from backtest.study.study import open_study
from studies import STUDY, write_study


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizons", "horizon", "[backtest] unknown key 'horizon'. Did you mean 'horizons'?"),
        ("[evaluation]", "[evalution]", "Did you mean 'evaluation'?"),
        (
            'spot = "spot.csv"',
            'series.x = { path = "spot.csv", lags = "4d" }',
            "[data.series.x] unknown key 'lags'. Did you mean 'lag'?",
        ),
        ("random_walk]", "random_wlak]", "Did you mean 'random_walk'?"),
        ("random_walk]", "random_walk]\nancor = 1", "Did you mean 'anchor'?"),
        ("random_walk]", "random_walk]\nrefit_evry = 1", "Did you mean 'refit_every'?"),
        (
            "random_walk]",
            "random_walk]\nanchor = 'first'",
            "anchor: 'first' should be 'last_bar' or 'last_close'",
        ),
        (
            "random_walk]",
            "random_walk]\nsize = 81",
            "[forecasters.random_walk]: size: a window of 81 bars is longer",
        ),
        ("random_walk]", "fundamental]", "Add [data.series.sp500]"),
        ("random_walk]", "futures]", "Add [data.futures]"),
        ("random_walk]", "x]\nuse = 'models.py:X'", "there is no file"),
        (
            "random_walk]",
            "random_walk]\n[combinations.mean]\nof = ['randomwalk']",
            "Did you mean 'random_walk'?",
        ),
        ("random_walk]", "random_walk]\n[tests.dm]\nsize = 1", "'size' does not apply to tests"),
        ("spot.csv", "spots.csv", "Did you mean 'spot.csv'?"),
        ("size = 20", "size = 500", "longer than the data's 80 weekly bars"),
        ("size = 20", "size = 20\nfirst_origin = 2015-01-09", "first full on 2015-05-15"),
        ("size = 20", "size = 20\nlast_origin = 2001-01-09", "no origin is left"),
        ("[1, 4]", "[0]", "horizons: 0 should be greater than 0"),
        ('["spot"]', '["CL1"]', "should be spot, or F1"),
        ('["spot"]', '["F2"]', "F2 has no price"),
        ("skip =", "benchmarks = ['futures']\nskip =", "the benchmark 'futures' is not among"),
        ('"rolling"', "\u201crolling\u201d", "curly quotation marks"),
    ],
)
def test_bad_input_stops_before_any_work(cli, tmp_path, old, new, message):
    write_study(tmp_path).write_text(STUDY.replace(old, new), encoding="utf-8")
    done = cli("run", "study.toml")
    assert done.status == 2 and done.err.startswith("Error: study.toml: ") and message in done.err
    assert not (tmp_path / "reports").exists()


def test_too_large_a_table_is_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("backtest.engine.plan.MAX_FORECASTS", 100)
    assert "asks for 122 forecasts, over the limit of 100" in cli("run", write_study(tmp_path)).err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("path", [r"données\new.csv", r"données\\new.csv"])
def test_a_study_saved_on_windows(tmp_path, encoding, path):
    file = write_study(tmp_path)
    (tmp_path / "données").mkdir()
    (tmp_path / "spot.csv").rename(tmp_path / "données" / "new.csv")
    file.write_bytes(STUDY.replace("spot.csv", path).replace("\n", "\r\n").encode(encoding))
    assert len(open_study(file).market()) == 80


def test_relative_paths_start_at_the_data_folder(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    file = write_study(tmp_path).rename(tmp_path / "elsewhere" / "study.toml")
    assert len(open_study(file, tmp_path).market()) == 80
