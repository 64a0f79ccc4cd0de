import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Fit, Forecaster
from faulty import Average
from studies import INLINE, QUICK, bundled, study, walk


class Probe(Forecaster):
    """Forecasts its window's length, and the number of fits in its block so far."""

    def fit(self, history, request, previous):
        return Fit(previous.state + 1 if previous else 1)

    def forecast(self, history, request, fit):
        return [[len(history), fit.state]]


def probed(table=None, **settings):
    made = backtest.run(
        study({"probe": {"use": Probe()} | (table or {})}, **settings), forecasts_only=True
    ).forecasts
    return made.pivot(index="origin", columns="horizon", values="forecast").set_axis(["bars", "fits"], axis=1)


def test_windows():
    assert probed()["bars"].tolist() == [20] * 61
    assert probed(window="expanding", step=20)["bars"].tolist() == [20, 40, 60, 80]
    assert probed({"window": "expanding", "size": 50}, step=20)["bars"].tolist() == [60, 80]
    dated = probed(first_origin="2015-06-01", last_origin="2015-06-25")
    assert dated.index.strftime("%F").tolist() == ["2015-06-05", "2015-06-12", "2015-06-19"]


def test_a_block_starts_cold_and_is_a_multiple_of_refit_every():
    assert probed()["fits"].tolist()[:10] == [1, 2, 3, 4, 5, 6, 7, 8, 1, 2]
    assert probed(refit_every=3)["fits"].tolist()[:11] == [1, 1, 1, 2, 2, 2, 3, 3, 3, 1, 1]


def test_the_table_lines_up_with_the_prices():
    prices = walk()
    made = backtest.run(study({"random_walk": {}}), forecasts_only=True).forecasts
    assert (made["date"] - made["origin"] == pd.to_timedelta(7 * made["horizon"], "D")).all()
    np.testing.assert_array_equal(made["forecast"], prices[made["origin"]])
    np.testing.assert_array_equal(made["last"], prices[made["origin"]])
    np.testing.assert_array_equal(made["actual"], prices.reindex(made["date"]))
    assert made["actual"].isna().sum() == 1 + 4


def test_an_origin_without_a_price_is_dropped_and_counted():
    results = backtest.run(study({"random_walk": {}}, walk().drop(walk().index[[30, 31]])))
    assert len(results.fits) == 59 and "Dropped 2 origins" in " ".join(results.record["cautions"])


class Snoop(Forecaster):
    """Forecasts the highest price that it can reach through the memory behind its history."""

    def forecast(self, history, request, fit):
        array = history.curve
        while array.base is not None:
            array = array.base
        return [[np.nanmax(array)]]


def test_no_later_price_can_be_reached_from_a_history():
    made = backtest.run(study({"snoop": Snoop()}, walk().cumsum()), forecasts_only=True).forecasts
    assert len(made) == 122 and (made["forecast"] == made["last"]).all()


def test_jobs_make_no_difference():
    forecasters = {"unobserved_components": {}, "n_factor": {}, "average": Average()}
    data = {"data": {"dataset": "wti", "frequency": "weekly", "end": "2009-06-30"}}
    inline, *isolated = (
        backtest.run(
            study(forecasters, None, data, size=110, engine=engine | {"block": 8}),
            jobs=jobs,
            forecasts_only=True,
        )
        for engine, jobs in ((INLINE, 1), ({"isolate": True}, 1), ({}, 1), ({}, 2))
    )
    assert (inline.fits["status"] == "ok").all()
    for other in isolated:
        for table in ("forecasts", "quantiles", "parameters"):
            pd.testing.assert_frame_equal(getattr(inline, table), getattr(other, table), check_exact=True)


EVERYONE = [
    "random_walk", "futures", "unobserved_components", "convenience_yield", "functional_time_series",
    "principal_components", "fundamental", "last_return", "two_factor", "n_factor",
]  # fmt: skip


@pytest.mark.parametrize("aggregate", ["last", "mean"])
def test_nothing_after_a_date_changes_what_was_forecast_by_then(aggregate):
    cut = pd.Timestamp("2011-03-18")

    def run(frame):
        series = {name: {"path": frame[name], "lag": "3d"} for name in ("rate", "sp500", "cpi")}
        futures = {"path": frame.filter(regex=r"^F(\d|1\d)$"), "calendar": "nymex-cl"}
        data = {
            "futures": futures,
            "spot": frame["spot"],
            "series": series,
            "deflate": "cpi",
            "frequency": "weekly",
        }
        results = backtest.run(
            {
                "data": data | {"aggregate": aggregate},
                "backtest": {
                    "targets": ["spot", "F6"],
                    "horizons": [1, 4],
                    "window": "rolling",
                    "size": 80,
                    "engine": INLINE,
                },
                "forecasters": {name: {} for name in EVERYONE},
                "combinations": {"mean": {}, "median": {}, "inverse_mse": {}},
                "evaluation": QUICK,
            }
        )
        forecasts, quantiles = (
            t[t["origin"] <= cut].reset_index(drop=True) for t in (results.forecasts, results.quantiles)
        )
        assert quantiles["forecaster"].nunique() == 13 + (aggregate == "mean")
        return forecasts.drop(columns="actual"), quantiles

    frame = bundled("wti")["2009-02-01":"2011-04-30"]
    changed = frame.copy()
    changed[changed.index > cut] *= 1.5
    expected = run(frame)
    for other in (changed, frame[:cut]):
        for one, two in zip(expected, run(other)):
            pd.testing.assert_frame_equal(one, two, check_exact=True)
