"""Shares the scoring of samples between this process and the run's workers."""

from collections.abc import Iterator, Sequence
from contextlib import closing

from backtest.evaluation.rows import Rows, Scoring, compute_in_worker, compute_rows, load_in_worker
from backtest.study.pickling import for_workers
from backtest.workers.pool import WorkerPool
from backtest.workers.sharing import Orders, share

_MANY_FORECASTS = 10_000
"""From so many on, workers join at once."""
_PATIENCE = 2.0
"""Seconds after which workers may join a smaller evaluation."""


def _pickled(task: Scoring) -> bytes:
    try:
        return for_workers(task)
    except Exception:
        return b""  # which a worker cannot load, and so leaves to this process


class Scorers:
    """This process and some workers of a pool: at most `jobs` in all."""

    def __init__(self, pool: WorkerPool, jobs: int) -> None:
        self._pool = pool
        self._workers = jobs - 1

    def compute(self, tasks: Sequence[Scoring]) -> Iterator[tuple[int, list[Rows]]]:
        """Each task's number and rows, as they come. This is the pool's last work, and closes it."""
        forecasts = sum(task.sample.actual.size * len(task.sample.forecasts) for task in tasks)
        patience = _PATIENCE if forecasts < _MANY_FORECASTS else 0.0
        orders = Orders(
            count=len(tasks),
            send=lambda worker, number: worker.send(compute_in_worker, _pickled(tasks[number])),
            rehearse=lambda worker: worker.send(load_in_worker, _pickled(tasks[0])),
        )
        self._pool.keep(min(self._workers, len(tasks[1:])))
        with self._pool, closing(share(orders, self._pool, self._workers, patience)) as answers:
            for number, rows in answers:
                yield number, rows or compute_rows(tasks[number])
