"""The conformance checks. Each returns what is wrong and its mend, or None."""

from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from backtest.api.forecaster import Fit, Forecaster
from backtest.api.history import Floats, History, Request
from backtest.engine.block import Block, checked_fit, checked_forecast
from backtest.engine.failures import explain
from backtest.market.market import Market
from backtest.market.reveal import window

_ARRAYS = ("dates", "curve", "maturities", "closes")
_BARS_SINCE_FIT = 3
_GALLONS = 42
_UNIT_TOLERANCE = 1e-3  # an optimiser stops a little elsewhere


@dataclass(frozen=True, eq=False)
class Trial:
    """A forecaster, and an earlier, a middle and a later origin to try it at."""

    model: Forecaster
    market: Market
    block: Block

    def history(self, which: int = 1) -> History:
        """Writable, so that a write to it fails only the check that looks for one."""
        origin = self.block.origins[which]
        seen = window(self.market, max(0, self.block.start(origin)), origin, max(self.block.columns) + 1)
        arrays: dict[str, Any] = {name: getattr(seen, name).copy() for name in _ARRAYS}
        return replace(seen, **arrays, series={name: values.copy() for name, values in seen.series.items()})

    def request(self, which: int = 1) -> Request:
        block = self.block
        return self.market.request(block.origins[which], block.targets, block.columns, block.horizons)

    def fit(
        self, model: Forecaster, which: int = 1, history: History | None = None, previous: Fit | None = None
    ) -> Fit:
        return checked_fit(model.fit(history or self.history(which), self.request(which), previous))[0]

    def forecast(
        self, model: Forecaster, which: int = 1, history: History | None = None, fit: Fit | None = None
    ) -> Floats:
        fit = fit or self.fit(model, which, history)
        request = self.request(which)
        return checked_forecast(model.forecast(history or self.history(which), request, fit), request)[0]

    def fresh(self) -> Forecaster:
        model = deepcopy(self.model)
        model.prepare()
        return model

    @cached_property
    def baseline(self) -> Floats:
        return self.forecast(self.fresh())

    @cached_property
    def quoted(self) -> NDArray[np.bool_]:
        """(targets,). A forecaster may decline a price that has no quote at the origin."""
        return np.asarray(~np.isnan(self.history().prices(self.block.targets)[-1]))

    def is_complete(self, prices: Floats) -> bool:
        return bool(np.isfinite(prices[self.quoted]).all())

    def differs(self, prices: Floats | None) -> bool:
        return prices is None or not np.array_equal(prices, self.baseline, equal_nan=True)


def output(trial: Trial) -> str | None:
    if not trial.is_complete(trial.baseline):
        return "it returned NaN or an infinite price on sound data. Return finite prices throughout."
    return None


def price_levels(trial: Trial) -> str | None:
    seen = trial.history().prices(trial.block.targets)
    for soonest, prices in zip(trial.baseline[trial.quoted, 0], seen.T[trial.quoted]):
        low = np.nanmin(prices)
        high = np.nanmax(prices)
        if low > 0 and not low / 4 < soonest < 4 * high:
            return (
                f"it forecast {soonest:.4g} where prices were {low:.4g} to {high:.4g}. "
                "Return price levels, not logs, changes or returns."
            )
    return None


def repeatable(trial: Trial) -> str | None:
    if trial.differs(trial.forecast(trial.fresh())):
        return (
            "it gave two answers to the same question. Seed any random numbers inside `fit` or `forecast`, "
            "and keep nothing in class attributes or globals."
        )
    return None


def input_unchanged(trial: Trial) -> str | None:
    given = trial.history()
    intact = trial.history()
    trial.forecast(trial.fresh(), history=given)
    fields = [(getattr(given, name), getattr(intact, name)) for name in _ARRAYS]
    fields += zip(given.series.values(), intact.series.values())
    if any(after.tobytes() != before.tobytes() for after, before in fields):
        return "it wrote to the history, which is read-only in a run. Work on `history.prices(...)`, a copy."
    return None


def no_state_between_origins(trial: Trial) -> str | None:
    model = trial.fresh()
    trial.forecast(model, 0)
    fit = trial.fit(model)
    if any(trial.differs(trial.forecast(model, fit=fit)) for _ in range(2)):
        return (
            "its answer depends on what it was asked before. Keep nothing on the object or in globals: "
            "return estimates in `Fit.state`, and leave that unchanged in `forecast`."
        )
    return None


def no_state_from_the_future(trial: Trial) -> str | None:
    model = trial.fresh()
    trial.forecast(model, 2, fit=trial.fit(model, 2, previous=trial.fit(model)))
    if trial.differs(trial.forecast(model)):
        return "its answer changed once it had seen later prices. Cache nothing between calls."
    return None


def gaps(trial: Trial) -> str | None:
    history = trial.history()
    holes = np.random.default_rng(0).random(history.curve.shape) < 0.01
    holes[[0, len(history) // 2]] = True
    holes[-2:] = False
    for array in (history.curve, history.closes, history.maturities):
        array[holes] = np.nan
    for values in history.series.values():
        values[holes[:, 0]] = np.nan
    mend = "A missing quote is NaN: drop or skip such values, as `np.nanmean` does."
    try:
        prices = trial.forecast(trial.fresh(), history=history)
    except Exception as error:
        return f"gaps in the past made it raise {explain(error, trial.model)}. {mend}"
    return None if trial.is_complete(prices) else f"gaps in the past made it return NaN. {mend}"


def new_prices(trial: Trial) -> str | None:
    earlier, origin, later = trial.block.origins
    bars = min(_BARS_SINCE_FIT, len(trial.history()) - 1)
    trial_before = replace(trial, block=replace(trial.block, origins=(earlier, origin - bars, later)))
    model = trial.fresh()
    old_fit = trial_before.fit(model)
    moved = trial.history()
    random = np.random.default_rng(0)
    factors = 1.02 + 0.01 * random.random((bars, moved.curve.shape[1]))
    for prices in (moved.curve, moved.closes):
        prices[len(moved) - bars :] *= factors
    for values in moved.series.values():
        values[len(moved) - bars :] *= factors[:, 0]
    as_it_was = trial.forecast(model, fit=old_fit)
    after_move = trial.forecast(model, history=moved, fit=old_fit)
    stands_still = np.array_equal(as_it_was, after_move, equal_nan=True)
    if stands_still and trial.differs(trial.forecast(trial.fresh(), history=moved)):
        return (
            "it takes no notice of prices since its last fit, so with `refit_every` it would repeat a stale "
            "forecast. In `forecast`, apply the fitted parameters to `history`."
        )
    return None


def unit(trial: Trial) -> str | None:
    history = trial.history()
    rescaled = replace(history, curve=history.curve / _GALLONS, closes=history.closes / _GALLONS)
    prices = _GALLONS * trial.forecast(trial.fresh(), history=rescaled)
    mend = "Work on logs, returns or standardised prices, and scale any prior or threshold with the data."
    if not trial.is_complete(prices):
        return f"with prices per gallon in place of per barrel, it returned NaN. {mend}"
    sizes = np.maximum(np.abs(trial.baseline), np.abs(history.prices(trial.block.targets)[-1:].T))
    change = np.abs(prices - trial.baseline)[trial.quoted]
    if (change > _UNIT_TOLERANCE * sizes[trial.quoted]).any():
        worst = np.nanmax(change / sizes[trial.quoted])
        return (
            f"with prices per gallon in place of per barrel, its forecasts move by up to {worst:.1%}. {mend}"
        )
    return None
