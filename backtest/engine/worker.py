"""What a worker process does for forecasting."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import suppress

from backtest.engine.block import Block, OriginForecast, forecast_block
from backtest.engine.failures import trace
from backtest.errors import describe
from backtest.market.market import Market
from backtest.study.pickling import from_parent

_market: Market
"""The last that was sent."""


def prepare_ahead(forecasters: Iterable[bytes]) -> None:
    for pickled in forecasters:
        with suppress(Exception):  # its first block will say why
            from_parent(pickled).prepare()


def answer_block(
    new_market: bytes | None, pickled: bytes, block: Block, at_once: bool
) -> Iterator[list[OriginForecast]]:
    """First nothing, once the forecaster is set up, or else a failure for every origin. Then the answers."""
    global _market
    if new_market:
        _market = pickle.loads(new_market)
    try:
        forecaster = from_parent(pickled)
        forecaster.prepare()
    except (Exception, SystemExit) as error:
        message = f"it could not be set up in a worker: {describe(error)}"
        failure = OriginForecast("failed", message, 0.0, transient=True, trace=trace(error))
        yield [failure] * len(block.origins)
        return
    yield []
    answers = forecast_block(forecaster, _market, block)
    if at_once:
        yield list(answers)
    else:
        yield from ([answer] for answer in answers)
