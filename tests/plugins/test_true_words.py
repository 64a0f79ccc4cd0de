"""The verdict's words against its table, and against the forecasts, on generated results."""

import re
from collections import Counter
from functools import cache

import numpy as np
import pandas as pd
import pytest

from backtest.study.study import open_study
from studies import forecast_table, judged

CASES = 60
LABELS = ("ant", "bee", "cat")
TARGETS = ("oil", "gas", "tin")


def generated(seed):
    """Forecasts of any skill, with short cells, exact benchmarks, wild errors, gaps and declined horizons."""
    random = np.random.default_rng(seed)
    labels = LABELS[: random.integers(1, 4)]
    skills = dict(zip(labels, random.choice([0, 0.05, 0.3, 0.9, -0.5], len(labels))))
    noises = dict(zip(labels, random.choice([0.02, 0.3, 1.5], len(labels))))
    flaws = dict(
        zip(
            labels, random.choice(["none", "wild", "gaps", "declines"], len(labels), p=[0.6, 0.1, 0.15, 0.15])
        )
    )
    horizons = sorted(random.choice([1, 2, 4, 12], random.integers(1, 4), replace=False))
    length = random.choice([11, 30, 150])
    tables = []
    for target in TARGETS[: random.integers(1, 4)]:
        prices = 200 + random.standard_t(3, length + 12).cumsum()
        for horizon in horizons:
            n = length if random.random() < 0.85 else 2
            last = prices[:n]
            actual = prices[horizon:][:n]
            move = actual - last
            forecasts = {"base": last if random.random() < 0.95 else actual}
            for label in labels:
                forecast = last + skills[label] * move + noises[label] * random.normal(size=n)
                if flaws[label] == "wild":
                    forecast[0] += 15
                if flaws[label] == "gaps":
                    forecast[1::2] = np.nan
                if flaws[label] != "declines" or horizon != horizons[-1] or len(horizons) == 1:
                    forecasts[label] = forecast
            tables.append(forecast_table(forecasts, actual, last, horizon, target))
    return pd.concat(tables).dropna(subset="forecast")


@cache
def only_the_league():
    offers = open_study({}).registry.offers
    names = [name for kind in ("metrics", "tests", "reports") for name in offers[kind]]
    return {
        "losses": ["squared"],
        "benchmarks": ["base"],
        "skip": [name for name in names if name != "league"],
    }


def cells_named(text, cells):
    """As a reader takes "tin; horizons 4 and 12 for oil and gas (too few origins)"."""
    named = set()
    for part in re.sub(r" \(.*?\)", "", text).split("; "):
        targets = re.findall("|".join(TARGETS), part) or TARGETS
        horizons = [int(number) for number in re.findall(r"\d+", part)]
        named |= {
            (target, horizon)
            for target, horizon in cells
            if target in targets and horizon in (horizons or [horizon])
        }
    return named


def gain_over(forecasts, label, cells):
    losses = forecasts.assign(loss=(forecasts["actual"] - forecasts["forecast"]) ** 2)
    wide = losses.pivot(index=["target", "horizon", "origin"], columns="forecaster", values="loss")
    totals = wide[[label, "base"]].dropna().groupby(["target", "horizon"]).sum().loc[sorted(cells)]
    return 1 - (totals[label] / totals["base"]).mean()


def share(words):
    return 0 if words.startswith("under") else float(words.replace(",", "").rstrip("%")) / 100


SIZE = r"((?:under )?[\d,.]+%)"


def check_what_is_left_out(forecasts, league, words, seen):
    """A reader who leaves out just what the words name arrives at each gain."""
    cells = set(zip(forecasts["target"], forecasts["horizon"]))
    stated = re.search(r"No gain or finding here counts (.*)\.", words)
    left_out = cells_named(stated[1], cells) if stated else set()
    assert bool(left_out) == ("(leaving out" in words.splitlines()[0])
    assert not (left_out and re.search(r"on average over the horizons[.:]", words))
    seen["left out"] += bool(left_out)
    for label, row in league.drop("base").query("n > 0").iterrows():
        its_own = re.search(
            rf"{label} was (?:under )?\S+% \w+ than base \([^()]*\)\. That leaves out (.*?\))\.", words
        )
        seen["left out of one"] += bool(its_own)
        counted = cells - (cells_named(its_own[1], cells) if its_own else left_out)
        assert gain_over(forecasts, label, counted) == pytest.approx(row["gain"])
    averaged = re.search(r"(?:on average over|counting only) horizons? ([\d, and]+)", words)
    if averaged:
        assert {int(number) for number in re.findall(r"\d+", averaged[1])} == {
            horizon for _, horizon in cells - left_out
        }


def check_the_claims(league, words, seen):
    headline = words.splitlines()[0]
    challengers = league.drop("base").query("n > 0")
    ranked = challengers[~challengers["apart"]]
    judged_together = ranked if len(ranked) else challengers
    winners = ranked.index[ranked["finding"] == "better"]
    if re.search(r" beats? base", headline):
        assert winners.empty == ("where it has" in headline or "where they have" in headline)
        seen["winner"] += 1
        assert all(
            league.at[label, "finding"] == "better" for label in LABELS if label in headline.split(". ")[-1]
        )
    else:
        assert winners.empty
    if re.search("Nothing gains usefully|nothing useful", headline):
        seen["denial"] += 1
        denied = judged_together if "over the whole sample" in headline else challengers
        assert denied["finding"].isin(["worse", "no_useful_gain"]).all()
    if headline.startswith("Undecided"):
        seen["undecided"] += 1
        assert (judged_together["finding"] == "undecided").any()
    if headline.startswith("Too little"):
        assert judged_together["p_value"].isna().all()
    if re.search("Nothing had a lower|nothing did better", words):
        assert ((ranked if "over the whole sample" in words else challengers)["gain"] <= 0).all()
    for limit, label, size in re.findall(
        rf"(every forecast, )?(\w+) had the lowest [^:]*: {SIZE} below", words
    ):
        assert label == (ranked if limit else challengers)["gain"].idxmax()
        assert share(size) == pytest.approx(league.at[label, "gain"], abs=0.0051)
    losers = re.search(r"Worse beyond luck: (.*?)\.", words)
    named_losers = re.findall("|".join(LABELS), losers[1]) if losers else []
    assert named_losers == ranked.index[ranked["finding"] == "worse"].tolist()


def check_the_intervals(league, shown, words, seen):
    for label, first, first_side, second, side in re.findall(
        rf"(\w+) is between {SIZE}( worse)? and {SIZE} (better|worse)", words
    ):
        sign = 1 if side == "better" else -1
        ends = sorted([share(first) * (-1 if first_side else sign), share(second) * sign])
        assert ends == pytest.approx(league.loc[label, ["low", "high"]].tolist(), abs=0.0051)
        assert league.at[label, "high"] < 1 and ends[1] - ends[0] < 1.01
    for label, text in shown["90% interval"].items():
        seen["too wide"] += text == "too wide to show"
        if re.search("% to ", text):
            assert league.at[label, "high"] < 1 and league.at[label, "high"] - league.at[label, "low"] <= 1


def check_who_beats_whom(league, shown, seen):
    for label, text in shown.get("surely beaten by", pd.Series("", shown.index)).items():
        outright = re.findall(r"\b(?:base|ant|bee|cat)\b(?! \(in part)", text)
        if league.at[label, "n"] and "others" not in text:
            assert bool(outright) != league.at[label, "in_set"]
        for winner in outright:
            seen["beaten"] += 1
            if not league.at[label, "apart"]:
                assert league.at[winner, "gain"] > league.at[label, "gain"]


def test_the_words_are_true_of_the_table_and_of_the_forecasts():
    seen = Counter()
    for seed in range(CASES):
        forecasts = generated(seed)
        results = judged(forecasts, evaluation=only_the_league())
        assert not results.failures, seed
        league = results.league()
        words = results.summary[0].note
        shown = pd.DataFrame(results.summary[0].columns)
        shown = shown.set_index(shown["forecaster"].str.removesuffix(" (incomplete)"))
        print(seed, words, league, sep="\n")  # pytest shows it on a failure
        assert not re.search(r"\b(nan|inf)\b", words)
        if league.drop("base")["n"].any():
            check_what_is_left_out(forecasts, league, words, seen)
        check_the_claims(league, words, seen)
        check_the_intervals(league, shown, words, seen)
        check_who_beats_whom(league, shown, seen)
    assert len(seen) == 7 and min(seen.values()) >= 3, seen
