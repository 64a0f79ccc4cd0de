"""One curve out of a long file of 3 million rows, beside `pandas.read_csv` on the same file.

As a script, it is the fresh process of either side: `python long_file.py SIDE FILE`.
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from time import perf_counter

import numpy as np
import pandas as pd

from timing import ONE_THREAD, Cost, Row, cores

ROOTS = ("CL", "BRN", "NG", "HO", "RB", "QS", "GC", "SI", "HG", "PL")
CHOSEN = "HO"
DAYS = pd.bdate_range("1998-01-01", periods=6250)
RANKS = 48
MOST_TIME = 5
MOST_MEMORY = 2


def _prices(root):
    """(days, ranks): a random walk with a sloping curve, to three decimals."""
    random = np.random.default_rng(ROOTS.index(root))
    level = np.cumsum(random.normal(0, 0.015, (len(DAYS), 1)), axis=0)
    slope = random.normal(0, 0.002, (len(DAYS), 1))
    return np.round(60 * np.exp(level + slope * np.arange(RANKS)), 3)


def _quotes(root):
    """A row for each day and contract. Each contract trades until the end of the month before its own."""
    days = np.repeat(DAYS.to_numpy("M8[D]"), RANKS)
    deliveries = days.astype("M8[M]").astype(int) + np.tile(np.arange(1, RANKS + 1), len(DAYS))
    names = {n: f"{root}{'FGHJKMNQUVXZ'[n % 12]}{(70 + n // 12) % 100:02}" for n in np.unique(deliveries)}
    return pd.DataFrame(
        {
            "date": days,
            "market": root,
            "contract": pd.Series(deliveries).map(names),
            "settle": _prices(root).ravel(),
            "volume": np.random.default_rng(ROOTS.index(root)).geometric(1e-4, len(days)),
        }
    )


def write(path):
    """Day by day, as an exchange's daily files are joined."""
    pd.concat(map(_quotes, ROOTS)).sort_values("date", kind="stable").to_csv(path, index=False)


def _read_by_pandas(path):
    began = perf_counter()
    frame = pd.read_csv(path)
    seconds = perf_counter() - began
    assert len(frame) == len(ROOTS) * len(DAYS) * RANKS
    return seconds


def _read_as_market(path):
    from backtest.study.study import open_study

    futures = {"path": path, "where": {"market": CHOSEN}, "calendar": "nymex-ho"}
    study = open_study({"data": {"futures": futures}})  # it imports the plugins
    began = perf_counter()
    market = study.market()
    seconds = perf_counter() - began
    np.testing.assert_array_equal(market.dates, DAYS.to_numpy("M8[D]"))
    live = market.calendar.is_open(market.dates)  # a holiday at a month's end comes after the expiry
    np.testing.assert_array_equal(market.curve[live, 1:], _prices(CHOSEN)[live])
    left_out = {line.fate: line.count for line in market.accounts if line.what == "rows"}
    assert left_out["not chosen by `where`"] == (len(ROOTS) - 1) * len(DAYS) * RANKS
    return seconds


def _peak_megabytes():
    """Of this program alone: `getrusage` also counts the process from which it was forked."""
    [peak] = (line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    return int(peak.split()[1]) * 1024 / 1e6


SIDES = {"pandas": _read_by_pandas, "backtest": _read_as_market}


def _cost(side, path):
    """The seconds without the imports at the start, and the peak memory of the whole process."""
    line = [sys.executable, __file__, side, path]
    printed = subprocess.run(line, check=True, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD).stdout
    return Cost(*map(float, printed.split()))


def long_file(bench):
    """Ten markets of 48 contracts on 6,250 days, of which `where` keeps one."""
    path = bench.folder / "long.csv"
    write(path)
    costs = {side: [] for side in SIDES}
    for _ in range(bench.repeats):
        for side in SIDES:
            with cores(1):
                costs[side].append(_cost(side, path))
    path.unlink()
    ours = map(median, zip(*costs["backtest"]))
    theirs = map(median, zip(*costs["pandas"]))
    measures = (("time", "{:.1f} s", MOST_TIME), ("memory", "{:.0f} MB", MOST_MEMORY))
    for (what, shown, most), our_cost, their_cost in zip(measures, ours, theirs):
        work = f"A curve from a long file of 3 million rows, with `where`, against `pandas.read_csv`, {what}"
        measured = f"{shown.format(our_cost)} against {shown.format(their_cost)}"
        ratio = our_cost / their_cost
        yield Row(work, measured, f"{ratio:.1f} times", f"at most {most}", ratio <= most)


if __name__ == "__main__":
    print(SIDES[sys.argv[1]](sys.argv[2]), _peak_megabytes())
