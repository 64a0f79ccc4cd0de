import pandas as pd
import pytest

import backtest
from backtest import InputError
from faulty import Average
from studies import study


def test_a_grid_is_one_forecaster_for_each_setting():
    grid = {"use": Average, "engine": {"grid": {"weight": [0.2, 0.8], "size": [10, 20]}}}
    tables = {"combinations": {"all": {"use": "mean", "of": ["a"]}}}
    found = backtest.run(study({"random_walk": {}, "a": grid}, None, tables), forecasts_only=True)
    members = {
        f"a[weight={weight},size={size}]": {"use": Average, "weight": weight, "size": size}
        for weight in (0.2, 0.8)
        for size in (10, 20)
    }
    tables = {"combinations": {"all": {"use": "mean", "of": list(members)}}}
    by_hand = backtest.run(study({"random_walk": {}} | members, None, tables), forecasts_only=True)
    pd.testing.assert_frame_equal(found.forecasts, by_hand.forecasts)
    assert found.forecasts.groupby("forecaster")["forecast"].sum().nunique() == 6


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"engine": {"grid": {"wieght": [1]}}}, "Did you mean 'weight'"),
        ({"engine": {"grid": {"weight": [1, 1]}}}, "repeats a value"),
        ({"engine": {"grid": {"weight": []}}}, "weight"),
        ({"weight": 1, "engine": {"grid": {"weight": [1]}}}, "both in the table and in its grid"),
    ],
)
def test_a_faulty_grid_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        backtest.run(study({"a": {"use": Average} | table}))
