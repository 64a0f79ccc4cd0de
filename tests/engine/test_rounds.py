"""Rounds on chosen days, and on days that lack a price."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Fit, Forecast, Forecaster, InputError
from studies import QUICK
from worlds import DAYS, by_rank, cautions_of, contracts, fates, forecast, rows_of

SPOT = pd.Series(np.arange(1.0, len(DAYS) + 1), DAYS)
CURVE = pd.DataFrame({f"F{rank}": SPOT for rank in range(1, 5)})
QUARTER = {"of": "spot", "average": "quarter", "horizons": [0, 1]}


def origins_of(results):
    return results.forecasts["origin"].dt.strftime("%F").unique().tolist()


def on_days(origins, data=None, **settings):
    settings = {"first_origin": None, "horizons": [1]} | settings
    return forecast({"spot": None}, data or {"spot": SPOT}, ["random_walk"], origins=origins, **settings)


@pytest.mark.parametrize(
    "origins",
    [
        [date(2016, 2, 6), date(2016, 1, 12), date(2016, 1, 12)],
        ["2016-01-12", "2016-02-06"],
        pd.to_datetime(["2016-01-12 17:30", "2016-02-06 00:00"]),
        pd.Series(pd.to_datetime(["2016-01-12", "2016-02-06"])).unique(),
        np.array(["2016-01-12", "2016-02-06"], "M8[D]"),
        pd.DataFrame({"origin": ["2016-01-12", "2016-01-12", "2016-02-06"], "forecast": [1, 2, 3]}),
    ],
)
def test_each_day_of_origins_means_the_first_bar_on_or_after_it(origins):
    results = on_days(origins)
    assert origins_of(results) == ["2016-01-12", "2016-02-08"] and not cautions_of(results)
    assert fates(results, "spot", "origins") == {"used": 2}


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("origin,2016Q1,2016Q2\n2016-01-12,60,61\n2016-03-09,,62\n", ""),
        ("period,round,value\n2016Q3,2016-01-12,60\n2016Q4,2016-01-12,61\n2016Q4,2016-03-09,62\n", ""),
        ("date\n2016-01-12\n2016-03-09\n", ""),
        ("origin;x\n12/01/2016;1\n09/03/2016;2\n", ', date_order = "dmy"'),
    ],
)
def test_origins_are_read_from_a_file_beside_the_study(tmp_path, text, settings):
    SPOT.to_csv(tmp_path / "spot.csv")
    (tmp_path / "staff.csv").write_text(text)
    (tmp_path / "study.toml").write_text(
        '[data]\nspot = "spot.csv"\n[forecasters.random_walk]\n[backtest]\ntargets = ["spot"]\nhorizons = 1\n'
        f'origins = {{ path = "staff.csv"{settings} }}'
    )
    results = backtest.run(tmp_path / "study.toml", out=tmp_path / "run", forecasts_only=True)
    assert origins_of(results) == ["2016-01-12", "2016-03-09"]
    assert fates(results, "origins: staff.csv", "rows") == {"used": text.count("\n") - 1}
    assert results.record["study"]["backtest"]["origins"]["path"] == "staff.csv"


def test_every_day_of_origins_is_used_or_has_its_reason():
    days = ["2014-12-01", "2015-01-05", "2016-01-09", "2016-01-10", "2016-03-01", "2016-04-01", "2017-07-03"]
    results = on_days(days, size=20, step=2)
    assert origins_of(results) == ["2016-01-11", "2016-04-01"]
    assert fates(results, "spot", "origins") == {
        "used": 2,
        "before the first price": 1,
        "before the window is full": 1,
        "in the same bar as a later day": 1,
        "skipped by step": 1,
        "after the last price": 1,
    }
    named = [day for day in days if day in cautions_of(results)]
    assert named == ["2014-12-01", "2015-01-05", "2016-01-09", "2017-07-03"]
    within = on_days(days, first_origin="2016-02-01", last_origin="2016-12-31")
    assert fates(within, "spot", "origins") == {"used": 2, "outside first_origin to last_origin": 5}
    assert not cautions_of(within)


def test_origins_on_coarse_bars_are_said_to_know_later_prices():
    data = {"spot": SPOT, "frequency": "monthly"}
    assert "up to 17 days later (2016-01-12)" in cautions_of(on_days(["2016-01-12"], data))
    closing = on_days(["2016-01-29", "2016-02-29"], data)
    assert origins_of(closing) == ["2016-01-31", "2016-02-29"] and not cautions_of(closing)


@pytest.mark.parametrize(
    ("origins", "settings", "message"),
    [
        ([], {}, "should list days"),
        (15, {}, "should list days"),
        (["2016-13-01"], {}, "which is no day"),
        ([20160112], {}, "which is no day"),
        (["2016-01-12"], {"origin_day": 3}, "both `origins` and `origin_day`"),
        (["2030-01-01"], {}, "no origin is left"),
        ("absent.csv", {}, "origins: there is no file"),
        ({"path": "staff.csv", "shet": "x"}, {}, "shet"),
        (pd.DataFrame({"period": ["2016Q1", "2016Q2"], "value": [1, 2]}), {}, "no column 'origin'"),
    ],
)
def test_origins_that_make_no_sense_are_refused(origins, settings, message):
    with pytest.raises(InputError, match=message):
        on_days(origins, **settings)


def test_a_month_is_over_on_its_last_weekday():
    data = {"spot": SPOT, "frequency": "monthly"}
    for day, last in (("2016-07-28", "2016-06-30"), ("2016-07-29", "2016-07-31")):
        study = {
            "data": data,
            "backtest": {"targets": ["spot"], "horizons": [1], "size": 2, "last_origin": day},
            "fit": {"end": day},
            "forecasters": {"bars": Bars()},
            "evaluation": QUICK,
        }
        results = backtest.run(study, forecasts_only=True, debug=True)
        assert (
            origins_of(results)[-1] == origins_of(backtest.report(results, study=study, jobs=1))[-1] == last
        )
        assert backtest.fit(study).parameters["estimate"].item() == results.forecasts["forecast"].iloc[-1]


class Bars(Forecaster):
    """Forecasts the length of the history at its last fit."""

    def fit(self, history, request, previous):
        return Fit(len(history), {"bars": len(history)})

    def forecast(self, history, request, fit):
        return [[fit.state]] * len(request.targets)


def trend(history, request):
    """Exact for `SPOT`, with bands of its own."""
    prices = history.prices(request.targets)[-1][:, None] + np.array(request.horizons)
    return Forecast(prices, prices[..., None] + np.arange(-3, 4))


@pytest.mark.parametrize("missing", [["2016-06-01"], ["2016-05-30", "2016-05-31", "2016-06-01"]])
def test_a_round_without_a_price_is_made_from_the_latest_for_the_same_dates(missing):
    targets = {"spot": None, "F1": None, "quarter": QUARTER | {"horizons": [1]}}
    whole, holed = (
        forecast(targets, {"spot": spot, "futures": CURVE}, {"trend": trend}, horizons=[1, 5], origin_day=1)
        for spot in (SPOT, SPOT.drop(pd.to_datetime(missing)))
    )
    kept = ["target", "origin", "horizon", "date", "forecast"]
    pd.testing.assert_frame_equal(holed.forecasts[kept], whole.forecasts[kept])
    pd.testing.assert_frame_equal(holed.quantiles, whole.quantiles)
    last = holed.forecasts[holed.forecasts["origin"] == "2016-06-01"].groupby("target")["last"].first()
    assert last["F1"] == SPOT["2016-06-01"] == last["spot"] + len(missing) == last["quarter"] + len(missing)
    assert "1 round lacked a price on the day (2016-06-01)" in " ".join(holed.record["cautions"])
    assert "lacked a price" not in cautions_of(holed)


def test_a_newer_curve_is_no_skill_at_forecasting_an_older_spot_price():
    walk = by_rank(contracts(drift=1))["F1"]
    curve = pd.DataFrame({"F1": walk, "F2": walk})
    data = {"spot": walk[~walk.index.day.isin([15, 16, 17])], "futures": curve}
    results = forecast({"spot": None}, data, horizons=[5], origin_day=15)
    assert len(rows_of(results)) == 25
    assert rows_of(results)["forecast"].tolist() == rows_of(results, "random_walk")["forecast"].tolist()


@pytest.mark.parametrize(("last", "made"), [("2016-06-06", True), ("2016-06-03", False)])
def test_prices_that_are_over_ten_days_old_make_no_round(last, made):
    spot = SPOT[(SPOT.index <= last) | (SPOT.index > "2016-06-16")]
    results = forecast({"spot": None}, {"spot": spot, "futures": CURVE}, horizons=[1], origin_day=16)
    assert ("2016-06-16" in origins_of(results)) == made and "2016-06-16" in cautions_of(results)
    expected = {"used": 25} if made else {"used": 24, "no price within 10 days": 1}
    assert fates(results, "spot", "origins") == expected


def test_a_late_round_has_a_fit_of_its_own_and_changes_no_other():
    def run(spot):
        forecasters = {"bars": {"use": Bars(), "refit_every": 6}, "long": {"use": Bars(), "size": 400}}
        data = {"spot": spot, "futures": CURVE}
        return forecast({"spot": None, "F1": None}, data, forecasters, horizons=[1], origin_day=15)

    whole = run(SPOT)
    holed = run(SPOT.drop(pd.to_datetime(["2015-09-15", "2016-03-15"])))
    differs = holed.forecasts[holed.forecasts["forecast"] != whole.forecasts["forecast"]]
    assert differs["forecast"].tolist() == [SPOT["2015-09-14"], SPOT["2016-03-14"]]


@pytest.mark.parametrize("weights", [{"a.spot": 1, "b.spot": -1}, {"b.spot": -1, "a.spot": 1}])
@pytest.mark.parametrize(("origin_day", "day"), [(4, "2016-07-04"), ("last", "2016-05-31")])
@pytest.mark.parametrize("end", [None, "on the day"])
def test_one_markets_holiday_loses_no_round_of_a_spread(weights, origin_day, day, end):
    markets = {"a": {"spot": 3 * SPOT}, "b": {"spot": SPOT.drop(pd.Timestamp(day))}}
    data = {"markets": markets, "end": end and day}
    targets = {"x": {"of": weights}, "mean": {"of": weights, "average": "month", "horizons": [1]}}
    results = forecast(targets, data, ["random_walk"], horizons=[2], origin_day=origin_day)
    rows = results.forecasts[results.forecasts["origin"] == day]
    assert rows["forecast"].tolist() == pytest.approx([2 * (SPOT[day] - 1)] * 2)
    assert rows["date"].iloc[0] == pd.Timestamp(day) + pd.offsets.BDay(2)
    assert list(fates(results, "x", "origins")) == ["used"] and not cautions_of(results)


def test_where_every_bar_is_an_origin_none_is_made_twice():
    data = {"spot": SPOT.drop(pd.Timestamp("2016-06-15")), "futures": CURVE}
    results = forecast({"spot": None}, data, ["random_walk"], horizons=[1])
    assert fates(results, "spot", "origins") == {
        "used": len(SPOT["2015-06":]) - 1,
        "no price at the origin": 1,
    }
    assert "Dropped" not in cautions_of(results)
    assert results.forecasts.loc[results.forecasts["date"] == "2016-06-15", "actual"].isna().all()


def test_a_week_without_trading_loses_no_round():
    spot = SPOT.drop(SPOT["2016-02-08":"2016-02-12"].index)
    data = {"spot": spot, "frequency": "weekly"}
    rows = forecast({"spot": None}, data, ["random_walk"], horizons=[1], origin_day=8).forecasts
    row = rows[rows["origin"] == "2016-02-12"].iloc[0]
    assert (row["last"], row["actual"]) == (SPOT["2016-02-05"], SPOT["2016-02-19"])


def test_spot_that_is_published_a_week_late_still_gives_this_months_average():
    month = {"mean": {"of": "spot", "average": "month", "horizons": [0]}}
    data = {"spot": SPOT[:"2016-06-02"], "futures": CURVE[:"2016-06-10"]}
    results = forecast(month, data, ["random_walk"], origins=["2016-06-10"])
    assert results.forecasts["forecast"].item() == pytest.approx(SPOT["2016-06-02"] - 1 / 22)
    assert results.record["targets"]["mean"]["as_of"] == "2016-06-02"


def test_a_round_that_loses_its_current_period_is_named():
    month = {"mean": {"of": "spot", "average": "month", "horizons": [0, 1]}}
    spot = SPOT.drop(SPOT["2016-06-06":"2016-06-09"].index)
    results = forecast(month, {"spot": spot}, ["random_walk"], origins=["2016-06-10"])
    assert results.forecasts["horizon"].tolist() == [1]
    assert "no forecast of the current period from 2016-06-10" in cautions_of(results)


def test_a_step_across_markets_survives_a_holiday_that_puts_them_out_of_phase():
    markets = {"a": {"spot": 3 * SPOT}, "b": {"spot": SPOT.drop(pd.Timestamp("2015-07-03"))}}
    targets = {"x": {"of": {"a.spot": 1, "b.spot": -1}}}
    results = forecast(targets, {"markets": markets}, ["random_walk"], horizons=[1], step=20)
    assert results.forecasts["forecast"].tolist() == (2 * SPOT["2015-06":][::20]).tolist()
    assert not cautions_of(results)


def test_markets_without_a_day_in_common_are_refused():
    markets = {"a": {"spot": SPOT[:"2015"]}, "b": {"spot": SPOT["2016-02":]}}
    with pytest.raises(InputError, match="have no origin in common"):
        forecast({"x": {"of": {"a.spot": 1, "b.spot": -1}}}, {"markets": markets}, horizons=[1], origin_day=3)
