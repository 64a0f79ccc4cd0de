"""The `contracts` option, and reading a curve between its quotes."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field, PositiveInt

from backtest import Floats, History, Request


def _ascending(ranks: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(sorted(set(ranks)))


Contracts = Annotated[tuple[PositiveInt, ...], Field(min_length=1), AfterValidator(_ascending)]


def interpolate(wanted: Floats, places: Floats, prices: Floats, beyond: float = np.nan) -> Floats:
    """Prices at `wanted`: linear between the quoted ones, NaN before the first, `beyond` after the last."""
    quoted = ~np.isnan(prices)
    if not quoted.any():
        return np.full(wanted.shape, np.nan)
    return np.asarray(np.interp(wanted, places[quoted], prices[quoted], np.nan, beyond))


def require_a_target(history: History, request: Request) -> None:
    """Refuse a history in which no target has a price. One that lacks them can be declined."""
    if np.isnan(history.prices(request.columns)).all():
        history.require(*request.columns)


def at_ranks(history: History, ranks: Floats) -> Floats:
    """The origin's curve at ranks that may be fractional; spot has rank 0."""
    return interpolate(ranks, np.arange(history.curve.shape[1], dtype=float), history.curve[-1])


def logs(prices: Floats) -> Floats:
    """Log prices; one that is not positive is missing."""
    if (prices > 0).all():
        return np.log(prices)
    return np.log(np.where(prices > 0, prices, np.nan))
