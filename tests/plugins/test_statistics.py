from math import comb

import numpy as np
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS, SPA, RealityCheck, StepM
from scipy import stats

import backtest
import calibration
from backtest_plugins import statistics as st
from backtest_plugins.significance.catalogue import is_oversized
from backtest_plugins.statistics import resampling
from studies import forecast_table

Y, X, Z, W = calibration.overlapping(np.random.default_rng(3), 120, 4, 4)
D = (Y - 0.4 * X) ** 2 - Y**2


def hac(y, x, lags, **options):
    return sm.OLS(y, x).fit(cov_type="HAC", cov_kwds={"maxlags": lags, "use_correction": False} | options)


def test_tests_of_equal_loss_against_statsmodels_and_scipy():
    ones = np.ones(120)
    assert st.dm(D, 4).statistic == pytest.approx(hac(D, ones, 3, kernel="uniform").tvalues[0])
    assert st.gw_unconditional(D, 4, lags=9)[:2] == pytest.approx(
        (hac(D, ones, 9).tvalues[0], hac(D, ones, 9).pvalues[0])
    )
    assert st.modified_dm(D, 1)[:2] == pytest.approx(tuple(stats.ttest_1samp(D, 0)))
    # With h = 1 the conditional statistic is n times the uncentred R squared of ones on Z.
    z = np.column_stack([D[1:], D[:-1] * D[1:]])
    assert st.gw_conditional(D, 1).statistic == pytest.approx(119 * sm.OLS(ones[1:], z).fit().rsquared)


def test_fixed_smoothing_by_its_definition():
    terms, times = int(min(0.4 * 120 ** (2 / 3), 120 / 8)), np.arange(1, 121)
    parts = [np.sqrt(2 / 120) * np.cos(np.pi * j * (times - 0.5) / 120) @ D for j in range(1, terms + 1)]
    statistic = D.mean() / np.sqrt(np.mean(np.square(parts)) / 120)
    assert st.fixed_smoothing_dm(D, 4)[:2] == pytest.approx(
        (statistic, 2 * stats.t.sf(abs(statistic), terms))
    )


def test_dm_falls_back_on_bartlett_weights_and_says_so():
    d = np.tile([1.0, -0.9], 20)
    assert "Bartlett" in st.dm(d, 2).note and st.dm(d, 2).statistic == pytest.approx(
        hac(d, np.ones(40), 1).tvalues[0]
    )


def test_one_sided_and_regression_tests():
    adjusted = hac(Y**2 - (Y - X) ** 2 + X**2, np.ones(120), 3).tvalues[0]
    assert st.clark_west(Y, X, 0 * X, 4)[:2] == pytest.approx((adjusted, stats.norm.sf(adjusted)))
    assert st.encompassing(Y, X, Z)[:2] == pytest.approx(
        tuple(stats.ttest_1samp((Y - Z) * (X - Z), 0, alternative="greater"))
    )
    wald = hac(Y, sm.add_constant(X), 3).wald_test("const = 0, x1 = 1", use_f=False, scalar=True)
    assert st.mincer_zarnowitz(Y, X, 4)[:2] == pytest.approx((wald.statistic, wald.pvalue))


def test_direction_tests():
    said, came = np.repeat([1, 1, -1, -1, 0], [9, 3, 4, 8, 5]), np.repeat([1, -1, 1, -1, 1], [9, 3, 4, 8, 5])
    px, py, n = 12 / 24, 13 / 24, 24
    chance = px * py + (1 - px) * (1 - py)
    of_chance = ((2 * py - 1) ** 2 * px * (1 - px) + (2 * px - 1) ** 2 * py * (1 - py)) / n
    variance = chance * (1 - chance) / n - of_chance - 4 * px * py * (1 - px) * (1 - py) / n**2
    assert st.pesaran_timmermann(came, said).statistic == pytest.approx((17 / 24 - chance) / variance**0.5)
    tail = sum(comb(13, k) * comb(11, 12 - k) for k in range(9, 13)) / comb(24, 12)
    assert st.fisher_exact(came, said)[:2] == pytest.approx((6, tail))


def test_fluctuation_sees_a_reversal_and_has_the_published_critical_value():
    d = np.random.default_rng(0).normal(size=600)
    reversal = d + np.repeat([0.4, -0.4], 300)
    assert st.fluctuation(reversal).p_value < 0.01 < 0.1 < st.dm(reversal).p_value
    steady = 1 + d / 1000
    assert st.fluctuation(steady, 10).p_value < 0.05 and not st.fluctuation(steady, 10).note
    assert st.fluctuation(steady, 40).p_value > 0.05 and "too few" in st.fluctuation(steady, 40).note
    # Giacomini and Rossi (2010) give 3.012 at 5%, for windows of 0.3.
    near = min(
        (st.fluctuation(d + shift) for shift in np.linspace(0, 0.3, 200)),
        key=lambda r: abs(r.statistic - 3.012),
    )
    assert near.p_value == pytest.approx(0.05, abs=0.006)


def test_the_bootstrap_tests_match_direct_calls_to_arch():
    forecasts = {"base": Y + X, "b": Y + 0.75 * Z, "c": Y + 0.9 * W}
    tests = backtest.report(
        forecast_table(forecasts, Y, horizon=12), study={"evaluation": {"seed": 5, "losses": "squared"}}
    ).tests
    losses, settings = (
        np.column_stack([(Y - f) ** 2 for f in forecasts.values()]),
        {"block_size": 12, "seed": 5},
    )
    direct = {
        "mcs": MCS(losses, 0.1, method="r", **settings),
        "mcs_max": MCS(losses, 0.1, method="max", **settings),
        "spa": SPA(losses[:, 0], losses[:, 1:], **settings),
        "stepm": StepM(losses[:, 0], losses[:, 1:], **settings),
        "reality_check": RealityCheck(losses[:, 0], losses[:, 1:], studentize=False, **settings),
    }
    for test in direct.values():
        test.compute()
    found = dict(list(tests.groupby("test")))
    for name in ("mcs", "mcs_max"):
        assert found[name]["p_value"].tolist() == direct[name].pvalues["Pvalue"].sort_index().tolist()
    assert found["spa"]["p_value"].item() == direct["spa"].pvalues["consistent"]
    assert found["reality_check"]["p_value"].item() == direct["reality_check"].pvalues["upper"]
    assert np.flatnonzero(found["stepm"]["statistic"]).tolist() == direct["stepm"].superior_models
    assert "block length 12" in found["spa"]["note"].item()


def test_copies_change_no_bootstrap_p_value():
    base, rival = X**2, 1.2 * Z**2
    assert st.spa(base, np.column_stack([base, rival])).p_value == st.spa(base, rival).p_value > 0.1
    plain, doubled = st.mcs(np.column_stack([base, rival])), st.mcs(np.column_stack([base, rival, rival]))
    assert [r.p_value for r in doubled] == [r.p_value for r in (*plain, plain[1])]


def test_the_autoregressive_block_rule_finds_the_order():
    d = sm.tsa.ArmaProcess([1, 0, 0, -0.7]).generate_sample(
        2000, distrvs=np.random.default_rng(1).standard_normal
    )
    assert "block length 3," in st.spa(0 * d, d, block="ar", reps=100).note


@pytest.mark.parametrize("name", [name for name in calibration.PLAIN if name.startswith("fixed")])
@pytest.mark.parametrize(("n", "h"), [(60, 1), (100, 11), (318, 48)])
def test_the_fixed_smoothing_tests_keep_their_size(name, n, h):
    assert 0.025 <= calibration.rejection_rate(calibration.PLAIN[name], n, h, False, 1500) <= 0.08


def test_the_new_regression_and_direction_tests_by_their_definitions():
    times = np.arange(1, 121)
    cosines = np.array([np.sqrt(2 / 120) * np.cos(np.pi * j * (times - 0.5) / 120) for j in range(1, 10)])
    scores = np.column_stack([Y - X, (Y - X) * X])
    parts, mean = cosines @ scores, scores.mean(axis=0)
    statistic = 120 * mean @ np.linalg.inv(parts.T @ parts / 9) @ mean * 8 / 18
    assert st.fixed_smoothing_mz(Y, X, 4)[:2] == pytest.approx((statistic, stats.f.sf(statistic, 2, 8)))
    came, said = np.sign(Y + X), np.sign(X)
    product = (came - came.mean()) * (said - said.mean())
    statistic = np.cov(came, said, ddof=0)[0, 1] / np.sqrt(np.mean((cosines @ product) ** 2) / 120)
    assert st.fixed_smoothing_direction(Y + X, X, 4)[:2] == pytest.approx(
        (statistic, stats.t.sf(statistic, 9))
    )


@pytest.mark.parametrize("name", ["dm", "mincer_zarnowitz", "pesaran_timmermann", "fixed_smoothing_mz"])
@pytest.mark.parametrize(("n", "h"), [(500, 1), (60, 12)])
def test_tests_are_said_to_be_oversized_where_they_are(name, n, h):
    rate = calibration.rejection_rate(calibration.PLAIN[name], n, h, False, 500)
    assert is_oversized(name, n, h) == (rate > 0.1)


@pytest.mark.parametrize(("n", "h", "seed"), [(120, 4, 0), (61, 1, 1), (9, 3, 2), (700, 30, 3)])
def test_our_bootstrap_gives_the_answers_of_arch(n, h, seed):
    x, y, z, w, v = calibration.overlapping(np.random.default_rng(seed), n, h, 5)
    # One far better, one that is found at a later step, one far worse, and two much like the benchmark.
    losses = np.column_stack([x**2, 0.05 * y**2, 0.35 * z**2, 9 + w**2, v**2, (x + 0.1 * v) ** 2])
    ours = {"h": h, "reps": 200, "seed": seed}
    theirs = {"block_size": max(h, int(n**0.5)), "reps": 200, "seed": seed}
    for method, their_method in (("range", "r"), ("max", "max")):
        confidence_set = MCS(losses, 0.1, method=their_method, **theirs)
        confidence_set.compute()
        expected = confidence_set.pvalues["Pvalue"].sort_index().clip(lower=1 / 201)
        assert [result.p_value for result in st.mcs(losses, method=method, **ours)] == list(expected)
    for first in (1, 2, 3):
        pair = losses[:, 0], losses[:, first:]
        spa, white, steps = (
            SPA(*pair, **theirs),
            SPA(*pair, studentize=False, **theirs),
            StepM(*pair, **theirs),
        )
        for test in (spa, white, steps):
            test.compute()
        assert st.spa(*pair, **ours).p_value == max(spa.pvalues["consistent"], 1 / 201)
        assert st.reality_check(*pair, **ours).p_value == max(white.pvalues["upper"], 1 / 201)
        superior = [place for place, result in enumerate(st.stepm(*pair, **ours)) if result.statistic]
        assert superior == steps.superior_models


def test_draws_that_are_too_many_to_keep_are_the_same_draws(monkeypatch):
    losses = np.column_stack([X**2, Y**2, Z**2])
    kept = st.mcs(losses, 4)
    monkeypatch.setattr(resampling, "_MOST_POSITIONS_KEPT", 0)
    assert [result.p_value for result in st.mcs(losses, 4)] == [result.p_value for result in kept]
