"""What a process does for forecasting: it prepares a forecaster once, and answers its blocks."""

import pickle
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass

from backtest.api.global_forecaster import AnyForecaster
from backtest.engine.block import DateForecasts, JointBlock, OriginForecast, forecast_block
from backtest.engine.failures import trace
from backtest.errors import describe
from backtest.market.market import Market
from backtest.study.pickling import clear_caches, from_parent

_MARKETS: dict[str, Market] = {}
"""By name: the last that was sent."""
_PREPARED: dict[str, AnyForecaster] = {}
"""By its token, the last forecaster alone. Weights are large, and loading one class may reset another's
globals."""


@dataclass(frozen=True)
class PickledForecaster:
    token: str
    """New in each run, since a cluster's workers outlive it, and the files that they have read may change."""
    content: bytes
    reads_files: bool = False


def cold_copy(prepared: AnyForecaster) -> AnyForecaster:
    """For one block, so that nothing that it keeps on the object reaches the next."""
    try:
        return deepcopy(prepared)
    except Exception:  # it holds what cannot be copied, such as an open session
        return copy(prepared)


def _prepared(pickled: PickledForecaster) -> AnyForecaster:
    if pickled.token not in _PREPARED:
        _PREPARED.clear()
        forecaster = from_parent(pickled.content)
        if pickled.reads_files:
            clear_caches(forecaster)
        forecaster.prepare()
        _PREPARED[pickled.token] = forecaster
    return _PREPARED[pickled.token]


def prepare_ahead(forecasters: Iterable[PickledForecaster]) -> Iterator[None]:
    """It answers once it is done."""
    for pickled in forecasters:
        with suppress(Exception):  # its first block will say why
            _prepared(pickled)
    yield None


def answer_block(
    new_markets: Mapping[str, bytes], pickled: PickledForecaster, joint: JointBlock, at_once: bool
) -> Iterator[list[DateForecasts]]:
    """First nothing, once the forecaster is set up, or else a failure for every date. Then the answers."""
    for name, market in new_markets.items():
        _MARKETS[name] = pickle.loads(market)
    try:
        forecaster = cold_copy(_prepared(pickled))
    except (Exception, SystemExit) as error:
        message = f"it could not be set up in a worker: {describe(error)}"
        failure = OriginForecast("failed", message, 0.0, transient=True, trace=trace(error))
        yield [dict.fromkeys(origins, failure) for origins in joint.dates]
        return
    yield []
    answers = forecast_block(forecaster, _MARKETS, joint)
    if at_once:
        yield list(answers)
    else:
        yield from ([answer] for answer in answers)


def answer_shared_block(
    new_markets: Mapping[str, bytes], pickled: PickledForecaster, joint: JointBlock
) -> Iterator[list[DateForecasts] | None]:
    """One answer: all the dates, or None if the forecaster cannot be set up here."""
    replies = answer_block(new_markets, pickled, joint, at_once=True)
    set_up_failures = next(replies)
    yield None if set_up_failures else next(replies)
