"""What a report says in words, and that it says what the tables hold."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Forecast, Forecaster
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.p_values import every_test
from backtest_plugins.reports.summary import summarise
from studies import INLINE, QUICK, forecast_table, judged, study, walk, write_study
from verdicts import with_roles

RANDOM = np.random.default_rng(2)
PRICES = 200 + RANDOM.normal(size=301).cumsum()
LAST, ACTUAL = PRICES[:-1], PRICES[1:]
INFORMED = (LAST + ACTUAL) / 2
NOISE = RANDOM.normal(size=(60, 300))


def results_of(forecasts, origins=300, horizon=1, target="spot", **tables):
    forecasts = {label: values[:origins] for label, values in ({"rw": LAST} | forecasts).items()}
    results = judged(forecast_table(forecasts, ACTUAL[:origins], LAST[:origins], horizon, target), **tables)
    return with_roles(results, rw="no_change", futures="curve")


def verdict(*arguments, **named):
    return results_of(*arguments, **named).summary[0].note


def rewritten(**row):
    """What is said when the verdict's row for `model` is this one."""
    results = results_of({"model": INFORMED})
    table = results.verdict.copy()
    table.loc[table["forecaster"] == "model", list(row)] = list(row.values())
    return summarise(replace(results, verdict=table))[0].note


def test_a_real_gain_and_a_real_loss_are_named():
    said = verdict({"informed": INFORMED, "biased": LAST + 2})
    assert said.startswith("informed beats no change.")
    assert "75% below no change" in said and "Worse beyond luck: biased." in said


def test_the_luckiest_of_many_is_no_winner():
    said = verdict({f"noise{n}": LAST + 1e-3 * noise for n, noise in enumerate(NOISE)})
    assert said.startswith("Nothing gains usefully on no change.")


def test_an_open_question_gets_its_interval_and_what_would_settle_it():
    said = rewritten(gain=0.1, low=-0.08, high=0.27, p_value=0.2, finding="undecided")
    assert said.startswith("Undecided: model is 10% ahead of no change")
    assert "between 8% worse and 27% better than no change (p = 0.200)" in said
    # The interval reaches 17.5% each way and must shrink to 10%: 1.75 squared times the 5.7 years.
    assert "about 18 years in place of 6, or 3 times as many independent markets" in said


def test_the_words_follow_the_table_and_not_the_forecasts():
    said = rewritten(gain=-0.3, low=-0.5, high=-0.1, p_value=0.99, finding="worse")
    assert said.startswith("Nothing gains usefully") and "between 10% and 50% worse" in said


def test_one_that_skips_origins_does_not_take_the_headline():
    said = verdict({"picky": np.where(np.arange(300) % 2, INFORMED, np.nan), "biased": LAST + 2})
    assert said.startswith("Nothing gains usefully")
    assert "On its 150 origins, picky was 75% better than no change" in said


@pytest.mark.parametrize(("origins", "horizon"), [(2, 1), (30, 12)])
def test_too_few_origins_give_no_verdict(origins, horizon):
    assert verdict({"informed": INFORMED}, origins, horizon).startswith("Too little to tell")


def test_the_signed_error_alone_gives_no_verdict():
    said = verdict({"informed": INFORMED}, evaluation=QUICK | {"losses": ["error"]})
    assert said.startswith("No verdict") and "75% below" in said


@pytest.mark.parametrize(("other", "answer"), [(0.1, "Yes: other."), (0.9, "No: any gain")])
def test_whether_anything_beats_futures(other, answer):
    said = verdict({"futures": INFORMED, "other": ACTUAL + other * (LAST - ACTUAL)})
    assert f"Does anything beat futures? {answer}" in said


@pytest.mark.parametrize(
    ("target", "benchmark", "warned"), [("F1", "rw", True), ("spot", "rw", False), ("F1", "futures", False)]
)
def test_the_roll_is_named_where_no_change_compares_two_contracts(target, benchmark, warned):
    said = verdict({"futures": INFORMED}, target=target, evaluation=QUICK | {"benchmarks": [benchmark]})
    assert ("two different contracts" in said) == warned


def test_roles_and_not_labels_decide_the_words():
    table = forecast_table(
        {"random_walk": LAST, "futures": INFORMED, "strip": LAST + 1}, ACTUAL, LAST, target="F1"
    )
    results = judged(table)
    said = results.summary[0].note
    assert (
        said.startswith("futures beats random_walk.") and "anything beat" not in said and "roll" not in said
    )
    said = with_roles(results, random_walk="no_change", strip="curve").summary[0].note
    assert said.startswith("futures beats no change.")
    assert "Does anything beat strip? Yes" in said and "Skill is a gain on strip." in said


def league_of(results):
    return pd.DataFrame(results.summary[0].columns).set_index("forecaster")


def test_the_league_says_who_beats_whom():
    """A steady rival beats `close`, which gains. Nobody beats `erratic` beyond luck, though it loses."""
    erratic = np.where(np.arange(300) == 10, ACTUAL + 22, ACTUAL)
    results = results_of({"best": INFORMED, "close": 0.4 * ACTUAL + 0.6 * LAST, "erratic": erratic})
    league = league_of(results)
    assert league.at["close", "gain"] == "+64.0%" and league.at["erratic", "gain"].startswith("-")
    beaten_by = {"best": "", "close": "best", "rw": "best and close", "erratic": ""}
    assert league["surely beaten by"].to_dict() == beaten_by
    assert "*" not in str(results)


def test_an_incomplete_winner_is_said_to_win_in_part():
    results = results_of({"picky": np.where(np.arange(300) % 2, INFORMED, np.nan)})
    assert results.summary[0].note.startswith("picky beats no change where it has forecasts.")
    assert league_of(results).at["rw", "surely beaten by"] == "picky (in part)"


@pytest.mark.parametrize(
    ("low", "high", "finding", "in_table", "in_words"),
    [
        (-2.52, 1.0, "undecided", "too wide to show", "too noisy to bound the gain of model"),
        (-0.9, 0.4, "undecided", "too wide to show", "too noisy to bound the gain of model"),
        (-0.02, 1.0, "better", "too wide to show", "by an uncertain amount"),
        (0.3, 1.0, "better", "at least +30%", "model is at least 30% better"),
        (-4.0, -0.2, "worse", "at most -20%", "model is at least 20% worse"),
        (-1.5, 0.02, "no_useful_gain", "at most +2%", "model is at most 2% better"),
        (-0.5, 0.4, "undecided", "-50% to +40%", "between 50% worse and 40% better"),
    ],
)
def test_an_end_that_says_nothing_is_not_printed(low, high, finding, in_table, in_words):
    results = results_of({"model": INFORMED})
    table = results.verdict.copy()
    figures = {"gain": (low + high) / 2, "low": low, "high": high, "finding": finding}
    table.loc[table["forecaster"] == "model", list(figures)] = list(figures.values())
    results = replace(results, verdict=table)
    [league] = summarise(results)
    assert league_of(replace(results, summary=[league])).at["model", "90% interval"] == in_table
    assert in_words in league.note and "100%" not in league.note
    [mark] = results.plot("gain").data
    assert np.isnan(mark.error_x.array).all() == (in_table == "too wide to show")


def test_a_horizon_with_too_few_origins_is_named_and_nothing_is_claimed_of_it():
    near = forecast_table({"rw": LAST, "model": LAST + 0.1}, ACTUAL, LAST)
    informed = (LAST[:10] + PRICES[12:22]) / 2
    far = forecast_table({"rw": LAST[:10], "model": informed}, PRICES[12:22], LAST[:10], horizon=12)
    results = judged(pd.concat([near, far]))
    headline, *answers = results.summary[0].note.splitlines()
    assert headline.endswith("(leaving out horizon 12).") and "counting only horizon 1." in answers[0]
    assert "What is left out? No gain or finding here counts horizon 12 (too few origins)." in answers
    assert league_of(results).at["model", "h=12"] == "(0.250)"


def test_of_a_plugins_verdict_nothing_is_said_but_its_rows():
    results = results_of({"model": INFORMED})
    foreign = pd.DataFrame(results.verdict.to_dict("list"))
    [league] = summarise(replace(results, verdict=foreign))
    assert league.note.startswith("model beats no change.") and "surely beaten by" not in league.columns


def test_a_declined_horizon_is_named_in_the_verdict_and_in_the_latest_forecasts():
    """Gasoline's curve ends after 18 months."""
    settings = {
        "data": {"dataset": "gasoline", "frequency": "monthly"},
        "backtest": {"targets": ["F1"], "horizons": [6, 24], "first_origin": "2012-11-30", "engine": INLINE},
        "forecasters": {"random_walk": {}, "futures": {}},
        "evaluation": QUICK,
    }
    results = backtest.run(settings)
    said = results.summary[0].note
    assert said.startswith("futures beats no change where it has forecasts.")
    assert "That leaves out 24 months ahead (no forecast by futures)." in said
    assert "futures forecasts" in said and "It has no forecast for 2025-10-31." in said
    assert league_of(results).at["futures (incomplete)", "h=24"] == "none"


@pytest.mark.parametrize("choice", ["random_walk", "last_return"])
def test_what_now_follows_the_studys_choice(choice):
    results = backtest.run(
        study({"random_walk": {}, "last_return": {}}) | {"outlook": {"forecaster": choice}}
    )
    assert f", {choice} forecasts" in results.summary[0].note
    assert results.plot("fan").data[-1].name == choice


def test_what_now_says_so_where_the_studys_choice_has_no_latest_forecast():
    stale = np.where(np.arange(300) < 299, INFORMED, np.nan)
    said = verdict({"staff": stale}, outlook={"forecaster": "staff"})
    assert "The study's choice, staff, has no latest forecast" in said and "rw forecasts" in said


def test_what_now_gives_a_path_from_the_true_day_of_an_unfinished_bar():
    data = {"dataset": "wti", "frequency": "monthly", "aggregate": "mean", "start": "2019-01-01"}
    plan = {"targets": ["F1"], "horizons": [1, 2, 3, 4, 5], "size": 24, "window": "rolling", "engine": INLINE}
    settings = {"data": data | {"end": "2022-03-10"}, "backtest": plan, "forecasters": {"futures": {}}}
    results = backtest.run(settings | {"evaluation": QUICK | {"benchmarks": ["futures"]}})
    said = next(line for line in results.summary[0].note.splitlines() if line.startswith("What now?"))
    label = re.search(r"(\w+) forecasts", said)[1]
    latest = results.forecasts[results.forecasts["forecaster"] == label].tail(5).set_index("horizon")
    for horizon in (1, 3, 5):
        assert "{forecast:.2f} for {date:%F}".format_map(latest.loc[horizon]) in said
    assert "dollars a barrel on 2022-03-10" in said and "2022-03-31" not in said
    assert "its price is a partial average" in said


class Banded(Forecaster):
    width: float

    def forecast(self, history, request, fit):
        points = np.full((1, len(request.horizons)), history.curve[-1, 0])
        normal = np.array([-1.645, -1.282, -0.674, 0, 0.674, 1.282, 1.645])
        spread = self.width * np.sqrt(request.horizons)[:, None] * normal
        return Forecast(points, points[..., None] * np.exp(spread))


@pytest.mark.parametrize(("width", "words"), [(0.003, "too narrow"), (0.03, None), (0.3, "too wide")])
def test_intervals_that_covered_badly_are_doubted_beside_the_band(width, words):
    results = backtest.run(study({"model": Banded(width=width)}, walk(200)))  # whose steps are 0.03
    for said in (results.summary[0].note, results.plot("fan").layout.title.subtitle.text):
        assert f"Its own 80% intervals have been {words}" in said if words else "have been" not in said


def test_the_terminal_opens_with_the_verdict_and_leaves_notes_to_the_page(cli, tmp_path):
    prices = walk(400)
    prices.index = pd.bdate_range("2015-01-01", periods=400, name="date")
    file = write_study(tmp_path)
    prices.to_csv(tmp_path / "spot.csv")
    file.write_text(file.read_text().replace("[data]", '[data]\nfrequency = "weekly"\naggregate = "mean"'))
    done = cli("run", file, "--jobs", 1)
    assert done.status == 0 and done.out.index("Which did best?") < done.out.index("h=4")
    assert "added as a benchmark" not in done.out + done.err and "needing no action" in done.out
    assert "added as a benchmark" in (tmp_path / "reports/study/report.html").read_text(encoding="utf-8")


def test_a_winner_with_fewer_origins_is_not_denied_by_the_headline():
    said = verdict({"late": np.where(np.arange(300) < 100, np.nan, INFORMED), "biased": LAST + 2})
    assert said.startswith("Nothing gains usefully on no change over the whole sample.")
    assert said.splitlines()[0].endswith("late beats no change where it has forecasts.")
    assert "late forecasts" in said and "no gain worth having over the whole sample" in said


def test_one_wild_forecast_is_named():
    said = verdict({"wild": np.where(np.arange(300) == 10, 10 * LAST, LAST + 2)})
    assert "Its forecast of 2010-03-12 alone makes up 100% of its loss" in said


def test_the_ratios_of_several_targets_weigh_them_as_the_gain_does():
    large = forecast_table({"rw": 10 * LAST, "model": 10 * (LAST + 0.5)}, 10 * ACTUAL, 10 * LAST, target="F1")
    small = forecast_table({"rw": LAST, "model": INFORMED}, ACTUAL, LAST, target="F2")
    row = judged(pd.concat([large, small])).league().loc["model"]
    assert row["gain"] > 0 and row["h=1"] == pytest.approx(1 - row["gain"])


@pytest.mark.parametrize(("day", "months"), [("2013-11-28", 10), ("2013-11-29", 11), ("2013-11-30", 11)])
def test_a_period_that_ends_on_a_months_last_weekday_includes_that_month(day, months):
    periods = {"until": {"end": day}, "after": {"exclude": [["2013-01-01", day]]}}
    tables = {
        "data": {"spot": pd.Series(PRICES[:37], pd.date_range("2012-01-31", periods=37, freq="ME"))},
        "backtest": {"targets": ["spot"], "horizons": [1], "first_origin": "2013-01-01"},
        "forecasters": {"random_walk": {}},
        "evaluation": {"periods": periods, "losses": ["squared"]},
    }
    origins = backtest.run(tables, jobs=1).verdict.set_index("period")["n"]
    assert origins.to_dict() == {"all": 24, "until": months, "after": 24 - months}


def test_an_installed_test_is_known_however_the_study_names_its_class():
    named = {"by_name": {"use": "dm"}, "by_class": {"use": "backtest_plugins.significance.pairs:Dm"}}
    page = every_test(RunIndex(results_of({"model": INFORMED}, origins=60, horizon=12, tests=named)))
    for label in named:
        rows = [row for row in page["rows"]["0,0"] if page["names"][row[0]] == label]
        assert {row[5] for row in rows} == {"muted"}
