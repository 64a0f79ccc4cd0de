"""Curves whose far contracts are seldom quoted."""

import pytest

from backtest import InputError
from worlds import cautions_of, contracts, forecast


def test_a_thin_first_window_is_told_only_of_a_rank_that_a_target_names():
    quotes = contracts(drift=0.5)
    is_far = quotes.groupby("date").cumcount() >= 5
    is_hole = quotes["date"].between("2015-01-15", "2015-05-15")
    data = {"futures": quotes[~(is_far & is_hole)], "frequency": "weekly"}
    settings = {"horizons": [1], "size": 20, "step": 20}
    assert "first window" not in cautions_of(forecast({"dec": {"strip": ["Dec"]}}, data, **settings))
    told = cautions_of(forecast({"F8": None}, data, **settings))
    assert "of F8, for a size of 20. Supply the missing prices" in told


def test_a_spread_beyond_the_curve_is_refused_with_the_order_of_its_strips():
    strips = {"dec": {"strip": ["Dec"]}, "nov": {"strip": ["Nov"]}, "gap": {"of": {"dec": 1, "nov": -1}}}
    data = {"futures": contracts(live=8), "frequency": "monthly"}
    with pytest.raises(InputError, match="name the nearer first"):
        forecast({"gap": None}, data, tables={"targets": strips}, horizons=[1])
