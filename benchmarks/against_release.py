"""The demo, beside the same command in release 0.1."""

import shutil
import sys
from importlib.resources import files
from statistics import median

from timing import command, cores, faster

DEMO = (files("backtest_strategies") / "studies" / "demo.toml").read_text()


def _seconds(python, folder):
    """Of the demo from nothing, again, and after one more bar."""
    folder.mkdir(exist_ok=True)
    shorter, out = folder / "shorter.toml", folder / "out"
    shorter.write_text(DEMO.replace("end = 2018-12-28", "end = 2018-12-21"))
    assert shorter.read_text() != DEMO
    shutil.rmtree(out, ignore_errors=True)
    command("run", shorter, "--out", out, python=python)  # the first also compiles
    one_more = command("run", "--out", out, python=python).seconds
    again = command("run", "--out", out, python=python).seconds
    shutil.rmtree(out)
    return command("run", "--out", out, python=python).seconds, again, one_more


def demo(bench):
    ours, theirs = [], []
    with cores(2):
        for _ in range(bench.repeats):
            ours.append(_seconds(sys.executable, bench.folder / "present"))
            theirs.append(_seconds(bench.release, bench.folder / "release"))
    works = {"from nothing": 1.5, "again, unchanged": 3, "after one more bar": 2}
    for (work, target), now, then in zip(works.items(), zip(*ours), zip(*theirs)):
        yield faster(f"The demo {work}, against 0.1", median(now), median(then), target)
