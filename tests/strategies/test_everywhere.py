"""Every forecaster on every kind of bar and target, on both markets, straight through April 2020."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.study.registry import Registry
from studies import INLINE, bundled, study

NEED_EXTRAS = ("statsforecast", "chronos")
OPTIONS = {name: {} for name in Registry().usable("forecasters") if name not in NEED_EXTRAS} | {
    f"yield_{variant}": {"use": "convenience_yield", "variant": variant} for variant in ("Pb", "Da", "Cb")
}


@pytest.mark.parametrize("name", ["wti", "brent"])
@pytest.mark.parametrize(
    ("frequency", "size", "first", "last"),
    [
        ("daily", 600, "2020-04-16", "2020-04-24"),
        ("weekly", 150, "2020-04-01", "2020-05-10"),
        ("monthly", 60, "2020-02-01", "2020-06-30"),
    ],
)
def test_every_forecaster_runs(name, frequency, size, first, last):
    curve = bundled(name).loc["2015":"2020", "F1":"F18"]
    made_up = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.01, len(curve)).cumsum()), curve.index)
    data = {
        "futures": {"path": curve, "calendar": "nymex-cl" if name == "wti" else "ice-brent"},
        "spot": curve["F1"] - 0.1 * made_up,
        "series": {"rate": made_up, "sp500": 2000 * made_up},
        "frequency": frequency,
    }
    forecasters = OPTIONS | {"unobserved_components": {"contracts": [1, 6, 12]}}
    plan = {"targets": ["spot", "F1", "F6"], "horizons": [1, 3], "first_origin": first, "last_origin": last}
    results = backtest.run(
        study(forecasters, None, {"data": data}, **plan, size=size, engine=INLINE), forecasts_only=True
    )
    assert results.fits.query("status == 'failed'")["message"].tolist() == []
    assert len(results.forecasts) == 6 * len(results.fits) >= 6 * 5 * len(OPTIONS)
    if (name, frequency) == ("wti", "daily"):
        assert results.forecasts["actual"].min() < -37 and "non-positive" in " ".join(
            results.record["cautions"]
        )


@pytest.mark.parametrize(
    ("forecaster", "data", "plan", "reason"),
    [
        ("unobserved_components", "brent", {}, "needs a spot price"),
        ("unobserved_components", "wti", {}, "forecasts only spot and its contracts"),
        ("futures", "wti", {"horizons": [40]}, "too short to forecast F1 40 bars ahead"),
        ("convenience_yield", "wti", {"size": 6}, "Raise `size`"),
        ("n_factor", "wti", {"size": 6}, "Raise `size`"),
    ],
)
def test_one_that_cannot_serve_says_why(forecaster, data, plan, reason):
    tables = {"data": {"dataset": data, "frequency": "monthly"}}
    with pytest.raises(backtest.InputError, match=reason):
        backtest.run(study({forecaster: {}}, None, tables, **{"targets": ["F1"], "size": 40} | plan))


def test_a_combined_variant_says_when_the_curve_is_too_short_to_count():
    def fits(last):
        data = {"dataset": "wti", "futures": bundled("wti").loc[:"2011", "F1":last], "frequency": "monthly"}
        forecasters = {"convenience_yield": {"variant": "Ca"}}
        settings = study(forecasters, None, {"data": data}, targets=["F1"], horizons=[4], size=58)
        return backtest.run(settings, forecasts_only=True).fits

    assert (fits("F5")["message"] == "").all()
    assert fits("F3")["message"].str.endswith("beyond month 2").all()
    with pytest.raises(backtest.InputError, match="needs F3"):
        fits("F2")


def test_the_futures_rules():
    frame = bundled("wti")["2012":"2012"]

    def made(frequency, target, horizon, **options):
        data = {
            "futures": {"path": frame.loc[:, "F1":"F9"], "calendar": "nymex-cl"},
            "spot": frame["spot"],
            "frequency": frequency,
        }
        settings = study(
            {"futures": options}, None, {"data": data}, targets=[target], horizons=[horizon], size=1
        )
        return backtest.run(settings, forecasts_only=True).forecasts.set_index("origin")["forecast"]

    np.testing.assert_array_equal(made("monthly", "F1", 3), frame["F4"].resample("ME").last())
    np.testing.assert_array_equal(
        made("weekly", "spot", 8, bars_per_contract=4), frame["F2"].resample("W-FRI").last()
    )
    # On 1 June 2012, F1 had 19 days to run and F2 had 49.
    f1, f2 = frame.loc["2012-06-01", ["F1", "F2"]]
    assert made("weekly", "spot", 4)["2012-06-01"] == pytest.approx(f1 + (f2 - f1) * 9 / 30)
