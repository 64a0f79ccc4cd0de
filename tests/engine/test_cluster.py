"""A real Dask cluster, on this machine's loopback address."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

import backtest
from backtest.engine import cluster
from faulty import Gated, Pooled
from processes import UNDER_WINE, ancestors
from studies import SEARCH_PATH, study, wait_for, walk

distributed = pytest.importorskip("distributed")
LOCAL = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_port": 0}


@pytest.fixture
def scheduler():
    if UNDER_WINE:
        pytest.skip("Dask never starts under Wine: it waits for the coarse ticks of Windows' clock")
    with distributed.LocalCluster(n_workers=0, processes=False, **LOCAL) as found:
        yield found


@pytest.fixture
def add_worker(scheduler, tmp_path):
    """Starts a process with one thread."""
    processes = []

    def start():
        flags = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        flags.append("--dashboard-address=127.0.0.1:0")
        command = [sys.executable, "-m", "dask", "worker", scheduler.scheduler_address, *flags]
        processes.append(
            subprocess.Popen(command, env=os.environ | {"PYTHONPATH": SEARCH_PATH}, cwd=tmp_path)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def ancestors_of_waiting(folder):
    return {pid for file in folder.glob("*.waiting") for pid in ancestors(file.stem)}


def test_one_thread_is_used_then_a_late_worker_and_the_first_may_be_killed(scheduler, add_worker, tmp_path):
    markets = {"data": {}, "markets": {f"m{seed}": {"spot": walk(seed=seed)} for seed in range(3)}}
    settings = study(
        {"gated": Gated(gate=str(tmp_path)), "random_walk": {}, "pooled": Pooled}, tables=markets
    )
    first = add_worker()
    wait_for(lambda: scheduler.scheduler.workers)
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(
            backtest.run, settings, scheduler=scheduler.scheduler_address, forecasts_only=True
        )
        try:
            wait_for(lambda: ancestors_of_waiting(tmp_path) or run.done())
            assert first.pid in ancestors_of_waiting(tmp_path)
            late = add_worker()
            wait_for(lambda: ancestors_of_waiting(tmp_path) >= {first.pid, late.pid} or run.done())
            assert not run.done()
            first.kill()
        finally:
            (tmp_path / "open").touch()
    here = backtest.run(settings, forecasts_only=True)
    pd.testing.assert_frame_equal(run.result().forecasts, here.forecasts, check_exact=True)


def test_a_scheduler_without_workers_is_refused(scheduler, monkeypatch):
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKER", 0)
    with pytest.raises(backtest.InputError, match="has no worker"):
        backtest.run(study({"random_walk": {}}), scheduler=scheduler.scheduler_address)


def test_a_worker_with_other_libraries_refuses_its_task():
    with pytest.raises(backtest.InputError, match=r"it has numpy \d.*, and this machine 1\.0"):
        cluster._work(None, b"", {"numpy": "1.0"})


@pytest.mark.parametrize(("name", "other"), [("sys.platform", "aix"), ("platform.machine", lambda: "sparc")])
def test_a_worker_on_another_platform_refuses_its_task(monkeypatch, name, other):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(name, other)
        expected = cluster.versions.__wrapped__()
    with pytest.raises(
        backtest.InputError, match=f"it has platform {sys.platform} .*(aix|sparc).*Start the run"
    ):
        cluster._work(None, b"", expected)


def test_the_market_is_sent_again_when_its_only_worker_is_lost(scheduler, add_worker, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKER", 90)
    settings = study({"gated": Gated(gate=str(tmp_path))})
    first = add_worker()
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(
            backtest.run, settings, scheduler=scheduler.scheduler_address, forecasts_only=True
        )
        try:
            wait_for(lambda: list(tmp_path.glob("*.waiting")) or run.done())
            first.kill()
            add_worker()
        finally:
            (tmp_path / "open").touch()
    assert run.result().forecasts.equals(backtest.run(settings, forecasts_only=True).forecasts)


def test_a_lost_scheduler_ends_the_run_and_its_blocks_are_kept(scheduler, add_worker, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_WAIT_FOR_WORKER", 90)
    settings, folder = study({"gated": Gated(gate=str(tmp_path))}), tmp_path / "run"
    add_worker()
    with ThreadPoolExecutor(1) as thread:
        run = thread.submit(backtest.run, settings, out=folder, scheduler=scheduler.scheduler_address)
        wait_for(lambda: len(list(folder.glob("blocks/*.block"))) == 3 or run.done())
        scheduler.close()
        with pytest.raises(backtest.InputError, match=r"was lost.*run again"):
            run.result()
    (tmp_path / "open").touch()
    assert backtest.run(settings, out=folder, forecasts_only=True).record["origins_reused"] == 24
