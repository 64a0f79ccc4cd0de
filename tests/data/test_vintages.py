import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Forecaster, History, InputError
from constant_curves import questions
from studies import market, study, whole

SPOT = pd.Series(50.0, pd.bdate_range("2020-01-01", "2020-09-30"))
RELEASES = pd.DataFrame(
    [
        ("2019-12-01", "2020-01-14", 100.0),
        ("2020-01-01", "2020-02-13", 101.0),
        ("2019-12-01", "2020-02-13", 100.5),
        ("2020-01-01", "2020-02-20", 101.2),
        ("2020-02-01", "2020-03-11", 102.0),
        ("2019-12-01", "2020-08-12", 99.0),
    ],
    columns=["date", "realtime_start", "value"],
)


def on(day, path=RELEASES, **options):
    return whole(spot=SPOT, end=day, series={"cpi": {"path": path, "vintages": True} | options})


def figures(history):
    return {f"{day:%Y-%m}": value for day, value in history.vintage("cpi").items()}


def test_a_vintage_is_the_series_as_it_stood():
    assert figures(on("2020-01-13")) == {}
    assert figures(on("2020-02-12")) == {"2019-12": 100}
    assert figures(on("2020-02-13")) == {"2019-12": 100.5, "2020-01": 101}
    assert figures(on("2020-02-13", lag="1d")) == {"2019-12": 100}
    assert figures(on("2020-09-30")) == {"2019-12": 99, "2020-01": 101.2, "2020-02": 102}


def test_each_bar_has_the_newest_figure_as_it_was_then():
    known = on("2020-09-30").frame()["cpi"]
    days = ["2020-01-14", "2020-02-13", "2020-02-19", "2020-02-20", "2020-03-11", "2020-05-01"]
    assert known[days].tolist() == [100, 101, 101, 101.2, 102, 102]
    assert known[:"2020-01-13"].isna().all() and known["2020-06":].isna().all()  # a revision is no news


def test_a_withdrawn_figure_is_gone():
    wide = {"CPI_20200114": [1.0, np.nan], "CPI_20200213": [1.0, 2.0], "CPI_20200311": [1.0, np.nan]}
    history = on("2020-03-11", pd.DataFrame(wide, pd.to_datetime(["2019-12-01", "2020-01-01"])))
    assert figures(history) == {"2019-12": 1} and history.series["cpi"][-2:].tolist() == [2, 1]


def test_a_plain_series_has_a_vintage_too():
    cpi = pd.Series([1.0, 2.0, 3.0, 4.0], pd.date_range("2019-11-01", periods=4, freq="MS"))
    found = market(spot=SPOT, series={"cpi": {"path": cpi, "lag": "45d"}}, frequency="monthly")
    histories = [history for history, _ in questions(found, (1,), ("spot",))]
    assert [history.vintage("cpi").tolist() for history in histories[:3]] == [[1, 2], [1, 2, 3], [1, 2, 3, 4]]
    own = histories[0].vintage("cpi")
    own.iloc[:] = 0
    assert figures(histories[0]) == {"2019-11": 1, "2019-12": 2}
    with pytest.raises(InputError, match="Did you mean 'cpi'"):
        histories[0].vintage("cpl")


def test_a_history_built_by_hand_with_seven_arguments():
    dates, curve = np.array(["2020-01-31", "2020-02-29"], "M8[D]"), np.ones((2, 2))
    history = History(dates, curve, curve / 12, curve, {"cpi": np.array([np.nan, 3.0])}, "monthly", "mean")
    assert figures(history) == {"2020-02": 3} and history.rolls.tolist() == [0, 1]
    np.testing.assert_array_equal(history.close_maturities, history.maturities)


class Total(Forecaster):
    def forecast(self, history, request, fit):
        return [[history.vintage("cpi").sum()]]


def test_a_later_release_changes_no_earlier_forecast_and_recomputes_no_earlier_block(tmp_path):
    rows = pd.DataFrame({"date": "2014-01-01", "vintage": ["2014-02-01", "2016-06-20"], "value": [5, 6]})

    def run(releases):
        settings = study({"total": Total()})
        settings["data"]["series"] = {"cpi": {"path": releases, "vintages": True}}
        return backtest.run(settings, out=tmp_path, forecasts_only=True)

    before, after = run(rows[:1]), run(rows)
    made = after.forecasts.query("horizon == 1").set_index("origin")["forecast"]
    assert (before.forecasts["forecast"] == 5).all() and before.record["fingerprint"] != after.record[
        "fingerprint"
    ]
    assert (made[:"2016-06-17"] == 5).all() and made["2016-06-24":].tolist() == [6, 6, 6]
    assert (after.record["origins_computed"], after.record["origins_reused"]) == (5, 56)


def test_the_philadelphia_feds_cpi(reference):
    def cpi(day):
        series = {"cpi": {"path": reference / "data" / "cpi_vintages.xlsx", "vintages": True}}
        return market(spot=pd.Series(1.0, pd.to_datetime(day)), series=series, frequency="daily")

    found = cpi(pd.bdate_range("2020-02-14", "2020-03-13"))
    first, *_, last = (history for history, _ in questions(found, (1,), ("spot",)))
    assert first.series["cpi"][-1] == 258.501 == first.vintage("cpi").iloc[-1]
    assert f"{first.vintage('cpi').index[-1]:%Y-%m}" == "2019-12"
    assert last.vintage("cpi")["2019-12":].tolist() == [258.444, 258.82]
    assert last.series["cpi"][[0, -1]].tolist() == [258.501, 258.82]
    days, _, values = found.figures["cpi"]
    assert pd.Series(values, days).groupby(level=0).last()["2019-12":"2020-01"].tolist() == [258.630, 258.906]


def test_a_series_is_read_anew_when_its_file_or_its_settings_change(tmp_path):
    def latest(text, **options):
        (tmp_path / "cpi.csv").write_text(f"date,a,b\n2020-09-01,1,2\n2020-09-30,{text}\n")
        return whole(spot=SPOT, series={"cpi": {"path": tmp_path / "cpi.csv"} | options}).series["cpi"][-1]

    assert [latest("3,4", column="a"), latest("5,4", column="a"), latest("5,4", column="b")] == [3, 5, 4]
