"""The latest forecasts in words, and how far their bands can be trusted."""

from math import isnan

import numpy as np

from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League
from backtest_plugins.reports.targets import ShownTarget
from backtest_plugins.reports.tracks import Track
from backtest_plugins.reports.wording import listed, price, sentences

_TOO_NARROW = -0.15
_TOO_WIDE = 0.17
"""How far from its level a band's coverage must be, to be bad: under 65% or over 97% for the 80% band."""
_FEWEST_OUTCOMES = 20


def bad_coverage(index: RunIndex, target: ShownTarget, label: str, percent: int) -> dict[int, float]:
    """By horizon: the coverage of this band, where that is far from its level."""
    coverage = {}
    for horizon in index.horizons(target.name):
        record = index.band_records(target.name, horizon).get((label, percent))
        if record is None or record.n < max(_FEWEST_OUTCOMES, 3 * record.sample.span):
            continue
        excess = round(record.coverage - percent / 100, 9)
        if excess < _TOO_NARROW or excess > _TOO_WIDE:
            coverage[horizon] = record.coverage
    return coverage


def coverage_warning(index: RunIndex, target: ShownTarget, label: str) -> str:
    percent = index.tracks[target.name].quoted_band(label)
    coverage = bad_coverage(index, target, label, percent)
    if not coverage:
        return ""
    worst = max(coverage, key=lambda horizon: abs(coverage[horizon] - percent / 100))
    whose = "Its own" if index.run.forecasters[label].own_intervals else "Its"
    fault = "narrow" if coverage[worst] < percent / 100 else "wide"
    return (
        f"{whose} {percent}% intervals have been too {fault}: they held {coverage[worst]:.0%} of outcomes "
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


def _band(track: Track, label: str, column: int) -> str:
    percent = track.quoted_band(label)
    low, high = track.band(label, percent)
    if isnan(low[column]):
        return ""
    return f" ({percent}% interval {price(low[column])} to {price(high[column])})"


def declined_warning(track: Track, target: ShownTarget, label: str) -> str:
    """Of the latest horizons that others forecast, and this forecaster does not."""
    declined = np.isnan(track.latest(label)) & ~np.isnat(track.dates[-1])
    periods = [target.when(date) for date in track.dates[-1, declined]]
    return f"It has no forecast for {listed(periods)}." if periods else ""


def _stand_in(index: RunIndex, label: str) -> str:
    chosen = index.run.outlook_forecaster
    if not chosen or chosen == label:
        return ""
    return f"The study's choice, {chosen}, has no latest forecast; this is the best in hindsight that has."


def what_now(index: RunIndex, league: League) -> str:
    """A short path of the latest forecasts, by the forecaster that the report highlights."""
    target = index.with_prices(league.target.name)
    label = index.highlighted(league)
    track = index.tracks[target.name]
    forecasts = track.latest(label)
    columns = _first_middle_last(track.latest_columns(label))
    path = [f"{price(forecasts[column])} for {target.when(track.dates[-1, column])}" for column in columns]
    return sentences(
        _stand_in(index, label),
        f"{_opening(index, target)}, {label} forecasts {listed(path)}{_band(track, label, columns[-1])}.",
        declined_warning(track, target, label),
        _contracts(target, track, columns),
        coverage_warning(index, target, label),
        partial_warning(index, target),
    )
