"""Supervises worker processes, so that a crash or a hang costs one answer.

joblib's own processes cannot do this: one death aborts the whole call, and none can be stopped alone.
"""

import os
import pickle
import sys
import threading
from bisect import insort
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import Any

from backtest.workers import family

# More threads would change the last digits of a sum, and fight the other workers for cores.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")}
_ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"


class WorkerLostError(Exception):
    """It died, or was stopped at a time limit."""


def count_jobs(jobs: int | None) -> int:
    """By default, one for each core that this process may use."""
    if jobs and jobs > 0:
        return jobs
    from joblib import cpu_count  # slow to import

    return int(cpu_count())


def import_modules(names: Iterable[str]) -> None:
    """Ahead of their use, which will also report any that fails."""
    for name in names:
        with suppress(Exception, SystemExit):
            import_module(name)


def _environment() -> dict[str, str]:
    return os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


class Worker:
    def __init__(self) -> None:
        self.began = perf_counter()
        self._surroundings = _environment(), Path.cwd()
        self.markets: dict[str, bytes] = {}
        """Those that it holds, pickled."""
        self.process = family.start([sys.executable, "-P", "-m", "backtest.workers.serve"], _environment())
        self._is_overdue = False

    def is_current(self) -> bool:
        """Alive, and as one started now would be. A plugin may have set a variable or a path since."""
        return self.process.poll() is None and self._surroundings == (_environment(), Path.cwd())

    def kill(self) -> None:
        family.kill(self.process)

    def _stop_at_limit(self) -> None:
        self._is_overdue = True
        self.kill()

    def close(self) -> None:
        self.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()

    def send(self, function: Callable[..., Iterator[Any] | None], *arguments: object) -> None:
        """Have it called there, after those sent before. `receive` must take all that it yields."""
        assert self.process.stdin
        with suppress(OSError):  # a death shows when the answer is due
            pickle.dump(pickle.dumps((function, arguments)), self.process.stdin)
            self.process.stdin.flush()

    def receive(self, time_limit: float | None = None) -> Any:
        assert self.process.stdout
        timer = threading.Timer(time_limit, self._stop_at_limit) if time_limit else None
        try:
            if timer:
                timer.start()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            if time_limit and self._is_overdue:
                raise WorkerLostError(f"it ran past the time limit of {time_limit:g} s") from None
            self.kill()
            cause = family.cause_of_death(self.process.wait())
            raise WorkerLostError(f"its worker died ({cause})") from None
        finally:
            if timer:
                timer.cancel()


class WorkerPool:
    """Workers, started as they are needed: one for each thread that borrows one at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._all: set[Worker] = set()
        self._idle: list[Worker] = []
        """Oldest first: that one has imported the most."""
        self._closed = False

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._all:
                worker.kill()
        self.keep(0)

    def keep(self, count: int) -> None:
        """End the idle workers beyond this number, for their memory."""
        with self._lock:
            while len(self._idle) > count:
                self._idle.pop().close()

    def _take(self) -> Worker:
        with self._lock:
            if self._closed:
                raise RuntimeError("the run has stopped")
            while self._idle and not self._idle[0].is_current():
                self._idle.pop(0).close()
            worker = self._idle.pop(0) if self._idle else Worker()
            self._all.add(worker)
            return worker

    def _give_back(self, worker: Worker, usable: bool) -> None:
        with self._lock:
            if usable and not self._closed:
                insort(self._idle, worker, key=lambda idle: idle.began)
                return
            self._all.discard(worker)
        worker.close()

    @contextmanager
    def borrow(self) -> Iterator[Worker]:
        """After an exception a worker may still owe answers, so it is ended."""
        worker = self._take()
        usable = False
        try:
            yield worker
            usable = True
        finally:
            self._give_back(worker, usable)

    def warm(self, count: int, function: Callable[..., None], *arguments: object) -> None:
        """Have the next `count` to be borrowed call a function, without waiting for them."""
        with ExitStack() as borrowed:
            for _ in range(count):
                borrowed.enter_context(self.borrow()).send(function, *arguments)
