"""Several markets in one study."""

import pandas as pd
import pytest

import backtest
from backtest import InputError
from faulty import Average
from studies import INLINE, QUICK, judged
from worlds import DAYS, by_rank, contracts

MARKETS = {
    "crude": {"futures": contracts(drift=0.3), "title": "Crude", "unit": "$ a barrel"},
    "fuel": {"futures": contracts(1, drift=0.5, expiry_day=27, days=DAYS[100:-40]), "title": "Fuel"},
}
FORECASTERS = {"random_walk": {}, "futures": {}, "mean": Average()}


def study(markets=MARKETS, forecasters=FORECASTERS, data=None, **settings):
    return {
        "data": {"frequency": "weekly"} | (data or {}),
        "markets": markets,
        "backtest": {"targets": ["F1"], "horizons": [1, 4], "size": 30, "engine": INLINE} | settings,
        "forecasters": forecasters,
        "combinations": {"inverse_mse": {}},
        "evaluation": QUICK,
    }


@pytest.fixture(scope="module")
def together():
    return backtest.run(study(), jobs=1)


@pytest.fixture(scope="module")
def alone():
    return {name: backtest.run(study({}, data=table), jobs=1) for name, table in MARKETS.items()}


@pytest.mark.parametrize("name", MARKETS)
def test_a_markets_results_are_those_of_a_study_of_it_alone(together, alone, name):
    for table in ("forecasts", "quantiles"):
        own = getattr(together, table).query(f"target == '{name}.F1'").assign(target="F1")
        pd.testing.assert_frame_equal(
            own.reset_index(drop=True), getattr(alone[name], table), check_exact=True
        )
    assert together.fits.columns[-1] == together.parameters.columns[-1] == "market"
    assert "market" not in alone[name].fits


def test_workers_give_the_same_forecasts(together):
    apart = backtest.run(study(engine={"isolate": True}), jobs=2, forecasts_only=True)
    pd.testing.assert_frame_equal(apart.forecasts, together.forecasts, check_exact=True)


def test_a_further_market_costs_only_its_own_origins(tmp_path):
    first = backtest.run(study({"crude": MARKETS["crude"]}), out=tmp_path, forecasts_only=True)
    both = backtest.run(study(), out=tmp_path, forecasts_only=True)
    assert both.record["origins_reused"] == first.record["origins_computed"]
    assert both.record["origins_computed"] == (both.fits["market"] == "fuel").sum()


def test_a_target_may_name_one_market():
    results = backtest.run(study(targets=["F1", "fuel.F2"]), forecasts_only=True)
    assert results.forecasts["target"].unique().tolist() == ["crude.F1", "fuel.F1", "fuel.F2"]
    assert results.record["targets"]["crude.F1"]["unit"] == "$ a barrel"


def test_a_forecaster_that_cannot_serve_a_market_says_so_and_serves_the_others():
    markets = {"crude": MARKETS["crude"], "cash": {"spot": by_rank(contracts(2, drift=0.5))["F1"]}}
    results = backtest.run(study(markets, targets=["crude.F1", "cash.spot"]), jobs=1)
    assert list(results.record["unserved"]["futures"]) == ["cash"] and not results.failures
    assert set(results.forecasts.query("forecaster == 'futures'")["target"]) == {"crude.F1"}
    assert "futures cannot serve cash" in " ".join(results.record["cautions"])


def test_runs_of_different_markets_are_joined(together, alone):
    joined = judged(*alone.values())
    names = {"Crude.F1": "crude.F1", "Fuel.F1": "fuel.F1"}
    mse = [
        results.metrics.replace({"target": names}).query("metric == 'mse'").reset_index(drop=True)
        for results in (joined, together)
    ]
    pd.testing.assert_frame_equal(*mse)


def test_a_stored_run_of_many_markets_is_judged_again_as_it_was(tmp_path):
    written = backtest.run(study(), out=tmp_path, jobs=1)
    again = backtest.report(tmp_path, jobs=1)
    for name in ("forecasts", "quantiles", "fits", "parameters", "metrics", "tests", "verdict"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(written, name), check_exact=True)


def test_a_fit_names_its_markets():
    found = backtest.fit(study())
    assert found.fits["market"].tolist() == ["crude"] * 3 + ["fuel"] * 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targets": ["spot"]}, "in crude: targets: spot has no price"),
        ({"targets": ["crud.F1"]}, "Did you mean 'crude'"),
        ({"markets": MARKETS | {"a.b": {}}}, "letters, digits"),
        (
            {"markets": MARKETS | {"slow": MARKETS["fuel"] | {"frequency": "monthly"}}},
            "slow has monthly bars",
        ),
        ({"forecasters": {"futures": {}}, "horizons": [100]}, "can serve no market"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        backtest.run(study(**change))


def test_forecasts_alone_are_judged_later_as_they_would_have_been(together):
    later = backtest.report(backtest.run(study(), forecasts_only=True), jobs=1)
    pd.testing.assert_frame_equal(later.quantiles, together.quantiles, check_exact=True)
