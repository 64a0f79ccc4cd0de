"""Shares the scoring of samples between this process and the run's workers.

This process works too, and a worker takes a task only once it is ready, so nobody waits for a worker's start.
What a worker cannot do is done here, so their number changes no result.
"""

import sys
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from queue import Empty, SimpleQueue
from statistics import fmean
from threading import Thread
from time import perf_counter, process_time
from typing import NamedTuple

from backtest.api.evaluator import Metric, Test
from backtest.evaluation.rows import Rows, Scoring, compute_in_worker, compute_rows
from backtest.study.pickling import for_workers
from backtest.workers.pool import Worker, WorkerLostError, WorkerPool, import_modules

_MANY_FORECASTS = 10_000
"""From so many on, the slow plugins go to workers."""
_WORTH_WORKERS = 5.0
"""Seconds of work, from which on the other plugins do."""
_WORTH_IMPORTS = 1.5
"""Seconds that the workers still need, from which on this process imports what it takes to join them."""
_MOST_AHEAD = 4
"""Workers that import before the number of samples is known."""


def slow_imports(plugins: Iterable[Metric | Test | type]) -> list[str]:
    """The modules that slow plugins say they will import."""
    return [name for plugin in plugins for name in getattr(plugin, "__backtest_imports__", ())]


def _imports_of(tasks: Iterable[Scoring]) -> list[str]:
    return sorted(set(slow_imports(plugin for task in tasks for _, plugin in task.plugins)))


class _Answer(NamedTuple):
    number: int
    rows: list[Rows] | None
    """None if the worker could not compute them."""
    seconds: float


def _ask(worker: Worker, task: Scoring) -> list[Rows] | None:
    try:
        pickled = for_workers(task)
    except Exception:
        return None
    worker.send(compute_in_worker, pickled)
    rows: list[Rows] | None = worker.receive()
    return rows


class _Sharing:
    """One pass over some tasks, which go by their numbers. A thread drives each worker."""

    def __init__(self, tasks: Sequence[Scoring], pool: WorkerPool, workers: int) -> None:
        self._tasks, self._pool, self._workers = tasks, pool, workers
        self._imports = _imports_of(tasks)
        self._own: deque[int] = deque()
        self._shared: SimpleQueue[int | None] = SimpleQueue()
        self._answers: SimpleQueue[_Answer] = SimpleQueue()
        self._threads: list[Thread] = []
        self._seconds_here: list[float] = []
        self._seconds_there: list[float] = []

    def _drive(self) -> None:
        # OSError if no process can be started, RuntimeError if the pass is over by then.
        with suppress(WorkerLostError, OSError, RuntimeError), self._pool.borrow() as worker:
            worker.send(import_modules, self._imports)
            _ask(worker, self._tasks[0]._replace(plugins=[]))  # answered once it is ready
            while (number := self._shared.get()) is not None:
                began, rows = perf_counter(), None
                try:
                    rows = _ask(worker, self._tasks[number])
                finally:
                    self._answers.put(_Answer(number, rows, perf_counter() - began))

    def _share(self, numbers: Sequence[int]) -> None:
        for number in numbers:
            self._shared.put(number)
        while len(self._threads) < min(self._workers, len(numbers)):
            self._threads.append(Thread(target=self._drive, daemon=True))
            self._threads[-1].start()

    def _own_task(self) -> tuple[int, list[Rows]]:
        """Once the pace shows that workers would pay, the rest are shared."""
        number, began = self._own.popleft(), process_time()
        rows = compute_rows(self._tasks[number])
        seconds = self._seconds_here
        seconds.append(process_time() - began)
        if self._workers and len(seconds) > 1:
            pace = (sum(seconds) - max(seconds)) / (len(seconds) - 1)  # the slowest has paid for imports
            if pace * len(self._own) > _WORTH_WORKERS:
                self._share(self._own)
                self._own.clear()
        return number, rows

    def _is_worth_joining(self) -> bool:
        working = sum(thread.is_alive() for thread in self._threads)
        if not working or not self._seconds_there or all(name in sys.modules for name in self._imports):
            return True
        return fmean(self._seconds_there) * self._shared.qsize() / working > _WORTH_IMPORTS

    def _next(self) -> tuple[int, list[Rows]] | None:
        """A finished task, or None after a short wait."""
        if self._answers.empty():
            if self._own:
                return self._own_task()
            if not self._shared.empty() and self._is_worth_joining():
                import_modules(self._imports)  # first, so that no task waits for them
                with suppress(Empty):
                    number = self._shared.get_nowait()
                    assert number is not None
                    return number, compute_rows(self._tasks[number])
        try:
            number, rows, seconds = self._answers.get(timeout=0.05)
        except Empty:
            return None
        if rows is None:
            return number, compute_rows(self._tasks[number])
        self._seconds_there.append(seconds)
        return number, rows

    def run(self) -> Iterator[tuple[int, list[Rows]]]:
        slow = {number: task.sample for number, task in enumerate(self._tasks) if _imports_of([task])}
        forecasts = sum(sample.actual.size * len(sample.forecasts) for sample in slow.values())
        if not self._workers or forecasts < _MANY_FORECASTS:
            slow = {}
        self._own.extend(number for number in range(len(self._tasks)) if number not in slow)
        try:
            self._share(list(slow))
            left = len(self._tasks)
            while left:
                if finished := self._next():
                    left -= 1
                    yield finished
        finally:
            self._pool.close()
            for _ in self._threads:
                self._shared.put(None)
            for thread in self._threads:
                thread.join()


class Scorers:
    """This process and some workers of a pool: at most `jobs` in all."""

    def __init__(self, pool: WorkerPool, jobs: int) -> None:
        self._pool, self._workers = pool, jobs - 1

    def begin_imports(self, plugins: Iterable[type]) -> None:
        """Before the work is known, give an idle core the imports that this process has yet to pay for."""
        lacking = [name for name in slow_imports(plugins) if name not in sys.modules]
        if lacking and self._workers:
            self._pool.warm(1, import_modules, [compute_rows.__module__, *lacking])

    def expect(self, plugins: Iterable[Metric | Test], forecasts: int) -> None:
        """Keep the workers that so many new forecasts will need, and have them begin their imports."""
        imports = slow_imports(plugins)
        self._pool.keep(self._workers if forecasts else 0)
        if imports and forecasts >= _MANY_FORECASTS:
            self._pool.warm(min(self._workers, _MOST_AHEAD), import_modules, imports)

    def compute(self, tasks: Sequence[Scoring]) -> Iterator[tuple[int, list[Rows]]]:
        """Each task's number and rows, as they come. This is the pool's last work, and closes it."""
        return _Sharing(tasks, self._pool, self._workers).run()
