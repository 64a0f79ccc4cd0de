"""Hands tasks to the workers of a Dask cluster, as many as it has at each moment.

joblib's Dask backend counts the threads once, and with only one runs everything on this machine.
"""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

from backtest.engine.block import DateForecasts
from backtest.engine.dispatch import Deliver
from backtest.engine.tasks import Task, run_task
from backtest.errors import InputError, describe
from backtest.study.record import versions
from backtest.workers.pool import WorkerPool

_WAIT = 15  # seconds, for the scheduler to answer
_WAIT_FOR_WORKER = 15  # seconds, while the cluster has none
_PAUSE = 0.5  # seconds between looks for new workers
_ATTEMPTS = 3
_RESIDENT = WorkerPool()
"""On a Dask worker. Its processes serve one run after another, and end with that worker."""


def _work(task: Task, markets: Mapping[str, bytes], expected: Mapping[str, str]) -> list[DateForecasts]:
    """Runs on a Dask worker, which may have joined at any time."""
    for name, version in versions().items():
        if expected.get(name, version) != version:
            mend = (
                "Start the run on the workers' platform"
                if name == "platform"
                else "Install the same versions"
            )
            raise InputError(
                f"it has {name} {version}, and this machine {expected[name]}. "
                f"{mend}, or the results would differ."
            )
    return run_task(task, markets, _RESIDENT)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it: pip install distributed.") from None
    try:
        return Client(address, timeout=_WAIT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({describe(error)}). Start one with `dask scheduler`."
        ) from None


class _Feeder:
    """Keeps each thread of the cluster busy, and holds the other tasks back for workers yet to come."""

    def __init__(
        self, client: Any, address: str, tasks: Sequence[Task], markets: Mapping[str, bytes]
    ) -> None:
        self._client = client
        self._address = address
        self._markets = markets
        self._waiting = deque(tasks)
        self._running: dict[Any, tuple[Task, str]] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._scattered: dict[str, Any] = {}
        self._losses: Counter[str] = Counter()
        self._threads: dict[str, int] = {}
        self._looked = self._last_seen = monotonic()

    def _look(self) -> None:
        threads = self._client.nthreads()
        new = [worker for worker in threads if worker not in self._threads]
        if new:
            for worker, answer in self._client.run(versions, workers=new, on_error="return").items():
                if isinstance(answer, ImportError):
                    raise InputError(
                        f"the Dask worker {worker} cannot import backtest. Install commodity-backtest there."
                    )
        self._threads = threads
        self._looked = monotonic()
        if threads:
            self._last_seen = self._looked
        elif self._looked - self._last_seen > _WAIT_FOR_WORKER:
            raise InputError(
                f"the scheduler has no worker. Start some with `dask worker {self._address}`, and run again."
            )

    def _market(self, name: str) -> Any:
        """It leaves this machine once, and again only if all the workers that held it are lost."""
        if name not in self._scattered or self._scattered[name].status != "finished":
            [self._scattered[name]] = self._client.scatter([self._markets[name]], hash=False, timeout=_WAIT)
        return self._scattered[name]

    def _feed(self) -> None:
        busy = Counter(worker for _, worker in self._running.values())
        # While there is plenty to do, a second task for each thread hides the time on the network.
        depth = 2 if len(self._waiting) > 4 * sum(self._threads.values()) else 1
        for worker, threads in self._threads.items():
            for _ in range(min(depth * threads - busy[worker], len(self._waiting))):
                task = self._waiting.popleft()
                future = self._client.submit(
                    _work,
                    task,
                    {name: self._market(name) for name in task.joint.blocks},
                    versions(),
                    workers=[worker],
                    allow_other_workers=True,  # if that one is lost
                    pure=False,
                )
                self._running[future] = (task, worker)
                future.add_done_callback(self._finished.put)

    def _settle(self, future: Any, deliver: Deliver) -> None:
        from distributed import KilledWorker

        task, worker = self._running.pop(future)
        try:
            answers = future.result(timeout=_WAIT)
        except InputError as error:
            raise InputError(f"the Dask worker {worker}: {error}") from None
        except (CancelledError, KilledWorker, TimeoutError):
            self._losses[task.key] += 1
            if self._losses[task.key] == _ATTEMPTS:
                raise
            self._waiting.appendleft(task)
            self._look()
        else:
            deliver(task.key, answers)

    def run(self, deliver: Deliver) -> None:
        self._look()
        while self._waiting or self._running:
            if monotonic() - self._looked > _PAUSE:
                self._look()
            self._feed()
            with suppress(Empty):
                self._settle(self._finished.get(timeout=_PAUSE), deliver)


def run_on_cluster(
    tasks: Sequence[Task], markets: Mapping[str, bytes], address: str, deliver: Deliver
) -> None:
    with _connect(address) as client:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            _Feeder(client, address, tasks, markets).run(deliver)
        except InputError:
            raise
        except Exception as error:
            lost = isinstance(error, CancelledError | CommClosedError | KilledWorker | TimeoutError)
            if not lost and client.status == "running":
                raise
            raise InputError(
                f"the cluster at {address} was lost ({describe(error)}). "
                "Finished blocks are kept; run again to go on."
            ) from None
