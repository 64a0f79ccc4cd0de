from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest import InputError
from faulty import Average
from studies import forecast_table, judged, study, walk

EARLY = pd.Timestamp("2013-06-21")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    tables = {"combinations": {"inverse_mse": {}}, "tests": {"gw_unconditional": {"lags": 7}}}
    return folder, backtest.run(study({"random_walk": {}, "a": Average()}, None, tables), out=folder)


def survey(run):
    return run[1].forecasts.query("forecaster == 'a'").assign(forecaster="survey")


def test_a_run_is_judged_again_as_it_was(run):
    again = backtest.report(run[0])
    for name in ("forecasts", "quantiles", "fits", "parameters", "metrics", "tests"):
        pd.testing.assert_frame_equal(getattr(again, name), getattr(run[1], name), check_exact=True)


def test_other_settings_and_several_benchmarks(run, cli):
    Path("other.toml").write_text(
        '[evaluation]\nlosses = ["error"]\nscale = "log"\n[combinations.inverse_mse]\nmin_errors = 999'
    )
    assert (
        cli(
            "report",
            run[0],
            "--study",
            "other.toml",
            "--benchmark",
            "a",
            "--benchmark",
            "random_walk",
            "--out",
            "x",
        ).status
        == 0
    )
    rows = pd.read_csv("x/tests.csv").query("test == 'dm'")
    assert set(rows["loss"]) == {"error"} and set(rows["benchmark"]) == {"a", "random_walk"}
    made = pd.read_csv("x/forecasts.csv").pivot(
        index=["origin", "horizon"], columns="forecaster", values="forecast"
    )
    assert made["inverse_mse"].tolist() == pytest.approx(((made["a"] + made["random_walk"]) / 2).tolist())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"target": "WTI"}, "no target in common: WTI against spot"),
        ({"horizon": lambda t: t["horizon"] + 10}, "no horizon in common: 11, 14 against 1, 4"),
        (
            {
                "origin": EARLY,
                "date": lambda t: EARLY + pd.to_timedelta(7 * t["horizon"], "D"),
                "forecast": 1.0,
                "actual": None,
                "last": None,
            },
            "no origin in common: 2013-06-21",
        ),
    ],
)
def test_forecasts_that_line_up_with_nothing_are_refused(run, change, message):
    with pytest.raises(InputError, match=message):
        judged(run[0], survey(run).assign(**change))


def test_a_list_of_sources_is_refused(run):
    with pytest.raises(InputError, match="an argument of its own"):
        backtest.report([run[0]])


def test_a_spreadsheet_beside_a_run_takes_its_actuals(run, tmp_path):
    sheet = (
        survey(run).drop(columns=["date", "actual", "last"]).rename(columns=str.title).assign(Target=" Spot")
    )
    sheet.to_csv(
        tmp_path / "survey.csv", sep=";", decimal=",", date_format="%d.%m.%Y", index=False, encoding="utf-16"
    )
    errors = (
        judged(run[0], tmp_path / "survey.csv")
        .metrics.query("metric == 'mse'")
        .groupby("forecaster")["value"]
        .sum()
    )
    assert errors["survey"] == pytest.approx(errors["a"])
    with pytest.raises(InputError, match="Add the columns date and actual"):
        judged(tmp_path / "survey.csv")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"actual": lambda t: t["actual"] + 0.01}, "disagree on the column 'actual'"),
        ({"date": lambda t: t["date"] + pd.Timedelta(days=7)}, "disagree on the column 'date'"),
        ({"origin": lambda t: t["origin"] - pd.Timedelta(days=30)}, "horizon 1 has its dates 7 days ahead"),
        ({"forecaster": "random_walk"}, "both use the label random_walk"),
        ({"forecaster": "a"}, "both use the label a"),
        ({"horizon": 0}, "row 1: the horizon should be a whole number"),
        ({"date": lambda t: t["origin"]}, "row 1: the date should lie after the origin"),
        ({"horizon": 1}, "two different values"),
    ],
)
def test_sources_that_disagree_get_a_message(run, change, message):
    table = survey(run).assign(forecast=lambda t: t["forecast"] + 1e-9 * t["horizon"])
    with pytest.raises(InputError, match=message):
        judged(run[0], table.assign(**change))


def test_two_runs_may_share_their_benchmark_and_a_prefix_tells_others_apart(run):
    other = backtest.run(study({"random_walk": {}, "b": Average(weight=0.9)}, walk(85)))
    both = judged(run[0], other)
    assert both.record["labels"] == ["random_walk", "a", "inverse_mse", "b"]
    assert "counts once" in " ".join(both.record["cautions"])
    assert "old.a" in judged(run[0], f"old={run[0]}").record["labels"]


def test_a_run_is_not_overwritten_by_a_comparison(run):
    with pytest.raises(InputError, match="one of the sources"):
        backtest.report(run[0], survey(run), out=run[0])


def test_the_figures_from_r(reference, cli):
    assert (
        cli(
            "report", reference / "reference" / "forecasts.csv", "--benchmark", "random_walk", "--out", "x"
        ).status
        == 0
    )
    expected = pd.read_csv(reference / "reference" / "expected_tests.csv")
    both = expected.merge(
        pd.read_csv("x/tests.csv").query("forecaster == 'futures'"), on=["test", "horizon", "loss"]
    )
    assert len(both) == len(expected) == 24
    for column in ("statistic", "p_value"):
        assert both[f"{column}_y"].tolist() == pytest.approx(both[f"{column}_x"].tolist(), rel=1e-7)


@pytest.mark.parametrize(
    ("encoding", "tail", "caution"), [("cp1252", b"", "Windows-1252"), ("utf-8", b"Source \xff", "line 5")]
)
def test_a_label_survives_a_code_page_a_stray_byte_and_a_hard_space(tmp_path, encoding, tail, caution):
    table = forecast_table({"Prévision\xa0été": [50.0, 51, 52]}, [51.0, 52, 53])
    (tmp_path / "f.csv").write_bytes(table.to_csv(index=False).encode(encoding) + tail)
    record = judged(tmp_path / "f.csv").record
    assert record["labels"] == ["Prévision été"] and caution in " ".join(record["cautions"])
