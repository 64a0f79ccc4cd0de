"""A model that may have been trained on the prices cannot win on them."""

from datetime import date

import numpy as np
import pytest

import backtest
from studies import study, walk

PRICES = walk(300)
DAY = date(2018, 1, 5)  # an origin


class Memoriser(backtest.Forecaster):
    """Nearly right up to a day, and then a little off no change."""

    knows_until: date = DAY

    def forecast(self, history, request, fit):
        last = history.curve[-1, 0]
        if history.dates[-1] >= np.datetime64(self.knows_until):
            return 1.1 * last
        return 0.8 * PRICES.reindex(request.dates).fillna(last).to_numpy() + 0.2 * last


class Declaring(Memoriser):
    __backtest_trained_until__ = "2018-01-05"


def run(forecasters, out=None, **tables):
    settings = study({"random_walk": {}} | forecasters, PRICES, horizons=[1], engine={"isolate": False})
    return backtest.run(settings | tables, out=out, jobs=1)


def trained(day=DAY, knows_until=date.max):
    return {"use": Memoriser, "knows_until": knows_until, "engine": {"trained_until": day}}


def verdict(results, period="all"):
    return results.verdict.query("loss == 'squared' and period == @period").set_index("forecaster")


def test_without_a_training_date_it_wins_and_puts_the_benchmark_out():
    rows = verdict(run({"f": Memoriser(knows_until=date.max)}))
    assert rows.loc["f", "finding"] == "better" and not rows.loc["random_walk", "in_set"]


def test_with_one_neither_it_nor_its_combinations_win_but_after_that_day(tmp_path):
    combinations = {
        "mix": {"use": "mean", "of": ["f", "random_walk"]},
        "twice": {"use": "mean", "of": ["mix", "f"]},
    }
    ran = run({"f": trained()}, out=tmp_path, combinations=combinations)
    later = {"combinations": {"new": {"use": "mean", "of": ["f", "random_walk"]}}}
    for results in (ran, backtest.report(tmp_path, study=later)):
        whole = verdict(results).drop("random_walk")
        assert (whole["gain"] > 0.5).all() and set(whole["finding"]) == {"undecided"}
        assert whole["p_value"].isna().all() and verdict(results)["in_set"].all()
        after = verdict(results, "after_training").drop("random_walk")
        assert set(after["finding"]) == {"better"} and set(after["n"]) == {len(PRICES["2018-01-05":]) - 1}
        [caution] = results.description.cautions
        assert "f, mix, twice" in caution.cause and "up to 2018-01-05" in caution.cause
        assert "but may have been trained on these prices" in repr(results)
        assert "origins after the training, f was 96% better" in repr(results)


def test_a_class_declares_it_and_a_loss_still_counts():
    results = run({"f": Declaring})
    assert results.description.forecasters["f"].trained_until == DAY
    assert (
        verdict(results).loc["f", "finding"]
        == "worse"
        == verdict(results, "after_training").loc["f", "finding"]
    )


def test_nobody_is_worse_than_a_benchmark_with_hindsight():
    results = run({"f": trained()}, evaluation={"benchmarks": ["f"]})
    assert verdict(results).loc["random_walk", ["finding", "in_set"]].tolist() == ["undecided", True]
    assert verdict(results, "after_training").loc["random_walk", "finding"] == "worse"
    assert "Undecided: f may have been trained on these prices" in repr(results)


def test_a_model_trained_on_everything_does_not_cost_another_its_trial(tmp_path):
    alone = run({"f": trained(date(2030, 1, 1))}, out=tmp_path, evaluation={})
    assert not alone.failures and set(verdict(alone, "after_training")["n"]) == {0}
    assert "supply later prices" in alone.description.cautions[0].mend
    after = verdict(run({"f": trained(date(2030, 1, 1)), "older": trained()}), "after_training")
    assert after.loc[["f", "older"], "finding"].tolist() == ["undecided", "better"]


@pytest.mark.parametrize("day", ["2014-01-01", "2015-05-15"])
def test_a_date_before_every_origin_changes_nothing(day):
    results = run({"f": trained(day)})
    assert verdict(results).loc["f", "finding"] == "better" and not results.description.cautions


def test_a_report_applies_a_date_that_the_run_lacked_also_to_an_outside_series():
    ran = run({"f": Memoriser(knows_until=date.max)}, combinations={"mix": {"use": "mean"}})
    elsewhere = ran.forecasts.query("forecaster == 'f'")[["origin", "horizon", "forecast"]]
    tables = {label: {"engine": {"trained_until": DAY}} for label in ("f", "hub")}
    results = backtest.report(ran, elsewhere.assign(forecaster="hub"), study={"forecasters": tables}, jobs=1)
    assert set(verdict(results).loc[["f", "mix", "hub"], "finding"]) == {"undecided"}
    assert set(verdict(results, "after_training").loc[["f", "mix", "hub"], "finding"]) == {"better"}
