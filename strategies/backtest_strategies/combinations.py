"""Combinations of forecasts."""

import numpy as np
from pydantic import PositiveInt

from backtest import Combination, Floats


class Mean(Combination):
    """The members' average."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        return float(forecasts.mean())


class Median(Combination):
    """The members' median."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        return float(np.median(forecasts))


class InverseMse(Combination):
    """Weights inverse to each member's mean squared error, of the errors known at the origin."""

    min_errors: PositiveInt = 10
    """The weights are equal until this many errors are known."""
    recent: PositiveInt | None = None
    """Use only this many of the latest errors; by default all."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        if len(errors) < self.min_errors:
            return float(forecasts.mean())
        squares = np.square(errors[-(self.recent or len(errors)) :]).sum(axis=0)
        weights = 1 / squares if squares.all() else squares == 0
        return float(weights @ forecasts / weights.sum())
