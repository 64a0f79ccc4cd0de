"""A fit ends on its peak, so rounding errors, which differ between platforms, do not move its forecasts."""

import pytest

import backtest
from settled import MODELS, bundled_market, changes

# Blocks of weekly origins in which a trend and a cycle, or two factors, all but merge.
RIDGES = [
    ("unobserved_components", "wti", 2),
    ("unobserved_components", "natural_gas", 0),
    ("unobserved_components", "natural_gas", 9),
    ("unobserved_components", "heating_oil", 16),
    ("two_factor", "natural_gas", 14),
    ("n_factor", "heating_oil", 0),
    ("n_factor", "gasoline", 9),
    ("n_factor", "natural_gas", 3),
]


@pytest.mark.parametrize(("model", "market", "block"), RIDGES)
def test_noise_in_the_last_digits_moves_no_forecast_by_a_thousandth(model, market, block):
    first = 259 + 32 * block
    moved = changes(MODELS[model], bundled_market(market, "weekly"), range(first, first + 32), seeds=[11])
    assert 0 < moved.max() < 1e-3


def test_the_demo_reaches_the_top_of_a_flat_ridge():
    study = {
        "data": {"dataset": "wti", "frequency": "weekly", "start": "2007-01-01", "end": "2013-05-31"},
        "backtest": {"targets": ["spot"], "horizons": [4], "window": "rolling", "size": 260},
        "forecasters": {"unobserved_components": {}},
    }
    fits = backtest.run(study, jobs=1, forecasts_only=True).fits.set_index("origin")
    assert fits.loc["2013-05-03", "loglik"] == pytest.approx(-1381.0866, abs=1e-3)
