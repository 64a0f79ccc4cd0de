"""Tracebacks, `debug`, the caution on stale forecasts, and all of it in a notebook."""

import json
import traceback
from pathlib import Path

import pytest

import backtest
from faulty import Average, Faulty, StandsStill
from studies import ROOT, study, walk, write_study


def seasonal(history, request):
    day = history.dates[-1].item()
    if day.month in (9, 10):
        raise ValueError(f"no harvest on {day}")
    if day.month == 12:
        return {}["F_1"]
    return 50


def summary(results):
    return [(one["market"], one["count"], one["origin"]) for one in results.record["tracebacks"]]


def test_each_distinct_failure_keeps_its_traceback_when_reused_or_reported_again(tmp_path):
    settings = study({"random_walk": {}, "seasonal": {"use": seasonal, "engine": {"isolate": True}}})
    first, again = (backtest.run(settings, out=tmp_path, jobs=1) for _ in range(2))
    assert again.record["origins_computed"] == 0 and again.record["tracebacks"] == first.record["tracebacks"]
    assert summary(again) == [(None, 9, "2015-09-04"), (None, 4, "2015-12-04")]
    assert again.record["tracebacks"][1]["message"].startswith("KeyError: 'F_1' (test_debugging.py, line")
    backtest.report(tmp_path, out=tmp_path, jobs=1)
    text = (tmp_path / "tracebacks.txt").read_text()
    assert "seasonal failed at 9 origins, first on 2015-09-04" in text and 'return {}["F_1"]' in text
    assert "forecast_block" not in text
    backtest.run(study({"random_walk": {}}), out=tmp_path, forecasts_only=True)
    assert not (tmp_path / "tracebacks.txt").exists()


def test_failures_are_counted_by_market():
    markets = {"data": {}, "markets": {"long": {"spot": walk()}, "short": {"spot": walk(38)}}}
    results = backtest.run(study({"seasonal": seasonal}, tables=markets), forecasts_only=True)
    assert summary(results) == [
        ("long", 9, "2015-09-04"),
        ("long", 4, "2015-12-04"),
        ("short", 3, "2015-09-04"),
    ]


def test_debug_raises_at_the_failing_line_though_the_block_is_stored(tmp_path):
    backtest.run(study({"seasonal": seasonal}), out=tmp_path, forecasts_only=True)
    with pytest.raises(ValueError, match="no harvest on 2015-09-04") as raised:
        backtest.run(study({"seasonal": seasonal}, engine={"block": 8}), out=tmp_path, jobs=2, debug=True)
    frame, _ = list(traceback.walk_tb(raised.tb))[-1]
    assert frame.f_code is seasonal.__code__ and frame.f_locals["day"].day == 4


class CannotCheck(Average):
    def check(self, history, request):
        raise KeyError("early")


def opens_a_file(history, request):
    return Path("no such file").read_text()


@pytest.mark.parametrize(
    ("forecaster", "error"),
    [(CannotCheck, KeyError), (opens_a_file, FileNotFoundError), (Faulty(fault="quits"), RuntimeError)],
)
def test_debug_dresses_no_exception_up(tmp_path, forecaster, error):
    with pytest.raises(error):
        backtest.run(study({"f": forecaster}), out=tmp_path, debug=True)


def test_the_command_points_to_the_tracebacks_and_to_debug(cli, tmp_path):
    (tmp_path / "mine.py").write_text("def f(history, request):\n    return history.require('F9')")
    file = write_study(tmp_path, '[forecasters.mine]\nuse = "mine.py:f"')
    done = cli("run", file, "--forecasts-only")
    assert str(Path("reports/study/tracebacks.txt")) in done.err and "--debug" in done.err
    assert (
        'mine.py", line 2, in f\n    return history.require'
        in Path("reports/study/tracebacks.txt").read_text()
    )
    done = cli("run", file, "--debug")
    assert done.status == 2 and 'mine.py", line 2, in f' in done.err


class Constant(StandsStill):
    def forecast(self, history, request, fit):
        return 50


def test_a_forecast_that_stands_still_between_fits_gets_a_caution():
    forecasters = {
        "still": StandsStill,
        "fitted_each_time": {"use": StandsStill, "refit_every": 1},
        "sound": Average,
        "constant": Constant,
    }
    [caution] = backtest.run(study(forecasters, refit_every=12), forecasts_only=True).record["cautions"]
    assert caution.startswith("still repeats its last forecast at 55 of the 55 origins between fits")


CELLS = [
    f"import sys; sys.path.append({str(ROOT / 'tests')!r})\nimport backtest, studies",
    "def model(history, request):\n    return history.series['F_1']",
    "settings = studies.study({'model': model}, engine={})\n"
    "results = backtest.run(settings, out='run', jobs=1, forecasts_only=True)",
]


def test_a_notebook_shows_a_bar_and_a_traceback_has_the_line_of_its_cell(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.NotebookClient(book, resources={"metadata": {"path": tmp_path}}).execute()
    [bar] = book.cells[-1].outputs
    assert '<progress value="61" max="61">' in bar.data["text/html"]
    [failure] = json.loads((tmp_path / "run" / "run.json").read_text("utf-8"))["tracebacks"]
    assert failure["message"] == "KeyError: 'F_1' (model, line 2)"
    assert "return history.series['F_1']" in failure["traceback"]


def test_one_message_from_two_lines_is_two_failures_and_endless_kinds_are_cut():
    def twice(history, request):
        if len(history) % 2:
            raise ValueError("odd")
        raise ValueError("odd")

    def wordy(history, request):
        raise ValueError("x" * len(history))

    results = backtest.run(study({"twice": twice, "wordy": wordy}, window="expanding"), forecasts_only=True)
    assert [one["forecaster"] for one in results.record["tracebacks"]] == ["twice"] * 2 + ["wordy"] * 20


def test_debug_reuses_sound_blocks_and_stores_none(tmp_path):
    def reused(debug):
        results = backtest.run(study({"a": Average()}), out=tmp_path, debug=debug, forecasts_only=True)
        return results.record["origins_reused"]

    assert [reused(True), reused(False), reused(True)] == [0, 0, 61]
