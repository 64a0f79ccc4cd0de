"""The latest forecasts: what they say, and how far their intervals can be trusted."""

from math import isnan

import numpy as np
import pandas as pd

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.tracks import Track
from backtest_plugins.reports.wording import STEPS, Target, price, sentences, series

_NARROW, _WIDE = 0.65, 0.97
"""The shares of outcomes beyond which an 80% interval has covered badly."""
_FEWEST_OUTCOMES = 20


def bad_coverage(index: RunIndex, target: Target, label: str) -> dict[int, float]:
    """By horizon, where it is far from 80%: the share of outcomes inside the 80% interval."""
    shares = {}
    for horizon in index.horizons(target.name):
        fewest = max(_FEWEST_OUTCOMES, 3 * index.samples(target.name, horizon)[0].span)
        for name, level, share, n in index.scores("coverage", target.name, horizon):
            if name == label and level == 0.8 and n >= fewest and (share < _NARROW or share > _WIDE):
                shares[horizon] = share
    return shares


def coverage_warning(index: RunIndex, target: Target, label: str) -> str:
    shares = bad_coverage(index, target, label)
    if not shares or np.isnan(index.tracks[target.name].quantile(label, 10)).all():
        return ""
    horizon = max(shares, key=lambda horizon: abs(shares[horizon] - 0.8))
    whose = "Its own" if label in index.record.get("own_intervals", ()) else "Its"
    fault = "narrow" if shares[horizon] < _NARROW else "wide"
    return (
        f"{whose} 80% intervals have been too {fault}: they held {shares[horizon]:.0%} of outcomes "
        f"{target.ahead(horizon)}."
    )


def made_on(index: RunIndex, target: Target) -> str:
    """The true day of the latest forecast. An unfinished bar is dated by its end, which is later."""
    return target.as_of or str(index.tracks[target.name].origins[-1])


def partial_warning(index: RunIndex, target: Target) -> str:
    if not target.partial:
        return ""
    data = index.record["study"].get("data", {})
    bar = STEPS.get(data.get("frequency"), "bar")
    if data.get("aggregate") == "mean":
        return f"The {bar} is unfinished, so its price is a partial average."
    return f"The {bar} is unfinished, so its price is partial."


def _spaced(places: list[int]) -> list[int]:
    """The first, a middle one and the last."""
    return sorted({places[0], places[len(places) // 2], places[-1]})


def _contracts(target: Target, track: Track, places: list[int]) -> str:
    """A strip rolls a year on, so its forecasts may not be of the contracts that are nearest today."""
    if not (months := dict(target.deliveries)):
        return ""
    today = {months[track.horizons[k]]: price(track.last[-1, k]) for k in places}
    return f"The contracts are {', then '.join(f'{named} (today {now})' for named, now in today.items())}."


def what_now(index: RunIndex, target: Target, label: str) -> str:
    """A short path of the forecaster's latest forecasts."""
    track = index.tracks[target.name]
    forecasts, low, high = track.latest(label), track.quantile(label, 10), track.quantile(label, 90)
    places = _spaced(np.flatnonzero(~np.isnan(forecasts)).tolist())
    path = [f"{price(forecasts[k])} for {target.when(track.dates[-1, k])}" for k in places]
    end, unit = places[-1], f" {target.unit}" if target.unit else ""
    interval = "" if isnan(low[end]) else f" (80% interval {price(low[end])} to {price(high[end])})"
    if target.kind in ("price", "spread") and not target.deliveries and not isnan(track.start[-1]):
        opening = f"With {target.title} at {price(track.start[-1])}{unit} on {made_on(index, target)}"
    else:
        subject = f"{target.title} ({target.unit})" if target.unit else target.title
        opening = f"For {subject}, as of {made_on(index, target)}"
    return sentences(
        f"{opening}, {label} forecasts {series(path)}{interval}.",
        _contracts(target, track, places),
        coverage_warning(index, target, label),
        partial_warning(index, target),
    )


def latest_frame(index: RunIndex) -> pd.DataFrame:
    """Every forecast at its target's last origin, with a column for each quantile."""
    percents = [round(100 * level) for level in index.results.samples[0].levels]
    rows = []
    for target in index.singles:
        track = index.tracks[target.name]
        for label in index.labels:
            for k in np.flatnonzero(~np.isnan(track.latest(label))):
                row = {
                    "target": target.name,
                    "unit": target.unit,
                    "forecaster": label,
                    "as_of": pd.Timestamp(made_on(index, target)),
                    "partial": target.partial,
                    "horizon": track.horizons[k],
                    "step": target.step,
                    "date": pd.Timestamp(track.dates[-1, k]),
                    "contracts": dict(target.deliveries).get(track.horizons[k]),
                    "last": track.last[-1, k],
                    "forecast": track.latest(label)[k],
                }
                rows.append(row | {f"q{percent}": track.quantile(label, percent)[k] for percent in percents})
    return pd.DataFrame(rows)
