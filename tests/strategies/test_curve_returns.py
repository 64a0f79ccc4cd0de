from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from backtest.market.simulated import simulated_market
from backtest_strategies.curve_returns import damped_trend
from backtest_strategies.curve_returns.functional import FunctionalTimeSeries, expand
from backtest_strategies.curve_returns.regressions import Fundamental, LastReturn, PrincipalComponents
from backtest_strategies.curve_returns.returns import CONTRACTS
from contract_files import GRAINS, quotes
from studies import whole

REQUEST = simulated_market().request(0, ("F1", "F10"), (1, 10), (1, 5))


@pytest.fixture(scope="module")
def history():
    return whole(dataset="wti", start="2010-01-01", end="2012-12-31")


def returns(prices):
    return np.diff(np.log(prices), axis=0)


def forecast_returns(model, history):
    return np.log(
        model.forecast(history, REQUEST, model.fit(history, REQUEST, None)) / history.curve[-1, [1, 10], None]
    )


@pytest.mark.parametrize("model", [PrincipalComponents(), Fundamental(series=("sp500",))])
def test_the_regressions_equal_statsmodels_ols(history, model):
    if isinstance(model, Fundamental):
        x = sm.add_constant(returns(history.series["sp500"]))
    else:
        x = sm.add_constant(sm.PCA(returns(history.prices(CONTRACTS)), ncomp=3, standardize=False).factors)
    logs = np.log(history.prices([1, 10]))[1:]
    expected = [[sm.OLS(p[h:] - p[:-h], x[:-h]).fit().predict(x[-1:])[0] for h in (1, 5)] for p in logs.T]
    np.testing.assert_allclose(forecast_returns(model, history), expected, atol=1e-12)


def test_last_return_repeats_it(history):
    np.testing.assert_allclose(
        forecast_returns(LastReturn(), history), np.outer(returns(history.prices([1, 10]))[-1], [1, 5])
    )


@pytest.mark.parametrize(
    "model", [FunctionalTimeSeries(), PrincipalComponents(), Fundamental(), LastReturn()]
)
def test_the_unit_does_not_matter(history, model):
    per_gallon = replace(history, curve=history.curve / 42)
    np.testing.assert_allclose(
        forecast_returns(model, per_gallon), forecast_returns(model, history), atol=1e-10
    )


def test_the_components_of_a_grain_curve_are_drawn_by_months_to_expiry():
    history, model = whole(futures=quotes(GRAINS, years=3)), FunctionalTimeSeries(contracts=(1, 6))
    exhibit = model.describe(history, model.fit(history, REQUEST, None)).exhibits[0]
    assert np.diff(exhibit.columns["months to expiry"]) == pytest.approx(12, abs=0.1)


def on_a_fine_grid(curves):
    grid = np.linspace(1, 18, 1701)
    return np.array([np.interp(grid, CONTRACTS, curve) for curve in curves])


def test_the_components_are_those_of_functions_of_maturity(history):
    curves = returns(history.prices(CONTRACTS))
    found, (_, sizes, shapes) = (
        expand(curves, CONTRACTS, 0.999),
        np.linalg.svd(on_a_fine_grid(curves - curves.mean(axis=0)), full_matrices=False),
    )
    shares = sizes**2 / (sizes**2).sum()
    assert len(found.shares) == np.searchsorted(shares.cumsum(), 0.999) + 1 > 1
    np.testing.assert_allclose(found.shares, shares[: len(found.shares)], rtol=0.01)
    np.testing.assert_allclose(
        np.abs(on_a_fine_grid(found.components)[:2]), np.abs(shapes[:2]) * 1701**0.5, atol=0.01
    )


def ets(y):
    return ETSModel(y, error="add", trend="add", damped_trend=True).fit(disp=False)


def test_the_damped_trend_matches_statsmodels():
    random, level, trend, y = np.random.default_rng(0), 10.0, 0.5, []
    for error in random.normal(size=600):
        y.append(level + 0.9 * trend + error)
        level, trend = level + 0.9 * trend + 0.5 * error, 0.9 * trend + 0.2 * error
    y = np.array(y)
    ours, theirs = damped_trend.smooth(y, damped_trend.fit(y, None)), ets(y)
    assert ours[:3] == pytest.approx(theirs.params[:3], abs=0.005) and ours.squares == pytest.approx(
        theirs.sse, rel=1e-5
    )
    np.testing.assert_allclose(ours.forecast(10), theirs.forecast(10), atol=0.02)


def ets_within_r_bounds(y):
    """statsmodels lets beta fall below 0.0001, the bound of R's ets. On returns that bound binds."""
    model = ETSModel(y, error="add", trend="add", damped_trend=True)

    def parameters(x):
        return np.array([x[0], 1e-4 + (x[0] - 1e-4) * x[1], *x[2:]])

    bounds = [(1e-4, 0.9999), (0, 1), (0.8, 0.98), (None, None), (None, None)]
    best = minimize(
        lambda x: np.square(y - model.smooth(parameters(x), return_raw=True)[0]).sum(),
        ets(y).params,
        bounds=bounds,
        tol=1e-14,
    )
    return model.smooth(parameters(best.x))


def test_the_functional_forecast_matches_one_built_on_statsmodels(history):
    curves = returns(history.prices(CONTRACTS))
    found = expand(curves, CONTRACTS, 0.999)
    ahead = np.array(
        [ets_within_r_bounds(100 * y).forecast(5) / 100 for y in found.scores(curves, CONTRACTS)]
    )
    paths = (found.mean + ahead.T @ found.components).cumsum(axis=0)
    expected = np.array([np.interp([1, 10], CONTRACTS, paths[h - 1]) for h in (1, 5)]).T
    ours = forecast_returns(FunctionalTimeSeries(variance=0.999), history)
    np.testing.assert_allclose(ours, expected, atol=0.01 * np.abs(expected).max())
