"""A forecaster on trial in one market, as the conformance checks question it."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.forecaster import Fit
from backtest.api.global_forecaster import AnyForecaster
from backtest.api.history import Floats, History, Request
from backtest.engine.answers import Answer, call_fit, call_forecast, checked_answer
from backtest.engine.block import Block
from backtest.market.market import Market
from backtest.market.reveal import window

ARRAYS = ("dates", "curve", "maturities", "closes")


@dataclass(frozen=True, eq=False)
class Question:
    """What is asked in one market."""

    market: Market
    block: Block

    def origin_on(self, date: np.datetime64) -> int | None:
        """None if the market has no bar then, or no full window yet."""
        bars = np.flatnonzero(self.market.dates == date)
        return int(bars[0]) if len(bars) and bars[0] >= self.block.origins[0] else None

    def history(self, origin: int) -> History:
        """Writable, so that a write to it fails only the check that looks for one."""
        seen = window(self.market, max(0, self.block.start(origin)), origin, max(self.block.columns) + 1)
        arrays: dict[str, Any] = {name: getattr(seen, name).copy() for name in ARRAYS}
        return replace(seen, **arrays, series={name: values.copy() for name, values in seen.series.items()})

    def request(self, origin: int) -> Request:
        return self.market.request(origin, self.block.targets, self.block.columns, self.block.horizons)


@dataclass(frozen=True, eq=False)
class Trial:
    """Its block has an earlier, a middle and a later origin, which `which` numbers from 0."""

    model: AnyForecaster
    name: str
    """Of the market."""
    question: Question
    others: Mapping[str, Question] = field(default_factory=dict)
    """The further markets that a global forecaster sees. The checks leave them as they are."""

    @property
    def block(self) -> Block:
        return self.question.block

    def history(self, which: int = 1) -> History:
        return self.question.history(self.block.origins[which])

    def request(self, which: int = 1) -> Request:
        return self.question.request(self.block.origins[which])

    def origins(self, which: int = 1) -> dict[str, int]:
        """By market, of those that take part on that date."""
        origins = {self.name: self.block.origins[which]}
        date = self.question.market.dates[origins[self.name]]
        for name, question in self.others.items():
            origin = question.origin_on(date)
            if origin is not None:
                origins[name] = origin
        return dict(sorted(origins.items()))

    @property
    def questions(self) -> dict[str, Question]:
        return {self.name: self.question, **self.others}

    def _arguments(
        self, which: int, history: History | None
    ) -> tuple[dict[str, History], dict[str, Request]]:
        origins = self.origins(which)
        histories = {name: self.questions[name].history(origin) for name, origin in origins.items()}
        requests = {name: self.questions[name].request(origin) for name, origin in origins.items()}
        if history:
            histories[self.name] = history
        return histories, requests

    def fit(
        self,
        model: AnyForecaster,
        which: int = 1,
        history: History | None = None,
        previous: Fit | None = None,
    ) -> Fit:
        return call_fit(model, *self._arguments(which, history), previous).fit

    def forecast(
        self, model: AnyForecaster, which: int = 1, history: History | None = None, fit: Fit | None = None
    ) -> Answer:
        fit = fit or self.fit(model, which, history)
        histories, requests = self._arguments(which, history)
        outputs = call_forecast(model, histories, requests, fit)
        return checked_answer(outputs, self.name, histories[self.name], requests[self.name])

    def now_and_before(self, bars: int) -> tuple["Trial", "Trial"]:
        """This trial, and one whose middle origin is so many bars earlier, in the markets that have both."""
        earlier, origin, later = self.block.origins
        block = replace(self.block, origins=(earlier, origin - bars, later))
        before = replace(self, question=replace(self.question, block=block))
        in_both = self.origins().keys() & before.origins().keys()
        others = {name: question for name, question in self.others.items() if name in in_both}
        now = self if len(others) == len(self.others) else replace(self, others=others)
        return now, replace(before, others=others)

    def without_last_horizon(self) -> "Trial":
        """In every market that has more than one."""
        questions = {}
        for name, question in self.questions.items():
            horizons = question.block.horizons[:-1] or question.block.horizons
            questions[name] = replace(question, block=replace(question.block, horizons=horizons))
        own_question = questions.pop(self.name)
        return replace(self, question=own_question, others=questions)

    def fresh(self) -> AnyForecaster:
        model = deepcopy(self.model)
        model.prepare()
        return model

    @cached_property
    def baseline(self) -> Answer:
        return self.forecast(self.fresh())

    @cached_property
    def quoted(self) -> NDArray[np.bool_]:
        """(targets,). A forecaster may decline a price that has no quote at the origin."""
        return np.asarray(~np.isnan(self.history().prices(self.block.targets)[-1]))

    @property
    def beyond_curve(self) -> NDArray[np.bool_]:
        """(targets, horizons): where the contract that will be the target has no quote yet."""
        last_rank = np.flatnonzero(~np.isnan(self.history().curve[-1])).max(initial=0)
        request = self.request()
        # The curve is read for spot at the contract that expires by then, or counted in months.
        ranks = np.where(request.ranks > 0, request.ranks, 12 * request.years + 1)
        return np.asarray((last_rank > 0) & (ranks > last_rank))

    def is_complete(self, prices: Floats) -> bool:
        """Whether it holds every forecast that was made from the data as they are."""
        return not (np.isnan(prices) & ~np.isnan(self.baseline.prices))[self.quoted].any()

    def differs(self, answer: Answer) -> bool:
        baseline = self.baseline
        if not np.array_equal(answer.prices, baseline.prices, equal_nan=True):
            return True
        if answer.quantiles is None or baseline.quantiles is None:
            return answer.quantiles is not baseline.quantiles
        return not np.array_equal(answer.quantiles, baseline.quantiles, equal_nan=True)
