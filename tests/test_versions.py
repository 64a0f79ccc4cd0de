"""Every built-in, with no deprecation or error hidden in a message. CI runs it on old and new libraries."""

from importlib.util import find_spec

import pandas as pd
import pytest

import backtest
from backtest.study.registry import Registry
from studies import INLINE

TARGETS = {
    "crack": {"of": {"gasoline.F1": 42, "wti.F1": -1}},
    "quarter": {"of": "wti.spot", "average": "quarter", "horizons": [0, 1]},
    "winter": {"strip": ["Nov", "Dec", "Jan"]},
}


@pytest.fixture(autouse=True)
def warnings_follow_the_filters(monkeypatch):
    """The engine would record a forecaster's deprecation warnings, and pytest should make them errors."""
    monkeypatch.setattr("warnings.simplefilter", lambda *_, **__: None)


def assert_clean(results, folder):
    assert not results.failures and results.fits.query("status == 'failed'")["message"].tolist() == []
    assert [one for one in results.record["cautions"] if "Warning" in one or "Error" in one] == []
    for file in folder.glob("*.csv"):
        cells = pd.read_csv(file, dtype=str, keep_default_na=False)
        assert not cells.isin(["None", "nan", "<NA>", "NaT"]).any(axis=None), file.name


def test_every_forecaster_metric_test_and_report(tmp_path):
    forecasters = {name: {} for name in Registry().usable("forecasters") if name != "chronos"}
    if not find_spec("statsforecast"):
        forecasters.pop("statsforecast", None)
    combinations = {name: {} for name in Registry().usable("combinations")}
    combinations["weighted"] = {"weights": {"futures": 0.7, "random_walk": 0.3}}
    study = {
        "data": {"dataset": "wti", "frequency": "weekly", "start": "2011-01-01", "end": "2014-12-31"},
        "backtest": {
            "targets": ["spot"],
            "horizons": [1, 4],
            "size": 170,
            "refit_every": 99,
            "engine": INLINE,
        },
        "forecasters": {"random_walk": {}} | forecasters,
        "combinations": combinations,
        "reports": {name: {} for name in Registry().usable("reports")},
    }
    assert_clean(backtest.run(study, out=tmp_path / "run", jobs=1), tmp_path / "run")
    assert_clean(backtest.fit(study, out=tmp_path / "fit"), tmp_path / "fit")


@pytest.mark.parametrize(
    ("frequency", "aggregate", "targets"),
    [("daily", "last", list(TARGETS)), ("monthly", "mean", ["crack", "quarter"])],
)
def test_markets_and_composed_targets(tmp_path, frequency, aggregate, targets):
    study = {
        "data": {"frequency": frequency, "aggregate": aggregate, "start": "2012-01-01", "end": "2015-06-10"},
        "markets": {name: {"dataset": name} for name in ("wti", "gasoline", "natural_gas")},
        "targets": TARGETS,
        "backtest": {"targets": targets, "horizons": [2], "size": 5, "origin_day": 15},
        "forecasters": {"random_walk": {}, "futures": {}},
    }
    assert_clean(backtest.run(study, out=tmp_path / "run", jobs=1), tmp_path / "run")
    assert_clean(backtest.report(tmp_path / "run", out=tmp_path / "again", jobs=1), tmp_path / "again")
