"""Shares tasks between this process and workers.

A worker takes a task only once it is ready, so nobody waits for its start, and small work is never slower
for it. What a worker cannot do is left to this process, so the number of workers changes no result.
"""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass
from queue import SimpleQueue
from threading import Event, Thread
from time import perf_counter
from typing import Any

from backtest.workers.pool import Worker, WorkerLostError, WorkerPool

_START = 1.5
"""The seconds that a worker needs to get ready, about. Meanwhile it only slows this process down."""
_GLANCE = 0.2
"""The seconds over which the pace of the work is measured, at least."""
_MANY_TASKS = 8
"""For each worker. With fewer left, a task that was sent ahead would make the end uneven."""


@dataclass(frozen=True, kw_only=True)
class Orders:
    """Each function sends a worker an order that yields one answer: None if the worker cannot do it."""

    count: int
    send: Callable[[Worker, int], None]
    """The task of this number."""
    rehearse: Callable[[Worker], None]
    """What makes a worker ready, such as the plugins' imports."""


class _Queue:
    def __init__(self, orders: Orders, workers: int) -> None:
        self._orders = orders
        self._workers = workers
        self.waiting = deque(range(orders.count))
        self.answers: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        self.finished = Event()
        self.busy: set[Worker] = set()
        """Those that owe an answer."""

    def take(self) -> int | None:
        try:
            return self.waiting.popleft()
        except IndexError:
            return None

    def _receive(self, worker: Worker, owed: deque[int]) -> None:
        answer = worker.receive()
        number = owed.popleft()
        if not owed:
            self.busy.discard(worker)
        self.answers.put((number, answer))

    def _serve(self, worker: Worker) -> None:
        owed: deque[int] = deque()
        try:
            while (number := self.take()) is not None:
                self.busy.add(worker)
                owed.append(number)
                self._orders.send(worker, number)
                # One task is sent ahead, as this thread is slow to wake while its process computes.
                ahead = 1 if len(self.waiting) > _MANY_TASKS * self._workers else 0
                while len(owed) > ahead:
                    self._receive(worker, owed)
            while owed:
                self._receive(worker, owed)
        finally:
            for number in owed:
                self.answers.put((number, None))

    def _wait_until_needed(self, patience: float) -> bool:
        """Whether, after so many seconds, the rest at its present pace would outlast a worker's start."""
        self.finished.wait(patience)
        began = perf_counter()
        before = len(self.waiting)
        while not self.finished.wait(_GLANCE):
            left = len(self.waiting)
            if (perf_counter() - began) * left > _START * max(before - left, 1):
                return True
            if left < before:
                began = perf_counter()
                before = left
        return False

    def drive(self, pool: WorkerPool, patience: float) -> None:
        if patience and not self._wait_until_needed(patience):
            return
        # OSError if no process can be started, RuntimeError if the pool is closed by then.
        with suppress(WorkerLostError, OSError, RuntimeError), pool.borrow() as worker:
            self.busy.add(worker)
            if not self.finished.is_set():
                self._orders.rehearse(worker)
                worker.receive()
            self.busy.discard(worker)
            self._serve(worker)


def share(
    orders: Orders, pool: WorkerPool, workers: int, patience: float
) -> Generator[tuple[int, Any], None, None]:
    """Each task's number with a worker's answer, or with None: the caller then does it, before it goes on.

    Up to `workers` join: at once if `patience` is 0, and else after so many seconds, if much is left. Those
    that are still busy at the end are stopped.
    """
    queue = _Queue(orders, workers)
    count = min(workers, orders.count - 1)
    threads = [Thread(target=queue.drive, args=(pool, patience), daemon=True) for _ in range(count)]
    for thread in threads:
        thread.start()
    try:
        for _ in range(orders.count):
            number = queue.take() if queue.answers.empty() else None
            if number is None:
                yield queue.answers.get()
            else:
                yield number, None
    finally:
        queue.finished.set()
        queue.waiting.clear()
        for thread in threads:
            while thread.is_alive():
                for worker in queue.busy.copy():
                    worker.kill()
                thread.join(0.05)
