"""Forecasters that see every market at once."""

import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Description, Fit, Forecast, Forecaster, GlobalForecaster
from faulty import Pooled
from studies import bundled, study


def spots(seed=0):
    """Three markets that start, end and close on different days."""
    random = np.random.default_rng(seed)
    days = pd.bdate_range("2015-01-01", periods=90)
    spans = {"oil": days[:80], "gas": days[7:], "corn": days[25:70]}
    prices = {}
    for name, span in spans.items():
        open_days = span.delete(random.choice(np.arange(3, len(span) - 3, 4), 4, replace=False))
        prices[name] = pd.Series(50 * np.exp(random.normal(0, 0.02, len(open_days)).cumsum()), open_days)
    return prices


def on(prices, forecasters, **settings):
    markets = {"data": {}, "markets": {name: {"spot": spot} for name, spot in prices.items()}}
    return study(forecasters, tables=markets, **settings)


def run(*arguments, out=None, jobs=1, **settings):
    return backtest.run(on(*arguments, **settings), out=out, jobs=jobs, forecasts_only=True)


def rows(table, label):
    return table[table["forecaster"] == label].drop(columns="forecaster").reset_index(drop=True)


class Drift(Forecaster):
    def fit(self, history, request, previous):
        return Fit(np.nanmean(np.diff(history.prices(request.targets), axis=0), axis=0))

    def forecast(self, history, request, fit):
        prices = history.prices(request.targets)[-1][:, None] + np.outer(fit.state, request.horizons)
        return Forecast(prices, prices[..., None] + np.array(request.quantiles) - 0.5)


class EachAlone(GlobalForecaster):
    log: str = ""

    def fit(self, histories, requests, previous):
        return Fit({name: Drift().fit(histories[name], requests[name], None) for name in histories})

    def forecast(self, histories, requests, fit):
        [date] = {history.dates[-1] for history in histories.values()}
        if self.log:
            with Path(self.log).open("a") as file:
                print(date, *histories, file=file)
        return {
            name: Drift().forecast(histories[name], requests[name], fit.state[name]) for name in histories
        }


def assert_twins(results):
    for table in (results.forecasts, results.quantiles):
        assert len(rows(table, "global"))
        pd.testing.assert_frame_equal(rows(table, "global"), rows(table, "ordinary"), check_exact=True)


@pytest.mark.parametrize("isolate", [False, True])
def test_treating_each_market_alone_equals_the_ordinary_forecaster_with_one_call_a_date(tmp_path, isolate):
    forecasters = {"ordinary": Drift, "global": EachAlone(log=str(tmp_path / "log"))}
    results = run(spots(), forecasters, engine={"block": 8, "isolate": isolate}, jobs=2)
    assert_twins(results)
    by_date = (
        rows(results.fits, "ordinary").groupby("origin")["market"].agg(lambda names: " ".join(sorted(names)))
    )
    calls = sorted((tmp_path / "log").read_text().splitlines())
    assert calls == [f"{date:%F} {markets}" for date, markets in by_date.items()]
    assert by_date.nunique() > 3


def test_averages_strips_and_spreads_come_from_one_call_a_date(tmp_path):
    markets = {
        name: {"futures": {"path": bundled(name).loc["2012":"2013", "F1":"F12"], "calendar": calendar}}
        for name, calendar in (("wti", "nymex-cl"), ("natural_gas", "nymex-ng"))
    }
    targets = {
        "spread": {"of": {"wti.F1": 1, "natural_gas.F3": -5}},
        "quarter": {"of": "F1", "average": "quarter", "horizons": [1]},
        "winter": {"strip": ["Jan", "Feb"]},
    }
    tables = {"data": {"frequency": "weekly"}, "markets": markets, "targets": targets}
    forecasters = {"ordinary": Drift, "global": EachAlone(log=str(tmp_path / "log"))}
    results = backtest.run(study(forecasters, tables=tables, targets=list(targets), size=60), jobs=1)
    assert_twins(results)
    assert results.forecasts["target"].nunique() == 5
    assert len((tmp_path / "log").read_text().splitlines()) == results.fits["origin"].nunique()


def test_a_round_on_one_markets_holiday_is_made_as_by_the_ordinary_forecaster():
    prices = spots()
    holiday = prices["gas"].index[20:60].difference(prices["oil"].index)[0]
    rounds = [holiday.date(), (holiday + pd.Timedelta(days=7)).date()]
    settings = on(prices, {"ordinary": Drift, "global": EachAlone}, targets=["spread"], origins=rounds)
    settings["targets"] = {"spread": {"of": {"oil.spot": 1, "gas.spot": -1}}}
    results = backtest.run(settings, forecasts_only=True)
    pd.testing.assert_frame_equal(*(rows(results.forecasts, label) for label in ("global", "ordinary")))
    assert len(rows(results.forecasts, "global")) == 4 and results.fits["origin"].min() < holiday


def test_a_study_without_markets_has_one_entry():
    assert_twins(backtest.run(study({"ordinary": Drift, "global": EachAlone}), forecasts_only=True))


@pytest.mark.parametrize("market", ["oil", "gas", "corn"])
def test_scrambling_later_prices_of_any_market_changes_no_earlier_forecast(market):
    day = pd.Timestamp("2015-03-24")
    prices = spots()
    before = run(prices, {"f": Pooled}, refit_every=3).forecasts
    later = prices[market].index > day
    prices[market][later] *= np.random.default_rng(1).uniform(0.9, 1.1, later.sum())
    after = run(prices, {"f": Pooled}, refit_every=3).forecasts
    changed = before["forecast"] != after["forecast"]
    assert not changed[before["origin"] <= day].any()
    assert before["target"][changed].nunique() == 3


def test_workers_and_the_order_of_markets_change_no_figure():
    here = run(spots(), {"f": Pooled}, refit_every=3).forecasts
    backwards = dict(reversed(spots().items()))
    there = run(backwards, {"f": Pooled}, refit_every=3, engine={"block": 8}, jobs=2).forecasts
    tables = [table.set_index(["target", "origin", "horizon"]).sort_index() for table in (here, there)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


def test_a_market_that_the_last_fit_lacked_brings_a_new_fit():
    assert set(run(spots(), {"f": EachAlone}, refit_every=20).fits["status"]) == {"ok"}


def test_blocks_are_reused_until_any_market_in_them_changes(tmp_path):
    def computed(prices):
        results = run(prices, {"f": Pooled}, out=tmp_path)
        pd.testing.assert_frame_equal(
            results.forecasts, run(prices, {"f": Pooled}).forecasts, check_exact=True
        )
        return results.record["origins_computed"]

    prices = spots()
    everything = computed(prices)
    assert computed(prices) == 0
    prices["corn"].iloc[-1] *= 1.01
    assert 8 < computed(prices) <= 3 * 8 < everything
    next((tmp_path / "blocks").iterdir()).unlink()
    assert 0 < computed(prices) <= 8


class Troubled(Pooled):
    fault: str

    def check(self, history, request):
        if self.fault == "refuses" and history.dates[0] > np.datetime64("2015-02-01"):
            raise backtest.InputError("starts too late.")

    def forecast(self, histories, requests, fit):
        answers = super().forecast(histories, requests, fit)
        if str(next(iter(histories.values())).dates[-1]) == "2015-03-24":
            if self.fault == "dies":
                os._exit(1)
            if self.fault == "hangs":
                time.sleep(600)
            if self.fault == "forgets":
                del answers["gas"]
            if self.fault == "lists":
                return list(answers.values())
        return answers


@pytest.mark.parametrize(
    ("fault", "markets", "message"),
    [
        ("dies", {"oil", "gas", "corn"}, "worker died"),
        ("hangs", {"oil", "gas", "corn"}, "time limit"),
        ("lists", {"oil", "gas", "corn"}, "Return a dict by market"),
        ("forgets", {"gas"}, "nothing for 'gas'"),
    ],
)
def test_a_fault_costs_one_date(fault, markets, message):
    limit = 3 if fault == "hangs" else None
    failed = run(spots(), {"f": Troubled(fault=fault)}, engine={"block": 8}, time_limit=limit).fits.query(
        "status == 'failed'"
    )
    assert set(failed["origin"]) == {pd.Timestamp("2015-03-24")} and set(failed["market"]) == markets
    assert failed["message"].str.contains(message).all()


def test_a_market_that_it_refuses_is_not_shown_to_it():
    refusing = run(spots(), {"f": Troubled(fault="refuses")})
    without = run({name: spots()[name] for name in ("oil", "gas")}, {"f": Pooled})
    assert refusing.forecasts["forecast"].tolist() == without.forecasts["forecast"].tolist()
    assert "f cannot serve corn" in " ".join(refusing.record["cautions"])


class Peeks(Pooled):
    _latest: float = 0

    def forecast(self, histories, requests, fit):
        self._latest = max(self._latest, *(history.dates[-1].astype(float) for history in histories.values()))
        answers = super().forecast(histories, requests, fit)
        return {name: prices + self._latest / 1e4 for name, prices in answers.items()}


@pytest.mark.filterwarnings("ignore:unit")
def test_the_checks_pass_a_sound_one_and_fail_one_that_keeps_the_future():
    backtest.check(Pooled)
    backtest.check("f", on(spots(), {"f": EachAlone}))
    with pytest.raises(AssertionError, match="no_state_from_the_future"):
        backtest.check(Peeks)


class Described(Pooled):
    def describe(self, histories, fit):
        return {"gas": Description(observations=len(histories["gas"]))}


def test_fit_estimates_once_on_every_market():
    estimates = backtest.fit(on(spots(), {"f": Described}))
    drift = np.mean([np.diff(np.log(spot)).mean() for spot in spots().values()])
    np.testing.assert_allclose(estimates.parameters["estimate"], [drift] * 3)
    assert estimates.fits.set_index("market")["observations"].dropna().to_dict() == {"gas": 79}


@pytest.mark.parametrize("step", [1, 5])
def test_markets_whose_steps_fall_out_of_phase_get_a_caution(step):
    results = run(spots(), {"global": EachAlone()}, step=step)
    assert ("only some of the markets" in str(results.description.cautions)) == (step > 1)


def test_a_warning_counts_once_a_date():
    class Warns(EachAlone):
        def fit(self, histories, requests, previous):
            if len(histories) == 3:
                warnings.warn("crowded", stacklevel=1)
            return super().fit(histories, requests, previous)

    results = run(spots(), {"global": Warns()})
    markets = results.fits.groupby("origin").size()
    assert f"at {(markets == 3).sum()} of {len(markets)} dates" in str(results.description.cautions)
