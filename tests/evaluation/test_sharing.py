"""Workers take part in evaluation, and change none of its results."""

import os
from importlib import import_module

import pandas as pd
import pytest

import backtest
from backtest.evaluation import sharing
from studies import INLINE, QUICK, study

PLUGINS = """
import os, threading, time
from pathlib import Path
from backtest import Metric, Score

HOME = {pid}
SIGN = Path({sign!r})

def process(history, request):
    return [[os.getpid()]]

class Quick(Metric):
    '''Holds the main process back, from this horizon on, until a worker has taken something.'''
    waits_from: int = 1

    def compute(self, sample):
        deadline = time.monotonic() + 60
        if os.getpid() != HOME:
            SIGN.touch()
        while sample.horizon >= self.waits_from and not SIGN.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        yield Score("a", os.getpid())

class Slow(Metric):
    __backtest_imports__ = ("colorsys", "no_such_module")
    in_worker: str = ""
    lock: object = None

    def compute(self, sample):
        if os.getpid() != HOME:
            SIGN.touch()
            if self.in_worker == "dies":
                os._exit(1)
            if self.in_worker == "raises":
                raise RuntimeError("only here")
        yield Score("a", os.getpid())

class Locked(Slow):
    def model_post_init(self, context):
        object.__setattr__(self, "lock", threading.Lock())
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a small study as if it were large. Its options set up the metrics of `PLUGINS`."""
    file = tmp_path / "mine.py"
    file.write_text(PLUGINS.format(pid=os.getpid(), sign=str(tmp_path / "sign")))
    monkeypatch.setattr(sharing, "_MANY_FORECASTS", 0)

    def call(jobs=2, forecaster="random_walk", evaluation=QUICK, isolate=False, **metrics):
        tables = {
            "evaluation": evaluation,
            "metrics": {
                name: {"use": f"{file}:{name.title()}"} | options for name, options in metrics.items()
            },
        }
        forecasters = {"random_walk": {"engine": INLINE}, "a": {"use": forecaster.replace("FILE", str(file))}}
        engine = {"isolate": isolate, "block": 8}
        return backtest.run(
            study(forecasters, tables=tables, horizons=[1, 2, 3, 4], engine=engine), jobs=jobs
        )

    return call


def processes(results, metric):
    return results.metrics.query("metric == @metric")["value"].astype(int).tolist()


def test_the_worker_that_forecast_takes_slow_plugins_and_ends_with_the_run(run):
    results = run(forecaster="FILE:process", isolate=True, quick={}, slow={})
    forecasting = set(results.forecasts.query("forecaster == 'a'")["forecast"].astype(int))
    [scoring] = set(processes(results, "slow")) - {os.getpid()}
    assert scoring in forecasting
    assert processes(results, "quick") == [os.getpid()] * 4
    for worker in forecasting:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


def test_workers_judge_as_this_process_does(run, monkeypatch):
    settings = {"forecaster": "faulty:Average", "evaluation": {"skip": ["html", "league"]}}
    here = run(jobs=1, slow={}, **settings)
    assert processes(here, "slow") == [os.getpid()] * 4
    monkeypatch.setattr(sharing._Sharing, "_is_worth_joining", lambda self: False)
    there = run(slow={}, **settings)
    assert os.getpid() not in processes(there, "slow")
    assert there.tests.query("test in ['mcs', 'spa']")["p_value"].notna().all()
    pd.testing.assert_frame_equal(there.tests, here.tests, check_exact=True)


@pytest.mark.parametrize("fault", ["dies", "raises"])
def test_what_fails_in_a_worker_is_done_here(run, tmp_path, fault):
    results = run(quick={}, slow={"in_worker": fault})
    assert (tmp_path / "sign").exists()
    assert processes(results, "slow") == [os.getpid()] * 4


def test_what_cannot_be_sent_is_done_here(run, monkeypatch):
    monkeypatch.setattr(sharing._Sharing, "_is_worth_joining", lambda self: False)
    assert processes(run(locked={}), "locked") == [os.getpid()] * 4


def test_other_plugins_are_shared_once_their_pace_shows_that_it_pays(run, monkeypatch):
    monkeypatch.setattr(sharing, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(sharing, "_MANY_FORECASTS", 10**9)
    evaluation = {"skip": [*QUICK["skip"], "fisher_exact"]}
    found = processes(run(evaluation=evaluation, quick={"waits_from": 3}), "quick")
    assert found[:2] == [os.getpid()] * 2 and set(found[2:]) - {os.getpid()}


def test_a_small_study_starts_no_worker_once_arch_is_imported(monkeypatch):
    import_module("backtest_plugins.statistics.resampling")
    started = []
    monkeypatch.setattr("backtest.workers.pool.Worker", lambda: started.append(1))
    settings = study({"random_walk": {}, "twin": {"use": "random_walk"}}, tables={"evaluation": {}})
    assert "mcs" in set(backtest.run(settings, jobs=2).tests["test"]) and not started


AHEAD = """
import os, sys
from backtest import Forecaster, Outcome, Test, hookimpl

class Slow(Test):
    __backtest_imports__ = ("slow_to_import",)

    def compute(self, sample):
        yield Outcome()

class Warm(Forecaster):
    def forecast(self, history, request, fit):
        return [[1 + ("slow_to_import" in sys.modules)]]

class Moved(Forecaster):
    def prepare(self):
        if os.getpid() == int(os.environ["HOME_PROCESS"]):
            os.environ["LEVEL"] = "2"

    def forecast(self, history, request, fit):
        return [[float(os.environ["LEVEL"])]]

@hookimpl
def backtest_tests():
    return {"slow": Slow}
"""


@pytest.mark.parametrize("forecaster", ["Warm", "Moved"])
def test_a_worker_imports_ahead_unless_the_environment_changes(install, tmp_path, monkeypatch, forecaster):
    module = f"ahead_{forecaster.lower()}"
    install(module, AHEAD)
    (tmp_path / "site" / "slow_to_import.py").touch()
    monkeypatch.setenv("HOME_PROCESS", str(os.getpid()))
    monkeypatch.setenv("LEVEL", "1")
    settings = study({"a": {"use": f"{module}:{forecaster}"}}, engine={"block": 100})
    assert set(backtest.run(settings, jobs=2).forecasts["forecast"]) == {2}


@pytest.mark.parametrize("imports", [None, "scipy.stats", (os,)])
def test_imports_that_are_not_names_are_refused(imports):
    class Mine(backtest.Metric):
        __backtest_imports__ = imports

        def compute(self, sample):
            return []

    with pytest.raises(backtest.InputError, match=r"metrics\.mine.*needs a tuple of names"):
        backtest.run(study({"random_walk": {}}, tables={"metrics": {"mine": Mine}}))
