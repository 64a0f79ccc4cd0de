"""What a forecast was worth to someone who could deal in the contract that would be the target.

A measure of forecasts, not a trading simulator: there is no margin, interest, slippage or sizing. A gain is a
share of the contract's price at the origin, and the one contract is held to the forecast's date.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.special import stdtrit

from backtest import Floats, InputError, Metric, Sample, Score
from backtest_plugins.figures import mean_over_targets
from backtest_plugins.statistics.result import cosine_terms, cosine_variance

LEVEL = 0.9
Cost = Annotated[float, Field(ge=0, lt=0.1)]


@dataclass(frozen=True, eq=False)
class MarketView:
    """One forecaster's. The arrays are (origins, targets), and NaN where there is no price to deal at."""

    forecaster: str
    side: Floats
    """The sign of the forecast less the contract's price."""
    returns: Floats
    """Of that contract, up to the forecast's date."""


def _views(sample: Sample) -> Iterator[MarketView]:
    if sample.contract is None or not (sample.contract > 0).any():
        if sample.no_contract:
            raise InputError(sample.no_contract)
        return
    contract = np.where(sample.contract > 0, sample.contract, np.nan)
    returns = _prices(sample, sample.actual) / contract - 1
    for forecaster in sample.forecasters:
        gap = _prices(sample, sample.forecasts[forecaster]) / contract - 1
        yield MarketView(forecaster, np.sign(np.where(np.abs(gap) < 1e-9, 0.0, gap)), returns)


def _prices(sample: Sample, values: Floats) -> Floats:
    return np.exp(values) if sample.scale == "log" else values


def _margin(gains: Floats, span: int) -> float:
    """Half the mean's interval, by the cosine variance of `fixed_smoothing_dm`; NaN on too few."""
    if len(gains) < 3 * span:
        return np.nan
    terms = cosine_terms(len(gains), span)
    variance = cosine_variance(gains, terms)
    return float(stdtrit(terms, (1 + LEVEL) / 2) * np.sqrt(variance / len(gains)))


def _worst_run(gains: Floats, span: int) -> float:
    """The lowest sum of consecutive gains. `span` positions are open at once, and share one unit."""
    total = np.append(0, gains.cumsum()) / span
    return float((total - np.maximum.accumulate(total)).min())


def _scores(
    sample: Sample, forecaster: str, acts: Floats, payoffs: Floats, prefix: str = ""
) -> Iterator[Score]:
    """`acts` is 1 where the rule earns its payoff, and 0 where it does nothing."""
    gains = acts * payoffs
    by_origin = mean_over_targets(gains)
    n = len(by_origin)
    if not n:
        return
    mean = float(by_origin.mean())
    margin = _margin(by_origin, sample.span)
    taken = gains[(acts == 1) & ~np.isnan(gains)]
    hit_rate = float((taken > 0).mean()) if len(taken) else np.nan
    yield Score(forecaster, mean, n=n, part=f"{prefix}gain")
    yield Score(forecaster, mean - margin, level=LEVEL, n=n, part=f"{prefix}low")
    yield Score(forecaster, mean + margin, level=LEVEL, n=n, part=f"{prefix}high")
    yield Score(forecaster, hit_rate, n=len(taken), part=f"{prefix}hit_rate")
    yield Score(forecaster, _worst_run(by_origin, sample.span), n=n, part=f"{prefix}worst_run")


class Trade(Metric):
    """The gain from buying the contract that will be the target if the forecast is above it, else selling."""

    __backtest_on_request__ = True

    cost: Cost = 0.001
    """Of opening and closing one position, as a share of the price."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        for view in _views(sample):
            yield from _scores(
                sample, view.forecaster, np.abs(view.side), view.side * view.returns - self.cost
            )


class Hedge(Metric):
    """A producer's gain from selling forward only if the forecast is below the contract's price."""

    __backtest_on_request__ = True

    cost: Cost = 0.001
    """Of opening and closing one hedge, as a share of the price."""

    def compute(self, sample: Sample) -> Iterator[Score]:
        for view in _views(sample):
            hedged = np.maximum(-view.side, 0)
            payoff = -view.returns - self.cost
            yield from _scores(sample, view.forecaster, 1 - hedged, -payoff, "vs_always_")
            yield from _scores(sample, view.forecaster, hedged, payoff, "vs_never_")
