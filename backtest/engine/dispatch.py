"""Hands tasks to worker processes on this machine, through joblib."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from backtest.engine.block import DateForecasts
from backtest.engine.tasks import Task, run_task
from backtest.workers.pool import WorkerPool

Deliver = Callable[[str, list[DateForecasts]], None]


def run_here(
    tasks: Sequence[Task], markets: Mapping[str, bytes], pool: WorkerPool, jobs: int, deliver: Deliver
) -> None:
    """Each of joblib's threads drives one worker process."""
    from joblib import Parallel, delayed, parallel_config  # slow to import

    def answer(task: Task) -> tuple[str, list[DateForecasts]]:
        return task.key, run_task(task, markets, pool)

    with parallel_config(backend="threading"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # on stopping early
        parallel = Parallel(min(jobs, len(tasks)), return_as="generator_unordered", batch_size=1)
        with closing(parallel(delayed(answer)(task) for task in tasks)) as results:
            for key, answers in results:
                deliver(key, answers)
