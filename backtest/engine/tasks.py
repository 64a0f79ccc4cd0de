"""A block as a worker gets it, and what becomes of it if that worker is lost."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass, replace
from time import perf_counter

from backtest.engine.block import DateForecasts, JointBlock, OriginForecast
from backtest.engine.worker import PickledForecaster, answer_block
from backtest.market.market import Market
from backtest.workers.pool import Worker, WorkerLostError, WorkerPool

_MOST_LOSSES_IN_A_ROW = 3


@dataclass(frozen=True)
class Task:
    key: str
    forecaster: PickledForecaster
    joint: JointBlock
    time_limit: float | None
    at_once: bool = False
    """Whether the answers come back together. That is cheaper, but would hide where a crash or hang was."""


def pickled_market(market: Market) -> bytes:
    """Without the daily prices, which are most of its size and which no forecaster sees."""
    return pickle.dumps(replace(market, daily=None))  # type: ignore[arg-type]


def new_markets(worker: Worker, joint: JointBlock, markets: Mapping[str, bytes]) -> dict[str, bytes]:
    """Those that must go to a worker with this block. From now on it counts as holding them."""
    new = {name: markets[name] for name in joint.blocks if worker.markets.get(name) != markets[name]}
    worker.markets |= new
    return new


def _lost(origins: Mapping[str, int], message: str, seconds: float) -> DateForecasts:
    return dict.fromkeys(origins, OriginForecast("failed", message, seconds / len(origins), transient=True))


def run_task(task: Task, markets: Mapping[str, bytes], pool: WorkerPool) -> list[DateForecasts]:
    """After a loss, a new worker goes on cold from the next date."""
    answers: list[DateForecasts] = []
    dates = task.joint.dates
    losses = 0
    while len(answers) < len(dates):
        rest = replace(task.joint, dates=dates[len(answers) :])
        began = perf_counter()
        try:
            with pool.borrow() as worker:
                new = new_markets(worker, rest, markets)
                worker.send(answer_block, new, task.forecaster, rest, task.at_once)
                answers += worker.receive()
                while len(answers) < len(dates):
                    began = perf_counter()
                    answers += worker.receive(task.time_limit)
                    losses = 0
        except WorkerLostError as loss:
            answers.append(_lost(dates[len(answers)], str(loss), perf_counter() - began))
            losses += 1
            if losses == _MOST_LOSSES_IN_A_ROW:
                message = f"not tried, because at {losses} origins in a row before it {loss}"
                answers += [_lost(origins, message, 0.0) for origins in dates[len(answers) :]]
    return answers
