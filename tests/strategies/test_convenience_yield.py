from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import acorr_breusch_godfrey

import backtest
from backtest.market.reveal import window
from backtest_strategies.convenience.model import ConvenienceYield
from backtest_strategies.convenience.selection import is_autocorrelated, predictability, select
from backtest_strategies.convenience.yields import Premium, by_month
from backtest_strategies.months import delivery_months
from backtest_strategies.regression import newey_west
from contract_files import GRAINS, quotes
from studies import market, study, whole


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


def test_a_constant_rate_stands_for_a_series(question):
    history, request = question
    steady = replace(history, series={"rate": np.full(len(history), 4.0)})
    constant = answer((replace(history, series={}), request), variant="Db", rates={1: 4})[0]
    np.testing.assert_array_equal(constant, answer((steady, request), variant="Db")[0])


def grain_market(**options):
    table = quotes(GRAINS, years=4, **options)
    rate = pd.Series(0.0, table["date"].unique())
    return {"futures": table, "series": {"rate": rate}, "frequency": "monthly"}


def test_yields_are_by_the_month_where_contracts_are_not():
    history = whole(**grain_market(volatility=0, price=lambda month: 200 - month))
    np.testing.assert_allclose(by_month(history, {1: "rate"}, 8).yields, np.tile(np.arange(1, 9), (48, 1)))


def test_months_between_contracts_survive_gaps_and_a_changed_expiry_rule():
    days = np.array([[10, 25, 56, np.nan, 117], [10, 71, 132, np.nan, 285], [np.nan, 40, 70, 101, 131]])
    expected = [[0, 1, 2, np.nan, 4], [0, 2, 4, np.nan, 9], [np.nan] * 5]
    np.testing.assert_array_equal(delivery_months(days / 365.25), expected)


def test_without_a_premium_m_is_the_price_of_the_right_grain_contract(monkeypatch):
    monkeypatch.setattr(
        "backtest_strategies.convenience.model.risk_premium", lambda *_: Premium(0.0, 1.0, 0.0)
    )
    plan = {"targets": ["F1", "F2"], "horizons": [1, 2, 7], "size": 12}
    tables = {"data": grain_market(volatility=0)}
    made = backtest.run(study({"convenience_yield": {}}, None, tables, **plan), forecasts_only=True).forecasts
    made = made.dropna(subset="actual")
    assert len(made) > 200
    np.testing.assert_allclose(made["forecast"], made["actual"])


def test_a_grain_curve_is_as_long_as_its_months_and_not_its_contracts():
    def run(horizon):
        tables = {"data": grain_market(listed=14)}
        settings = study({"convenience_yield": {}}, None, tables, targets=["F1"], horizons=[horizon], size=40)
        return backtest.run(settings, forecasts_only=True)

    assert len(run(9).forecasts) == 9
    with pytest.raises(backtest.InputError, match="needs a contract 15 months beyond F1"):
        run(15)


@pytest.mark.parametrize("variant", ["M", "Pb", "Da", "Cb"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_unit_does_not_matter(question, variant, unit):
    history, request = question
    scaled = answer((replace(history, curve=unit * history.curve), request), variant=variant)[0]
    np.testing.assert_allclose(scaled / unit, answer(question, variant=variant)[0], rtol=1e-8)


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
    informed = select(y, 3, "bic", 13, extra=np.roll(y, -3) + 0.01 * noise)
    assert informed.weight == pytest.approx(1, abs=0.01) and select(y, 3, "bic", 13, extra=noise).weight == 0


def test_the_lm_test_decides_as_statsmodels_does_and_switches_bic_to_hq():
    decisions = []
    for seed in range(40):
        y = simulate([0.5, 0, 0.12], 200, seed)
        ols = sm.OLS(y[1:], sm.add_constant(y[:-1])).fit()
        decisions.append(is_autocorrelated(ols.model.exog, ols.resid, 1))
        # With `store`, every version of statsmodels returns the same tuple, and none warns of a change.
        p_value = acorr_breusch_godfrey(ols, 4, store=True)[1]
        assert decisions[-1] == (p_value < 0.05)
    assert 0 < sum(decisions) < 40
    assert select(simulate([0.3, 0, 0.4]), 1, "bic", 1).criterion == "hq"


def test_newey_west_and_predictability_against_closed_forms():
    scores = np.random.default_rng(0).normal(size=(50, 2))
    np.testing.assert_allclose(newey_west(scores, 4), sm.stats.sandwich_covariance.S_hac_simple(scores, 4))
    np.testing.assert_allclose(
        predictability(simulate([0.7]), "bic", 13)[:3], 0.49 ** np.arange(1, 4), atol=0.03
    )
