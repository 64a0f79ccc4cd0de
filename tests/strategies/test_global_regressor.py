"""`global_regressor` against a plain loop, against `regressor`, and in a world with one coefficient."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import backtest
from contract_files import MONTHLY, quotes
from studies import INLINE, walk

ONE_LAG = {"lags": 1, "season": False}


def run(markets, forecasters, **plan):
    defaults = {"targets": ["spot"], "horizons": [1], "window": "rolling", "size": 30, "engine": INLINE}
    study = {"markets": markets, "backtest": defaults | plan, "forecasters": forecasters}
    results = backtest.run(study, forecasts_only=True, jobs=1)
    assert results.fits.query("status == 'failed'")["message"].tolist() == []
    return results


def spot_markets(prices):
    return {name: {"spot": series} for name, series in prices.items()}


def by_forecaster(results):
    return results.forecasts.pivot(
        index=["target", "origin", "horizon"], columns="forecaster", values="forecast"
    )


def test_it_equals_a_plain_loop():
    prices = {"calm": walk(50, 1) ** 0.2, "late": 100 * walk(50, 2)[8:], "wild": walk(50, 3) ** 3}
    options = ONE_LAG | {"settings": {"alpha": 20.0}}
    made = run(spot_markets(prices), {"global_regressor": options}, horizons=[1, 3]).forecasts

    def expected(target, origin, horizon):
        pairs = {}
        for name, series in prices.items():
            logs = np.log(series[:origin][-30:])
            if len(logs) == 30:
                table = pd.DataFrame({"x": logs.diff(), "y": logs.shift(-horizon) - logs}).dropna()
                scores = (logs.diff() - table["x"].mean()) / table["x"].std(ddof=0)
                scale = np.sqrt((table["y"] ** 2).mean())
                pairs[name] = (scores[table.index], table["y"] / scale, scores.iloc[-1], scale)
        x = np.concatenate([pair[0] for pair in pairs.values()])
        y = np.concatenate([pair[1] for pair in pairs.values()])
        market = target.removesuffix(".spot")
        _, _, now, scale = pairs[market]
        return prices[market][origin] * np.exp(scale * Ridge(20.0).fit(x[:, None], y).predict([[now]])[0])

    assert made.groupby("origin")["target"].nunique().unique().tolist() == [2, 3]
    sample = made[::5]
    loop = [expected(row.target, row.origin, row.horizon) for row in sample.itertuples()]
    np.testing.assert_allclose(sample["forecast"], loop, rtol=1e-9)


def test_in_one_market_a_linear_estimator_gives_the_forecasts_of_regressor():
    markets = {"only": {"futures": quotes(MONTHLY, years=4), "frequency": "monthly"}}
    forecasters = {"regressor": {}, "global_regressor": {}}
    made = by_forecaster(run(markets, forecasters, targets=["F1", "F3"], horizons=[1, 4], step=5))
    assert len(made) >= 12
    np.testing.assert_allclose(made["global_regressor"], made["regressor"], rtol=1e-10)


def test_where_markets_share_one_coefficient_it_beats_regressor():
    """Returns follow r' = 0.3 r + noise in eight markets, the wildest 16 times as volatile as the calmest.

    Estimating two coefficients from 28 pairs adds about 2/28 to the MSE, and from 8 x 28 an eighth of that.
    """
    random = np.random.default_rng(0)
    dates = pd.date_range("2010-01-01", periods=230, freq="W-FRI")
    volatilities = np.geomspace(0.004, 0.064, 8)
    returns = random.normal(0, volatilities, (len(dates), 8))
    for bar in range(1, len(dates)):
        returns[bar] += 0.3 * returns[bar - 1]
    prices = pd.DataFrame(50 * np.exp(returns.cumsum(axis=0)), dates, list("abcdefgh"))
    forecasters = {"regressor": ONE_LAG, "global_regressor": ONE_LAG}
    made = run(spot_markets(prices), forecasters, refit_every=5).forecasts.dropna(subset="actual")

    made["loss"] = np.log(made["actual"] / made["forecast"]) ** 2
    mse = made.groupby(["target", "forecaster"])["loss"].mean().unstack()
    best_possible = ((returns[30:] - 0.3 * returns[29:-1]) ** 2).mean(axis=0)
    assert (mse["global_regressor"] / mse["regressor"]).mean() < 0.97
    assert (mse["global_regressor"] < mse["regressor"]).sum() >= 7
    assert (mse["global_regressor"] / best_possible).mean() < 1.025


def test_a_market_counts_the_same_whatever_its_unit_and_volatility_but_it_counts():
    def forecasts(other):
        markets = spot_markets({"mine": walk(45, 1), "other": other})
        return by_forecaster(run(markets, {"global_regressor": {}}, step=4)).loc["mine.spot"]

    usual = forecasts(walk(45, 2))
    np.testing.assert_allclose(forecasts(42 * (walk(45, 2) / 60) ** 20), usual, rtol=1e-9)
    assert (abs(forecasts(walk(45, 3)) / usual - 1) > 1e-6).all(axis=None)


def test_later_prices_change_no_forecast():
    prices = {"a": walk(60, 1), "b": walk(60, 2)[5:], "c": walk(60, 3)[:50]}
    day = prices["a"].index[42]
    changed = {
        name: series.where(series.index <= day, series * walk(60, 9)) for name, series in prices.items()
    }
    made = [by_forecaster(run(spot_markets(world), {"global_regressor": {}})) for world in (prices, changed)]
    is_same = (made[0] == made[1])["global_regressor"]
    assert is_same.tolist() == (is_same.index.get_level_values("origin") <= day).tolist()


def test_a_price_that_stands_still_is_forecast_to_stay_and_teaches_nothing():
    moving = {"a": walk(40, 1), "b": walk(40, 2)}
    without = by_forecaster(run(spot_markets(moving), {"global_regressor": {}}))
    made = by_forecaster(run(spot_markets(moving | {"fixed": 0 * walk(40) + 7}), {"global_regressor": {}}))
    assert (made.loc["fixed.spot"] == 7).all(axis=None)
    assert made.drop("fixed.spot").equals(without)


def test_markets_with_and_without_a_curve_and_with_targets_of_their_own():
    curve = quotes(MONTHLY, years=3)
    days = pd.DatetimeIndex(curve["date"].unique())
    markets = {
        "curve": {"futures": curve, "frequency": "weekly"},
        "plain": {"spot": pd.Series(walk(len(days)).to_numpy(), days), "frequency": "weekly"},
    }
    results = run(markets, {"global_regressor": {}}, targets=["curve.F2", "plain.spot"], step=30)
    alone = run(markets, {"regressor": {}}, targets=["curve.F2", "plain.spot"], step=30)
    assert (results.fits["message"] == "").all()
    # Neither quotes the other's target, so there is nothing to share.
    np.testing.assert_allclose(results.forecasts["forecast"], alone.forecasts["forecast"], rtol=1e-10)


def test_a_stale_series_costs_only_its_own_market():
    stocks = walk(40, 5)
    markets = {
        "sound": {"spot": walk(40, 1), "series": {"stocks": stocks}},
        "broken": {
            "spot": walk(40, 2),
            "series": {"stocks": stocks.where(stocks.index != stocks.index[35], -1)},
        },
    }
    results = run(markets, {"global_regressor": {"series": {"stocks": "log"}}})
    assert results.forecasts["target"].value_counts().to_dict() == {"sound.spot": 11, "broken.spot": 10}
    assert results.fits["message"].str.startswith("in broken, stocks has no log").any()


def test_it_refuses_a_window_that_is_too_short():
    with pytest.raises(backtest.InputError, match="Raise `size`"):
        run(spot_markets({"a": walk(), "b": walk(seed=1)}), {"global_regressor": {}}, size=12)
