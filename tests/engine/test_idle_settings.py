"""A setting that had no effect gets a caution, and the same setting gets none where it had one."""

import pytest

from faulty import Average
from worlds import by_rank, cautions_of, contracts, forecast

SPOT = by_rank(contracts(drift=0.5))["F1"]
CPI = {
    "series": {"cpi": {"path": SPOT, "lag": 1}},
    "deflate": "cpi",
    "base": "2016-01-05",
    "start": "2015-02-01",
}
MONTH = {"of": "spot", "average": "month", "horizons": [1]}


def cautions(data=None, targets=None, tables=None, forecasters=("random_walk",), **settings):
    data = {"spot": {"path": SPOT}, "frequency": "monthly"} | (data or {})
    results = forecast(targets or {"spot": None}, data, forecasters, tables, **{"horizons": [1]} | settings)
    return cautions_of(results)


def markets(**tables):
    return {"data": {"markets": tables, "unit": "dollars"}}


CASES = {
    "[targets.x]": (
        {"tables": {"targets": {"x": {"of": "spot"}}}},
        {
            "targets": {"z": None},
            "tables": {"targets": {"x": {"of": "spot"}, "y": {"of": "x"}, "z": {"of": "y"}}},
        },
    ),
    "[targets.x] horizons": (
        {
            "targets": {"y": None},
            "tables": {"targets": {"x": {"of": "spot", "horizons": 2}, "y": {"of": "x"}}},
        },
        {"targets": {"x": {"of": "spot", "horizons": 2}, "y": {"of": "x"}}},
    ),
    "[backtest] horizons": ({"targets": {"x": MONTH}}, {"targets": {"x": MONTH, "spot": None}}),
    'aggregate = "mean"': (
        {"data": {"aggregate": "mean", "frequency": "daily"}, "origin_day": 1},
        {"data": {"aggregate": "mean"}},
    ),
    "expected_inflation": ({"data": CPI | {"expected_inflation": 2}}, {"data": CPI}),
    "[markets.b]": (markets(a={}, b={}) | {"targets": {"a.spot": None}}, markets(a={}, b={})),
    "[data] unit": (markets(a={"unit": "euros"}), markets(a={"unit": "euros"}, b={})),
    "[data] spot": (markets(a={"spot": {"path": 2 * SPOT}}), markets(a={"spot": {"duplicates": "last"}})),
    "start = 2010-01-01": ({"data": {"start": "2010-01-01"}}, {"data": {"start": "2014-12-15"}}),
    "end = 2016-12-31": (
        {"data": {"end": "2016-12-31", "spot": SPOT[:"2015"]}},
        {"data": {"end": "2016-12-31", "markets": {"a": {}, "b": {"spot": {"path": SPOT[:"2015"]}}}}},
    ),
    "[backtest] first_origin": ({"first_origin": "2005-01-01"}, {"first_origin": "2015-01-01"}),
    "[backtest] last_origin": ({"last_origin": "2020-01-01"}, {"last_origin": "2017-07-01"}),
    "[backtest] origin_day": (
        {"origin_day": "last"},
        {"origin_day": "last", "data": {"frequency": "weekly"}},
    ),
    "[backtest] size": ({"size": 2}, {"size": 2, "window": "rolling"}),
    "[backtest] refit_every": ({"refit_every": 3}, {"refit_every": 3, "forecasters": {"mean": Average()}}),
    "[backtest] window": (
        {"window": "rolling", "size": 6, "forecasters": {"random_walk": {"window": "expanding"}}},
        {"window": "rolling", "size": 6},
    ),
}


@pytest.mark.parametrize("key", CASES)
def test_a_setting_without_effect_gets_a_caution(key):
    idle, effective = CASES[key]
    assert f"{key} had no effect" in cautions(**idle)
    assert f"{key} had no effect" not in cautions(**effective)
