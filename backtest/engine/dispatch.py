"""Hands tasks to worker processes on this machine, through joblib."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from joblib import Parallel, delayed, parallel_config

from backtest.engine.block import OriginForecast
from backtest.engine.pool import Task, WorkerPool

Deliver = Callable[[str, list[OriginForecast]], None]


def run_here(tasks: Sequence[Task], markets: Mapping[str, bytes], jobs: int, deliver: Deliver) -> None:
    """Each of joblib's threads drives one worker process."""
    with WorkerPool() as pool, parallel_config(backend="threading"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # on stopping early
        parallel = Parallel(min(jobs, len(tasks)), return_as="generator_unordered", batch_size=1)
        with closing(parallel(delayed(pool.work)(task, markets[task.market]) for task in tasks)) as results:
            for key, answers in results:
                deliver(key, answers)
