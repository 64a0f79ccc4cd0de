"""Shares the scoring of samples between this process and the run's workers.

A worker takes a task only once it is ready, so nobody waits for its start. What a worker cannot do is done
here, so the number of workers changes no result.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from queue import SimpleQueue
from threading import Event, Thread

from backtest.evaluation.rows import Rows, Scoring, compute_in_worker, compute_rows
from backtest.study.pickling import for_workers
from backtest.workers.pool import Worker, WorkerLostError, WorkerPool

_MANY_FORECASTS = 10_000
"""From so many on, workers join at once."""
_PATIENCE = 2.0
"""Seconds after which workers join a smaller evaluation."""


def _ask(worker: Worker, task: Scoring) -> list[Rows] | None:
    """None if the task cannot be sent, or fails there."""
    try:
        pickled = for_workers(task)
    except Exception:
        return None
    worker.send(compute_in_worker, pickled)
    rows: list[Rows] | None = worker.receive()
    return rows


def _taken(waiting: deque[int]) -> Iterator[int]:
    """Takes from a queue that other threads take from too."""
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


class Scorers:
    """This process and some workers of a pool: at most `jobs` in all."""

    def __init__(self, pool: WorkerPool, jobs: int) -> None:
        self._pool = pool
        self._workers = jobs - 1

    def compute(self, tasks: Sequence[Scoring]) -> Iterator[tuple[int, list[Rows]]]:
        """Each task's number and rows, as they come. This is the pool's last work, and closes it."""
        waiting = deque(range(len(tasks)))
        answers: SimpleQueue[tuple[int, list[Rows] | None]] = SimpleQueue()
        finished = Event()
        forecasts = sum(task.sample.actual.size * len(task.sample.forecasts) for task in tasks)

        def drive_worker() -> None:
            if forecasts < _MANY_FORECASTS and finished.wait(_PATIENCE):
                return
            # OSError if no process can be started, RuntimeError if the pool is closed by then.
            with suppress(WorkerLostError, OSError, RuntimeError), self._pool.borrow() as worker:
                _ask(worker, tasks[0])  # a rehearsal, which pays for the plugins' imports
                for number in _taken(waiting):
                    rows = None
                    try:
                        rows = _ask(worker, tasks[number])
                    finally:
                        answers.put((number, rows))

        threads = [Thread(target=drive_worker, daemon=True) for _ in tasks[1 : 1 + self._workers]]
        self._pool.keep(len(threads))
        try:
            for thread in threads:
                thread.start()
            mine = _taken(waiting)
            for _ in tasks:
                number = next(mine, None) if answers.empty() else None
                rows = None
                if number is None:
                    number, rows = answers.get()
                yield number, rows or compute_rows(tasks[number])
        finally:
            finished.set()
            self._pool.close()
            for thread in threads:
                thread.join()
