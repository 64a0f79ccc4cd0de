"""The target `all` in studies of several markets or composed targets, and the overlap of forecasts."""

import numpy as np
import pandas as pd
import pytest

import backtest
from faulty import Average
from studies import BOOTSTRAPS, judged, study, walk

DAILY = pd.Series(
    60 * np.exp(np.random.default_rng(0).normal(0, 0.01, 900).cumsum()),
    pd.bdate_range("2015-01-01", periods=900),
)


def markets(spots, **tables):
    settings = study({"random_walk": {}, "a": Average()}, tables=tables)
    del settings["data"]
    return backtest.run(settings | {"markets": {name: {"spot": spot} for name, spot in spots.items()}})


def averages(targets, **settings):
    tables = {"targets": {name: {"of": "spot"} | table for name, table in targets.items()}}
    settings = {"targets": list(targets), "size": 5} | settings
    return backtest.run(study({"random_walk": {}, "a": Average()}, DAILY, tables, **settings))


def test_all_is_the_mean_of_the_markets_ratios_in_any_unit_and_over_every_origin():
    results = markets({"x": walk(90)[:70], "y": walk(90, 1)[25:]})
    table = results.metrics.query("forecaster == 'a' and horizon == 4").set_index(["metric", "target"])
    for metric in ("mse_ratio", "mae_ratio"):
        ratios = table.loc[table.index.get_level_values(0) == metric, "value"].droplevel(0)
        assert ratios["all"] == pytest.approx((ratios["x.spot"] + ratios["y.spot"]) / 2)
    assert table.reset_index().query("metric == 'mse' and target == 'all'")["n"].item() == 90 - 19 - 4

    in_cents = markets({"x": walk(90)[:70], "y": 100 * walk(90, 1)[25:]})
    for name, column in (("metrics", "value"), ("tests", "p_value")):
        one, other = (getattr(run, name).query("target == 'all'")[column] for run in (results, in_cents))
        np.testing.assert_allclose(one, other)
    assert results.tests.query("target == 'all'")["p_value"].notna().all()
    pd.testing.assert_frame_equal(results.verdict, in_cents.verdict)


def test_each_benchmark_weighs_the_markets_by_its_own_loss():
    evaluation = {"benchmarks": ["random_walk", "a"], "skip": [*BOOTSTRAPS, "html"]}
    results = markets({"x": walk(), "y": walk(seed=1)}, evaluation=evaluation)
    ratios = results.metrics.query("metric == 'mse_ratio' and benchmark == 'a' and horizon == 1")["value"]
    assert ratios.iloc[2] == pytest.approx(ratios.iloc[:2].mean())


@pytest.mark.parametrize(
    ("count", "options", "tested"), [(3, {}, 4), (4, {}, 1), (4, {"each_market": True}, 5)]
)
def test_with_many_markets_the_bootstraps_run_on_the_pooled_samples(count, options, tested):
    evaluation = {"losses": "squared", "skip": ["mcs", "mcs_max", "stepm", "reality_check", "html"]}
    spots = {f"m{k}": walk(40, k) for k in range(count)}
    results = markets(spots, evaluation=evaluation, tests={"spa": {"reps": 100} | options})
    rows = results.tests.query("test == 'spa' and horizon == 1").set_index("target")
    assert rows["p_value"].notna().sum() == tested and rows.at["all", "p_value"] > 0
    assert rows.loc[rows["p_value"].isna(), "note"].str.contains("each_market").all()


def test_horizons_of_different_steps_are_not_pooled():
    month, quarter = ({"average": step, "horizons": [1]} for step in ("month", "quarter"))
    twice = {"of": {"spot": 2}}
    results = averages({"m": month, "q": quarter, "q2": quarter | twice}, origin_day=15)
    pooled = [(sample.target, sample.targets) for sample in results.samples if sample.pooled]
    assert pooled == [("all_quarters", ("q", "q2"))]
    gains = results.verdict.query("forecaster == 'a' and loss == 'squared'").set_index("target")["gain"]
    assert gains["all"] == pytest.approx(gains[["m", "q", "q2"]].mean())


@pytest.mark.parametrize(
    ("average", "origin_day", "spans"),
    [("month", 15, [1, 2]), ("month", "last", [1, 1]), ("quarter", 15, [3, 6]), ("quarter", "last", [2, 5])],
)
def test_the_overlap_of_averages(average, origin_day, spans):
    results = averages({"mean": {"average": average, "horizons": [0, 1]}}, origin_day=origin_day)
    assert [sample.span for sample in results.samples] == spans


def test_one_that_lacks_a_market_is_compared_apart_on_the_rest():
    curve = pd.DataFrame({"F1": walk() * 1.01, "F2": walk() * 1.02, "F3": walk() * 1.03})
    settings = study({"random_walk": {}, "futures": {}, "a": Average()}, horizons=[1])
    del settings["data"]
    full = {"spot": walk(), "futures": {"path": curve, "calendar": "nymex-cl"}}
    results = backtest.run(settings | {"markets": {"x": full, "y": {"spot": walk(seed=1)}}})
    main, apart = (sample for sample in results.samples if sample.pooled)
    assert (main.forecasters, main.targets) == (("random_walk", "a"), ("x.spot", "y.spot"))
    assert (apart.forecasters, apart.targets, apart.apart) == (("futures",), ("x.spot",), True)
    ratios = results.metrics.query("metric == 'mse_ratio' and forecaster == 'futures'")["value"]
    assert ratios.iloc[0] == pytest.approx(ratios.iloc[-1])
    assert "lacks over a tenth" not in " ".join(results.record["cautions"])


def test_a_failure_in_one_market_costs_everyone_that_origin_there_alone():
    def flaky(history, request):
        if history.curve[-1, 0] == walk().iloc[40]:
            raise ValueError("not today")
        return [[history.curve[-5:, 0].mean()]]

    settings = study({"random_walk": {}, "flaky": flaky}, horizons=[1])
    del settings["data"]
    results = backtest.run(settings | {"markets": {"x": {"spot": walk()}, "y": {"spot": walk(seed=1)}}})
    assert [len(sample) for sample in results.samples] == [59, 60, 60]
    ratios = results.metrics.query("metric == 'mse_ratio'")["value"]
    assert ratios.iloc[2] == pytest.approx(ratios.iloc[:2].mean())
    assert "in x: ValueError: not today" in " ".join(results.record["cautions"])


def test_an_outside_series_with_a_gap_costs_the_others_no_origin():
    run = markets({"x": walk(), "y": walk(seed=1)})
    staff = run.forecasts.query("forecaster == 'a'").assign(forecaster="staff")
    joined = judged(run, staff[staff["origin"] != walk().index[40]])
    lengths = [[len(sample) for sample in one.samples if not sample.apart] for one in (run, joined)]
    assert lengths[0] == lengths[1]
    assert "staff lacks some of the origins" in " ".join(joined.record["cautions"])


def test_one_that_is_apart_at_one_horizon_is_apart_at_all():
    def gappy(history, request):
        if history.curve[-1, 0] in walk().iloc[40:46].to_numpy():
            raise ValueError("not today")
        return [[history.curve[-1, 0]] * 2]

    settings = study({"random_walk": {}, "gappy": gappy})
    del settings["data"]
    results = backtest.run(settings | {"markets": {"x": {"spot": walk()}}})
    # Six origins are a tenth of 60, and more than a tenth of 57.
    assert [len(sample) for sample in results.samples] == [60, 54, 57, 51]
