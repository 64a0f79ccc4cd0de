"""Small studies and data for the tests."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from time import monotonic, sleep

import numpy as np
import pandas as pd

import backtest
from backtest.market.reveal import window
from backtest.study.study import open_study

ROOT = Path(__file__).parents[1]
SEARCH_PATH = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
BOOTSTRAPS = ["mcs", "mcs_max", "spa", "reality_check", "stepm"]
QUICK = {"skip": [*BOOTSTRAPS, "html"]}
INLINE = {"isolate": False}
STUDY = """
[data]
spot = "spot.csv"

[backtest]
targets = ["spot"]
horizons = [1, 4]
window = "rolling"
size = 20
engine = { block = 8 }

[evaluation]
skip = ["mcs", "mcs_max", "spa", "reality_check", "stepm"]

[forecasters.random_walk]
"""


def walk(bars=80, seed=0):
    """Weekly prices."""
    steps = np.random.default_rng(seed).normal(0, 0.03, bars)
    dates = pd.date_range("2015-01-02", periods=bars, freq="W-FRI", name="date")
    return pd.Series(60 * np.exp(steps.cumsum()), dates, name="price")


def study(forecasters, spot=None, tables=None, **settings):
    """On `walk`, with 61 origins in blocks of 8, in this process unless `engine` says otherwise."""
    plan = {"targets": ["spot"], "horizons": [1, 4], "window": "rolling", "size": 20}
    return {
        "data": {"spot": walk() if spot is None else spot},
        "backtest": plan | {"engine": INLINE | {"block": 8}} | settings,
        "forecasters": forecasters,
        "evaluation": QUICK,
    } | (tables or {})


def write_study(folder, more=""):
    walk().to_csv(folder / "spot.csv")
    (folder / "study.toml").write_text(STUDY + more)
    return folder / "study.toml"


def market(**data):
    return open_study({"data": data}).market()


def told(market):
    return " ".join(map(str, market.notices))


def whole(**data):
    found = market(**data)
    return window(found, 0, len(found) - 1)


@cache
def bundled(name):
    """The daily curve of a dataset, with spot if it has one."""
    return whole(dataset=name).frame().dropna(axis=1, how="all")


def forecast_table(forecasts, actual, last=None, horizon=1, target="spot"):
    """Weekly forecasts made elsewhere, from arrays by label."""
    origins = pd.date_range("2010-01-01", periods=len(actual), freq="W-FRI")
    common = {
        "target": target,
        "origin": origins,
        "horizon": horizon,
        "date": origins + pd.Timedelta(weeks=horizon),
    }
    return pd.concat(
        pd.DataFrame({"forecaster": label} | common | {"forecast": values, "actual": actual, "last": last})
        for label, values in forecasts.items()
    ).reset_index(drop=True)


def judged(*sources, **tables):
    return backtest.report(*sources, study={"evaluation": QUICK} | tables, jobs=1)


def start(*arguments, **options):
    """The command line as a real process."""
    env = os.environ | {"PYTHONPATH": SEARCH_PATH} | options.pop("env", {})
    command = [sys.executable, "-m", "backtest", *map(str, arguments)]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=env, **options
    )


def wait_for(condition):
    deadline = monotonic() + 90
    while not condition():
        assert monotonic() < deadline, "gave up waiting"
        sleep(0.05)
