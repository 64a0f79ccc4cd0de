import numpy as np
import pandas as pd
import pytest
from scipy import stats

import backtest
from backtest import Metric, Test
from backtest.api.history import QUANTILES
from faulty import Average
from studies import QUICK, forecast_table, judged, study, walk

RANDOM = np.random.default_rng(1)
PRICES = 50 + RANDOM.normal(size=101).cumsum()
LAST, ACTUAL, NOISY = PRICES[:-1], PRICES[1:], PRICES[:-1] + RANDOM.normal(size=100)


def value(results, metric, forecaster, **where):
    rows = results.metrics.query("metric == @metric and forecaster == @forecaster")
    return rows.loc[(rows[list(where)] == pd.Series(where, dtype=object)).all(axis=1), "value"].item()


def test_metrics_by_hand():
    table = forecast_table({"base": [10, 12, 9, 9], "model": [11, 13, 9, 8]}, [12, 9, 9, 6], [10, 12, 9, 9])
    results, logs = judged(table), np.abs(np.log([12 / 11, 9 / 13, 1, 6 / 8]))
    for metric, expected in {
        "me": -5 / 4,
        "mse": 21 / 4,
        "rmse": 21**0.5 / 2,
        "mae": 7 / 4,
        "mse_ratio": 21 / 22,
        "mae_ratio": 7 / 8,
        "win_rate": 2.5 / 4,
        "direction": 2 / 3,
        "mme_under": (logs[0] ** 0.5 + logs[1:].sum()) / 4,
        "mme_over": (logs[0] + (logs[1:] ** 0.5).sum()) / 4,
    }.items():
        assert value(results, metric, "model") == pytest.approx(expected), metric
    assert np.isnan(value(results, "direction", "base"))
    on_logs = judged(table, evaluation=QUICK | {"scale": "log"})
    assert value(on_logs, "mae", "model") == pytest.approx(logs.mean())
    assert value(on_logs, "mme_over", "model") == pytest.approx(value(results, "mme_over", "model"))


def test_mase_is_scaled_by_the_bars_up_to_the_first_origin():
    results, early = backtest.run(study({"a": Average()}, horizons=[1])), walk()[:20]
    mae, repeated = value(results, "mae", "a"), early.shift() ** 2 / early.shift(2)
    assert value(results, "mase", "a") == pytest.approx(mae / early.diff().abs().mean())
    assert value(results, "mase_last_return", "a") == pytest.approx(mae / (early - repeated).abs().mean())


def test_all_averages_the_loss_over_targets():
    tables = [forecast_table({"a": k * LAST, "b": k * NOISY}, k * ACTUAL, target=f"F{k}") for k in (1, 2)]
    results = judged(pd.concat(tables))
    assert value(results, "mse", "b", target="all") == pytest.approx(2.5 * np.mean((ACTUAL - NOISY) ** 2))


def test_one_that_lacks_many_origins_is_compared_apart():
    few, many = (np.where(np.arange(100) < gaps, np.nan, NOISY) for gaps in (10, 11))
    results = judged(forecast_table({"base": LAST, "few": few, "many": many}, ACTUAL))
    assert results.metrics.query("metric == 'mse'")["n"].tolist() == [90, 90, 89]
    ratio = np.mean((ACTUAL - NOISY)[11:] ** 2) / np.mean((ACTUAL - LAST)[11:] ** 2)
    assert value(results, "mse_ratio", "many") == pytest.approx(ratio)
    assert "many lacks over a tenth" in " ".join(results.record["cautions"])
    assert "compared apart" in results.tests.query("test == 'dm' and forecaster == 'many'")["note"].iloc[0]


@pytest.mark.parametrize(("step", "span"), [(1, 4), (2, 2), (3, 2), (4, 1)])
def test_h_is_the_number_of_origins_that_a_forecast_spans(step, span):
    assert backtest.run(study({"a": Average()}, horizons=[4], step=step)).samples[0].span == span


def test_combinations_use_only_errors_that_were_known():
    table = forecast_table({"a": LAST, "b": NOISY, "c": LAST + 9}, ACTUAL, horizon=3)
    combinations = {"mean": {}, "median": {}, "inverse_mse": {"of": ["a", "b"], "min_errors": 5}}
    made = judged(table, combinations=combinations).forecasts.pivot(
        index="origin", columns="forecaster", values="forecast"
    )
    np.testing.assert_allclose(made["mean"], made[["a", "b", "c"]].mean(axis=1))
    np.testing.assert_allclose(made["median"], made[["a", "b", "c"]].median(axis=1))
    weights = (1 / (made[["a", "b"]].sub(ACTUAL, axis=0) ** 2).expanding(5).mean().shift(3)).fillna(1)
    np.testing.assert_allclose(
        made["inverse_mse"], (weights * made[["a", "b"]]).sum(axis=1) / weights.sum(axis=1)
    )


def test_intervals_come_from_known_errors_and_cover_as_stated():
    prices = walk(2002).to_numpy()
    results = judged(forecast_table({"a": prices[:-2]}, prices[2:], horizon=2))
    wide = results.quantiles.pivot(index="origin", columns="quantile", values="value")
    assert len(wide) == 2000 - 21
    np.testing.assert_allclose(
        wide.iloc[-1], prices[-3] * np.quantile((prices[2:] / prices[:-2])[:-2], wide.columns)
    )
    for level in (0.5, 0.8, 0.9):
        assert value(results, "coverage", "a", level=level) == pytest.approx(level, abs=0.03)
    miss = prices[23:] - wide[0.9].to_numpy()
    assert value(results, "pinball", "a", level=0.9) == pytest.approx(np.mean(miss * (0.9 - (miss < 0))))


@pytest.mark.parametrize(
    ("forecasts", "actual", "horizon", "reason"),
    [
        ({"a": LAST, "b": LAST * (1 + 2e-16)}, ACTUAL, 1, "identical"),
        ({"a": LAST, "b": ACTUAL}, ACTUAL, 1, "no error at all"),
        ({"a": np.full(100, 5.0), "b": np.full(100, 5.1)}, np.full(100, 5.0), 1, "constant"),
        ({"a": NOISY}, ACTUAL, 1, "no other forecaster"),
        ({"a": LAST[:9], "b": NOISY[:9]}, ACTUAL[:9], 12, "too few origins"),
        ({"a": LAST[:9], "b": NOISY[:9]}, np.full(9, np.nan), 12, "no origin has an actual"),
    ],
)
def test_a_degenerate_case_gives_rows_with_a_reason(tmp_path, forecasts, actual, horizon, reason):
    last = np.append(actual[0], actual[:-1]) if horizon == 1 else None
    results = backtest.report(forecast_table(forecasts, actual, last, horizon), out=tmp_path, jobs=1)
    tests = results.tests
    assert not results.failures and tests["test"].nunique() == 18
    assert not (tests["p_value"] <= 0).any() and not tests["note"].str.startswith("failed").any()
    assert (tests.loc[tests["p_value"].isna(), "note"] != "").all()
    for test in ("dm", "fixed_smoothing_dm", "mcs"):
        assert tests.loc[tests["test"] == test, "note"].str.contains(reason).any()
    if reason != "no error at all":
        assert (
            tests.query("test in ['dm', 'gw_conditional', 'mcs', 'spa', 'clark_west']")["p_value"]
            .isna()
            .all()
        )


class Broken(Test):
    def compute(self, sample):
        raise RuntimeError("no luck")


class BrokenMetric(Metric):
    def compute(self, sample):
        return [0.5]


def test_a_plugin_that_raises_costs_only_its_own_rows():
    table = forecast_table({"a": LAST, "b": NOISY}, ACTUAL)
    results = judged(table, tests={"broken": Broken}, metrics={"odd": BrokenMetric()})
    assert results.tests.query("test == 'broken'")["note"].item() == "failed: RuntimeError: no luck"
    assert (
        np.isfinite(value(results, "mse", "b"))
        and "odd could not be computed" in results.record["cautions"][-2]
    )


def test_direction_on_mean_bars_is_measured_from_the_last_close():
    steps = np.random.default_rng(0).normal(0, 0.01, 3000)
    daily = pd.Series(60 * np.exp(steps.cumsum()), pd.bdate_range("2005-01-03", periods=3000))
    tables = study({"random_walk": {}, "latest": lambda history, request: [[1.0001 * history.closes[-1, 0]]]})
    tables["data"] = {"spot": daily, "frequency": "monthly", "aggregate": "mean"}
    tables["backtest"]["horizons"] = [1]
    tables["metrics"] = {"stale": {"use": "direction", "anchor": "last_bar"}}
    results = backtest.run(tables)
    [sample] = results.samples
    assert np.isnan([value(results, "direction", name) for name in ("last_close", "random_walk")]).all()
    assert value(results, "direction", "latest") == np.mean(sample.actual > sample.forecasts["last_close"])
    assert value(results, "stale", "last_close") > 0.65
    tests = results.tests.query("test in ['pesaran_timmermann', 'fisher_exact', 'fixed_smoothing_direction']")
    assert len(tests) == 9 and tests["p_value"].isna().all()


def test_the_known_days_of_an_average_give_no_direction():
    steps = np.random.default_rng(0).normal(0, 0.01, 1500)
    daily = pd.Series(60 * np.exp(steps.cumsum()), pd.bdate_range("2005-01-03", periods=1500))
    average = {"targets": {"month": {"of": "spot", "average": "month", "horizons": [0]}}}
    tables = study({"random_walk": {}, "a": Average()}, daily, average, targets=["month"], origin_day=20)
    results = backtest.run(tables)
    assert np.isnan(value(results, "direction", "random_walk"))
    assert value(results, "direction", "a") < 0.65


def with_quantiles(widths):
    table = forecast_table(dict.fromkeys(widths, LAST), ACTUAL)
    for level in QUANTILES:
        table[f"q{100 * level:.0f}"] = table["forecast"] + table["forecaster"].map(widths) * stats.norm.ppf(
            level
        )
    return table


def pinball(levels):
    above = (ACTUAL - LAST)[:, None] - stats.norm.ppf(levels)
    return np.mean(above * (np.array(levels) - (above < 0)), axis=1)


def test_pinball_is_a_loss_for_the_tests_and_the_verdict():
    evaluation = {"losses": ["pinball", "squared"], "skip": ["html"]}
    results = judged(with_quantiles({"wide": 4, "right": 1}), evaluation=evaluation)
    np.testing.assert_allclose(results.samples[0].loss("right", "pinball"), pinball(QUANTILES))
    tests = results.tests.query("loss == 'pinball'").set_index(["test", "forecaster"])
    assert tests.at[("dm", "right"), "statistic"] < -5 and tests.at[("mcs", "wide"), "p_value"] < 0.01
    assert results.verdict.query("forecaster == 'right'")["finding"].tolist() == ["better", "no_useful_gain"]


def test_pinball_is_on_the_levels_that_all_give_and_the_origins_that_have_them():
    table = with_quantiles({"right": 1, "staff": 1, "other": 2})
    staff = table["forecaster"] == "staff"
    table.loc[staff, ["q5", "q25", "q50", "q75", "q95"]] = np.nan
    table.loc[staff & (table.index % 100 >= 60), ["q10", "q90"]] = np.nan
    results = judged(table, evaluation=QUICK | {"losses": "pinball"})
    expected = np.where(np.arange(100) < 60, pinball([0.1, 0.9]), np.nan)
    np.testing.assert_allclose(results.samples[0].loss("right", "pinball"), expected)
    cautions = " ".join(results.record["cautions"])
    assert "that of q10, q90 alone" in cautions and "own quantiles for 60 of 100" in cautions

    table.loc[table["forecaster"] == "other", ["q10", "q90"]] = np.nan
    results = judged(table, evaluation={"losses": "pinball", "skip": ["html"]})
    assert results.verdict["n"].tolist() == [100, 0, 0]
    assert "leaves out staff, other" in " ".join(results.record["cautions"])
    assert results.tests.query("test == 'dm'")["note"].str.contains("needs quantiles").all()


def test_all_leaves_out_an_origin_at_which_any_target_lacks_its_actual():
    holed = np.where(np.arange(100) == 50, np.nan, ACTUAL)
    tables = [
        forecast_table({"a": LAST}, actual, target=f"F{k}") for k, actual in enumerate([ACTUAL, holed], 1)
    ]
    assert [len(sample) for sample in judged(pd.concat(tables)).samples] == [100, 99, 99]


def test_two_that_are_both_apart_meet_on_the_origins_that_they_share():
    early, late = np.where(np.arange(100) < 70, NOISY, np.nan), np.where(np.arange(100) >= 30, LAST, np.nan)
    table = forecast_table({"full": LAST, "early": early, "late": late}, ACTUAL)
    results = judged(table, evaluation=QUICK | {"benchmarks": "late"})
    ratio = np.sum((ACTUAL - NOISY)[30:70] ** 2) / np.sum((ACTUAL - LAST)[30:70] ** 2)
    assert value(results, "mse_ratio", "early") == pytest.approx(ratio)
    verdict = results.verdict.query("loss == 'squared'")
    assert verdict["n"].tolist() == [70, 40, 70] and verdict["gain"].iloc[1] == pytest.approx(1 - ratio)


def test_h_is_the_most_origins_that_any_irregular_forecast_spans():
    table = forecast_table({"a": LAST}, ACTUAL, horizon=4)
    assert judged(table[(table.index % 5 == 0) | table.index.isin([11, 12])]).samples[0].span == 3


def test_lost_origins_and_thin_samples_get_cautions():
    gap = np.where(np.arange(100) < 3, np.nan, NOISY)
    results = judged(forecast_table({"a": LAST, "b": gap}, ACTUAL, horizon=33))
    cautions = " ".join(results.record["cautions"])
    assert "Up to 3 origins" in cautions and "97 origins amount to about 2 separate" in cautions
    assert "n < 3h" in results.tests.query("test == 'dm'")["note"].iloc[0]


def test_an_expanding_window_and_the_log_scale_reach_the_sample():
    forecasters = {"random_walk": {}, "a": {"use": Average(), "window": "expanding"}}
    results = backtest.run(study(forecasters, tables={"evaluation": QUICK | {"scale": "log"}}, horizons=[1]))
    assert results.samples[0].expanding == {"a"}
    assert "rolling" in results.tests.query("test == 'gw_conditional'")["note"].iloc[0]
    scale = np.log(walk()[:20]).diff().abs().mean()
    assert value(results, "mase", "a") == pytest.approx(value(results, "mae", "a") / scale)
