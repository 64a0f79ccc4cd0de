import numpy as np
import pandas as pd
import pytest

import backtest
from contract_files import GRAINS, MONTHLY, quotes
from studies import bundled, study, walk


def made(data, forecasters=("recommended",), **plan):
    settings = study({name: {} for name in forecasters}, None, {"data": data}, **plan)
    results = backtest.run(settings, forecasts_only=True)
    assert (results.fits["status"] == "ok").all() and (results.fits["message"] == "").all()
    return results.forecasts


def test_it_is_futures_drawn_towards_the_mean_of_ten_years():
    plan = {"targets": ["F1"], "horizons": [12], "window": "expanding", "size": 100}
    rows = made(
        {"dataset": "brent", "frequency": "monthly", "end": "2021-12-31"}, ["futures", "recommended"], **plan
    )
    table = rows.pivot(index="origin", columns="forecaster", values="forecast")
    means = (
        bundled("brent")["F1"].dropna().resample("ME").last().rolling(120, min_periods=1).mean()[table.index]
    )
    weights = (table["recommended"] - table["futures"]) / (means - table["futures"])
    np.testing.assert_allclose(weights, 1 - np.exp(-0.1), rtol=0.01)


def test_without_a_curve_it_starts_from_the_last_price_of_any_sign():
    spread = walk() - walk().mean()
    rows = made({"spot": spread}, horizons=[52])
    expected = spread + (1 - np.exp(-0.1)) * (spread.rolling(20).mean() - spread)
    np.testing.assert_allclose(rows["forecast"], expected[19:], atol=1e-3)


def test_on_mean_bars_it_starts_from_the_last_day():
    prices = pd.Series(100.0, pd.bdate_range("2010-01-01", "2010-03-31"))
    prices.iloc[-1] = 123
    rows = made({"spot": prices, "frequency": "monthly", "aggregate": "mean"}, horizons=[1], size=3)
    assert rows.query("forecaster == 'recommended'")["forecast"].item() == pytest.approx(123, abs=0.3)


@pytest.mark.parametrize("months", [MONTHLY, GRAINS])
def test_seasons_go_on_beyond_the_curve(months):
    table = quotes(months, years=6, volatility=0, price=lambda month: 100 + 20 * np.cos(np.pi * month / 6))
    plan = {"targets": ["F1"], "horizons": list(range(21, 33)), "size": 24, "step": 5}
    rows = made({"futures": table, "frequency": "monthly"}, **plan).dropna(subset="actual")
    # What is left is the pull towards the mean, which is a quarter of the season's 20 at most.
    assert len(rows) > 40 and (rows["forecast"] - rows["actual"]).abs().max() < 5.5


def test_a_slope_does_not_go_on_beyond_the_curve():
    table = quotes(MONTHLY, years=4, volatility=0, price=lambda month: 100 + month)
    plan = {"targets": ["F1"], "horizons": list(range(21, 45)), "size": 1, "last_origin": "2001-01-31"}
    rows = made({"futures": table, "frequency": "monthly"}, **plan)
    np.testing.assert_allclose(rows["forecast"], 101 + 19 * np.exp(-0.1 * rows["horizon"] / 12), atol=0.15)


@pytest.mark.parametrize("aggregate", ["last", "mean"])
@pytest.mark.parametrize(("frequency", "horizon"), [("daily", 900), ("weekly", 200), ("monthly", 48)])
def test_it_serves_every_target_of_a_short_curve(frequency, horizon, aggregate):
    prices = bundled("wti").loc["2010":"2014"]
    data = {"futures": prices[["F1", "F2"]], "spot": prices["spot"], "frequency": frequency}
    plan = {"targets": ["spot", "F1", "F2"], "horizons": [1, horizon], "size": 1, "last_origin": "2010-02-28"}
    rows = made(data | {"aggregate": aggregate}, **plan).query("forecaster == 'recommended'")
    assert len(rows) == 6 * rows["origin"].nunique() and rows["forecast"].between(70, 85).all()
