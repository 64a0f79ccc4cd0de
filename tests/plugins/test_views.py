"""Results in Python, in Excel and in LaTeX."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import load_workbook
from scipy import stats

import backtest
from backtest import InputError
from backtest_plugins.reports.charts.catalogue import CHARTS
from backtest_plugins.reports.index import RunIndex
from backtest_plugins.reports.latest_tables import latest_by_target, latest_frame, latest_table
from studies import BOOTSTRAPS, INLINE, QUICK, ROOT, forecast_table, judged, study, walk

HOSTILE = r"=1+1 <b>&%$#_{}~^\x"
DATA = {"dataset": "wti", "frequency": "monthly", "end": "2016-12-31"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("views")


@pytest.fixture(scope="module")
def results(folder):
    settings = {
        "data": DATA,
        "backtest": {"targets": ["F1", "F6"], "horizons": [1, 3], "size": 48, "engine": INLINE},
        "forecasters": {"random_walk": {}, "futures": {}, HOSTILE: "last_return"},
        "evaluation": QUICK,
        "metrics": {"trade": {}},
        "reports": {"excel": {}, "latex": {"loss": "absolute"}},
    }
    return backtest.run(settings, out=folder)


def metric(results, name, **keys):
    rows = results.metrics[results.metrics["metric"] == name]
    return rows[(rows[list(keys)] == pd.Series(keys)).all(axis=1)]


def trace(figure, name):
    return next(one for one in figure.data if one.name == name)


def test_the_league_is_the_verdict_with_the_ratios_of_the_metrics(results, folder):
    league = results.league("F6", loss="absolute")
    stored = pd.read_csv(folder / "verdict.csv").query("target == 'F6' and loss == 'absolute'")
    stored = stored[stored["benchmark"] == "random_walk"].sort_values("gain", ascending=False)
    stored.loc[stored["forecaster"] == "random_walk", ["p_value", "finding"]] = [np.nan, "benchmark"]
    columns = ["gain", "low", "high", "p_value", "in_set", "n", "finding"]
    pd.testing.assert_frame_equal(league[columns], stored[columns].set_axis(league.index), check_dtype=False)
    ratios = metric(results, "mae_ratio", target="F6", horizon=3).set_index("forecaster")["value"]
    np.testing.assert_allclose(league.loc[ratios.index, "h=3"], ratios)
    assert results.league(benchmark="futures").loc["futures", "h=1"] == 1


@pytest.mark.parametrize("kind", CHARTS)
def test_every_chart_is_a_valid_figure_whose_labels_stay_text(results, kind):
    figure = results.plot(kind, target="F1", forecaster=HOSTILE)
    assert figure.data and "<b>" not in repr(figure.to_dict())


def test_the_first_chart_is_each_gain_with_its_interval(results):
    figure, league = results.plot(), results.league().drop("random_walk")
    drawn = {
        place: (x, x - below, x + above)
        for one in figure.data
        for place, x, below, above in zip(one.y, one.x, one.error_x.arrayminus, one.error_x.array)
    }
    assert league.index[0] == "futures" == figure.layout.yaxis.ticktext[0]
    np.testing.assert_allclose(drawn[0], league.loc["futures", ["gain", "low", "high"]].astype(float))


def test_the_fan_and_the_paths_are_the_forecasts(results):
    own = results.forecasts.query("forecaster == 'futures' and target == 'F6'")
    latest = own[own["origin"] == own["origin"].max()]
    bands = results.quantiles.merge(latest[["forecaster", "target", "origin", "horizon"]])
    fan = results.plot("fan", target="F6", forecaster="futures")
    np.testing.assert_allclose(trace(fan, "futures").y, [latest["last"].iloc[0], *latest["forecast"]])
    np.testing.assert_allclose(trace(fan, "80%").y[1:], bands.loc[bands["quantile"] == 0.9, "value"])
    paths = trace(results.plot("paths", target="F6", forecaster="futures"), "futures")
    for dates, prices in zip(paths.x.reshape(-1, 4), paths.y.reshape(-1, 4)):
        made = own[own["origin"] == dates[0]]
        assert list(made["date"]) == list(dates[1:3])
        np.testing.assert_allclose(prices, [made["last"].iloc[0], *made["forecast"], np.nan])


def test_where_outcomes_fell():
    actual = np.repeat([1.0, 4.5, 4.5, 9.0], 10)
    table = forecast_table({"a": np.full(40, 5.0)}, actual, 5.0)
    table = table.assign(**{f"q{level}": 2.0 + k for k, level in enumerate((5, 10, 25, 50, 75, 90, 95))})
    shares = {bar.name: bar.x[1] for bar in judged(table).plot("quantiles").data if bar.x[1]}
    assert shares == {"below 5%": 0.25, "25 to 50%": 0.5, "above 95%": 0.25}


def test_coverage_by_month_counts_the_outcomes_of_each_calendar_month():
    """The band misses every outcome of July, and no other."""
    table = forecast_table({"a": np.full(520, 5.0)}, np.full(520, 5.0), 5.0, horizon=4)
    table = table.assign(q10=4.0, q90=6.0, actual=np.where(table["date"].dt.month == 7, 9.0, 5.5), last=None)
    low, high, line = judged(table).plot("coverage_by_month").data
    assert list(line.y) == [1] * 6 + [0] + [1] * 5
    assert line.hovertext[6] == f"{(table['date'].dt.month == 7).sum()} outcomes"
    # 44 or so Julys, of which each forecast spans four, are about eleven independent outcomes.
    assert [low.y[6], high.y[6]] == pytest.approx(stats.binom.ppf([0.05, 0.95], 11, 0.8) / 11)


@pytest.mark.parametrize(("low", "high", "band"), [("q5", "q95", "90%"), ("lower_95", "upper_95", "95%")])
def test_a_series_with_only_some_levels_is_quoted_at_a_level_that_it_has(tmp_path, low, high, band):
    prices = walk(121).to_numpy()
    table = forecast_table({"wide": prices[:-1], "lopsided": prices[:-1] + 1}, prices[1:], prices[:-1])
    is_wide = table["forecaster"] == "wide"
    bands = {low: table["forecast"] - 0.1, high: table["forecast"] + 0.1}
    table = table.assign(**{name: ends.where(is_wide) for name, ends in bands.items()})
    table["q10"] = (table["forecast"] - 2).where(~is_wide)
    results = backtest.report(table, study={"evaluation": {"skip": BOOTSTRAPS}}, out=tmp_path, jobs=1)
    words = results.summary[0].note
    assert f"({band} interval {prices[-2] - 0.1:.2f} to {prices[-2] + 0.1:.2f})" in words
    assert f"Its own {band} intervals have been too narrow" in words
    assert [part.name for part in results.plot("fan").data if part.fill] == [band]
    assert [part.name for part in results.plot("coverage").data] == [f"{band} interval"]
    latest = latest_frame(RunIndex(results)).set_index("forecaster").filter(regex="^q").loc["wide"]
    assert latest.dropna().tolist() == pytest.approx([prices[-2] - 0.1, prices[-2] + 0.1])
    assert not any(part.fill for part in results.plot("fan", forecaster="lopsided").data)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert not re.search(r"\bnan\b", page[: page.index('id="shared"')])


def test_the_latest_forecasts_of_an_average_are_named_by_their_periods(tmp_path):
    quarters = {name: {"of": name.upper(), "average": "quarter", "horizons": [1, 5]} for name in ("f1", "f6")}
    settings = {
        "data": DATA | {"end": "2016-10-31"},
        "backtest": {"targets": list(quarters), "first_origin": "2015-01-01", "engine": INLINE},
        "targets": quarters,
        "forecasters": {"random_walk": {}, "futures": {}},
        "evaluation": QUICK,
    }
    results = backtest.run(settings)
    index = RunIndex(results)
    for table in (latest_table(index, index.targets["f1"]), *latest_by_target(index, "futures")):
        assert [(cell.text, cell.small) for cell in table.head[-2:]] == [("2017Q1", ""), ("2018Q1", "")]
    assert set(latest_frame(index)["period"]) == {"2017Q1", "2018Q1"}
    assert results.plot("fan").layout.xaxis.ticktext[-1] == "2018Q1"
    assert "for 2018Q1" in results.summary[0].note


def test_the_worth_chart_holds_the_metric(results):
    drawn = trace(results.plot("worth", target="F6", horizon=3), "trade").x
    gains = metric(results, "trade_gain", target="F6", horizon=3).query("forecaster != 'futures'")
    np.testing.assert_allclose(sorted(drawn), sorted(gains["value"]))


@pytest.mark.parametrize(
    ("kind", "choices", "message"),
    [
        ("fans", {}, "Did you mean 'fan'"),
        ("league", {}, "no chart 'league'"),
        ("fan", {"target": "F2"}, "no target 'F2'. They have all, F1 and F6"),
        ("fan", {"model": "futures"}, "no choice 'model'"),
    ],
)
def test_a_wrong_choice_names_the_right_ones(results, kind, choices, message):
    with pytest.raises(InputError, match=message):
        results.plot(kind, **choices)


def test_results_display_themselves(results):
    gain = f"{results.league().loc['futures', 'gain']:+.1%}"
    for shown in (str(results), results._repr_html_()):
        assert shown.index("Is it real?") < shown.index(gain)
    assert HOSTILE in str(results) and "&lt;b&gt;&amp;" in results._repr_html_()


def test_results_without_evaluation_say_so():
    results = backtest.run(study({"random_walk": {}}), forecasts_only=True)
    assert results._repr_html_() is None and "122 forecasts" in str(results)
    with pytest.raises(InputError, match="forecasts_only"):
        results.league()


def test_estimates_display_themselves_even_after_pickling():
    estimates = backtest.fit({"data": DATA, "forecasters": {"pc": "functional_time_series"}})
    estimates = pickle.loads(pickle.dumps(estimates))
    name = estimates.parameters["parameter"].iloc[0]
    assert name in str(estimates) and name in estimates._repr_html_()
    figure = estimates.plot("functional comp", forecaster="pc")
    assert figure.layout.title.text.startswith("pc: Functional components") and figure.data
    with pytest.raises(InputError, match="no chart 'fan'"):
        estimates.plot("fan")
    with pytest.raises(InputError, match="no chart of 'other'"):
        estimates.plot(forecaster="other")


def test_the_workbook_holds_the_tables_with_labels_as_text(results, folder):
    sheets = pd.read_excel(folder / "report.xlsx", sheet_name=None, engine="calamine")
    pd.testing.assert_frame_equal(sheets["Verdict"], results.verdict, check_dtype=False)
    latest = results.forecasts.query("origin == origin.max()").merge(
        sheets["Latest forecasts"], on=["forecaster", "target", "horizon"], validate="1:1"
    )
    assert len(latest) == 3 * 2 * 2
    np.testing.assert_allclose(latest["forecast_x"], latest["forecast_y"])
    cells = [cell for sheet in load_workbook(folder / "report.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == HOSTILE} == {"s"}
    assert not any(cell.data_type == "f" for cell in cells)


def test_the_workbook_holds_what_the_forecasts_were_worth(results, folder):
    sheet = pd.read_excel(folder / "report.xlsx", sheet_name="Worth", engine="calamine")
    assert len(sheet) == 3 * 2 * 3  # targets with `all`, horizons, forecasters
    assert sheet[["rule", "cost", "step"]].drop_duplicates().to_numpy().tolist() == [
        ["trade", 0.001, "month"]
    ]
    keys = ["target", "horizon", "forecaster"]
    for part in ("gain", "low", "high", "hit_rate", "worst_run"):
        stored = sheet[keys].merge(results.metrics[results.metrics["metric"] == f"trade_{part}"])
        np.testing.assert_allclose(sheet[part], stored["value"])
    assert sheet["n"].tolist() == stored["n"].tolist()


def test_the_latex_tables_are_escaped(results, folder):
    tex = (folder / "league.tex").read_text(encoding="utf-8")
    tex = tex.replace(r"\penalty100{}", "")  # where a line may end
    escaped = (
        r"=1+1 \textless{}b\textgreater{}\&\%\$\#\_\{\}\textasciitilde{}\textasciicircum{}\textbackslash{}x"
    )
    assert tex.count(escaped) == tex.count(r"\begin{tabular*}") == 6
    assert not re.search(r"(?<!\\)[%#_$]", tex)
    assert {len(re.findall(r"(?<!\\)&", line)) for line in tex.splitlines() if line.endswith(r"\\")} == {5, 2}
    assert f"{results.league('F1', loss='absolute').loc['futures', 'h=3']:.3f}" in tex


def test_excel_and_latex_are_written_only_when_named(tmp_path):
    backtest.run(study({"random_walk": {}}), out=tmp_path)
    assert (tmp_path / "verdict.csv").exists() and not [*tmp_path.glob("*.xlsx"), *tmp_path.glob("*.tex")]


def broken(history, request):
    raise ValueError("no")


THIN = {
    "one forecaster": lambda: study({"random_walk": {}}),
    "a benchmark that fails": lambda: study({"bad": broken, "random_walk": {}}),
    "one origin": lambda: study({"random_walk": {}, "last_return": {}}, walk(20)),
    "constant prices": lambda: study({"random_walk": {}, "last_return": {}}, 0 * walk() + 5),
    "negative prices": lambda: study({"random_walk": {}, "again": "random_walk"}, walk() - 60),
}


@pytest.mark.parametrize("case", THIN)
def test_every_writer_serves_a_thin_study(case, tmp_path):
    evaluation = {
        "skip": BOOTSTRAPS,
        "losses": ["squared", "pinball"],
        "periods": {"p": {"end": "2001-01-01"}},
    }
    settings = THIN[case]() | {"evaluation": evaluation, "reports": {"excel": {}, "latex": {}}}
    results = backtest.run(settings, out=tmp_path)
    assert [failure for failure in results.failures if "report" in failure] == []
    assert load_workbook(tmp_path / "report.xlsx").sheetnames[-2:] == ["Cautions", "Inputs"]
    assert "What now?" in results._repr_html_() and results.plot().data
    assert not re.search(r"\bnan\b", str(results))


def test_a_run_of_the_first_release_gets_a_page(tmp_path):
    results = backtest.report(
        ROOT / "tests/store/format_1", study={"evaluation": {"skip": BOOTSTRAPS}}, out=tmp_path
    )
    assert not results.failures and "What now?" in (tmp_path / "report.html").read_text(encoding="utf-8")
