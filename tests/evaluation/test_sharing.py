"""Workers take part in evaluation, and change none of its results."""

import os

import pandas as pd
import pytest

import backtest
from backtest.evaluation import sharing
from backtest.workers.pool import WorkerPool
from processes import is_running
from studies import INLINE, QUICK, study

PLUGINS = """
import os, threading, time
from pathlib import Path
from backtest import Metric, Score

HOME = {pid}
SIGN = Path({sign!r})

def process(history, request):
    return [[os.getpid()]]

class Where(Metric):
    '''Holds the main process back until a worker has rehearsed, and begun a task of its own.'''
    __backtest_imports__ = ("colorsys", "no_such_module")
    in_worker: str = ""
    lock: object = None
    waits: bool = True

    def compute(self, sample):
        deadline = time.monotonic() + 60
        if os.getpid() != HOME and sample.horizon > 1:
            SIGN.touch()
            if self.in_worker == "dies":
                os._exit(1)
            if self.in_worker == "raises":
                raise RuntimeError("only here")
        while os.getpid() == HOME and self.waits and not SIGN.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        yield Score("a", os.getpid())

class Locked(Where):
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


def test_the_worker_that_forecast_shares_the_scoring_and_ends_with_the_run(run):
    results = run(forecaster="FILE:process", isolate=True, where={})
    forecasting = set(results.forecasts.query("forecaster == 'a'")["forecast"].astype(int))
    [scoring] = set(processes(results, "where")) - {os.getpid()}
    assert scoring in forecasting
    assert not any(map(is_running, forecasting))


def test_workers_judge_as_this_process_does(run):
    settings = {"forecaster": "faulty:Average", "evaluation": {"skip": ["html", "league"]}}
    here = run(jobs=1, where={"waits": False}, **settings)
    assert processes(here, "where") == [os.getpid()] * 4
    there = run(where={}, **settings)
    assert set(processes(there, "where")) - {os.getpid()}
    assert there.tests.query("test in ['mcs', 'spa']")["p_value"].notna().all()
    pd.testing.assert_frame_equal(there.tests, here.tests, check_exact=True)


@pytest.mark.parametrize("fault", ["dies", "raises"])
def test_what_fails_in_a_worker_is_done_here(run, tmp_path, fault):
    results = run(where={"in_worker": fault})
    assert (tmp_path / "sign").exists()
    assert processes(results, "where") == [os.getpid()] * 4


def test_what_cannot_be_sent_is_done_here(run):
    assert processes(run(locked={"waits": False}), "locked") == [os.getpid()] * 4


def test_workers_join_a_small_evaluation_once_it_drags_on(run, monkeypatch):
    monkeypatch.setattr(sharing, "_MANY_FORECASTS", 10**9)
    monkeypatch.setattr(sharing, "_PATIENCE", 0.1)
    assert set(processes(run(where={}), "where")) - {os.getpid()}


def test_a_small_study_starts_no_worker(monkeypatch):
    started = []
    monkeypatch.setattr(sharing, "_PATIENCE", 600)
    monkeypatch.setattr("backtest.workers.pool.Worker", lambda: started.append(1))
    settings = study({"random_walk": {}, "twin": {"use": "random_walk"}}, tables={"evaluation": {}})
    assert "mcs" in set(backtest.run(settings, jobs=2).tests["test"]) and not started


def test_a_worker_is_replaced_once_the_environment_has_changed(monkeypatch):
    with WorkerPool() as pool:
        with pool.borrow() as first:
            pass
        with pool.borrow() as second:
            monkeypatch.setenv("LEVEL", "2")
        with pool.borrow() as third:
            assert first is second and third is not first


@pytest.mark.parametrize("imports", [None, "scipy.stats", (os,)])
def test_imports_that_are_not_names_are_refused(imports):
    class Mine(backtest.Metric):
        __backtest_imports__ = imports

        def compute(self, sample):
            return []

    with pytest.raises(backtest.InputError, match=r"metrics\.mine.*needs a tuple of names"):
        backtest.run(study({"random_walk": {}}, tables={"metrics": {"mine": Mine}}))
