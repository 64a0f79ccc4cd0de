"""The verdict's table, and the inference behind it."""

from dataclasses import astuple, replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import backtest
import verdict_calibration as simulation
from backtest import InputError
from backtest_plugins.verdict import Losses, judge, origins_to_settle
from backtest_plugins.verdict.inference import Transforms, step_down
from backtest_plugins.verdict.pooling import loss_shares
from studies import QUICK, forecast_table, judged
from verdicts import with_roles

RANDOM = np.random.default_rng(0)
SIGNAL, REST, NOISE = RANDOM.normal(size=(3, 300))
ACTUAL, FLAT = 50 + SIGNAL + REST, np.full(300, 50.0)
FORECASTS = {"base": FLAT, "good": 50 + SIGNAL, "bad": 50 + 2 * NOISE, "timid": 50 + NOISE / 50}
DAY = np.timedelta64(1, "D")


def verdict(table, keys="forecaster", **evaluation):
    settings = {"losses": "squared", "skip": [*QUICK["skip"], "league"]} | evaluation
    results = judged(table, evaluation=settings)
    assert not results.failures
    return results.verdict.set_index(keys)


def cell(*columns, span=1):
    days = np.datetime64("2000-01-01") + np.arange(len(columns[0])) * DAY
    return Losses(days, days + span * DAY, np.column_stack(columns))


def test_the_four_findings():
    table = verdict(forecast_table(FORECASTS | {"half": 50 + (SIGNAL + NOISE) / 1.1}, ACTUAL))
    assert list(table.reset_index().columns[1:]) == [
        "period", "target", "loss", "benchmark", "gain", "low", "high", "p_value", "in_set", "n", "finding",
    ]  # fmt: skip
    assert table["finding"].tolist() == ["no_useful_gain", "better", "worse", "no_useful_gain", "undecided"]
    assert table.index[table["in_set"]].tolist() == ["good"]
    assert table.at["good", "gain"] == pytest.approx(1 - np.sum(REST**2) / np.sum((SIGNAL + REST) ** 2))
    assert table.at["good", "low"] < 0.5 < table.at["good", "high"] and (table["n"] == 300).all()


def test_one_comparison_by_its_definition():
    base, own = (SIGNAL + REST) ** 2, (0.9 * SIGNAL + REST + NOISE / 3) ** 2
    terms, times = 17, np.arange(1, 301)
    cosines = np.array([np.sqrt(2) * np.cos(np.pi * j * (times - 0.5) / 300) for j in range(1, terms + 1)])

    def t(gain, margin, allowance=1.04):
        series = ((1 - gain) * base - own) / base.sum()
        return (series.sum() - margin) / np.sqrt(allowance * np.mean((cosines @ series) ** 2))

    error = (1 - own.sum() / base.sum()) / t(0, 0)
    found, margin = judge([cell(base, own)], 0)[1], 0.15 / 300 / (1 + 2 * (300 * error) ** 2)
    assert found.p_value == pytest.approx(stats.t.sf(t(0, margin), terms))
    ends = [t(found.low + margin, 0), t(found.high - margin, 0)]
    assert ends == pytest.approx(stats.t.ppf([0.95, 0.05], terms))
    absolute = judge([cell(base, own)], 0, "absolute")[1]
    assert absolute.p_value == pytest.approx(stats.t.sf(t(0, margin, 1.2), terms), rel=1e-3)


def test_the_step_down_is_sidaks_for_unrelated_series_and_nothing_for_copies():
    p_values = np.array([0.3, 0.02, 0.05])
    unrelated = np.eye(3, 200, 1)
    assert step_down(p_values, unrelated, 0) == pytest.approx([0.3, 1 - 0.98**3, 1 - 0.95**2], abs=0.012)
    assert step_down(p_values, unrelated[[0, 0, 0]], 0) == pytest.approx(p_values, abs=0.008)


def test_the_step_down_never_puts_a_weaker_result_first():
    assert step_down(np.array([0.04, 0.05]), np.eye(2, 200, 1), 0) == pytest.approx([0.078, 0.078], abs=0.01)


def test_the_set_drops_a_winner_that_another_beats():
    found = judge([cell(*((share * SIGNAL + REST) ** 2 for share in (1, 0.6, 0)))], 0)
    assert [(one.finding, one.in_set) for one in found[1:]] == [("better", False), ("better", True)]


def test_the_set_never_contradicts_a_finding():
    for seed in range(60):
        errors = (
            REST + np.random.default_rng(seed).normal(size=(9, 300)) * np.linspace(0.85, 1.15, 9)[:, None]
        )
        found = judge([cell(*errors**2)], 4)
        assert not any(one.in_set for one in found if one.finding == "worse")
        assert not (found[4].in_set and any(one.finding == "better" for one in found))


def test_a_market_that_starts_late_is_no_swing_in_the_gain():
    base = 1 + REST / 100
    early, late = cell(base, 0.8 + NOISE / 100), cell(base, 0.8 + SIGNAL / 100)
    found = judge([early, late.at(np.arange(300) >= 200)], 0)[1]
    assert found.p_value < 1e-8 and 0.19 < found.low < 0.2 < found.high < 0.21


def test_the_table_knows_the_overlap_and_the_loss():
    forecasts = {"base": FLAT, "a": 50 + SIGNAL / 2 + NOISE / 2}
    found = verdict(forecast_table(forecasts, ACTUAL, horizon=30), losses="absolute").loc["a"]
    direct = judge([cell(*(np.abs(ACTUAL - one) for one in forecasts.values()), span=30)], 0, "absolute")[1]
    assert found[["low", "high", "p_value"]].tolist() == pytest.approx(astuple(direct)[1:4])


def test_the_luckiest_of_a_grid_of_fifty_is_no_winner():
    losses = (REST + np.random.default_rng(5).normal(size=(51, 300))) ** 2
    losses = np.roll(losses, -np.argsort(losses.sum(axis=1))[30], axis=0)  # a middling benchmark
    alone = [judge([cell(losses[0], own)], 0)[1].finding for own in losses[1:]]
    assert "better" in alone and "better" not in [one.finding for one in judge([cell(*losses)], 0)]


def test_copies_of_a_market_add_no_evidence():
    one = cell((SIGNAL + REST) ** 2, (0.9 * SIGNAL + REST + NOISE / 3) ** 2)
    copies = [replace(one, values=one.values * unit) for unit in (1, 100, 1e-4)]
    assert astuple(judge(copies, 0)[1]) == pytest.approx(astuple(judge([one], 0)[1]))


def test_the_gain_is_the_mean_over_horizons_and_targets():
    parts = [
        forecast_table(
            {"base": FLAT[:n], "a": 50 + share * SIGNAL[horizon:][:n]},
            ACTUAL[horizon:][:n],
            None,
            horizon,
            target,
        )
        for target, horizon, share, n in (("F1", 1, 1, 299), ("F1", 4, 0.2, 290), ("F2", 1, -1, 100))
    ]
    table = pd.concat(parts)
    losses = ((table["actual"] - table["forecast"]) ** 2).groupby(
        [table[key] for key in table.columns[[0, 1, 3]]]
    )
    gains = 1 - losses.mean()["a"] / losses.mean()["base"]
    found = verdict(table, ["forecaster", "target"]).loc["a", "gain"]
    assert found.to_dict() == pytest.approx(
        {"all": gains.mean(), "F1": gains["F1"].mean(), "F2": gains["F2", 1]}
    )


def test_the_curve_is_a_benchmark_of_the_verdict_alone():
    results = judged(forecast_table({"base": FLAT, "futures": 50 + SIGNAL, "a": 50 + SIGNAL / 2}, ACTUAL))
    results = with_roles(results, futures="curve")
    found = results.verdict.query("forecaster == 'a' and loss == 'squared'")
    assert dict(zip(found["benchmark"], found["finding"])) == {"base": "better", "futures": "worse"}
    assert set(results.metrics["benchmark"].dropna()) == set(results.tests["benchmark"].dropna()) == {"base"}


def test_a_period_is_judged_as_a_study_of_its_origins_would_be():
    table = forecast_table(FORECASTS, ACTUAL, horizon=3)
    periods = {
        "middle": {"start": date(2011, 1, 7), "end": "2014-01-03"},
        "holed": {"exclude": [["2011-01-07", "2011-12-30"]]},
        "never": {"end": "1990-01-01"},
    }
    found = verdict(table, ["period", "forecaster"], periods=periods)
    inside = {
        "all": table["origin"].notna(),
        "middle": table["origin"].between("2011-01-07", "2014-01-03"),
        "holed": ~table["origin"].between("2011-01-07", "2011-12-30"),
    }
    for name, rows in inside.items():
        pd.testing.assert_frame_equal(found.loc[name], verdict(table[rows]).drop(columns="period"))
    assert (found.loc["never", "n"] == 0).all() and (found.loc["never", "finding"] == "undecided").all()


def test_periods_come_back_from_a_stored_run_and_an_empty_one_gets_a_caution(tmp_path):
    evaluation = QUICK | {
        "periods": {"early": {"end": date(2012, 1, 1)}, "late": {"start": date(2030, 1, 1)}}
    }
    first = backtest.report(forecast_table(FORECASTS, ACTUAL), study={"evaluation": evaluation}, out=tmp_path)
    assert "The period late holds no origin" in " ".join(first.record["cautions"])
    pd.testing.assert_frame_equal(backtest.report(tmp_path).verdict, first.verdict)


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        ({"all": {"end": "2012-01-01"}}, "whole sample"),
        ({"x": {}}, "needs start, end or exclude"),
        ({"x": {"start": "2013-01-01", "end": "2012-01-01"}}, "earlier day first"),
        ({"x": {"exclude": ["2013-01-01", "2014-01-01"]}}, "list of first and last days"),
        ({"x": {"start": 2014}}, "2014-01-01"),
        ({"x": {"start": 0}}, "2014-01-01"),
    ],
)
def test_a_bad_period_is_refused(periods, message):
    with pytest.raises(InputError, match=message):
        verdict(forecast_table(FORECASTS, ACTUAL), periods=periods)


def test_one_that_skips_the_hard_market_gains_nothing_by_it():
    easy = forecast_table({"base": FLAT, "full": 50 + SIGNAL / 2, "picky": 50 + SIGNAL}, ACTUAL, target="F1")
    hard = forecast_table({"base": FLAT, "full": FLAT}, ACTUAL, target="F2")
    results = judged(pd.concat([easy, hard]))
    found = results.verdict.query("loss == 'squared'").set_index(["target", "forecaster"])
    assert found.at[("all", "picky"), "gain"] == found.at[("F1", "picky"), "gain"]
    assert found.at[("all", "full"), "in_set"] and not found.at[("F1", "full"), "in_set"]
    assert found.at[("F2", "picky"), "n"] == 0 and not found.at[("F2", "picky"), "in_set"]
    assert results.league("all").query("apart").index.tolist() == ["picky"]
    assert not results.league("F1")["apart"].any()


def test_an_irregular_series_is_judged_on_its_own_origins():
    made = np.random.default_rng(1).random(300) < 0.3
    staff = np.where(made, 50 + SIGNAL, np.nan)
    together = verdict(
        forecast_table({"base": FLAT, "bad": FORECASTS["bad"], "staff": staff}, ACTUAL, None, 4)
    )
    table = forecast_table({"base": FLAT, "staff": staff}, ACTUAL, None, 4)
    alone = verdict(table[np.tile(made, 2)])
    columns = ["gain", "low", "high", "n"]
    assert together.loc["staff", columns].tolist() == pytest.approx(alone.loc["staff", columns].tolist())
    assert together["n"].tolist() == [300, 300, made.sum()]
    assert together.at["staff", "finding"] == "better" and together.at["base", "in_set"]


@pytest.mark.parametrize(("n", "span", "tested"), [(35, 12, False), (36, 12, True), (2, 1, False)])
def test_under_three_separate_periods_decide_nothing(n, span, tested):
    found = judge([cell(1 + SIGNAL[:n] ** 2, REST[:n] ** 2 / 100, span=span)], 0)[1]
    assert found.gain > 0.9 and found.in_set and np.isnan(found.p_value) != tested


def test_a_short_series_is_not_tested_though_the_benchmarks_is_long():
    short = np.where(np.arange(300) < 30, REST**2 / 100, np.nan)
    _, complete, incomplete = judge([cell(1 + SIGNAL**2, REST**2 / 100, short, span=12)], 0)
    assert complete.finding == "better" and not incomplete.tested and incomplete.gain > 0.9


def test_a_sparse_series_is_not_tested_where_the_benchmarks_is_too_short():
    sparse = np.where(np.arange(35) % 11 == 0, 0.01, np.nan)
    losses = cell(1 + SIGNAL[:35] ** 2, sparse, span=12)
    losses = replace(losses, dates=np.where(np.isnan(sparse), losses.dates, losses.origins + DAY))
    assert judge([losses.shared_by(1, 0)], 0)[1].tested
    assert not judge([losses], 0)[1].tested


@pytest.mark.parametrize(("n", "span", "terms"), [(300, 1, 17), (300, 6, 15), (3000, 30, 22), (300, 30, 5)])
def test_the_degrees_of_freedom_are_the_least_of_the_manuals_three_bounds(n, span, terms):
    """0.4 n^(2/3) decides the first case, 2.2 sqrt(n / span) the next two, and n / (2 span) the last."""
    losses = np.random.default_rng(0).exponential(size=(2, n))
    transforms = Transforms.of(loss_shares([cell(*losses, span=span)], 0, 0), "squared")
    assert transforms.degrees == pytest.approx(terms)


def test_a_market_that_starts_late_costs_degrees_of_freedom():
    """Satterthwaite's, from the eigenvalues of the transforms' covariance, which a simulation estimates."""
    noise = np.random.default_rng(0).normal(size=(300, 20_000))
    shares = loss_shares([cell(np.ones(300)), cell(np.ones(300)).at(np.arange(300) >= 270)], 0, 0)
    transforms = Transforms.of(replace(shares, shares=np.sqrt(shares.weights)[:, None] * noise), "squared")
    variances = (transforms.values[:, 1:] ** 2).sum(axis=1)
    assert transforms.degrees == pytest.approx(2 * variances.mean() ** 2 / variances.var(), rel=0.05)
    assert transforms.degrees < 10


def test_the_sign_test_halves_the_p_value_for_each_stretch():
    base = np.where(np.arange(140) == 70, 5000, 1 + REST[:140] ** 2)
    found = judge([cell(base, base / 4, span=14)], 0)[1]
    assert found.p_value == pytest.approx(0.5**10)


def test_no_interval_allows_a_gain_above_the_whole_loss():
    one_miss = np.where(np.arange(140) == 70, 50, 0.01)
    found = judge([cell(1 + REST[:140] ** 2, one_miss)], 0)[1]
    assert found.gain < 0.9 and found.high == 1


def test_an_error_of_rounding_is_no_loss_but_a_wide_band_around_an_exact_forecast_is():
    table = forecast_table({"base": ACTUAL * (1 + 4e-16), "exact": ACTUAL}, ACTUAL)
    assert verdict(table)["gain"].isna().all()
    widths = np.where(table["forecaster"] == "base", 2, 1)
    table = table.assign(q10=table["actual"] - widths, q90=table["actual"] + widths)
    assert verdict(table, losses="pinball").at["exact", "gain"] == pytest.approx(0.5)


def test_a_handful_of_origins_or_an_exploding_rival_does_not_swamp_the_verdict():
    base, good = (SIGNAL + REST) ** 2, REST**2
    plain = judge([cell(base, good)], 0)[1]
    assert judge([cell(base, good), cell([1e-6, 1e-6], [1.0, 1.0])], 0)[1] == plain
    found = judge([cell(base, good, np.where(np.arange(300) == 9, np.inf, base))], 0)
    assert found[1].finding == "better" and found[2].gain < -1e9 and found[2].finding == "undecided"


def test_a_large_and_steady_gain_is_found_among_shocks_and_one_lucky_shock_is_not():
    base = np.where(np.arange(140) == 70, 5000, (SIGNAL + REST)[:140] ** 2)
    lucky = np.where(np.arange(140) == 70, 0, (NOISE + REST)[:140] ** 2)
    found = judge([cell(base, base / 4, lucky, 4 * base, 0.9 * base, span=14)], 0)
    assert [one.finding for one in found[1:4]] == ["better", "undecided", "worse"]
    assert found[4].p_value > 0.05


def test_rounding_is_no_gain():
    table = verdict(forecast_table({"base": 50 + NOISE, "same": (50 + NOISE) * (1 + 2e-16)}, ACTUAL))
    assert table["in_set"].all() and (table["p_value"] == 1).all()
    assert table[["gain", "low", "high"]].abs().max().max() < 1e-12


def test_the_origins_said_to_settle_it_give_about_an_even_chance():
    def study(n, seed):
        signal, rest = np.random.default_rng(seed).normal(size=(2, n))
        return judge([cell((signal / 4 + rest) ** 2, rest**2)], 0)[1]

    gain, reach = 1 / 17, np.mean([(one.high - one.low) / 2 for one in (study(60, k) for k in range(100))])
    needed = origins_to_settle(gain, gain - reach, gain + reach, 60)
    assert 0.35 < np.mean([study(needed, seed).finding == "better" for seed in range(100)]) < 0.7
    assert origins_to_settle(gain, gain - reach, gain + reach, 60, challengers=8) > 2 * needed
    assert origins_to_settle(0.03, -2, 1, 60) == origins_to_settle(0.1, np.nan, np.nan, 60) == np.inf


def test_the_verdict_keeps_its_level_and_finds_a_real_gain():
    equal = simulation.rates(simulation.MAIN[0], "equal", 300)
    assert equal["false"] < 0.09 and equal["interval"] > 0.85 and equal["set"] > 0.85
    assert simulation.rates(simulation.MAIN[2], "real", 100)["found"] > 0.3


def test_a_plugins_verdict_replaces_ours_and_its_failure_is_reported(install):
    install("own_verdict", "import backtest\n@backtest.hookimpl\ndef backtest_verdict(results):\n    1 / 0\n")
    results = judged(forecast_table(FORECASTS, ACTUAL))
    assert "The verdict failed: ZeroDivisionError" in results.failures[0] and len(results.metrics)
