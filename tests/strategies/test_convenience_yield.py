import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import acorr_breusch_godfrey

from backtest.market.reveal import window
from backtest_strategies.convenience.model import ConvenienceYield
from backtest_strategies.convenience.selection import is_autocorrelated, predictability, select
from backtest_strategies.regression import newey_west
from studies import market


@pytest.fixture(scope="module")
def question():
    found = market(dataset="wti", frequency="monthly", aggregate="mean", end="2018-06-30")
    return window(found, 2, len(found) - 1), found.request(len(found) - 1, ("F1", "spot"), (1, 0), (1, 6, 11))


def answer(question, **options):
    model = ConvenienceYield(**options)
    fit = model.fit(*question, None)
    return model.forecast(*question, fit), fit.parameters


def test_the_premium_and_the_closed_form_of_m(question):
    history, months = question[0], np.array([1, 6, 11])
    p, f, (prices, named) = history.curve[:, 1], history.curve[:, 2], answer(question)
    ols = sm.OLS(np.diff(p), np.column_stack([p[:-1], f[:-1], np.diff(f)])).fit()
    assert named["risk_premium"] == pytest.approx(1 + ols.params[0] / ols.params[1])
    assert named["bdm"] == pytest.approx(ols.tvalues[0])
    rate = history.series["rate"][-1] / 1200
    yields = (1 + months * rate) * p[-1] - history.curve[-1, months + 1]
    np.testing.assert_allclose(prices[0], (1 + rate + named["risk_premium"]) ** months * p[-1] - yields)
    np.testing.assert_allclose(prices[1] / history.curve[-1, 0], prices[0] / p[-1])


def test_the_variants_agree_at_one_month_and_part_later(question):
    paths = np.array([answer(question, variant=v)[0][0] for v in ("M", "Pa", "Pb", "Da", "Db", "Ca", "Cb")])
    assert np.ptp(paths[:, 0]) == 0 and len(set(paths[:, 2])) >= 5


def simulate(lags, n=3000, seed=0):
    return sm.tsa.ArmaProcess([1, *-np.array(lags)]).generate_sample(
        n, distrvs=np.random.default_rng(seed).standard_normal
    )


@pytest.mark.parametrize("criterion", ["bic", "hq"])
def test_selection_recovers_a_sparse_autoregression(criterion):
    truth = [0.5, 0, 0, 0.25, 0, 0, -0.2]
    found = select(simulate(truth), 1, criterion, 13).lags
    assert np.flatnonzero(found).tolist() == [0, 3, 6] and found == pytest.approx(truth, abs=0.04)


def test_a_direct_equation_and_the_weight_of_a_further_regressor():
    y, noise = simulate([0.8]), simulate([0.0], seed=1)
    assert select(y, 3, "bic", 13).lags[0] == pytest.approx(0.8**3, abs=0.05)
    informed = select(y, 3, "bic", 13, other=np.roll(y, -3) + 0.01 * noise)
    assert informed.weight == pytest.approx(1, abs=0.01) and select(y, 3, "bic", 13, other=noise).weight == 0


def test_the_lm_test_decides_as_statsmodels_does_and_switches_bic_to_hq():
    decisions = []
    for seed in range(40):
        y = simulate([0.5, 0, 0.12], 200, seed)
        ols = sm.OLS(y[1:], sm.add_constant(y[:-1])).fit()
        decisions.append(is_autocorrelated(ols.model.exog, ols.resid, 1))
        assert decisions[-1] == (acorr_breusch_godfrey(ols, 4, result_object=True)[1] < 0.05)
    assert 0 < sum(decisions) < 40
    assert select(simulate([0.3, 0, 0.4]), 1, "bic", 1).criterion == "hq"


def test_newey_west_and_predictability_against_closed_forms():
    scores = np.random.default_rng(0).normal(size=(50, 2))
    np.testing.assert_allclose(newey_west(scores, 4), sm.stats.sandwich_covariance.S_hac_simple(scores, 4))
    np.testing.assert_allclose(
        predictability(simulate([0.7]), "bic", 13)[:3], 0.49 ** np.arange(1, 4), atol=0.03
    )
