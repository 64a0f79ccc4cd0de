"""Clocks, cores and subprocesses for the benchmarks. They need Linux."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from time import perf_counter, sleep
from typing import NamedTuple

import numpy as np

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Row(NamedTuple):
    work: str
    measured: str
    result: str
    target: str
    met: bool


class Cost(NamedTuple):
    seconds: float
    megabytes: float


class Bench(NamedTuple):
    folder: Path
    peers: str
    release: str
    """The Pythons of the peers' environment and of release 0.2's."""
    quick: bool

    @property
    def repeats(self):
        return 1 if self.quick else 3


def faster(work, ours, theirs, target):
    ratio = theirs / ours
    return Row(
        work,
        f"{ours:.3g} s against {theirs:.3g} s",
        f"{ratio:.3g} times faster",
        f"{target} times",
        ratio >= target,
    )


def within(work, cost, seconds, megabytes):
    result, target = f"{cost.seconds:.0f} s, {cost.megabytes:,.0f} MB", f"{seconds} s, {megabytes:,} MB"
    return Row(work, "", result, target, cost.seconds < seconds and cost.megabytes < megabytes)


def growth(work, small, large, most_time, most_memory):
    for what, unit, before, after, most in zip(
        ("time", "memory"), ("s", "MB"), small, large, (most_time, most_memory)
    ):
        measured = f"{after:.0f} {unit} against {before:.0f} {unit}"
        yield Row(
            f"{work}, {what}",
            measured,
            f"{after / before:.1f} times",
            f"at most {most}",
            after / before <= most,
        )


@contextmanager
def cores(count):
    """Keep this process, and those that it starts, on this many cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def timed(work, repeats=1):
    """The median seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        began = perf_counter()
        result = work()
        seconds.append(perf_counter() - began)
    return median(seconds), result


def peer(python, name, **arrays):
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "given.npz"), Path(folder, "answer.npz")
        np.savez(given, **arrays)
        command = [python, Path(__file__).with_name("peers.py"), name, given, answer]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
        return dict(np.load(answer))


def _resident_megabytes(pid):
    """Of a process and its descendants."""
    try:
        children = [
            child
            for file in Path(f"/proc/{pid}/task").glob("*/children")
            for child in file.read_text().split()
        ]
        pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    except OSError:  # it has just ended
        return 0
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6 + sum(map(_resident_megabytes, children))


def command(*arguments, env=None, python=sys.executable):
    """The seconds and peak memory of a `backtest` command, with its workers."""
    with tempfile.TemporaryFile() as log:
        began, peak = perf_counter(), 0
        line = [python, "-P", "-m", "backtest", *map(str, arguments)]
        process = subprocess.Popen(line, stdout=log, stderr=log, env=os.environ | (env or {}))
        while process.poll() is None:
            peak = max(peak, _resident_megabytes(process.pid))
            sleep(min(0.1, (perf_counter() - began) / 50))
        log.seek(0)
        assert process.returncode == 0, log.read().decode()
        return Cost(perf_counter() - began, peak)
