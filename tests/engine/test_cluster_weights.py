"""A cluster's workers outlive a run, and so do the caches of the modules that they have imported."""

import sys

import pandas as pd
import pytest

import backtest
from engine import test_cluster
from studies import study, wait_for, walk

scheduler = test_cluster.scheduler
add_worker = test_cluster.add_worker

MODEL = """
from functools import cache
from pathlib import Path

import numpy as np

import backtest

@cache
def load():
    return float(Path("weights.txt").read_text())

class Pooled(backtest.GlobalForecaster):
    def forecast(self, histories, requests, fit):
        mean = np.mean([history.prices("spot")[-1] for history in histories.values()])
        return dict.fromkeys(histories, load() * mean)
"""


def test_a_global_forecaster_reads_new_weights_and_equals_the_local_run(
    scheduler, add_worker, tmp_path, monkeypatch, request
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    request.addfinalizer(lambda: sys.modules.pop("pooled_weights", None))
    (tmp_path / "pooled_weights.py").write_text(MODEL)
    markets = {"data": {}, "markets": {"a": {"spot": walk(seed=0)}, "b": {"spot": walk(seed=1)}}}
    table = {"use": "pooled_weights:Pooled", "engine": {"files": "weights.txt"}}
    settings = study({"pooled": table}, tables=markets, step=20)
    mean = (walk(seed=0) + walk(seed=1)) / 2
    add_worker()
    wait_for(lambda: scheduler.scheduler.workers)
    for weight in (1, 2):
        (tmp_path / "weights.txt").write_text(str(weight))
        there = backtest.run(settings, scheduler=scheduler.scheduler_address, forecasts_only=True).forecasts
        assert len(there) == 16
        assert there["forecast"].tolist() == pytest.approx((weight * mean[there["origin"]]).tolist())
    here = backtest.run(settings, forecasts_only=True).forecasts
    pd.testing.assert_frame_equal(there, here, check_exact=True)
