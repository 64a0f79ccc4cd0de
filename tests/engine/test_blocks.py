"""What happens within one block, and in the worker that computes it."""

import os
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import backtest
from backtest import Fit, Forecast, Forecaster
from backtest.accounts import AccountLine
from backtest.engine.tasks import pickled_market
from faulty import Average, Faulty, Last
from studies import bundled, market, study, walk


def run(forecaster, **settings):
    return backtest.run(study({"f": forecaster}, **settings), jobs=1, forecasts_only=True)


class CountsFits(Forecaster):
    fails_on: str = ""

    def fit(self, history, request, previous):
        if str(history.dates[-1]) == self.fails_on:
            raise ValueError("not today")
        count = previous.state + 1 if previous else 1
        return Fit(count, {"bars": len(history)}, loglik=-count, converged=count != 2)

    def forecast(self, history, request, fit):
        return fit.state


def test_fits_come_on_schedule_warm_within_a_block_and_cold_at_its_start():
    results = run(CountsFits, refit_every=3)  # blocks of 8 grow to 9
    assert results.forecasts["forecast"][::2].tolist()[:12] == [1, 1, 1, 2, 2, 2, 3, 3, 3, 1, 1, 1]
    assert results.fits["loglik"].fillna(0).tolist()[:7] == [-1, 0, 0, -2, 0, 0, -3]
    assert results.fits["status"].tolist()[2:7] == ["ok", *["not_converged"] * 3, "ok"]
    assert results.parameters["estimate"].tolist() == [20] * 21


def test_a_failed_fit_is_tried_again_at_the_next_origin():
    results = run(CountsFits(fails_on="2015-06-05"), refit_every=3)
    assert results.fits["status"][3] == "failed"
    assert results.forecasts["forecast"][::2].tolist()[:6] == [1, 1, 1, 2, 2, 3]


def warns_once(history, request):
    if str(history.dates[-1]) in ("2015-06-05", "2015-06-19"):
        warnings.warn("singular", stacklevel=1)
    return [50, np.nan] if str(history.dates[-1]) == "2015-06-26" else [50, 51]


def test_a_warning_is_recorded_at_its_own_origin_and_a_declined_forecast_in_the_accounts():
    results = run(warns_once)
    noted = results.fits[results.fits["message"] != ""]
    assert noted["message"].to_dict() == {3: "singular", 5: "singular"}
    assert results.description.accounts[-1] == AccountLine("spot", "forecasts", "f declined", 1, "2015-06-26")
    assert (results.fits["status"] == "ok").all() and len(results.forecasts) == 121


@pytest.mark.parametrize("returned", [[1.0, 2.0], [[1.0, 2.0]], 1.0])
def test_with_two_targets_no_shape_is_guessed(returned):
    data = {"data": {"futures": pd.DataFrame({"F1": walk(), "F2": walk(seed=1)})}}
    results = run(lambda history, request: returned, tables=data, targets=["F1", "F2"])
    assert results.forecasts.empty and "Return (targets, horizons)" in results.fits["message"][0]


def test_a_masked_value_is_no_forecast_and_a_reused_array_is_copied():
    buffer = np.ma.masked_array([[0.0, 9.0]], [[False, True]])
    plain = np.zeros((1, 2))

    def masked(history, request):
        return buffer

    def reusing(history, request):
        plain[:] = history.curve[-1, 0]
        return plain

    assert set(run(masked).forecasts["horizon"]) == {1}
    made = run(reusing).forecasts
    assert made["forecast"].equals(made["last"])


def banded_in_june(history, request):
    prices = np.array([[50.0, 60.0]])
    if history.dates[-1].item().month != 6:
        return prices
    return Forecast(prices, prices[..., None] + np.arange(7))


def test_own_quantiles_keep_their_origins_through_the_store(tmp_path):
    for _ in range(2):
        results = backtest.run(study({"f": banded_in_june}), out=tmp_path, forecasts_only=True)
        rows = results.quantiles.query("horizon == 4 and quantile == 0.95")
        assert rows["value"].tolist() == [66] * 8 and (rows["origin"].dt.month == 6).all()


def test_a_block_that_ran_out_of_memory_is_not_stored(tmp_path):
    def greedy(history, request):
        if str(history.dates[-1]) == "2015-06-05":
            raise MemoryError
        return 50

    counts = [backtest.run(study({"f": greedy}), out=tmp_path, forecasts_only=True).record for _ in range(2)]
    assert [record["origins_computed"] for record in counts] == [61, 8]


class Remembers(Last):
    _calls: int = 0

    def extra(self, history):
        self._calls += 1
        return self._calls


def test_one_worker_serves_several_markets_as_this_process_does():
    curve = bundled("wti").loc["2010":"2012", "spot":"F3"]
    markets = {
        "data": {"frequency": "monthly", "aggregate": "mean"},
        "markets": {
            name: {"futures": {"path": scale * curve.drop(columns="spot"), "calendar": "nymex-cl"}}
            for name, scale in (("single", 1), ("double", 2))
        },
    }
    forecasters = {"average": Average(), "remembers": Remembers(), "futures": {}}
    tables = []
    for isolate in (False, True):
        engine = {"block": 8, "isolate": isolate}
        settings = study(forecasters, tables=markets, targets=["F1"], horizons=[1], engine=engine)
        tables.append(backtest.run(settings, jobs=1, forecasts_only=True).forecasts)
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert len(tables[0]) == 4 * 2 * 17  # with the added last_close


def test_workers_get_no_daily_prices():
    whole = market(spot=bundled("wti")["spot"].loc["2010":], frequency="monthly")
    assert len(pickled_market(whole)) < len(pickle.dumps(whole)) - whole.daily.prices.nbytes + 1000


class CannotStart(Last):
    home: int

    def prepare(self):
        if os.getpid() != self.home:
            raise ImportError("no such library here")


def test_a_forecaster_that_cannot_start_in_a_worker_fails_with_its_traceback(tmp_path):
    settings = study({"f": CannotStart(home=os.getpid())}, engine={"block": 40})
    [failure] = backtest.run(settings, out=tmp_path, jobs=1, forecasts_only=True).record["tracebacks"]
    assert failure["count"] == 61 and "in prepare" in failure["traceback"]
    assert not list((tmp_path / "blocks").iterdir())


def test_a_time_limit_without_a_worker_is_refused():
    with pytest.raises(backtest.InputError, match="time_limit needs a worker"):
        run(Faulty(fault="raises"), time_limit=1)


def test_a_target_without_a_quote_may_be_declined_without_a_message():
    curve = pd.DataFrame({"F1": walk(), "F2": walk(seed=1)})
    curve.iloc[30, 1] = np.nan
    results = run(Last, tables={"data": {"futures": curve}}, targets=["F1", "F2"])
    assert set(results.fits["message"]) == {""} and len(results.forecasts) == 2 * 122 - 2


def threads(history, request):
    return max(pool["num_threads"] for pool in threadpool_info())


@pytest.mark.parametrize("isolate", [False, True])
def test_a_forecaster_has_one_thread(monkeypatch, isolate):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2):
        results = run(threads, size=79, engine={"isolate": isolate})
    assert set(results.forecasts["forecast"]) == {1}


class Trusted(Forecaster):
    __backtest_inline__ = True

    def forecast(self, history, request, fit):
        return os.getpid()


class Heir(Trusted):
    pass


def test_only_a_class_that_says_so_itself_runs_in_this_process():
    forecasters = {"trusted": Trusted, "heir": Heir, "timed": {"use": Trusted, "time_limit": 60}}
    results = backtest.run(study(forecasters, size=80, horizons=[1], engine={}), jobs=1, forecasts_only=True)
    assert (results.forecasts["forecast"] == os.getpid()).tolist() == [True, False, False]


def test_deaths_that_are_not_in_a_row_cost_only_their_origins():
    def dies_in_turn(history, request):
        return os._exit(1) if len(history) % 2 else 50

    results = run(dies_in_turn, window="expanding", size=75, engine={})
    assert results.fits["status"].tolist() == ["failed", "ok"] * 3


TABLE = pd.DataFrame([[11.0, 14.0], [21.0, 24.0]], ["F1", "F2"], [1, 4])


@pytest.mark.parametrize(
    ("returned", "expected"),
    [
        (TABLE.iloc[::-1, ::-1], [11, 14, 21, 24]),
        (TABLE.T, [11, 14, 21, 24]),
        (TABLE.T.reset_index(drop=True), [11, 14, 21, 24]),
        (TABLE.reset_index(drop=True).T, [11, 14, 21, 24]),
        (pd.DataFrame(TABLE.to_numpy()), [11, 14, 21, 24]),
        (pd.Series({"F2": 2.0, "spot": 9.0, "F1": 1.0}), [1, 1, 2, 2]),
        (TABLE.rename({"F2": "F3"}), []),
    ],
)
def test_a_table_is_read_by_its_labels(returned, expected):
    data = {"data": {"futures": pd.DataFrame({"F1": walk(), "F2": walk(seed=1)})}}
    results = run(lambda history, request: returned, tables=data, targets=["F1", "F2"], size=80)
    assert results.forecasts["forecast"].tolist() == expected
    assert expected or "without F2" in results.fits["message"][0]
