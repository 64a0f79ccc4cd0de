"""Combinations of forecasts."""

from typing import Literal

import numpy as np
from pydantic import FiniteFloat, PositiveInt, field_validator

from backtest import Combination, Floats


def _latest(errors: Floats, count: int | None) -> Floats:
    return errors[-count:] if count else errors


class Mean(Combination):
    """The members' average."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        return float(forecasts.mean())


class Median(Combination):
    """The members' median."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        return float(np.median(forecasts))


class Weighted(Combination):
    """Fixed weights, such as a house view's."""

    weights: dict[str, FiniteFloat]
    """By member, such as { futures = 0.7, random_walk = 0.3 }. They add up to 1."""

    @field_validator("weights")
    @classmethod
    def _add_up_to_one(cls, weights: dict[str, float]) -> dict[str, float]:
        total = sum(weights.values())
        if abs(total - 1) > 1e-6:
            raise ValueError(f"add up to {total:g}, and should add up to 1")
        return weights

    @property
    def __backtest_members__(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        return float(np.array(list(self.weights.values())) @ forecasts)


class InverseMse(Combination):
    """Weights inverse to each member's mean squared error, of the errors known at the origin."""

    min_errors: PositiveInt = 10
    """The weights are equal until this many errors are known."""
    recent: PositiveInt | None = None
    """Use only this many of the latest errors; by default all."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        if len(errors) < self.min_errors:
            return float(forecasts.mean())
        squares = np.square(_latest(errors, self.recent)).sum(axis=0)
        if not squares.all():
            return float(forecasts[squares == 0].mean())
        weights = 1 / squares
        return float(weights @ forecasts / weights.sum())


class BestSoFar(Combination):
    """The member with the lowest loss over the errors known at the origin: tuning that is out of sample."""

    min_errors: PositiveInt = 10
    """It is the members' average until this many errors are known."""
    recent: PositiveInt | None = None
    """Use only this many of the latest errors; by default all."""
    loss: Literal["squared", "absolute"] = "squared"
    """What makes a member the best. Members that tie are averaged."""

    def combine(self, forecasts: Floats, errors: Floats) -> float:
        if len(errors) < self.min_errors:
            return float(forecasts.mean())
        sizes = np.abs(_latest(errors, self.recent))
        if self.loss == "squared":
            sizes = np.square(sizes)
        losses = sizes.sum(axis=0)
        return float(forecasts[losses == losses.min()].mean())
