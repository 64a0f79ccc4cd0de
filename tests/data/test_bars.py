import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.market.reveal import window
from studies import bundled, market, study

DAYS = pd.bdate_range("2020-01-01", "2020-06-17")
SPOT = pd.Series(np.arange(1.0, len(DAYS) + 1), DAYS)


@pytest.mark.parametrize("aggregate", ["last", "mean"])
@pytest.mark.parametrize(("frequency", "rule"), [("weekly", "W-FRI"), ("monthly", "ME")])
def test_bars_agree_with_pandas(frequency, rule, aggregate):
    spot = SPOT.drop(pd.to_datetime(["2020-04-10", "2020-04-30"]))
    found, expected = market(spot=spot, frequency=frequency, aggregate=aggregate), spot.resample(rule)
    np.testing.assert_array_equal(found.dates, expected.last().index.to_numpy("M8[D]"))
    np.testing.assert_allclose(found.curve[:, 0], expected.agg(aggregate))
    np.testing.assert_allclose(found.closes[:, 0], expected.last())


def test_an_unfinished_bar_is_an_origin_but_no_actual():
    settings = study({"random_walk": {}}, size=2, horizons=[1]) | {
        "data": {"spot": SPOT, "frequency": "monthly"}
    }
    made = backtest.run(settings, forecasts_only=True).forecasts
    assert made["origin"].dt.month.tolist() == [2, 3, 4, 5, 6]
    assert made["actual"].isna().tolist() == [False, False, False, True, True]


def test_a_series_shows_from_its_publication_until_it_is_stale():
    cpi = pd.Series([200.0, 250.0], pd.to_datetime(["2020-01-01", "2020-02-01"]))
    found = market(spot=SPOT, series={"cpi": {"path": cpi, "lag": "45d", "max_age": "40d"}}, deflate="cpi")
    known = pd.Series(found.series["cpi"], DAYS)
    assert known[:"2020-02-14"].isna().all() and known["2020-04-27":].isna().all()
    assert (known["2020-02-17":"2020-03-16"] == 200).all() and (known["2020-03-17":"2020-04-24"] == 250).all()
    np.testing.assert_allclose(found.curve[:, 0], SPOT * 100 / known)


def test_monthly_spot_fills_no_weekly_bars_beside_a_daily_curve():
    data = {"dataset": "wti", "spot": bundled("wti")["spot"].resample("MS").mean()}
    assert market(**data).frequency == "monthly"
    with pytest.raises(backtest.InputError, match="spot prices are monthly"):
        market(**data, frequency="weekly")


def beside_the_curve(spot, **data):
    data = {
        "futures": bundled("wti").loc["2010":"2012", "F1":"F2"],
        "spot": spot,
        "frequency": "monthly",
    } | data
    return repr(backtest.run(study({"random_walk": {}}, None, {"data": data}), forecasts_only=True))


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        (lambda spot: spot[:"2012"].resample("MS").mean(), "one row a bar"),
        (lambda spot: spot[:"2014"], "ends with the curve, on 2012-12-31"),
        (lambda spot: spot[:"2012-11-27"], "ends within the bar of 2012-11-30"),
        (lambda spot: spot["2012":"2012"], "1 price of spot"),
    ],
)
def test_spot_out_of_step_with_the_curve_is_a_caution(change, caution):
    spot = bundled("wti")["spot"].dropna()
    assert caution in beside_the_curve(change(spot)) and caution not in beside_the_curve(spot[:"2012"])


def test_weeks_dated_on_sundays_are_refused_beside_a_daily_curve():
    with pytest.raises(backtest.InputError, match="dated on weekends"):
        beside_the_curve(bundled("wti")["spot"].resample("W").last(), frequency="weekly")


def test_the_bundled_series_end_where_their_data_do():
    wti = bundled("wti")
    assert wti.loc["2020-04-20", "F1"] == -37.63
    assert wti.loc["2019-06":, ["spot", "rate", "sp500", "cpi"]].isna().all().all()
    assert 4 < wti.loc["2007-03", "rate"].mean() < 6


def test_the_last_close_halves_the_error_on_monthly_means():
    data = {"dataset": "wti", "frequency": "monthly", "aggregate": "mean"}
    results = backtest.run(study({"random_walk": {}}, targets=["F1"], horizons=[1], size=1) | {"data": data})
    ratio = results.metrics.query("metric == 'mse_ratio' and forecaster == 'last_close'")["value"].item()
    months = bundled("wti")["F1"].resample("ME")
    means, closes = months.mean()[:-1], months.last()[:-1]
    expected = ((means - closes.shift()) ** 2).mean() / (means.diff() ** 2).mean()
    assert ratio == pytest.approx(expected) and ratio < 0.6
    assert any("last_close was added" in caution for caution in results.record["cautions"])


def test_start_cuts_spot_as_it_does_the_curve():
    curve = pd.DataFrame({"F1": SPOT, "F2": SPOT})
    found = market(spot=SPOT, futures=curve, start="2020-01-20", frequency="monthly", aggregate="mean")
    assert found.curve[0].tolist() == [SPOT["2020-01-20":"2020-01-31"].mean()] * 3


def test_a_series_is_read_on_the_last_trading_day_or_an_empty_bars_date():
    spot = SPOT.drop(SPOT["2020-01-13":"2020-01-17"].index).drop(pd.Timestamp("2020-01-10"))
    day = pd.Series(np.arange(1.0, 200), pd.date_range("2020-01-01", periods=199))
    found = market(spot=spot, series={"day": day}, frequency="weekly")
    assert found.series["day"][:4].tolist() == [3, 9, 17, 24]
    assert window(found, 0, 1).vintage("day").iloc[-1] == 9


def test_later_rows_do_not_decide_when_a_value_goes_stale():
    monthly = pd.Series(1.0, pd.date_range("2019-12-01", "2020-04-01", freq="MS"))
    daily = pd.Series(2.0, pd.date_range("2020-05-01", "2020-06-30"))
    assert not np.isnan(market(spot=SPOT, series={"x": pd.concat([monthly, daily])}).series["x"]).any()


def test_what_needs_action_is_a_caution_and_the_rest_a_note():
    spot = 50 + SPOT
    spot.iloc[[10, 40]] = [np.nan, 0]
    cpi = pd.Series(1.0, pd.date_range("2020-01-01", periods=6, freq="MS"))
    notices = market(spot=spot, series={"cpi": cpi, "late": {"path": cpi, "lag": "45d"}}).notices
    look_ahead, zero = (notice for notice in notices if notice.needs_action)
    assert "cpi has no lag" in look_ahead.cause and zero.place == "Reading spot"
    assert any("missing value" in notice.cause for notice in notices if not notice.needs_action)
