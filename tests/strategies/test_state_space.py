from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import backtest
import reference_models
from backtest import History
from backtest.market.reveal import window
from backtest.market.simulated import simulated_market
from backtest_strategies.statespace import jin_search, meanings
from backtest_strategies.statespace import unobserved_components as uc
from backtest_strategies.statespace.estimation import Likelihood, Peak, climb
from backtest_strategies.statespace.factor_likelihood import FactorLikelihood
from backtest_strategies.statespace.factor_models import NFactor, TwoFactor
from backtest_strategies.statespace.seasons import is_seasonal
from backtest_strategies.statespace.system import Prior
from studies import whole

CONTRACTS, LEADS = (6, 12, 18), np.array([0, 26, 52, 78])
VARIANTS = {
    "two": TwoFactor(),
    "one": NFactor(factors=1),
    "three": NFactor(factors=3),
    "two_seasonal": TwoFactor(harmonics=2),
    "three_seasonal_by_contract": NFactor(harmonics=1, noise_by_contract=True),
}


@pytest.fixture(scope="module")
def gappy():
    history = whole(dataset="wti", frequency="weekly", end="2010-12-31")
    holes = np.random.default_rng(0).random(history.curve.shape) < 0.05
    holes[60:70, 3:] = holes[70:80, :16] = True  # bars with no more quotes than factors
    holes[50], holes[0], holes[-1], holes[100:160] = True, False, False, False
    curve, years = (np.where(holes, np.nan, part)[:, :19] for part in (history.curve, history.maturities))
    return replace(history, curve=curve, maturities=years)


def assert_same_states(described, theirs, places):
    for method, kind in (("filter", "filtered"), ("smoother", "smoothed")):
        means, covariances = getattr(theirs, f"{kind}_state"), getattr(theirs, f"{kind}_state_cov")
        for name, n in places.items():
            values, errors = described.states[method][name]
            np.testing.assert_allclose(values, means[n], atol=1e-4)
            np.testing.assert_allclose(errors**2, covariances[n, n], rtol=1e-3, atol=1e-7)


def test_unobserved_components_agrees_with_statsmodels(gappy):
    model = uc.UnobservedComponents(prior_variance=100)
    fit = model.fit(gappy, None, None)
    peer = reference_models.Jin(gappy.prices([0, *CONTRACTS]), LEADS)
    theirs = peer.smooth(reference_models.jin_params(fit.parameters, CONTRACTS), cov_type="none")
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-4)
    assert_same_states(model.describe(gappy, fit), theirs, {"trend": 0, "cycle": 1, "risk_premium": 3})
    ours = model.forecast(gappy, simulated_market().request(0, ("spot", "F12"), (0, 12), (1, 30)), fit)
    ahead = theirs.get_forecast(30)
    np.testing.assert_allclose(ours.prices, ahead.predicted_mean[[0, 29]][:, [0, 2]].T, rtol=1e-6)
    np.testing.assert_allclose(
        ours.quantiles[..., -1], ahead.conf_int(alpha=0.1)[[0, 29]][:, [4, 6]].T, rtol=1e-6
    )


def season(named, dates, maturities):
    """The cycle at each expiry, from the parameters as the product names them."""
    years = (dates - np.datetime64("2002-01-01")).astype(float) / 365.25 + maturities
    return sum(
        named.get(f"season_{wave.__name__}_{k}", 0.0) * wave(2 * np.pi * k * years)
        for k in range(1, 6)
        for wave in (np.cos, np.sin)
    )


def factor_peer(history, model, named):
    """statsmodels' model, from the parameters as the product names them."""
    adjusted = np.log(history.curve) - season(named, history.dates[:, None], history.maturities)
    peer = reference_models.Factors(adjusted[:, 1:], history.maturities[:, 1:], model.coding.factors, 1 / 52)
    if isinstance(model, TwoFactor):
        kappa, sigma = [named["gamma"], named["kappa"]], [named["sigma_xi"], named["sigma_chi"]]
        risk, rho = [named["lambda_xi"], named["lambda_chi"]], [[1, named["rho"]], [named["rho"], 1]]
        noise = [named["s1"]] + [named["s2"]] * (peer.k_endog - 1)
    else:
        each = range(1, model.factors + 1)
        kappa, sigma, risk = (
            [named.get(f"{name}_{i}", 0.0) for i in each] for name in ("kappa", "sigma", "lambda")
        )
        rho = [[named.get(f"rho_{max(i, j)}_{min(i, j)}", 1) for i in each] for j in each]
        noise = [named.get("xi") or named[f"xi_F{n + 1}"] for n in range(peer.k_endog)]
    neutral = named["mu"] * np.eye(len(kappa))[0] - risk
    peer.set_system(np.array(kappa), named["mu"], neutral, np.outer(sigma, sigma) * rho, np.array(noise))
    return peer


@pytest.mark.parametrize("model", VARIANTS.values(), ids=VARIANTS)
def test_factor_models_agree_with_statsmodels(gappy, model):
    fit = model.fit(gappy, None, None)
    theirs = factor_peer(gappy, model, fit.parameters).ssm.smooth()
    assert fit.converged and fit.loglik == pytest.approx(theirs.llf, abs=1e-3)
    assert_same_states(model.describe(gappy, fit), theirs, model.states)


def assert_gradient(likelihood, start):
    theta = start + np.random.default_rng(0).normal(0, 0.02, len(start))
    numeric = approx_fprime(theta, lambda point: likelihood(point[None])[0][0], 1e-5, centered=True)
    np.testing.assert_allclose(likelihood(theta[None])[1][0], numeric, rtol=1e-4, atol=1e-2)


def test_jins_gradient_agrees_with_finite_differences_in_every_lane(gappy):
    likelihood = jin_search.JinLikelihood(
        gappy.prices([0, *CONTRACTS]), LEADS, Prior(np.array([80.0, 0, 0, 0]), 100), 52
    )
    points = np.array([start.theta for start in jin_search.starts(4.0, 3, 52)])
    assert_gradient(likelihood, points[0])
    # A system that cannot explain the quotes, having no noise at all, spoils no other lane.
    points = np.vstack([points[0] * (np.arange(16) < 3), points, points[:1] + 0.01])
    logliks, gradients = likelihood(points)
    assert not np.isfinite(logliks[0])
    for point, loglik, gradient in list(zip(points, logliks, gradients))[1:]:
        alone = likelihood(point[None])
        assert loglik == pytest.approx(alone[0][0], abs=1e-3)
        np.testing.assert_allclose(gradient, alone[1][0], rtol=1e-4, atol=0.01)


@pytest.mark.parametrize("model", VARIANTS.values(), ids=VARIANTS)
def test_factor_gradients_agree_with_finite_differences(gappy, model):
    columns = list(range(1, 19))
    likelihood = FactorLikelihood.of(gappy, columns, model._coding(gappy, columns))
    assert_gradient(likelihood, likelihood.search(np.zeros(2 * model.harmonics)).theta)


def test_standard_errors_agree_with_a_numerical_hessian(gappy):
    model = NFactor(factors=2)
    fit = model.fit(gappy, None, None)
    names, values = list(fit.parameters), np.array(list(fit.parameters.values()))
    hessian = approx_hess3(
        values, lambda p: factor_peer(gappy, model, dict(zip(names, p))).ssm.loglike(), 2e-3 * values
    )
    errors = model.describe(gappy, fit).std_errors
    np.testing.assert_allclose(
        [errors[name] for name in names], np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=0.03
    )


def weekly(curve, maturities):
    dates = np.datetime64("1990-01-05") + 7 * np.arange(len(curve))
    return History(dates, curve, maturities, curve, {}, "weekly", "last")


def assert_recovers(model, history, truth):
    fit = model.fit(history, None, None)
    errors = model.describe(history, fit).std_errors
    for name, value in truth.items():
        assert abs(fit.parameters[name] - value) < 3.5 * errors[name], name
        if name.startswith(("kappa", "sigma", "rho1")):
            assert errors[name] < 0.15 * value, name


def test_unobserved_components_recovers_its_parameters():
    truth = {
        "rho1": 1.1,
        "rho2": -0.13,
        "rho_rp": 0.9,
        "sigma_tau": 0.5,
        "sigma_c": 0.8,
        "cov_tau_c": 0.1,
        "sigma_rp": 0.3,
        "sigma_spot": 0.4,
        "sigma_F6": 0.15,
        "sigma_F12": 0.1,
        "sigma_F18": 0.15,
        "mu_F6": -1,
        "mu_F12": -2,
        "mu_F18": -2.5,
        "beta_F12": 1.3,
        "beta_F18": 1.2,
    }
    peer, curve = reference_models.Jin(np.full((1, 4), 100.0), LEADS), np.full((3000, 19), np.nan)
    params, random = reference_models.jin_params(truth, CONTRACTS), np.random.default_rng(0)
    peer.update(params)
    state = np.array([100.0, 0, 0, 0])
    for bar in range(3000):
        state = peer["transition"] @ state + random.multivariate_normal(np.zeros(4), peer["state_cov"])
        curve[bar, [0, *CONTRACTS]] = (
            peer["design"] @ state + peer["obs_intercept"] + random.normal(0, params[7:11])
        )
    assert_recovers(uc.UnobservedComponents(), weekly(curve, 0 * curve), truth)


TWO = {
    "kappa": 1.5,
    "gamma": 0.2,
    "mu": 0.8,
    "sigma_chi": 0.3,
    "sigma_xi": 0.2,
    "rho": 0.3,
    "lambda_chi": 0.1,
    "lambda_xi": 0.02,
    "s1": 0.02,
    "s2": 0.004,
}
THREE = {
    "kappa_2": 0.6,
    "kappa_3": 3.0,
    "sigma_1": 0.2,
    "sigma_2": 0.25,
    "sigma_3": 0.3,
    "rho_2_1": -0.2,
    "rho_3_1": 0.1,
    "rho_3_2": -0.3,
    "mu": 0.03,
    "lambda_1": 0.04,
    "lambda_2": 0.05,
    "lambda_3": -0.1,
    "xi": 0.003,
}


@pytest.mark.parametrize(("model", "truth"), [(TwoFactor(), TWO), (NFactor(), THREE)], ids=["two", "n3"])
def test_factor_models_recover_their_parameters_and_forecast_the_expected_price(model, truth):
    random = np.random.default_rng(1)
    years = np.pad((np.arange(1, 25) - np.arange(1000)[:, None] * 12 / 52 % 1) / 12, ((0, 0), (1, 0)))
    peer, curve = factor_peer(weekly(np.ones(years.shape), years), model, truth), np.full(years.shape, np.nan)

    def step(states):
        shocks = random.multivariate_normal(np.zeros(peer.k_states), peer["state_cov"], len(states))
        return states @ peer["transition"] + peer["state_intercept"] + shocks

    state = 4 * np.eye(peer.k_states)[:1]
    for bar in range(1000):
        state, noise = step(state), random.normal(0, np.sqrt(np.diag(peer["obs_cov"])))
        curve[bar, 1:] = np.exp(peer["design", :, :, bar] @ state[0] + peer["obs_intercept", :, bar] + noise)
    history = weekly(curve, years)
    assert_recovers(model, history, truth)

    fit = model.fit(history, None, None)
    peer = factor_peer(history, model, fit.parameters)
    states = np.tile(peer.ssm.filter().filtered_state[:, -1], (40_000, 1))
    for _ in range(26):
        states = step(states)
    nominal = replace(simulated_market(), calendar=replace(simulated_market().calendar, schedule=None))
    request, spots = nominal.request(0, ("spot",), (0,), (26,)), np.exp(states.sum(axis=1))
    ours = model.forecast(history, request, fit)
    assert ours.prices[0, 0] == pytest.approx(spots.mean(), rel=0.004)
    np.testing.assert_allclose(ours.quantiles[0, 0], np.quantile(spots, request.quantiles), rtol=0.01)
    neutral = model.model_copy(update={"measure": "risk_neutral"}).forecast(history, request, fit)
    assert neutral.prices[0, 0] == pytest.approx(np.interp(0.5, years[-1, 1:], curve[-1, 1:]), rel=0.012)


def test_a_carried_error_starts_the_forecast_from_the_market_price(gappy):
    market = simulated_market()
    request = replace(market, calendar=replace(market.calendar, schedule=None), frequency="daily").request(
        0, ("spot",), (0,), (1,)
    )
    model = NFactor(factors=1, measure="risk_neutral")
    fit = model.fit(gappy, None, None)
    plain, carried = (
        model.model_copy(update={"carry_error": c}).forecast(gappy, request, fit).prices
        for c in (False, True)
    )
    assert abs(carried / gappy.curve[-1, 0] - 1) < 0.002 < abs(plain / gappy.curve[-1, 0] - 1)


MODELS = {"components": uc.UnobservedComponents(), "two": TwoFactor(), "three": NFactor()}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_forecasts_do_not_depend_on_the_unit(gappy, model):
    request = simulated_market().request(0, ("spot", "F6"), (0, 6), (4, 48))

    def forecast(unit):
        history = replace(gappy, curve=gappy.curve * unit)
        return model.forecast(history, request, model.fit(history, request, None)).quantiles / unit

    for unit in (1 / 42, 1e4):
        np.testing.assert_allclose(forecast(unit), forecast(1), rtol=5e-4)


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_an_older_fit_forecasts_from_the_latest_prices(model):
    market = simulated_market()
    earlier, later = window(market, 0, 200), window(market, 0, 201)
    request, fit = market.request(201, ("F6",), (6,), (1,)), model.fit(earlier, None, None)
    shocked = replace(later, curve=later.curve * np.where(np.arange(202) == 201, 1.1, 1.0)[:, None])
    plain, higher = (model.forecast(history, request, fit).prices for history in (later, shocked))
    assert higher / plain == pytest.approx(1.1, abs=0.02)
    same = model.forecast(replace(earlier, curve=earlier.curve.copy()), request, fit)
    np.testing.assert_allclose(same.quantiles, model.forecast(earlier, request, fit).quantiles, rtol=1e-9)


def test_cold_starts_reach_the_peak_that_is_followed_from_a_year_before():
    def logliks(first, block):
        study = {
            "data": {"dataset": "wti", "frequency": "weekly", "start": "2010-01-01", "end": "2016-12-31"},
            "backtest": {"targets": ["F1"], "horizons": [1], "window": "rolling", "size": 260},
            "forecasters": {"unobserved_components": {"spot": "F1", "engine": {"block": block}}},
        }
        study["backtest"]["first_origin"] = first
        return backtest.run(study, jobs=1, forecasts_only=True).fits.set_index("origin")["loglik"]

    shortfall = (logliks("2015-01-01", 200) - logliks("2016-01-01", 1)).dropna()
    assert len(shortfall) > 50 and shortfall.max() < 0.1


CYCLE = {"season_cos_1": 0.06, "season_sin_1": -0.02, "season_cos_2": 0.01, "season_sin_2": 0.03}


@pytest.mark.parametrize("carry_error", [False, True])
@pytest.mark.parametrize("kind", [TwoFactor, NFactor])
def test_a_simulated_cycle_is_recovered_and_forecast(kind, carry_error):
    market, model = simulated_market(), kind(harmonics=2, carry_error=carry_error)
    plain = window(market, 0, 259)
    seasonal = replace(
        plain, curve=plain.curve * np.exp(season(CYCLE, plain.dates[:, None], plain.maturities))
    )
    request = market.request(259, ("spot", "F1", "F7"), (0, 1, 7), (1, 9, 30))
    fit, flat = model.fit(seasonal, request, None), model.fit(plain, request, None)
    assert {name: fit.parameters[name] for name in CYCLE} == pytest.approx(CYCLE, abs=5e-4)

    # The delivery that each forecast is for: its own day for spot, and else the contract's expiry.
    days = plain.dates[-1] + np.timedelta64(7, "D") * np.array(request.horizons)
    expiries = np.arange("2014-01", "2017-01", dtype="M8[M]").astype("M8[D]") - np.timedelta64(10, "D")
    fronts = expiries.searchsorted(days)
    expected = season(CYCLE, np.array([days, expiries[fronts], expiries[fronts + 6]]), 0.0)
    ratio = model.forecast(seasonal, request, fit).prices / model.forecast(plain, request, flat).prices
    np.testing.assert_allclose(np.log(ratio), expected, atol=5e-4)

    drawn = model.describe(seasonal, fit).exhibits[0].columns["percent"]
    month_ends = pd.date_range("2002-01", periods=12, freq="ME").to_numpy().astype("M8[D]")
    np.testing.assert_allclose(drawn, 100 * season(CYCLE, month_ends, 1 / 365), atol=0.1)


def test_three_harmonics_cut_the_pricing_error_of_gas_by_two_fifths():
    data = {"dataset": "natural_gas", "frequency": "weekly", "start": "2010-01-01", "end": "2019-12-31"}
    forecasters = {"flat": "n_factor", "seasonal": {"use": "n_factor", "harmonics": 3}}
    found = backtest.fit({"data": data, "forecasters": forecasters})
    flat, seasonal = found.pricing_errors.query("series == 'all' and method == 'filter'")["rmse"]
    assert seasonal < 0.6 * flat and set(found.fits["status"]) == {"ok"}
    [caution] = [one for one in found.record["cautions"] if "seasonal" in one]
    assert caution.startswith("flat") and "harmonics = 3" in caution


@pytest.mark.parametrize(
    ("dataset", "seasonal"), [("wti", False), ("brent", False), ("natural_gas", True), ("gasoline", True)]
)
def test_only_a_seasonal_curve_is_called_so(dataset, seasonal):
    history = whole(dataset=dataset, frequency="monthly")
    for end in range(60, len(history), 6):
        parts = {name: getattr(history, name)[end - 60 : end] for name in ("dates", "curve", "maturities")}
        assert is_seasonal(replace(history, **parts)) == seasonal


def test_a_run_cautions_against_each_model_without_seasons():
    study = {
        "data": {"dataset": "gasoline", "frequency": "monthly", "end": "2012-12-31"},
        "backtest": {"targets": ["F1"], "horizons": [1], "size": 66},
        "forecasters": {
            "two_factor": {},
            "unobserved_components": {"spot": "F1"},
            "n_factor": {"harmonics": 3},
        },
    }
    cautions = backtest.run(study, jobs=1, forecasts_only=True).record["cautions"]
    about = [caution.split()[0].rstrip(":") for caution in cautions if "is seasonal" in caution]
    assert about == ["two_factor", "unobserved_components"]


def test_more_harmonics_than_the_delivery_months_can_show_are_refused():
    history = window(simulated_market(), 0, 259)
    expiries = history.dates[:, None] + (history.maturities * 365.25).round().astype("m8[D]")
    listed = np.isin(expiries.astype("M8[M]").astype(int) % 12 + 1, [3, 5, 7, 9, 12])
    history = replace(history, curve=np.where(listed, history.curve, np.nan))
    NFactor(harmonics=2).check(history, None)
    with pytest.raises(backtest.InputError, match="Set harmonics = 2"):
        NFactor(harmonics=3).check(history, None)


def test_each_contracts_noise_is_recovered_and_widens_its_own_interval():
    market, noises = simulated_market(), {1: 0.03, 4: 0.0, 8: 0.01, 12: 0.0, 18: 0.0, 24: 0.0}
    history, added = window(market, 0, 259), np.zeros(25)
    added[list(noises)] = list(noises.values())
    shocks = np.random.default_rng(1).normal(0, added, history.curve.shape)
    history = replace(history, curve=history.curve * np.exp(shocks))
    model = NFactor(contracts=list(noises), noise_by_contract=True)
    assert_recovers(model, history, {f"xi_F{n}": np.hypot(noise, 0.002) for n, noise in noises.items()})
    fit, request = model.fit(history, None, None), market.request(259, ("F4", "F8"), (4, 8), (1,))
    theta = fit.state.peak.theta.copy()
    theta[-4] += 2  # the noise of F8
    louder = replace(fit, state=replace(fit.state, peak=Peak(theta)))
    before, after = (np.ptp(model.forecast(history, request, one).quantiles, axis=2) for one in (fit, louder))
    assert after[0] == before[0] and after[1] > 1.5 * before[1]


def test_a_noise_for_each_contract_gives_schwartz_and_smiths_kappa(reference):
    file = reference / "data" / "wti_contracts.csv.gz"
    daily = whole(futures=file, start="1990-01-01", end="1995-02-17")
    tuesdays = daily.dates.searchsorted(np.arange("1990-01-02", "1995-02-17", 7, dtype="M8[D]"))
    history = weekly(daily.curve[tuesdays], daily.maturities[tuesdays])
    models = [NFactor(factors=2, contracts=[1, 5, 9, 13, 17], noise_by_contract=own) for own in (False, True)]
    kappas = [model.fit(history, None, None).parameters["kappa_2"] for model in models]
    assert kappas == pytest.approx([1.73, 1.50], abs=0.01)


def test_every_parameter_is_explained_with_half_lives_in_months(gappy):
    for model in (*VARIANTS.values(), TwoFactor(noise_by_contract=True), uc.UnobservedComponents()):
        fit = model.fit(gappy, None, None)
        assert set(model.describe(gappy, fit).meanings) == set(fit.parameters)
    assert "half-life of 6.0 months" in meanings.of_factor_model({"kappa_2": 2 * np.log(2)})["kappa_2"]
    named = fit.parameters | {"rho1": 0.5 ** (1 / 13), "rho2": 0.0, "rho_rp": 0.5 ** (1 / 52)}
    said = meanings.of_unobserved_components(named, 52)
    assert "3.0 months" in said["rho1"] and "12 months" in said["rho_rp"]


def test_a_warm_start_parts_factors_that_had_merged():
    study = {
        "data": {"dataset": "wti", "frequency": "monthly", "start": "2015-01-01", "end": "2020-08-31"},
        "backtest": {"targets": ["F1"], "horizons": [1], "window": "rolling", "size": 36},
        "forecasters": {"two_factor": {}},
    }
    results = backtest.run(study, jobs=1, forecasts_only=True)
    assert results.parameters.query("parameter == 'rho'")["estimate"].min() < -0.95
    study["backtest"]["first_origin"] = "2020-07-31"
    cold = backtest.run(study, jobs=1, forecasts_only=True).fits.iloc[0]
    assert results.fits.set_index("origin").loc[cold["origin"], "loglik"] > cold["loglik"] - 1


def test_a_search_leaves_a_variance_of_zero_when_the_data_ask_for_more():
    class OfRoot(Likelihood):  # the peak is at 1 or -1, and the slope at 0 is 0
        def __call__(self, points):
            return -100 * (points[:, 0] ** 2 - 1) ** 2, -400 * points * (points**2 - 1)

    [peak] = climb(OfRoot(), [Peak(np.zeros(1), np.full((1, 1), 0.01))], np.ones(1), np.arange(1))
    assert peak.converged and abs(peak.theta[0]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("harmonics", [0, 2])
def test_a_carried_error_stays_with_its_contract_across_rolls(harmonics):
    carried = {"carry_error": True, "measure": "risk_neutral", "harmonics": harmonics}
    study = {
        "data": {"dataset": "natural_gas", "frequency": "weekly", "start": "2021-06-01", "end": "2022-12-31"},
        "backtest": {"targets": ["F1", "F4"], "horizons": [1, 13], "size": 75},
        "forecasters": {"futures": {}, "n_factor": {"factors": 2} | carried},
    }
    forecasts = backtest.run(study, jobs=1, forecasts_only=True).forecasts
    wide = forecasts.pivot(index=["target", "origin", "horizon"], columns="forecaster", values="forecast")
    np.testing.assert_allclose(wide["n_factor"], wide["futures"], rtol=1e-3)
