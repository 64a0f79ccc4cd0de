"""Forecasters that can neither crash nor hang run in the main process, and workers join once ready."""

import os

import pytest

import backtest
from backtest.engine import execute
from studies import study

MODEL = """
import os, time
from pathlib import Path
from backtest import Fit, Forecaster

HOME = {pid}
SIGN = Path({sign!r})

class Where(Forecaster):
    '''Holds the main process back until a worker has come.'''
    __backtest_inline__ = True
    in_worker: str = ""

    def prepare(self):
        if os.getpid() != HOME and self.in_worker == "cannot_start":
            SIGN.touch()
            raise RuntimeError("only here")

    def fit(self, history, request, previous):
        if os.getpid() != HOME:
            SIGN.touch()
            if self.in_worker == "dies":
                os._exit(1)
        deadline = time.monotonic() + 60
        while not SIGN.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        return Fit(parameters={{"process": os.getpid()}})

    def forecast(self, history, request, fit):
        return [[history.curve[:, 0].mean()]]
"""


@pytest.fixture
def run(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(MODEL.format(pid=os.getpid(), sign=str(tmp_path / "sign")), "utf-8")

    def call(jobs, **options):
        settings = study({"f": {"use": f"{file}:Where"} | options}, engine={"block": 8})
        return backtest.run(settings, jobs=jobs, forecasts_only=True)

    return call


@pytest.mark.parametrize(("in_worker", "processes"), [("", 2), ("dies", 1), ("cannot_start", 1)])
def test_a_worker_joins_and_what_it_cannot_do_is_done_here(run, monkeypatch, tmp_path, in_worker, processes):
    monkeypatch.setattr(execute, "_PATIENCE", 0.01)
    shared = run(jobs=2, in_worker=in_worker)
    assert (tmp_path / "sign").exists()
    assert shared.parameters["estimate"].nunique() == processes
    assert set(shared.fits["status"]) == {"ok"}
    assert shared.forecasts.equals(run(jobs=1).forecasts)


def test_a_small_study_with_fits_starts_no_worker(run, monkeypatch, tmp_path):
    started = []
    monkeypatch.setattr(execute, "_PATIENCE", 600)
    monkeypatch.setattr("backtest.workers.pool.Worker", lambda: started.append(1))
    (tmp_path / "sign").touch()
    assert len(run(jobs=2).fits) == 61 and not started
