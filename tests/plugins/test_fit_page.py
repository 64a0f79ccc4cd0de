"""What the page of `backtest fit` says. `test_pages.py` opens it in a browser."""

import re

import numpy as np
import pytest

import backtest
from backtest_plugins.reports.fit_page import fit_figures


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    study = {
        "data": {"frequency": "monthly", "start": "2012-01-01", "end": "2015-12-31"},
        "markets": {"gas": {"dataset": "gasoline"}, "oil": {"dataset": "wti"}},
        "forecasters": {"n_factor": {"factors": 2, "harmonics": 2}, "random_walk": {}},
    }
    folder = tmp_path_factory.mktemp("fit")
    return backtest.fit(study, out=folder), (folder / "report.html").read_text("utf-8")


def test_the_page_opens_with_the_models_and_gives_each_market_its_own_half_life(fitted):
    estimates, page = fitted
    opening = page[page.index("<main>") : page.index("<table>")]
    assert opening.count("<b>n_factor</b>") == 1 and "yearly cycle" in opening and "No change" in opening
    kappas = estimates.parameters.query("parameter == 'kappa_2'")["estimate"]
    months = [float(found) for found in re.findall(r"half-life of ([\d.]+) months", page)]
    assert months == pytest.approx(list(12 * np.log(2) / kappas), rel=0.05)


def test_each_market_has_its_own_charts(fitted):
    estimates, _ = fitted
    figures = fit_figures(estimates)
    gas, oil = (figures[f"{name}.n_factor: Seasonal cycle"]["data"][0]["y"] for name in ("gas", "oil"))
    assert np.ptp(gas) > 10 > 2 > np.ptp(oil)
    low, high, *_, filtered, _ = figures["oil.n_factor: State x_1"]["data"]
    rows = estimates.states.query("market == 'oil' and state == 'x_1' and method == 'filter'")
    np.testing.assert_allclose(filtered["y"], rows["value"])
    np.testing.assert_allclose(high["y"] - low["y"], 2 * 1.645 * rows["std_error"])
