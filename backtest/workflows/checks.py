"""The conformance checks. Each returns what is wrong and its mend, or None."""

from dataclasses import replace

import numpy as np

from backtest.api.quantiles import describe_band, not_prices
from backtest.engine.answers import TRANSPOSED
from backtest.engine.failures import explain
from backtest.workflows.trial import ARRAYS, Trial

_BARS_SINCE_FIT = 3
_GALLONS = 42
_UNIT_TOLERANCE = 1e-3  # an optimiser stops a little elsewhere


def _transposed(trial: Trial) -> str | None:
    """A square answer fits either way round, so this asks for one that is not square."""
    if len(trial.block.targets) != len(trial.block.horizons):
        return None
    try:
        fault = trial.without_last_horizon().baseline.fault
    except Exception as error:
        fault = str(error)
    # Any other fault is excused: a trained model may serve only the horizons of its study.
    return fault if TRANSPOSED in fault else None


def output(trial: Trial) -> str | None:
    missing = np.isnan(trial.baseline.prices) & trial.quoted[:, None]
    if hasattr(trial.model, "__backtest_declines__") and not missing[trial.quoted].all():
        return trial.baseline.fault or _transposed(trial)
    # Without a word, it may decline a contract beyond the curve, and all horizons from some later one on.
    for_good = np.logical_and.accumulate(missing[:, ::-1], axis=1)[:, ::-1] & ~missing[:, :1]
    if (missing & ~for_good & ~trial.beyond_curve).any():
        return "it returned NaN on sound data. Return finite prices, but for far horizons that it declines."
    return trial.baseline.fault or _transposed(trial)


def price_levels(trial: Trial) -> str | None:
    answer = trial.baseline
    seen = trial.history().prices(trial.block.targets)
    for soonest, prices in zip(answer.prices[trial.quoted, 0], seen.T[trial.quoted]):
        low = np.nanmin(prices)
        high = np.nanmax(prices)
        if low > 0 and (soonest <= low / 4 or soonest >= 4 * high):
            return (
                f"it forecast {soonest:.4g} where prices were {low:.4g} to {high:.4g}. "
                "Return price levels, not logs, changes or returns."
            )
    if answer.quantiles is None:
        return None
    wrong = not_prices(answer.quantiles, answer.prices)
    if wrong.any():
        band = describe_band(answer.quantiles[wrong][0], answer.prices[wrong][0])
        return f"its quantiles run from {band}. Return price levels, not logs, changes or errors."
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
    fields = [(getattr(given, name), getattr(intact, name)) for name in ARRAYS]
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
        prices = trial.forecast(trial.fresh(), history=history).prices
    except Exception as error:
        return f"gaps in the past made it raise {explain(error, trial.model)}. {mend}"
    return None if trial.is_complete(prices) else f"gaps in the past made it return NaN. {mend}"


def new_prices(trial: Trial) -> str | None:
    bars = min(_BARS_SINCE_FIT, len(trial.history()) - 1)
    trial, trial_before = trial.now_and_before(bars)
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
    stands_still = np.array_equal(as_it_was.prices, after_move.prices, equal_nan=True)
    if stands_still and trial.differs(trial.forecast(trial.fresh(), history=moved)):
        return (
            "it takes no notice of prices since its last fit, so with `refit_every` it would repeat a stale "
            "forecast. In `forecast`, apply the fitted parameters to `history`."
        )
    return None


def unit(trial: Trial) -> str | None:
    history = trial.history()
    rescaled = replace(history, curve=history.curve / _GALLONS, closes=history.closes / _GALLONS)
    prices = _GALLONS * trial.forecast(trial.fresh(), history=rescaled).prices
    mend = "Work on logs, returns or standardised prices, and scale any prior or threshold with the data."
    if not trial.is_complete(prices):
        return f"with prices per gallon in place of per barrel, it returned NaN. {mend}"
    sizes = np.maximum(np.abs(trial.baseline.prices), np.abs(history.prices(trial.block.targets)[-1:].T))
    change = np.abs(prices - trial.baseline.prices)[trial.quoted]
    if (change > _UNIT_TOLERANCE * sizes[trial.quoted]).any():
        worst = np.nanmax(change / sizes[trial.quoted])
        return (
            f"with prices per gallon in place of per barrel, its forecasts move by up to {worst:.1%}. {mend}"
        )
    return None
