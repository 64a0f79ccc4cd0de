import re
import tomllib

import pytest

from backtest import InputError
from backtest.study.study import open_study
from backtest.study.toml import read_toml
from studies import STUDY, market, write_study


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


def read(tmp_path, text):
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    return read_toml(tmp_path / "study.toml")


@pytest.mark.parametrize("path", [r"data\new.csv", r"C:\Users\O'Brien\cpi", r"\\desk\rates\*.csv"])
@pytest.mark.parametrize(
    "setting",
    [
        "[data]\nseries.cpi = PATH  # the analyst's",
        "[data.series]\ncpi = PATH",
        "[markets.oil]\nseries = { cpi = PATH, rate = { path = PATH } }",
        "[data.futures]\nparts = [{ path = PATH }]\nexpiries = PATH",
        "[backtest]\norigins = PATH",
        "[forecasters.mine]\nengine.files = [\n  PATH,\n  PATH,\n]",
        "[outlook]\npublished = PATH",
    ],
)
def test_a_path_keeps_its_backslashes(tmp_path, setting, path):
    escaped = '"' + path.replace("\\", "\\\\") + '"'
    expected = tomllib.loads(setting.replace("PATH", escaped))
    assert read(tmp_path, setting.replace("PATH", f'"{path}"')) == expected


def test_a_folder_may_end_with_a_backslash(tmp_path):
    assert read(tmp_path, 'futures = "D:\\curve\\"\nspot = "a"') == {"futures": "D:\\curve\\", "spot": "a"}


@pytest.mark.parametrize(
    "text",
    [
        r'delimiter = "\t"',
        r'query = "select *\nfrom desk.prices"',
        r'spot = "donn\u00e9es.csv"',
        r'title = "a \"b\"\tc"  # not "C:\data"',
        r'title = "a \"#1\""',
        r"""pattern = '"\d\n"'""",
        'query = """a\\\n  "b\\nc.d" """',
        r'where = { "unit\nprice" = "a\tb" }',
    ],
)
def test_other_backslashes_follow_the_rules_of_toml(tmp_path, text):
    assert read(tmp_path, text) == tomllib.loads(text)


@pytest.mark.parametrize("path", [r"models\tiny.pt", r"C:\Users\O'Brien", r"D:\temp", r"my\models"])
def test_a_path_among_a_plugins_options_is_refused_with_a_mend_that_works(tmp_path, path):
    with pytest.raises(InputError, match=r"forecasters\.mine\.model: .*backslash") as refusal:
        read(tmp_path, f'[forecasters.mine]\nmodel = "{path}"')
    mend = re.search(r"write (.*)\.$", str(refusal.value))[1]
    assert read(tmp_path, f"model = {mend}") == {"model": path}


def test_a_path_that_python_has_misread_is_explained():
    with pytest.raises(InputError, match=r"no file 'data\\new\.csv'.*forward slashes"):
        market(spot="data\new.csv")


def test_relative_paths_start_at_the_data_folder(tmp_path):
    (tmp_path / "elsewhere").mkdir()
    file = write_study(tmp_path).rename(tmp_path / "elsewhere" / "study.toml")
    assert len(open_study(file, tmp_path).market()) == 80
