"""The unit of work: one forecaster over consecutive origins, starting cold."""

import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from backtest.api.forecaster import Fit, Forecast, Forecaster
from backtest.api.history import Floats, Request
from backtest.api.prices import is_price, rank_of
from backtest.engine.failures import LONGEST_MESSAGE, Trace, explain, trace
from backtest.errors import InputError, listing
from backtest.market.market import Market
from backtest.market.reveal import Reveal


@dataclass(frozen=True)
class Block:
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


class OriginForecast(NamedTuple):
    """What came of one origin."""

    status: str
    message: str
    seconds: float
    loglik: float = nan
    parameters: dict[str, float] = {}
    prices: Floats | None = None
    quantiles: Floats | None = None
    transient: bool = False
    """A failure that may not happen next time, such as a lost worker. Its block is not stored."""
    trace: Trace | None = None


def checked_fit(fit: object) -> tuple[Fit, float, dict[str, float]]:
    """A fit, with its log-likelihood and parameters as plain floats."""
    if not isinstance(fit, Fit):
        raise InputError(f"fit returned {type(fit).__name__}. Return backtest.Fit(state, parameters).")
    try:
        loglik = nan if fit.loglik is None else float(fit.loglik)
        return fit, loglik, {str(name): float(value) for name, value in fit.parameters.items()}
    except (TypeError, ValueError, AttributeError):
        raise InputError("Fit.loglik should be a number, and Fit.parameters a dict of numbers.") from None


def _array(values: Any, shape: tuple[int, ...], what: str, axes: str) -> Floats:
    if isinstance(values, np.ma.MaskedArray):
        given = np.ma.filled(values.astype(float), nan)
    else:
        given = np.asarray(values)
    if given.dtype.kind not in "fiu":
        raise InputError(f"forecast returned {values!r:.60} as {what}. Return an array of real numbers.")
    # With one target, a flat array can only run over the horizons.
    offered = (1, *given.shape) if shape[0] == 1 and given.ndim == len(shape) - 1 else given.shape
    same_at_each_horizon = offered == (shape[0], 1, *shape[2:])
    single_price = given.size == 1 and shape[0] == 1 and len(shape) == 2
    if not (offered == shape or same_at_each_horizon or single_price):
        raise InputError(f"forecast returned {what} of shape {given.shape}. Return {axes}, here {shape}.")
    array = np.empty(shape)
    array[...] = given
    return array


def _by_labels(prices: Any, request: Request) -> Any:
    """A pandas table whose labels are the targets or the horizons, in the request's order."""
    pandas = sys.modules.get("pandas")  # a worker loads it only if the forecaster does
    if pandas is None or not isinstance(prices, pandas.Series | pandas.DataFrame):
        return prices
    targets = list(request.targets)
    horizons = list(request.horizons)

    def names_prices(labels: Any) -> bool:
        return all(is_price(str(label)) for label in labels)

    def names_horizons(labels: Any) -> bool:
        return len(labels) == len(horizons) and set(labels) == set(horizons)

    if prices.ndim == 1 and not names_prices(prices.index):
        return prices.loc[horizons] if names_horizons(prices.index) else prices
    table = pandas.DataFrame(prices)
    if not names_prices(table.index) and names_prices(table.columns):
        table = table.T
    if names_prices(table.index):
        missing = [target for target in targets if target not in table.index]
        if missing:
            raise InputError(f"forecast returned a table without {listing(missing)}. Return every target.")
        table = table.loc[targets]
    elif names_horizons(table.index) and not names_horizons(table.columns):
        table = table.T
    return table[horizons] if names_horizons(table.columns) else table


def checked_forecast(output: object, request: Request) -> tuple[Floats, Floats | None]:
    """Prices and quantiles as new arrays of the full shape."""
    shape = (len(request.targets), len(request.horizons))
    quantiles = None
    if isinstance(output, Forecast):
        levels = (*shape, len(request.quantiles))
        quantiles = _array(output.quantiles, levels, "quantiles", "(targets, horizons, levels)")
        if np.isinf(quantiles).any() or (quantiles[..., 1:] < quantiles[..., :-1]).any():
            raise InputError("forecast returned quantiles that are infinite or fall as the level rises.")
        output = output.prices
    return _array(_by_labels(output, request), shape, "prices", "(targets, horizons)"), quantiles


def _gaps(prices: Floats, last: Floats, request: Request) -> str:
    """What is missing among the targets that are quoted at the origin; all of it is a failure."""
    if np.isinf(prices).any():
        raise InputError("forecast returned an infinite price.")
    missing = np.isnan(prices) & ~np.isnan(last)[:, None]
    if missing[~np.isnan(last)].all():
        raise InputError("forecast returned only NaN.")
    names = [target for target, row in zip(request.targets, missing) if row.any()]
    return f"{missing.sum()} forecasts are NaN ({', '.join(names)})" if names else ""


def forecast_block(
    forecaster: Forecaster, market: Market, block: Block, debug: bool = False
) -> Iterator[OriginForecast]:
    """One answer for each origin. Whatever the forecaster raises fails that origin alone, unless `debug`."""
    reveal = Reveal(market, block.start(block.origins[0]), block.origins[-1], max(block.columns) + 1)
    fit = None
    due = True
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for count, origin in enumerate(block.origins):
            history = reveal.history(block.start(origin), origin)
            request = market.request(origin, block.targets, block.columns, block.horizons)
            began = perf_counter()
            loglik = nan
            parameters: dict[str, float] = {}
            caught.clear()
            try:
                due = due or count % block.refit_every == 0
                if due:
                    fit, loglik, parameters = checked_fit(forecaster.fit(history, request, fit))
                    due = False
                assert fit is not None
                prices, quantiles = checked_forecast(forecaster.forecast(history, request, fit), request)
                notes = [str(fit.message), *(str(warning.message) for warning in caught)]
                if not np.isfinite(prices).all():
                    notes.append(_gaps(prices, history.curve[-1].take(block.columns), request))
            except (Exception, SystemExit) as error:
                if debug:
                    error.add_note(f"At the origin {history.dates[-1]}.")
                    raise
                yield OriginForecast(
                    "failed",
                    explain(error, forecaster),
                    perf_counter() - began,
                    transient=isinstance(error, MemoryError | OSError),
                    trace=trace(error),
                )
                continue
            message = "; ".join(dict.fromkeys(filter(None, notes)))[:LONGEST_MESSAGE]
            status = "ok" if fit.converged else "not_converged"
            yield OriginForecast(
                status, message, perf_counter() - began, loglik, parameters, prices, quantiles
            )
