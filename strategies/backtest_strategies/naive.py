"""The benchmarks: no change, and today's futures curve."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from backtest import Fit, Floats, Forecaster, History, InputError, Request
from backtest_strategies.contracts import interpolate

_MEND_SHORT_CURVE = 'Set beyond = "flat" for this forecaster, shorten the horizons, or supply more contracts.'


def _last_contract(curve: Floats) -> float:
    """The price of the furthest contract that is quoted on one bar's `curve`; NaN if none is."""
    contracts = curve[1:]
    prices = contracts[~np.isnan(contracts)]
    return float(prices[-1]) if len(prices) else np.nan


class RandomWalk(Forecaster):
    """No change: the last value, at every horizon."""

    __backtest_inline__ = True

    anchor: Literal["last_bar", "last_close"] = "last_bar"
    """On mean bars, `last_close` takes the last daily price instead of the bar's average."""

    @property
    def __backtest_role__(self) -> str:
        return "last_close" if self.anchor == "last_close" else "no_change"

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        prices = history.closes if self.anchor == "last_close" else history.curve
        return np.asarray(prices[-1].take(request.columns)[:, None])


class Futures(Forecaster):
    """Today's curve, at the maturity that the target will have reached by the forecast date."""

    __backtest_inline__ = True
    __backtest_declines__ = ("the curve does not reach that far", _MEND_SHORT_CURVE)

    bars_per_contract: PositiveFloat | None = None
    """Count contracts instead of days: h bars ahead is h / this many contracts further out (Jin uses 4)."""
    anchor: Literal["last_close", "last_bar"] = "last_close"
    """On mean bars, `last_close` reads the bar's last daily curve, and `last_bar` its averaged one."""
    beyond: Literal["decline", "flat"] = "decline"
    """Past the last contract there is no forecast or, with `flat`, that contract's price."""

    @property
    def __backtest_role__(self) -> str:
        return "rough_curve" if self.bars_per_contract or self.anchor == "last_bar" else "curve"

    def _curve(self, history: History, request: Request) -> tuple[Floats, Floats, Request]:
        """The prices to read and their maturities, by bar, and the request as counted from them."""
        if history.aggregate == "mean" and self.anchor == "last_close":
            return history.closes, history.close_maturities, request.from_close
        return history.curve, history.maturities, request

    def _places(self, request: Request) -> tuple[Floats, NDArray[np.bool_]]:
        """The ranks at which to read the curve, and the targets for which it is read by maturity instead."""
        columns = np.array(request.columns, dtype=float)[:, None]
        if self.bars_per_contract:
            return columns + np.array(request.horizons) / self.bars_per_contract, np.zeros(len(columns), bool)
        return request.ranks, columns[:, 0] == 0

    def check(self, history: History, request: Request) -> None:
        quoted = np.flatnonzero(~np.isnan(history.curve).all(axis=0))
        if not quoted.any():
            raise InputError("needs a futures curve. Add [data.futures].")
        if self.beyond == "flat":
            return
        _, maturities, request = self._curve(history, request)
        ranks, by_years = self._places(request)
        longest = np.max(maturities, initial=0.0, where=~np.isnan(maturities))
        is_beyond = np.where(by_years[:, None], request.years > longest, ranks > quoted[-1])
        if is_beyond.all():
            raise InputError(
                f"up to {history.dates[-1]} the curve ends at F{quoted[-1]}, too short to forecast "
                f"{request.targets[0]} {request.horizons[0]} bars ahead. {_MEND_SHORT_CURVE}"
            )

    def forecast(self, history: History, request: Request, fit: Fit) -> Floats:
        curve, maturities, request = self._curve(history, request)
        ranks, by_years = self._places(request)
        beyond = _last_contract(curve[-1]) if self.beyond == "flat" else np.nan
        prices = interpolate(ranks, np.arange(curve.shape[1], dtype=float), curve[-1], beyond)
        if by_years.any():
            prices[by_years] = interpolate(request.years, maturities[-1], curve[-1], beyond)
        return prices
