"""Rounds whose prices are older, or newer, than their dates suggest."""

import numpy as np
import pandas as pd
import pytest

import backtest
from studies import INLINE, QUICK, bundled

CURVE = bundled("wti").loc["2014":"2015-07-31", "F1":"F6"]
SPOT = CURVE["F1"].rename("spot").dropna()


def study(data, targets=("spot",), **settings):
    return {
        "data": data,
        "backtest": {
            "targets": list(targets),
            "horizons": [1],
            "first_origin": "2015-01-01",
            "engine": INLINE,
        }
        | settings,
        "targets": {"month": {"of": "spot", "average": "month", "horizons": [0, 1]}} if targets[1:] else {},
        "forecasters": {"random_walk": {}},
        "evaluation": QUICK,
    }


def cautions(outlook):
    return " ".join(map(str, outlook.description.cautions))


@pytest.mark.parametrize("frequency", ["daily", "weekly", "monthly"])
def test_the_days_by_which_spot_lags_the_curve_are_still_to_come(frequency):
    spot = SPOT[:"2015-07-27"]

    def rows(curve_end):
        futures = {"path": CURVE[:curve_end], "calendar": "nymex-cl"}
        data = {"spot": {"path": spot.to_frame()}, "futures": futures, "frequency": frequency}
        origins = {"origin_day": 15} if frequency == "daily" else {}
        made = backtest.outlook(study(data, ["spot", "month", "F1"], **origins), as_of="2015-07-31")
        return made.forecasts.set_index(["target", "period"])

    lagging = rows("2015-07-31")
    level = rows("2015-07-27")
    july = [*spot["2015-07-01":], *[spot.iloc[-1]] * 4]
    assert lagging.loc[("month", "2015-07"), "forecast"] == pytest.approx(np.mean(july))
    # A newer curve tells no change nothing about spot.
    shared = lagging.drop("F1", level="target").index.intersection(level.index)
    widths = [(table["q90"] - table["q10"])[shared] for table in (lagging, level)]
    np.testing.assert_allclose(*widths, rtol=0.05)


def test_a_monthly_row_stands_for_its_whole_month():
    months = SPOT.resample("MS").mean().to_frame()
    tables = study({"spot": {"path": months}, "frequency": "monthly"})
    assert "looks ahead" in cautions(backtest.outlook(tables, as_of="2015-06-10"))
    assert not cautions(backtest.outlook(tables, as_of="2015-06-30"))
    assert not cautions(backtest.outlook(tables, as_of="2015-08-25"))


def test_a_base_after_the_round_is_a_caution():
    index = pd.DataFrame({"cpi": 100.0 + np.arange(36)}, pd.date_range("2013", periods=36, freq="MS"))
    data = {"spot": {"path": SPOT.to_frame()}, "frequency": "weekly", "deflate": "cpi", "base": "2015-06-30"}
    tables = study(data | {"series": {"cpi": {"path": index, "lag": "45d"}}})
    assert "not known on 2015-03-31" in cautions(backtest.outlook(tables, as_of="2015-03-31"))
    assert not cautions(backtest.outlook(tables, as_of="2015-06-30"))


def test_on_mean_bars_the_page_speaks_of_averages():
    tables = study({"spot": {"path": SPOT.to_frame()}, "frequency": "monthly", "aggregate": "mean"})
    page = " ".join(repr(backtest.outlook(tables | {"outlook": {"thresholds": {"spot": [50]}}})).split())
    assert "chances are of the month's average" in page and "from the last daily price" in page
