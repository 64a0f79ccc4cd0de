"""Supervises worker processes, so that a crash or a hang costs one origin.

joblib's own processes cannot do this: one death aborts the whole call, and none can be stopped alone.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

from backtest.engine.block import Block, OriginForecast
from backtest.market.market import Market

# More threads would change the last digits of a sum, and fight the other workers for cores.
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")} | {
    "VECLIB_MAXIMUM_THREADS": "1"
}
_MOST_LOSSES_IN_A_ROW = 3


@dataclass(frozen=True)
class Task:
    key: str
    forecaster: bytes
    block: Block
    time_limit: float | None
    market: str = ""
    """Its name in the study."""


def pickled_market(market: Market) -> bytes:
    """Without the daily prices, which are most of its size and which no forecaster sees."""
    return pickle.dumps(replace(market, daily=None))  # type: ignore[arg-type]


class _LostError(Exception):
    pass


class _Worker:
    def __init__(self) -> None:
        self.market = b""
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "backtest.engine.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )

    def kill(self) -> None:
        with suppress(OSError):
            if sys.platform != "win32" and self.process.returncode is None:
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.kill()

    def close(self) -> None:
        self.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()

    def send(self, market: bytes, forecaster: bytes, block: Block) -> None:
        assert self.process.stdin
        news = None if market == self.market else market
        self.market = market
        with suppress(OSError):  # a death shows when the answer is due
            pickle.dump((news, forecaster, pickle.dumps(block)), self.process.stdin)
            self.process.stdin.flush()

    def receive(self, time_limit: float | None) -> Any:
        assert self.process.stdout
        began = perf_counter()
        timer = threading.Timer(time_limit, self.kill) if time_limit else None
        try:
            if timer:
                timer.start()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            if time_limit and perf_counter() - began >= time_limit:
                raise _LostError(f"it ran past the time limit of {time_limit:g} s") from None
            self.kill()
            code = self.process.wait()
            cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
            raise _LostError(f"its worker died ({cause})") from None
        finally:
            if timer:
                timer.cancel()


class WorkerPool:
    """Workers, started as they are needed: one for each thread that calls `work` at a time."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._all: set[_Worker] = set()
        self._idle: list[_Worker] = []
        self._closed = False

    def __enter__(self) -> "WorkerPool":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._closed = True
            for worker in self._all:
                worker.kill()
            for worker in self._idle:
                worker.close()

    def _take(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise RuntimeError("the run has stopped")
            while self._idle and self._idle[-1].process.poll() is not None:
                self._idle.pop().close()
            worker = self._idle.pop() if self._idle else _Worker()
            self._all.add(worker)
            return worker

    def work(self, task: Task, market: bytes) -> tuple[str, list[OriginForecast]]:
        """A task's key and answers. After a loss, a new worker goes on cold from the next origin."""
        answers: list[OriginForecast] = []
        origins, losses = task.block.origins, 0
        while len(answers) < len(origins):
            worker, began = self._take(), perf_counter()
            try:
                worker.send(market, task.forecaster, replace(task.block, origins=origins[len(answers) :]))
                if refusal := worker.receive(None):
                    answers += [refusal for _ in origins[len(answers) :]]
                while len(answers) < len(origins):
                    began = perf_counter()
                    answers.append(worker.receive(task.time_limit))
                    losses = 0
            except _LostError as loss:
                self._dismiss(worker)
                answers.append(OriginForecast("failed", str(loss), perf_counter() - began, passing=True))
                losses += 1
                if losses == _MOST_LOSSES_IN_A_ROW:
                    message = f"not tried, because at {losses} origins in a row before it {loss}"
                    untried = OriginForecast("failed", message, 0.0, passing=True)
                    answers += [untried for _ in origins[len(answers) :]]
            except BaseException:
                self._dismiss(worker)
                raise
            else:
                with self._lock:
                    self._idle.append(worker)
        return task.key, answers

    def _dismiss(self, worker: _Worker) -> None:
        with self._lock:
            self._all.discard(worker)
        worker.close()
