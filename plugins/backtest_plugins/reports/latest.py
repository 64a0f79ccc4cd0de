"""The latest forecasts in words, and how far their bands can be trusted."""

from math import isclose, isnan

import numpy as np

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.tracks import Track
from backtest_plugins.reports.wording import listed, price, sentences

_TOO_NARROW = 0.65
_TOO_WIDE = 0.97
"""The coverage beyond which an 80% band has covered badly."""
_FEWEST_OUTCOMES = 20


def bad_coverage(index: RunIndex, target: ShownTarget, label: str) -> dict[int, float]:
    """By horizon: the coverage of the 80% band, where that is far from 80%."""
    coverage = {}
    for horizon in index.horizons(target.name):
        fewest = max(_FEWEST_OUTCOMES, 3 * index.samples(target.name, horizon)[0].span)
        for row in index.metric_rows("coverage", target.name, horizon):
            is_bad = row.value < _TOO_NARROW or row.value > _TOO_WIDE
            if row.forecaster == label and isclose(row.level, 0.8) and row.n >= fewest and is_bad:
                coverage[horizon] = row.value
    return coverage


def coverage_warning(index: RunIndex, target: ShownTarget, label: str) -> str:
    coverage = bad_coverage(index, target, label)
    if not coverage or np.isnan(index.tracks[target.name].quantile(label, 10)).all():
        return ""
    worst = max(coverage, key=lambda horizon: abs(coverage[horizon] - 0.8))
    whose = "Its own" if index.run.forecasters[label].own_intervals else "Its"
    fault = "narrow" if coverage[worst] < _TOO_NARROW else "wide"
    return (
        f"{whose} 80% intervals have been too {fault}: they held {coverage[worst]:.0%} of outcomes "
        f"{target.ahead(worst)}."
    )


def made_on(index: RunIndex, target: ShownTarget) -> str:
    """The true day of the latest forecast. An unfinished bar is dated by its end, which is later."""
    return target.as_of or str(index.tracks[target.name].origins[-1])


def partial_warning(index: RunIndex, target: ShownTarget) -> str:
    if not target.partial:
        return ""
    its_price = "a partial average" if index.run.aggregate == "mean" else "partial"
    return f"The {index.run.step or 'bar'} is unfinished, so its price is {its_price}."


def _first_middle_last(columns: list[int]) -> list[int]:
    return sorted({columns[0], columns[len(columns) // 2], columns[-1]})


def _contracts(target: ShownTarget, track: Track, columns: list[int]) -> str:
    """A strip rolls a year on, so its forecasts may not be of the contracts that are nearest today."""
    if not target.deliveries:
        return ""
    today = {target.deliveries[track.horizons[column]]: track.last[-1, column] for column in columns}
    strips = [f"{months} (today {price(last)})" for months, last in today.items()]
    return f"The contracts are {', then '.join(strips)}."


def _opening(index: RunIndex, target: ShownTarget) -> str:
    last = index.tracks[target.name].start[-1]
    if target.starts_from_last and not target.deliveries and not isnan(last):
        unit = f" {target.unit}" if target.unit else ""
        return f"With {target.title} at {price(last)}{unit} on {made_on(index, target)}"
    unit = f" ({target.unit})" if target.unit else ""
    return f"For {target.title}{unit}, as of {made_on(index, target)}"


def what_now(index: RunIndex, target: ShownTarget, label: str) -> str:
    """A short path of the forecaster's latest forecasts."""
    track = index.tracks[target.name]
    forecasts = track.latest(label)
    columns = _first_middle_last(track.latest_columns(label))
    path = [f"{price(forecasts[column])} for {target.when(track.dates[-1, column])}" for column in columns]
    low = track.quantile(label, 10)[columns[-1]]
    high = track.quantile(label, 90)[columns[-1]]
    band = "" if isnan(low) else f" (80% interval {price(low)} to {price(high)})"
    return sentences(
        f"{_opening(index, target)}, {label} forecasts {listed(path)}{band}.",
        _contracts(target, track, columns),
        coverage_warning(index, target, label),
        partial_warning(index, target),
    )
