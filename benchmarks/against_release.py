"""The demo, beside the same command in release 0.2."""

import shutil
import sys
from importlib.resources import files
from statistics import median

from timing import Row, command, cores

DEMO = (files("backtest_strategies") / "studies" / "demo.toml").read_text()
MOST = 1.1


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
    works = ("from nothing", "again, unchanged", "after one more bar")
    for work, now, then in zip(works, map(median, zip(*ours)), map(median, zip(*theirs))):
        measured = f"{now:.2f} s against {then:.2f} s"
        result = f"{now / then:.2f} of the time"
        yield Row(f"The demo {work}, against 0.2", measured, result, f"at most {MOST}", now / then <= MOST)
