"""What a worker process does for forecasting."""

import pickle
from collections.abc import Iterable, Iterator
from contextlib import suppress

from backtest.engine.block import Block, OriginForecast, forecast_block
from backtest.engine.failures import trace
from backtest.errors import describe
from backtest.market.market import Market

_market: Market
"""The last that was sent."""


def prepare_ahead(forecasters: Iterable[bytes]) -> None:
    for pickled in forecasters:
        with suppress(Exception):  # its first block will say why
            pickle.loads(pickled).prepare()


def answer_block(new_market: bytes | None, pickled: bytes, block: Block) -> Iterator[OriginForecast | None]:
    """None once the forecaster is set up, and then each origin's answer. Or else one failure for them all."""
    global _market
    if new_market:
        _market = pickle.loads(new_market)
    try:
        forecaster = pickle.loads(pickled)
        forecaster.prepare()
    except (Exception, SystemExit) as error:
        message = f"it could not be set up in a worker: {describe(error)}"
        yield OriginForecast("failed", message, 0.0, passing=True, trace=trace(error))
        return
    yield None
    yield from forecast_block(forecaster, _market, block)
