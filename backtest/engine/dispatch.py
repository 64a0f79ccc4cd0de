"""Hands tasks to joblib, on this machine or on a Dask cluster."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from typing import Any

from joblib import Parallel, delayed, parallel_config

from backtest.engine.block import OriginForecast
from backtest.engine.pool import Task, WorkerPool
from backtest.errors import InputError, describe
from backtest.market.market import Market
from backtest.study.record import versions

Deliver = Callable[[str, list[OriginForecast]], None]
_WAIT = 15  # seconds, for a scheduler and for its first worker
_ATTEMPTS = 3
_RESIDENT = WorkerPool()
"""On a Dask worker. Its processes serve one run after another, and end with that worker."""


def _drain(
    work: Callable[..., Any],
    tasks: Sequence[Task],
    markets: Mapping[str, Market],
    jobs: int,
    deliver: Deliver,
) -> None:
    parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)
    with (
        warnings.catch_warnings(),
        closing(parallel(delayed(work)(task, markets[task.market]) for task in tasks)) as results,
    ):
        warnings.filterwarnings("ignore", ".*adjusting the input task iterator")  # on stopping early
        for key, answers in results:
            deliver(key, answers)


def run_here(tasks: Sequence[Task], markets: Mapping[str, Market], jobs: int, deliver: Deliver) -> None:
    """Each of joblib's threads drives one worker process."""
    with WorkerPool() as pool, parallel_config(backend="threading"):
        _drain(pool.work, tasks, markets, min(jobs, len(tasks)), deliver)


def _resident_work(task: Task, market: Market) -> tuple[str, list[OriginForecast]]:
    return _RESIDENT.work(task, market)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install it: pip install 'commodity-backtest[cluster]'."
        ) from None
    try:
        return Client(address, timeout=_WAIT)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({describe(error)}). Start one with `dask scheduler`."
        ) from None


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT)
    except TimeoutError:
        raise InputError(f"the scheduler has no worker. Start some with `dask worker {address}`.") from None
    for worker, theirs in client.run(versions, on_error="return").items():
        if isinstance(theirs, ImportError):
            raise InputError(
                f"the Dask worker {worker} cannot import backtest. Install commodity-backtest there."
            )
        if isinstance(theirs, dict) and (odd := [n for n, v in versions().items() if theirs.get(n, v) != v]):
            raise InputError(
                f"the Dask worker {worker} has {odd[0]} {theirs[odd[0]]}, and this machine "
                f"{versions()[odd[0]]}. Install the same versions, or the results would differ."
            )


def run_on_cluster(
    tasks: Sequence[Task], markets: Mapping[str, Market], address: str, deliver: Deliver
) -> None:
    """Each market goes to the workers once, and again only if all that held it are lost."""
    left = {task.key: task for task in tasks}

    def tick_off(key: str, answers: list[OriginForecast]) -> None:
        del left[key]
        deliver(key, answers)

    with _connect(address) as client:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        for _ in range(_ATTEMPTS):
            try:
                _check_workers(client, address)
                with parallel_config(backend="dask", client=client, scatter=list(markets.values())):
                    return _drain(_resident_work, list(left.values()), markets, -1, tick_off)
            except (CancelledError, CommClosedError, KilledWorker) as error:
                cause = describe(error)
                if client.status != "running":
                    break
    raise InputError(
        f"the cluster at {address} was lost ({cause}). Finished blocks are kept; run again to go on."
    )
