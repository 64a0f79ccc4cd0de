"""What a round says about each target, in the words that the page, the workbook and the terminal share."""

from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from math import isnan
from typing import Any

import numpy as np
import pandas as pd

from backtest import Outlook
from backtest_plugins.intervals import Coverage
from backtest_plugins.reports.wording import count, listed, percent, price, sentences

_FINDINGS = {
    "better": "which is more than luck",
    "worse": "which is more than bad luck",
    "undecided": "which may be luck",
    "no_useful_gain": "so it has no edge worth having",
}
_FEWEST_OUTCOMES = 10
"""With fewer, a share of outcomes says nothing."""


@dataclass(frozen=True, eq=False)
class TargetOutlook:
    name: str
    title: str
    unit: str
    latest: str
    """The latest price, in a sentence."""
    forecasts: pd.DataFrame
    """The chosen forecaster's rows of `outlook.csv`, with the `change` since the last round."""
    table: pd.DataFrame
    """As it is shown: all text."""
    notes: str
    """How to read the table."""
    record: str
    """How the forecaster has done."""


def _day(day: pd.Timestamp) -> str:
    return f"{day.day} {day:%B %Y}"


def _age(days: int) -> str:
    if days < 90:
        return count(days, "day")
    return count(round(days / 30.4), "month") if days < 730 else f"over {int(days / 365.25)} years"


def prices_line(outlook: Outlook) -> str:
    days = outlook.prices["date"]
    if days.nunique() == 1:
        return f"Prices of {_day(days.min())}"
    return f"Prices of {_day(days.min())} to {_day(days.max())}"


def old_prices_warning(outlook: Outlook) -> str:
    old = outlook.prices[outlook.prices["old"]]
    if old.empty:
        return ""
    subject = "These prices"
    if len(old) < len(outlook.prices):
        subject = f"The prices of {listed(old['target'].tolist(), 3)}"
    up_to = "up to " if old["age"].nunique() > 1 else ""
    return f"{subject} are {up_to}{_age(old['age'].max())} old, so this is not today's outlook."


def _change(row: Any) -> str:
    """With as many decimals as the forecast."""
    if isnan(row.change):
        return "new"
    decimals = min(len(price(row.forecast).partition(".")[2]), 6)
    text = f"{row.change:+,.{decimals}f}"
    return text if text.strip("+-0.,") else text[1:]


def _chance(above: float, threshold: float, row: Any) -> str:
    if not isnan(above):
        if above < 0.01:
            return "under 1%"
        return "over 99%" if above > 0.99 else f"{above:.0%}"
    if threshold < row.q5:
        return "over 95%"
    return "under 5%" if threshold > row.q95 else "unknown"


def _table(outlook: Outlook, name: str, forecasts: pd.DataFrame, has_last_round: bool) -> pd.DataFrame:
    contracts = outlook.description.targets[name].deliveries
    probabilities = outlook.probabilities[outlook.probabilities["target"] == name]
    rows = []
    for row in forecasts.itertuples():
        cells = {"Period": f"{row.period} ({contracts[row.horizon]})" if contracts else row.period}
        cells["Forecast"] = price(row.forecast)
        cells["80% band"] = "none yet" if isnan(row.q10) else f"{price(row.q10)} to {price(row.q90)}"
        if has_last_round:
            cells["Change"] = _change(row)
        for chance in probabilities[probabilities["period"] == row.period].itertuples():
            cells[f"Above {chance.threshold:,.10g}"] = _chance(chance.above, chance.threshold, row)
        rows.append(cells)
    return pd.DataFrame(rows)


def _notes(outlook: Outlook, name: str, forecasts: pd.DataFrame, previous: pd.DataFrame) -> str:
    target = outlook.description.targets[name]
    if forecasts.empty:
        return f"{outlook.forecaster} made no forecast in this round."
    changes = "No earlier round is published."
    if len(previous):
        changes = f"The change is from the round of {_day(previous['prices_of'].iloc[0])}."
    is_average = target.kind == "average"
    means = ""
    if outlook.description.aggregate == "mean" and not is_average:
        is_average = True
        means = f"Each forecast is of the average over the {target.step} that ends on its day."
    chances = ""
    if (outlook.probabilities["target"] == name).any():
        value = f"the {target.step}'s average" if is_average else "the price on that day"
        chances = f"The chances are of {value} being above the level, not of touching it on the way."
    lacking = len(set(target.horizons) - set(forecasts["horizon"]))
    left_out = ""
    if lacking:
        asked = count(len(target.horizons), "period")
        left_out = f"{outlook.forecaster} has no forecast for {lacking} of the {asked} asked for."
    return sentences(left_out, means, changes, chances)


def _against_benchmark(outlook: Outlook, name: str) -> str:
    run = outlook.description
    [benchmark] = run.evaluation.benchmarks
    verdict = outlook.backtest.verdict
    if benchmark == outlook.forecaster or verdict.empty:
        return ""
    period = "all"
    trained_until = run.forecasters[outlook.forecaster].trained_until
    if trained_until:
        period = "after_training"
        if run.periods[period].start != trained_until:  # its training covers all the prices
            return ""
    keys = verdict[["period", "target", "benchmark", "forecaster"]]
    rows = verdict[(keys == [period, name, benchmark, outlook.forecaster]).all(axis=1)].dropna(subset="gain")
    if rows.empty:
        return ""
    row = rows.iloc[0]
    rival = "the futures curve" if benchmark == run.curve else "assuming no change"
    if run.forecasters[benchmark].role == "last_close":
        rival += " from the last daily price"
    rounds = f"In {count(row['n'], 'backtested round')}"
    if trained_until:
        rounds += " since its training"
    if abs(row["gain"]) < 0.0005:
        return f"{rounds}, {outlook.forecaster} did as well as {rival}"
    finding = "too few rounds to tell from luck" if isnan(row["p_value"]) else _FINDINGS[row["finding"]]
    size = f"{percent(row['gain'])} {'smaller' if row['gain'] > 0 else 'larger'}"
    return (
        f"{rounds}, the squared errors of {outlook.forecaster} were {size} than those of {rival}, {finding}"
    )


def _share_held(outlook: Outlook, name: str) -> float | None:
    """Of the outcomes at all horizons, by the 80% band. Those that a model was trained on do not count."""
    trained_until = np.datetime64(
        outlook.description.forecasters[outlook.forecaster].trained_until or date.min
    )
    held = 0.0
    outcomes = 0
    for sample in outlook.backtest.samples:
        if sample.target != name:
            continue
        unseen = np.where(sample.origins[:, None] >= trained_until, sample.actual, np.nan)
        for score in Coverage().compute(replace(sample, actual=unseen)):
            if score.forecaster == outlook.forecaster and score.level == 0.8 and score.n:
                held += score.value * score.n
                outcomes += score.n
    return held / outcomes if outcomes >= _FEWEST_OUTCOMES else None


def _record(outlook: Outlook, name: str) -> str:
    comparison = _against_benchmark(outlook, name)
    share = _share_held(outlook, name)
    bands = "too few outcomes are known to say how often its bands held"
    if share is not None:
        bands = f"its 80% bands held {share:.0%} of outcomes"
    run = outlook.description
    # Across a roll, a calendar alone beats no change, so the curve's gain on that would show no skill.
    if outlook.forecaster == run.curve and (run.targets[name].rolls or not comparison):
        return f"This forecast is the futures curve itself; in the backtest, {bands}."
    if comparison:
        return f"{comparison}; {bands}."
    since = " since its training" if run.forecasters[outlook.forecaster].trained_until else ""
    return f"There is no record of {outlook.forecaster} against the futures curve{since}; {bands}."


@lru_cache(maxsize=1)  # the page, the workbook and the terminal each ask
def target_outlooks(outlook: Outlook) -> list[TargetOutlook]:
    chosen = outlook.forecasts[outlook.forecasts["forecaster"] == outlook.forecaster]
    chosen = chosen.merge(outlook.revisions[["target", "period", "change"]], how="left")
    outlooks = []
    for latest in outlook.prices.itertuples():
        name = latest.target
        target = outlook.description.targets[name]
        forecasts = chosen[chosen["target"] == name]
        previous = outlook.paths[(outlook.paths["target"] == name) & (outlook.paths["line"] == "previous")]
        latest_price = (
            "" if isnan(latest.price) else f"The price on {_day(latest.date)} was {price(latest.price)}."
        )
        outlooks.append(
            TargetOutlook(
                name=name,
                title=target.title if target.kind != "spread" else f"{name}: {target.title}",
                unit=target.unit,
                latest=latest_price,
                forecasts=forecasts,
                table=_table(outlook, name, forecasts, has_last_round=len(previous) > 0),
                notes=_notes(outlook, name, forecasts, previous),
                record=_record(outlook, name),
            )
        )
    return outlooks
