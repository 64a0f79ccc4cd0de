from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Description, Exhibit, Fit, Forecaster
from studies import walk, write_study


class Constant(Forecaster):
    def fit(self, history, request, previous):
        return Fit(history.curve[:, 0].mean(), {"level": history.curve[:, 0].mean()}, loglik=-10)

    def forecast(self, history, request, fit):
        return [[fit.state]]

    def describe(self, history, fit):
        fitted = np.full(history.curve.shape, fit.state)
        states = {"filter": {"level": (fitted[:, 0], np.ones(len(history)))}}
        exhibit = Exhibit("A table of my own", {"answer": [42]})
        return Description({"level": 0.5}, 52, states, {"filter": fitted}, [0], [exhibit])


def test_a_third_partys_model_gets_the_tables_and_the_page(tmp_path):
    prices = walk()
    found = backtest.fit(
        {"data": {"spot": prices}, "fit": {"end": "2015-12-31"}, "forecasters": {"mine": Constant}},
        out=tmp_path,
    )
    level, later = prices[:"2015"].mean(), np.log(prices["2016":])
    assert pd.read_csv(tmp_path / "parameters.csv").iloc[0].tolist() == [
        "mine",
        "level",
        pytest.approx(level),
        0.5,
    ]
    assert found.fits[["aic", "bic"]].iloc[0].tolist() == pytest.approx([22, 20 + np.log(52)])
    errors = pd.read_csv(tmp_path / "pricing_errors.csv").query("series == 'all'").set_index("period")
    assert errors["n"].to_dict() == {"in_sample": 52, "2016": 28}
    assert errors.loc["2016", "rmse"] == pytest.approx(np.sqrt(((later - np.log(level)) ** 2).mean()))
    assert ",".join(pd.read_csv(tmp_path / "states.csv")) == "forecaster,date,state,method,value,std_error"
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(title in page for title in ("A table of my own", "State level", "ADF p-value"))


def test_a_failed_fit_is_recorded_and_the_rest_go_on(cli, tmp_path):
    (tmp_path / "bad.py").write_text(
        "from faulty import Average\nclass Bad(Average):\n    def fit(self, *_): 1 / 0"
    )
    done = cli("fit", write_study(tmp_path, '[forecasters.bad]\nuse = "bad.py:Bad"'), "--out", "fit")
    assert done.status == 1 and "ZeroDivisionError" in done.err and Path("fit/report.html").exists()
    assert pd.read_csv("fit/fits.csv")["status"].tolist() == ["ok", "failed"]
