"""Plain functions as forecasters, and the reuse of code that is not installed."""

import importlib
import subprocess
import sys
from functools import cache, partial
from time import sleep

import numpy as np
import pandas as pd
import pytest

import backtest
from studies import ROOT, study, walk, write_study


def mean(history, request, bars=4):
    return history.prices(request.targets)[-bars:].mean(axis=0)[:, None]


class Callable:
    def __call__(self, history, request):
        return mean(history, request, 5)


def test_each_kind_of_function_equals_a_moving_average_in_a_worker():
    forecasters = {
        "plain": mean,
        "option": {"use": mean, "bars": 2},
        "partial": partial(mean, bars=3),
        "object": Callable(),
        "lambda": lambda history, request: history.prices("spot")[-6:].mean(),
        "grid": {"use": mean, "engine": {"grid": {"bars": [7, 8]}}},
    }
    results = backtest.run(study(forecasters, engine={}), jobs=1, forecasts_only=True)
    made = results.forecasts.query("horizon == 4").groupby("forecaster", sort=False)["forecast"]
    for (_, forecasts), bars in zip(made, (4, 2, 3, 5, 6, 7, 8), strict=True):
        np.testing.assert_allclose(forecasts, walk().rolling(bars).mean().iloc[19:])
    recorded = results.record["study"]["forecasters"]["option"]
    assert recorded["use"].endswith(":mean") and recorded["bars"] == 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"use": mean, "bar": 2}, "Did you mean 'bars'"),
        (lambda history: 1, r"cannot be called as f\(history, request\)"),
        (lambda history, request, fit: 1, "missing a required argument: 'fit'"),
        ({"use": lambda history, request, size=3: 1, "size": 30}, "'size' is reserved for the engine"),
    ],
)
def test_a_function_that_cannot_serve_is_refused_before_the_run(table, message):
    with pytest.raises(backtest.InputError, match=rf"\[forecasters.f\].*{message}"):
        backtest.run(study({"f": table}))


def test_a_function_in_a_file_is_run_checked_and_reused(cli, tmp_path):
    file = write_study(tmp_path, '[forecasters.mine]\nuse = "mine.py:last"')
    for bar, counts in ((1, "122 computed"), (1, "122 reused"), (2, "61 computed")):
        (tmp_path / "mine.py").write_text(
            f"def last(history, request):\n    return history.prices(request.targets)[-{bar}][:, None]"
        )
        assert counts in cli("run", file, "--forecasts-only").out
        assert pd.read_csv("reports/study/forecasts.csv")["forecast"].iloc[-1] == pytest.approx(
            walk().iloc[-bar]
        )
    assert cli("check", "mine.py:last").status == 0


def test_closures_and_partials_with_other_values_are_not_reused(tmp_path):
    def constant(level):
        return lambda history, request: level

    def reused(function):
        return backtest.run(study({"f": function}), out=tmp_path, forecasts_only=True).record[
            "origins_reused"
        ]

    functions = [constant(1), constant(1), constant(2), partial(mean, bars=2), partial(mean, bars=3)]
    assert list(map(reused, functions)) == [0, 61, 0, 0, 0]


SCRIPT = """
import sys
sys.path.append({tests!r})
import backtest, studies
import helper
from other import level
from slow import level as remembered

class Scale:
    def of(self, value):
        return value * ("a" in {{"a", "b", "c"}})

class ByModule(backtest.Forecaster):
    def forecast(self, history, request, fit):
        return Scale().of(helper.level())

def by_name(history, request):
    return level()

def inside(history, request):
    import late
    return late.level()

NAMES = set("abcdefg")

def alone(history, request):
    return len(NAMES)

def memoised(history, request):
    return remembered()

forecasters = {{one.__name__: one for one in (ByModule, by_name, inside, memoised, alone)}}
results = backtest.run(studies.study(forecasters), out="run", forecasts_only=True)
print(*results.forecasts["forecast"].iloc[::122].astype(int), results.record["origins_reused"] // 61)
"""


def test_a_script_is_not_reused_after_an_edit_of_a_module_that_it_calls_at_any_depth(tmp_path):
    def run(level):
        (tmp_path / "deep.py").write_text(f"LEVEL = {level}")
        done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
        return done.stdout.strip() or done.stderr

    (tmp_path / "script.py").write_text(SCRIPT.format(tests=str(ROOT / "tests")))
    for name in ("helper", "other", "late"):
        (tmp_path / f"{name}.py").write_text("import deep\ndef level():\n    return deep.LEVEL")
    (tmp_path / "slow.py").write_text(
        "import deep, functools\n@functools.cache\ndef level():\n    return deep.LEVEL"
    )
    assert [run(1), run(1), run(22)] == ["1 1 1 1 7 0", "1 1 1 1 7 5", "22 22 22 22 7 1"]


def test_work_on_an_edited_module_is_not_reused_after_its_reload(tmp_path, monkeypatch):
    def write(level):
        sleep(0.05)  # files are dated by a coarse clock
        (tmp_path / "edited_level.py").write_text(f"LEVEL = {level}")

    def made():
        results = backtest.run(
            study({"f": lambda *_: module.LEVEL}), out=tmp_path / "run", forecasts_only=True
        )
        return results.forecasts["forecast"].mean(), results.record["origins_reused"]

    monkeypatch.syspath_prepend(tmp_path)
    write(1)
    module = importlib.import_module("edited_level")
    write(22)
    assert made() == (1, 0)
    importlib.reload(module)
    assert [made(), made()] == [(22, 0), (22, 61)]


def test_a_file_is_not_reused_after_an_edit_of_a_module_in_a_folder_that_it_adds(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "lib").mkdir()
    (tmp_path / "mine.py").write_text(
        f"import sys\nsys.path.append({str(tmp_path / 'lib')!r})\n"
        "def f(history, request):\n    from far_away import LEVEL\n    return LEVEL"
    )
    file = write_study(tmp_path, '[forecasters.mine]\nuse = "mine.py:f"')
    for level in (1, 22):
        (tmp_path / "lib" / "far_away.py").write_text(f"LEVEL = {level}")
        assert cli("run", file, "--forecasts-only").status == 0
        assert pd.read_csv("reports/study/forecasts.csv")["forecast"].iloc[-1] == level


def test_equal_functions_in_two_folders_differ_by_their_neighbours(cli, tmp_path):
    for number in (1, 2):
        (folder := tmp_path / f"v{number}").mkdir()
        (folder / "twin.py").write_text(f"LEVEL = {number}")
        (folder / "mine.py").write_text("import twin\ndef f(history, request):\n    return twin.LEVEL")
    file = write_study(tmp_path, "".join(f'[forecasters.v{n}]\nuse = "v{n}/mine.py:f"\n' for n in (1, 2)))
    assert cli("run", file, "--forecasts-only", "--jobs", 1).status == 0
    made = pd.read_csv("reports/study/forecasts.csv").groupby("forecaster")["forecast"].mean()
    assert made[["v1", "v2"]].tolist() == [1, 2]


def test_a_memoised_function_that_cannot_be_imported_reaches_workers_and_the_key(tmp_path):
    for level in (1, 2):
        script = {"__name__": "__main__", "cache": cache}
        exec(f"@cache\ndef level(n):\n    return level(n - 1) if n else {level}", script)
        exec("def f(history, request):\n    return level(2)", script)
        results = backtest.run(
            study({"f": script["f"]}, engine={}), out=tmp_path, jobs=1, forecasts_only=True
        )
        assert set(results.forecasts["forecast"]) == {level}


def test_the_defaults_of_a_model_that_a_function_creates_are_in_the_key(tmp_path):
    for default in (1, 2):

        class Inner(backtest.Forecaster):
            level: float = default

            def forecast(self, history, request, fit):
                return self.level

        def outer(history, request):
            return Inner().forecast(history, request, None)

        results = backtest.run(study({"f": outer}), out=tmp_path, forecasts_only=True)
        assert set(results.forecasts["forecast"]) == {default}


TUNED = """
import backtest, tuned_settings
K = 1
def f(history, request):
    return K * tuned_settings.CONF["k"]
class Model(backtest.Forecaster):
    def forecast(self, history, request, fit):
        return f(history, request)
"""


def test_globals_set_after_an_import_reach_workers_and_the_key(tmp_path, monkeypatch):
    (tmp_path / "tuned.py").write_text(TUNED)
    (tmp_path / "tuned_settings.py").write_text("CONF = {'k': 1}")
    monkeypatch.syspath_prepend(tmp_path)
    tuned = importlib.import_module("tuned")

    def made(isolate):
        settings = study({"function": tuned.f, "class": tuned.Model}, engine={"isolate": isolate})
        results = backtest.run(settings, out=tmp_path / "run", jobs=1, forecasts_only=True)
        return set(results.forecasts["forecast"]), results.record["origins_reused"]

    assert made(False) == ({1}, 0)
    tuned.K = 2
    assert [made(False), made(False)] == [({2}, 0), ({2}, 122)]
    tuned.tuned_settings.CONF["k"] = 10
    assert made(True) == ({20}, 0)


def test_another_librarys_model_is_refused_with_the_way_to_wrap_it():
    with pytest.raises(backtest.InputError, match=r"not a subclass.*wraps it \(`backtest plugins`"):
        backtest.run(study({"f": np.random.default_rng()}))


PROXIED = """
class Proxy:
    __module__ = property(id)

held = Proxy()

def f(history, request):
    return 7
"""


def test_a_module_may_hold_a_proxy(tmp_path, monkeypatch):
    (tmp_path / "proxied.py").write_text(PROXIED)
    monkeypatch.syspath_prepend(tmp_path)
    results = backtest.run(study({"f": importlib.import_module("proxied").f}), forecasts_only=True)
    assert set(results.forecasts["forecast"]) == {7}
