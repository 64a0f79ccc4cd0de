"""A horizon or target that a model cannot serve costs it that alone."""

import numpy as np
import pandas as pd
import pytest

import backtest
from studies import bundled, study
from worlds import contracts, forecast, rows_of

STILL = {"futures": contracts(live=4), "frequency": "monthly"}
"""Four contracts whose prices never move, so that the curve is exact as far as it reaches."""


def test_futures_serves_the_horizons_that_the_curve_reaches():
    rows = rows_of(forecast({"F1": None, "F3": None}, STILL, horizons=[1, 3, 12]))
    assert set(zip(rows["target"], rows["horizon"])) == {("F1", 1), ("F1", 3), ("F3", 1)}
    judged = rows.dropna(subset="actual")
    assert judged["forecast"].tolist() == judged["actual"].tolist()


def test_futures_refuses_only_if_it_can_serve_nothing():
    with pytest.raises(backtest.InputError, match=r'ends at F4.*Set beyond = "flat"'):
        forecast({"F1": None}, STILL, horizons=[6, 12])
    with pytest.raises(backtest.InputError, match="needs a futures curve"):
        backtest.run(study({"futures": {"beyond": "flat"}}))


@pytest.mark.parametrize("options", [{}, {"bars_per_contract": 1}])
def test_a_flat_curve_goes_on_at_its_last_contract(options):
    table = contracts(live=4)
    data = STILL | {"spot": table.groupby("date")["settle"].first() - 1}
    forecasters = {"futures": options, "flat": {"use": "futures", "beyond": "flat"} | options}
    made = forecast({"spot": None, "F2": None}, data, forecasters, horizons=[1, 24]).forecasts
    wide = made.pivot(index=["horizon", "target", "origin"], columns="forecaster", values="forecast")
    assert wide.loc[1, "flat"].tolist() == wide.loc[1, "futures"].tolist()
    last_contract = table.groupby("date")["settle"].last().resample("ME").last()["2015-06":]
    for target in ("spot", "F2"):
        assert wide.loc[(24, target), "flat"].tolist() == last_contract.tolist()


def test_the_year_after_next_is_declined_or_flat():
    table = contracts(live=26)
    year = {"year": {"of": "F1", "average": "year", "horizons": [1, 3]}}
    forecasters = {"futures": {}, "flat": {"use": "futures", "beyond": "flat"}}
    made = forecast(year, {"futures": table, "frequency": "monthly"}, forecasters)
    assert set(rows_of(made)["horizon"]) == {1}
    flat = rows_of(made, "flat").query("horizon == 3")
    last_contract = table.groupby("date")["settle"].last().resample("ME").last()
    assert len(flat) == 25
    wholly_beyond = flat[flat["origin"].dt.month <= 9]
    np.testing.assert_allclose(wholly_beyond["forecast"], last_contract[wholly_beyond["origin"]])


def test_a_far_horizon_does_not_cost_a_strip_the_near_one():
    data = {"futures": contracts(live=20), "frequency": "monthly"}
    winter = {"winter": {"strip": ["Dec", "Jan"]}}
    near, both = (rows_of(forecast(winter, data, horizons=horizons)) for horizons in ([1], [1, 24]))
    assert len(near) == 25
    assert both.query("horizon == 1")["forecast"].tolist() == near["forecast"].tolist()


@pytest.mark.parametrize(
    ("options", "far"),
    [
        ({"use": "convenience_yield", "rates": {1: 2.0}}, 14),
        ({"use": "convenience_yield", "rates": {1: 2.0}, "variant": "Db"}, 36),
        ({"use": "convenience_yield", "rates": {1: 2.0}, "variant": "Ca"}, 36),
        ({"use": "principal_components", "contracts": [1, 3, 6]}, 36),
        ({"use": "principal_components", "contracts": [1, 3, 6]}, 44),
        ({"use": "regressor"}, 36),
        ({"use": "regressor"}, 44),
    ],
)
def test_a_horizon_out_of_reach_changes_no_other(options, far):
    data = {"futures": bundled("wti").loc["2010":"2013", "F1":"F12"], "frequency": "monthly"}

    def made(horizons):
        plan = {"horizons": horizons, "first_origin": "2013-10-01", "window": "rolling", "size": 40}
        return forecast({"F1": None}, data, {"model": options}, **plan).forecasts

    assert len(made([2])) == 3
    pd.testing.assert_frame_equal(made([2, far]), made([2]), rtol=1e-12)
    with pytest.raises(backtest.InputError):
        made([far])


@pytest.mark.parametrize(
    "options",
    [
        {"use": "unobserved_components", "spot": "F1", "contracts": [3, 6]},
        {"use": "var", "lags": 2},
        {"use": "principal_components", "contracts": [1, 3, 6]},
    ],
)
def test_a_target_out_of_reach_changes_no_other(options):
    curve = bundled("wti").loc["2010":"2013", "F1":"F12"].copy()
    curve.loc[:"2013-08", "F12"] = np.nan

    def made(*targets):
        data = {"futures": curve, "frequency": "monthly"}
        plan = {"horizons": [1], "first_origin": "2013-10-01", "window": "rolling", "size": 40}
        return forecast(dict.fromkeys(targets), data, {"model": options}, **plan).forecasts

    assert len(made("F3")) == 3
    pd.testing.assert_frame_equal(made("F12", "F3"), made("F3"), rtol=1e-12)
