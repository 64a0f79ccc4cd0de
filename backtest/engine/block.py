"""The unit of work: one forecaster over consecutive origins, starting cold."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from math import nan
from time import perf_counter
from typing import NamedTuple

from backtest.api.global_forecaster import AnyForecaster, has_fit
from backtest.api.history import Floats
from backtest.api.prices import rank_of
from backtest.engine.answers import Answer, CheckedFit, call_fit, call_forecast, checked_answer
from backtest.engine.failures import LONGEST_MESSAGE, Trace, explain, trace
from backtest.market.market import Market
from backtest.market.reveal import Reveal


@dataclass(frozen=True)
class Block:
    """What is asked in one market."""

    targets: tuple[str, ...]
    horizons: tuple[int, ...]
    origins: tuple[int, ...]
    size: int | None
    """Of a rolling window; None for an expanding one."""
    refit_every: int

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(map(rank_of, self.targets))

    def start(self, origin: int) -> int:
        return origin + 1 - self.size if self.size else 0


def merged(blocks: Sequence[Block]) -> Block:
    """One block that asks all that these do of one market."""
    return replace(
        blocks[0],
        targets=tuple(dict.fromkeys(chain.from_iterable(block.targets for block in blocks))),
        horizons=tuple(sorted(set(chain.from_iterable(block.horizons for block in blocks)))),
        origins=tuple(sorted(set(chain.from_iterable(block.origins for block in blocks)))),
    )


@dataclass(frozen=True, eq=False)
class JointBlock:
    """The blocks that a forecaster answers together, date by date. An ordinary forecaster has one market."""

    blocks: Mapping[str, Block]
    """By market."""
    dates: Sequence[Mapping[str, int]]
    """For each date, the origin in each market that has one."""


class OriginForecast(NamedTuple):
    """What came of one origin in one market."""

    status: str
    message: str
    seconds: float
    loglik: float = nan
    parameters: dict[str, float] = {}
    prices: Floats | None = None
    quantiles: Floats | None = None
    crossed: int = 0
    transient: bool = False
    """A failure that may not happen next time, such as a lost worker. Its block is not stored."""
    trace: Trace | None = None


DateForecasts = dict[str, OriginForecast]
"""By market."""


def _failure(error: BaseException, forecaster: AnyForecaster, seconds: float) -> OriginForecast:
    transient = isinstance(error, MemoryError | OSError)
    message = explain(error, forecaster)
    return OriginForecast("failed", message, seconds, transient=transient, trace=trace(error))


def _success(answer: Answer, fitted: CheckedFit, messages: list[str], seconds: float) -> OriginForecast:
    if answer.fault:
        messages = [f"its quantiles are left out: {answer.fault}", *messages]
    message = "; ".join(dict.fromkeys(filter(None, messages)))[:LONGEST_MESSAGE] if messages else ""
    status = "ok" if fitted.fit.converged else "not_converged"
    figures = (answer.prices, answer.quantiles, answer.crossed)
    return OriginForecast(status, message, seconds, fitted.loglik, fitted.parameters, *figures)


class _BlockRun:
    """Takes a forecaster through the dates of a joint block, and holds its last fit."""

    def __init__(
        self, forecaster: AnyForecaster, markets: Mapping[str, Market], joint: JointBlock, debug: bool
    ) -> None:
        self._forecaster = forecaster
        self._markets = markets
        self._blocks = joint.blocks
        self._debug = debug
        self._reveals = {
            name: Reveal(
                markets[name], block.start(block.origins[0]), block.origins[-1], max(block.columns) + 1
            )
            for name, block in joint.blocks.items()
        }
        self._fitted: CheckedFit | None = None
        self._fitted_markets: set[str] = set()

    def _fail(self, error: BaseException, origins: Mapping[str, int], seconds: float) -> DateForecasts:
        if self._debug:
            market, origin = next(iter(origins.items()))
            error.add_note(f"At the origin {self._markets[market].dates[origin]}.")
            raise error
        return dict.fromkeys(origins, _failure(error, self._forecaster, seconds))

    def answer(
        self, origins: Mapping[str, int], refit: bool, caught: Sequence[warnings.WarningMessage]
    ) -> DateForecasts:
        """The markets of one date share its time equally."""
        histories = {}
        requests = {}
        for name, origin in origins.items():
            block = self._blocks[name]
            histories[name] = self._reveals[name].history(block.start(origin), origin)
            requests[name] = self._markets[name].request(origin, block.targets, block.columns, block.horizons)
        began = perf_counter()
        try:
            if self._fitted and not refit and self._fitted_markets.issuperset(origins):
                fitted = CheckedFit(self._fitted.fit, nan, {})  # estimates are recorded where they are made
            else:
                self._fitted_markets = set()  # so that a fit that fails is tried again at the next date
                previous = self._fitted.fit if self._fitted else None
                fitted = self._fitted = call_fit(self._forecaster, histories, requests, previous)
                self._fitted_markets = set(origins)
            outputs = call_forecast(self._forecaster, histories, requests, fitted.fit)
        except (Exception, SystemExit) as error:
            return self._fail(error, origins, (perf_counter() - began) / len(origins))
        seconds = (perf_counter() - began) / len(origins)
        messages = [str(warning.message) for warning in caught] if caught else []
        if fitted.fit.message:
            messages.insert(0, str(fitted.fit.message))
        forecasts = {}
        for name, origin in origins.items():
            try:
                answer = checked_answer(outputs, name, histories[name], requests[name])
                forecasts[name] = _success(answer, fitted, messages, seconds)
            except Exception as error:
                forecasts |= self._fail(error, {name: origin}, seconds)
        return forecasts


def forecast_block(
    forecaster: AnyForecaster, markets: Mapping[str, Market], joint: JointBlock, debug: bool = False
) -> Iterator[DateForecasts]:
    """The answers of each date. Whatever the forecaster raises fails that date alone, unless `debug`."""
    run = _BlockRun(forecaster, markets, joint, debug)
    refit_every = next(iter(joint.blocks.values())).refit_every
    if not has_fit(forecaster):
        refit_every = len(joint.dates)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for count, origins in enumerate(joint.dates):
            caught.clear()
            yield run.answer(origins, count % refit_every == 0, caught)
