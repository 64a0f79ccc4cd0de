"""What to do about a forecaster that is undecided."""

from math import isfinite

import numpy as np

from backtest_plugins.reports.gain_words import is_too_wide
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.league import League, LeagueRow, paired_losses
from backtest_plugins.reports.wording import percent
from backtest_plugins.verdict import Judgement, origins_to_settle

_FEWEST_FOR_OUTLIER = 20


def _years_judged(index: RunIndex, league: League) -> float:
    origins = [
        sample.origins
        for sample in index.results.samples
        if not sample.pooled and league.target.name in (sample.target, "all")
    ]
    days = np.concatenate(origins).astype("M8[D]").astype(np.int64)
    return float(np.ptp(days)) / 365.25


def _two_digits(number: float) -> str:
    rounded = float(f"{number:.2g}")
    return f"{rounded:,.0f}"


def _to_settle(index: RunIndex, league: League, judgement: Judgement) -> str:
    needed = origins_to_settle(
        judgement.gain, judgement.low, judgement.high, judgement.n, len(league.challengers)
    )
    if not isfinite(needed):
        return "No realistic number of years or markets would settle so close a call."
    times = needed / judgement.n
    if times < 1.5:
        return "If the gain stayed as it is, a little more data would probably settle it."
    years = _years_judged(index, league)
    if years >= 2:
        longer = f"{_two_digits(times * years)} years in place of {years:.0f}"
    else:
        longer = f"{_two_digits(needed)} origins in place of {judgement.n:,}"
    wider = "twice" if round(times) == 2 else f"{times:,.0f} times"
    more = f"about {longer}, or {wider} as many independent markets,"
    return f"If the gain stayed as it is, {more} would probably settle it."


def _outlier(league: League, row: LeagueRow) -> str:
    """One wild forecast widens the interval so far that even a poor forecaster is undecided."""
    if row.gain >= 0:
        return ""
    for sample in league.samples:
        has_both = row.label in sample.forecasts and league.benchmark in sample.forecasts
        if not has_both or len(sample) < _FEWEST_FOR_OUTLIER:
            continue
        losses, benchmark_losses = paired_losses(sample, row.label, league.benchmark, league.loss)
        total = np.nansum(losses)
        if total and np.nanmax(losses) > max(total / 2, np.nansum(benchmark_losses)):
            worst = np.nanargmax(losses)
            return (
                f"Its forecast of {sample.origins[worst]} alone makes up {percent(losses[worst] / total)} "
                f"of its loss {league.target.ahead(sample.horizon)}; look at that one first."
            )
    return ""


def advice(index: RunIndex, league: League, row: LeagueRow) -> str:
    """An interval that is too wide to print cannot say how much more data would do, either."""
    outlier = _outlier(league, row)
    if outlier or is_too_wide(row.judgement):
        return outlier
    return _to_settle(index, league, row.judgement)
