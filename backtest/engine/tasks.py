"""A block as a worker gets it, and what becomes of it if that worker is lost."""

import pickle
from dataclasses import dataclass, replace
from time import perf_counter

from backtest.engine.block import Block, OriginForecast
from backtest.engine.worker import answer_block
from backtest.market.market import Market
from backtest.workers.pool import WorkerLostError, WorkerPool

_MOST_LOSSES_IN_A_ROW = 3


@dataclass(frozen=True)
class Task:
    key: str
    forecaster: bytes
    block: Block
    time_limit: float | None
    market: str = ""
    """Its name in the study."""
    at_once: bool = False
    """Whether the answers come back together. That is cheaper, but would hide where a crash or hang was."""


def pickled_market(market: Market) -> bytes:
    """Without the daily prices, which are most of its size and which no forecaster sees."""
    return pickle.dumps(replace(market, daily=None))  # type: ignore[arg-type]


def run_task(task: Task, market: bytes, pool: WorkerPool) -> list[OriginForecast]:
    """After a loss, a new worker goes on cold from the next origin."""
    answers: list[OriginForecast] = []
    origins = task.block.origins
    losses = 0
    while len(answers) < len(origins):
        rest = replace(task.block, origins=origins[len(answers) :])
        began = perf_counter()
        try:
            with pool.borrow() as worker:
                new_market = None if market == worker.market else market
                worker.market = market
                worker.send(answer_block, new_market, task.forecaster, rest, task.at_once)
                answers += worker.receive()
                while len(answers) < len(origins):
                    began = perf_counter()
                    answers += worker.receive(task.time_limit)
                    losses = 0
        except WorkerLostError as loss:
            answers.append(OriginForecast("failed", str(loss), perf_counter() - began, transient=True))
            losses += 1
            if losses == _MOST_LOSSES_IN_A_ROW:
                message = f"not tried, because at {losses} origins in a row before it {loss}"
                untried = OriginForecast("failed", message, 0.0, transient=True)
                answers += [untried for _ in origins[len(answers) :]]
    return answers
