"""The verdict in plain sentences: who did best, whether that is real, and what they say now."""

from collections.abc import Mapping, Sequence
from math import isnan
from typing import NamedTuple

import pandas as pd

from backtest import Results
from backtest_plugins.reports.league import ALPHA, LOSS_NAMES, League, Row
from backtest_plugins.reports.rendering import price


class Verdict(NamedTuple):
    headline: str
    best: str
    real: str
    now: str


def latest_forecasts(results: Results) -> dict[str, pd.DataFrame]:
    """By target: the forecasts at its last origin, with a column `q5`, `q10`, ... for each quantile."""
    forecasts, keys = results.forecasts, ["forecaster", "target", "origin", "horizon"]
    last = forecasts[forecasts["origin"] == forecasts.groupby("target")["origin"].transform("max")]
    quantiles = results.quantiles[results.quantiles["origin"].isin(last["origin"].unique())]
    wide = quantiles.pivot(index=keys, columns="quantile", values="value").reindex(
        columns=results.samples[0].levels
    )
    wide.columns = [f"q{100 * level:.0f}" for level in wide.columns]
    joined = last.merge(wide.reset_index(), on=keys, how="left")
    return {str(target): rows for target, rows in joined.groupby("target", sort=False)}


def _series(items: Sequence[object]) -> str:
    texts = list(map(str, items))
    return " and ".join([", ".join(texts[:-1]), texts[-1]]) if len(texts) > 1 else texts[0]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _ahead(league: League, horizons: Sequence[int]) -> str:
    if league.unit:
        return f"{_series(horizons)} {league.unit}{'s' * (list(horizons) != [1])} ahead"
    return f"at horizon{'s' * (len(horizons) > 1)} {_series(horizons)}"


def _marked(league: League, mark: str) -> dict[str, list[int]]:
    found = {
        row.name: [h for h, c in zip(league.horizons, row.cells) if c.mark == mark] for row in league.rows
    }
    return {name: horizons for name, horizons in found.items() if horizons}


def _best(league: League, ranked: Sequence[Row], base: str) -> str:
    loss, first = LOSS_NAMES[league.loss], ranked[0]
    across = ", on average over the horizons" * (len(league.horizons) > 1)
    if first.overall >= 1 - 1e-9:
        return f"No ranked forecaster had a lower {loss} for {league.subject} than {base}{across}."
    gain = 100 * (1 - first.overall)
    size = f"{gain:.1f}%" if gain >= 0.05 else "less than 0.1%"
    return f"{first.name} had the lowest {loss} for {league.subject}: {size} below {base}{across}."


def _real(league: League, base: str) -> tuple[str, str]:
    """The headline, and the evidence for it."""
    others = [cell for row in league.rows if row.name != league.benchmark for cell in row.cells]
    tested = [cell for cell in others if not isnan(cell.p_value)]
    if not tested:
        return (
            "Too little to tell",
            "No difference can be tested: there are too few origins, or the losses do not differ.",
        )
    allowing = f", allowing for the {len(tested)} comparisons made" * (len(tested) > 1)
    if winners := _marked(league, "*"):
        # One that skipped origins may have skipped the hard ones.
        apart = {row.name for row in league.rows if row.apart}
        names = [name for name in winners if name not in apart]
        who = _series(names) if 0 < len(names) <= 2 else _count(len(names), "forecaster")
        headline = (
            f"{who} beat{'s' * (len(names) == 1)} {base}" if names else f"Nothing beats {base} on all origins"
        )
        wins = [
            f"{name} {_ahead(league, at)}{' (on part of the origins)' * (name in apart)}"
            for name, at in winners.items()
        ]
        real = f"The gain is significant at {ALPHA:.0%}{allowing}, for {'; '.join(wins)}."
    else:
        headline = f"Nothing beats {base} beyond luck"
        real = f"No gain is significant at {ALPHA:.0%}{allowing}."
        if lucky := sum(cell.p_value < ALPHA and cell.ratio < 1 for cell in tested):
            real += f" {_count(lucky, 'gain')} would be, if tested alone."
    if losers := _marked(league, "!"):
        real += f" Significantly worse at some horizon: {_series(list(losers))}."
    if len(tested) < len(others):
        real += f" {_count(len(others) - len(tested), 'comparison')} could not be tested."
    return headline, real


def _now(league: League, latest: Mapping[str, pd.DataFrame]) -> str:
    target = league.target if league.target in latest else next(iter(latest))
    rows = latest[target]
    name = next(row.name for row in league.rows if (rows["forecaster"] == row.name).any())
    own = rows[rows["forecaster"] == name].sort_values("horizon").iloc[-1]
    others = rows.loc[rows["horizon"] == own["horizon"], "forecast"]
    start = f"From {own['origin']:%F}" + (
        "" if isnan(own["last"]) else f", with {target} at {price(own['last'])}"
    )
    interval = "" if isnan(own["q10"]) else f" (80% interval {price(own['q10'])} to {price(own['q90'])})"
    spread = f" All forecasts lie between {price(others.min())} and {price(others.max())}." * (
        len(others) > 1
    )
    return f"{start}, {name} forecasts {price(own['forecast'])} for {own['date']:%F}{interval}.{spread}"


def make_verdict(league: League, latest: Mapping[str, pd.DataFrame]) -> Verdict:
    base, now = "no change" if league.no_change else league.benchmark, _now(league, latest)
    ranked = [row for row in league.rows if not row.apart and not isnan(row.overall)]
    if len(league.rows) == 1:
        return Verdict("Nothing to compare", f"{league.benchmark} is the only forecaster.", "", now)
    if not any(map(len, league.samples)):
        return Verdict("Too little to tell", "No origin has an actual and all the forecasts yet.", "", now)
    if not ranked:
        return Verdict("Too little to tell", f"{league.benchmark} has no error to compare with.", "", now)
    headline, real = _real(league, base)
    return Verdict(headline, _best(league, ranked, base), real, now)
