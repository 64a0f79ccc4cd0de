"""What a trained model declares takes effect, or is refused."""

import sys
from datetime import date
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import pytest

import backtest
from backtest.study.study import open_study
from studies import study

CACHED = """
from functools import cache
from pathlib import Path

import backtest

@cache
def load():
    return float(Path("weights.txt").read_text())

def function(history, request):
    return load()

class Model(backtest.Forecaster):
    def forecast(self, history, request, fit):
        return load()
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("cached_weights.py").write_text(CACHED)
    yield import_module("cached_weights")
    del sys.modules["cached_weights"]


def levels_forecast(table, **options):
    """With the weights 1, and then 2."""
    levels = []
    for weight in "12":
        Path("weights.txt").write_text(weight)
        results = backtest.run(study({"mine": table}, step=20), out="run", forecasts_only=True, **options)
        levels += results.forecasts["forecast"].unique().tolist()
    return levels


@pytest.mark.parametrize("debug", [False, True])
@pytest.mark.parametrize("place", ["module", "cell"])
def test_new_weights_are_read_although_this_process_has_cached_the_old(module, place, debug):
    namespace = vars(module)
    if place == "cell":
        namespace = {"__name__": "__main__"}
        exec(CACHED, namespace)
    table = {"use": namespace["function"], "engine": {"files": "weights.txt"}}
    assert levels_forecast(table, debug=debug) == [1, 2]


def test_the_other_caches_of_a_notebook_are_kept(module, monkeypatch):
    download = cache(lambda: "prices")
    download()
    monkeypatch.setattr(sys.modules["__main__"], "download", download, raising=False)
    cell = {"__name__": "__main__", "download": download}
    exec(CACHED, cell)
    assert levels_forecast({"use": cell["Model"], "engine": {"files": "weights.txt"}}) == [1, 2]
    assert download.cache_info().currsize == 1


@pytest.mark.parametrize("wrap", [lambda function: function, partial])
def test_a_function_may_declare_its_files_and_training_date(module, wrap):
    module.function.__backtest_files__ = ["weights.txt"]
    module.function.__backtest_trained_until__ = "2015-12-31"
    assert levels_forecast(wrap(module.function)) == [1, 2]
    [entry] = open_study(study({"mine": wrap(module.function)})).forecasters()
    assert entry.settings.engine.trained_until == date(2015, 12, 31)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("__backtest_train_until__", "__backtest_trained_until__"),
        ("__backtest_trained_until", "__backtest_trained_until__"),
        ("__backtest_file__", "__backtest_files__"),
    ],
)
def test_a_misspelt_declaration_is_refused(written, meant):
    cell = {"__name__": "__main__"}
    exec(f"{CACHED}\n    {written} = '2015-12-31'", cell)
    with pytest.raises(backtest.InputError, match=f"it declares {written}, .*Did you mean '{meant}'"):
        backtest.run(study({"mine": cell["Model"]}))


@pytest.mark.parametrize("name", ["function", "Model"])
@pytest.mark.parametrize("key", ["files", "trained_until"])
def test_a_key_outside_engine_is_shown_its_place(module, name, key):
    with pytest.raises(backtest.InputError, match=rf"forecasters\.mine.*write engine\.{key}"):
        backtest.run(study({"mine": {"use": getattr(module, name), key: "2015-12-31"}}))
