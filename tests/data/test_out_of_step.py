"""Prices that are older than their bars say."""

import numpy as np
import pandas as pd
import pytest

import backtest
from constant_curves import SHAPES, constant_quotes
from studies import bundled, market, study, told


@pytest.fixture(scope="module")
def wti():
    return bundled("wti").loc["2010":"2018", ["spot", "F1", "F2"]]


def cautions(spot, curve, **data):
    return told(market(spot=spot.dropna(), futures=curve[["F1", "F2"]], **data))


def test_spot_that_lags_or_leads_the_curve_is_found_in_the_prices(wti):
    fridays, ends, means = wti.resample("W-FRI").last(), wti.resample("ME").last(), wti.resample("ME").mean()
    late = "follows the curve's of the bar before"
    assert late in cautions(fridays["spot"].shift(2, "D"), fridays)
    assert late in cautions(means["spot"], ends)
    assert late in cautions(wti["spot"].shift(), wti)
    assert late in cautions(wti["spot"].resample("MS").first(), wti)
    assert "a bar before the curve's" in cautions(ends["spot"], means)
    assert "dated on weekends" in cautions(fridays["spot"].shift(2, "D")[:12], fridays[:12])
    assert "Spot is weekly and the curve daily" in cautions(fridays["spot"], wti, frequency="monthly")
    for frame in (wti, fridays, ends, means):
        assert "out of step" not in cautions(frame["spot"], frame)


def test_a_noisy_spot_price_in_step_raises_no_alarm(wti):
    ends = wti.resample("ME").last()[:40]
    noise = np.random.default_rng(0).standard_t(3, (8, 40)) * 0.05
    assert not any("out of step" in cautions(ends["spot"] * np.exp(one), ends) for one in noise)


@pytest.mark.parametrize("aggregate", ["last", "mean"])
@pytest.mark.parametrize("holed", ["spot", "futures", "spot alone"])
def test_a_price_that_is_weeks_old_is_not_the_bars(wti, holed, aggregate):
    year = wti["2012":"2012"]
    hole = year.drop(year["2012-05-08":"2012-05-31"].index)
    data = {"spot": (year if holed == "futures" else hole)["spot"].dropna()}
    if holed != "spot alone":
        data["futures"] = (hole if holed == "futures" else year)[["F1", "F2"]]
    found = market(**data, frequency="monthly", aggregate=aggregate)
    gaps = np.argwhere(np.isnan(found.curve) | np.isnan(found.closes)).tolist()
    assert gaps == ([[4, 1], [4, 2]] if holed == "futures" else [[4, 0]])
    assert "no price in 1 bar (2012-05-31)" in told(found)


def test_a_few_days_are_not_a_months_mean(wti):
    spot = wti["spot"]["2012-01-25":"2012-12-31"].dropna()
    spot = spot.drop(spot["2012-05-01":"2012-05-25"].index)
    means, lasts = (market(spot=spot, frequency="monthly", aggregate=how) for how in ("mean", "last"))
    assert np.flatnonzero(np.isnan(means.curve)).tolist() == [4] and not np.isnan(lasts.curve).any()


def test_a_long_hole_is_not_one_daily_bar():
    days = pd.bdate_range("2020-01-01", "2020-12-31")
    spot = pd.Series(np.arange(1.0, len(days) + 1), days)
    spot = spot.drop(spot["2020-03":"2020-07"].index)
    results = backtest.run(study({"random_walk": {}}, spot, size=5), forecasts_only=True)
    made = results.forecasts.dropna()
    assert (made["actual"] - made["forecast"] == made["horizon"]).all() and len(made) > 250
    assert "no prices between 2020-02-28 and 2020-08-03" in " ".join(results.record["cautions"])
    golden_week = spot["2020-08":].drop(spot["2020-10-01":"2020-10-08"].index)
    assert len(market(spot=golden_week)) == len(golden_week)


def test_with_a_calendar_a_short_hole_is_no_holiday():
    wide = SHAPES["positions"](constant_quotes(end="2009-03-31", depth=2))
    found = market(futures={"path": wide.drop(wide["2009-02-12":"2009-02-17"].index), "calendar": "nymex-cl"})
    np.testing.assert_array_equal(found.dates, wide.index.to_numpy("M8[D]"))
    assert np.isnan(found.curve[:, 1]).sum() == 3


@pytest.mark.parametrize("aggregate", ["last", "mean"])
def test_spot_stops_where_the_curve_does(wti, aggregate):
    curve, spot = wti.loc["2012-01-01":"2012-03-09", ["F1", "F2"]], wti["spot"].dropna()
    data = {"futures": curve, "spot": spot, "frequency": "monthly", "aggregate": aggregate}
    settings = study({"random_walk": {}}, None, {"data": data}, size=1, horizons=[1])
    results = backtest.run(settings, forecasts_only=True)
    made, march = results.forecasts.query("forecaster == 'random_walk'"), spot["2012-03-01":"2012-03-09"]
    assert made["last"].iloc[-1] == pytest.approx(march.mean() if aggregate == "mean" else march.iloc[-1])
    assert made["actual"].isna().tolist() == [False, True, True]
    assert "Later spot, to 2018-12-28, is unused" in " ".join(results.record["cautions"])
    about = results.record["targets"]["spot"]
    assert (about["as_of"], about["partial"]) == ("2012-03-09", True)


def test_beside_a_curve_spot_may_be_a_week_old_at_most(wti):
    year = wti["2012":"2012"]
    for last, kept in (("2012-05-24", True), ("2012-05-23", False)):
        spot = year["spot"].dropna()
        spot = spot[(spot.index <= last) | (spot.index >= "2012-06-01")]
        assert (
            np.isnan(market(spot=spot, futures=year[["F1", "F2"]], frequency="monthly").curve[4, 0]) != kept
        )
