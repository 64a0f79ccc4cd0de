"""One forecasting round: its figures, and what they may not depend on."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t

import backtest
from studies import INLINE, QUICK, bundled

QUANTILES = ["q5", "q10", "q25", "q50", "q75", "q90", "q95"]
TARGETS = {
    "quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1, 3]},
    "winter": {"strip": ["Dec", "Jan"]},
    "spread": {"of": {"F1": 1, "F4": -1}},
}
HOUSE = {"house": {"use": "weighted", "weights": {"futures": 0.7, "random_walk": 0.3}}}


def study(curve=None, frequency="daily", targets=("quarter",), outlook=None, **tables):
    curve = bundled("wti").loc["2013":"2016", "F1":"F24"] if curve is None else curve
    origins = {"origin_day": 15} if frequency == "daily" else {}
    horizons = {"horizons": [1, 4]} if set(targets) != {"quarter"} else {}
    return {
        "data": {"futures": {"path": curve, "calendar": "nymex-cl"}, "frequency": frequency},
        "backtest": {"targets": list(targets), "first_origin": "2014-01-01", "engine": INLINE}
        | origins
        | horizons,
        "targets": {name: TARGETS[name] for name in targets if name in TARGETS},
        "forecasters": {"random_walk": {}, "futures": {}},
        "evaluation": QUICK,
        "outlook": outlook or {},
    } | tables


@pytest.mark.parametrize(
    ("frequency", "origin", "intervals"),
    [
        ("daily", "2016-02-16", "volatility"),
        ("weekly", "2016-03-25", "volatility"),  # Good Friday
        ("monthly", "2016-04-30", "past_errors"),  # a Saturday
    ],
)
def test_at_an_origin_of_the_backtest_it_equals_the_run(frequency, origin, intervals):
    tables = study(
        frequency=frequency,
        targets=["F2", *TARGETS],
        outlook={"forecaster": "blend"},
        combinations={"blend": {"use": "inverse_mse"}},
        evaluation=QUICK | {"intervals": intervals},
    )
    tables["forecasters"]["model"] = {
        "use": "principal_components",
        "contracts": [1, 2, 3, 6],
        "refit_every": 5,
    }
    tables["backtest"]["size"] = 12
    ran = backtest.run(tables, jobs=1)
    keys = ["forecaster", "target", "horizon"]
    expected = ran.quantiles[ran.quantiles["origin"] == origin].pivot(
        index=keys, columns="quantile", values="value"
    )
    points = ran.forecasts[ran.forecasts["origin"] == origin].set_index(keys).sort_index()

    rows = backtest.outlook(tables, as_of=origin, jobs=1).forecasts.set_index(keys).sort_index()
    assert len(rows) == len(points) == 4 * 9 and (rows["origin"] == origin).all()
    assert rows[["date", "forecast"]].equals(points[["date", "forecast"]])
    assert len(expected) > 20 and np.array_equal(
        rows[QUANTILES], expected.reindex(rows.index), equal_nan=True
    )


@pytest.mark.parametrize("frequency", ["daily", "monthly"])
def test_no_later_price_changes_the_page(frequency, tmp_path):
    curve = bundled("wti").loc["2013":"2016", "F1":"F24"]
    scrambled = curve.copy()
    scrambled.loc["2016-03-10":] *= np.random.default_rng(0).uniform(0.5, 2, curve.loc["2016-03-10":].shape)
    files = []
    for number, prices in enumerate((curve, scrambled, curve.loc[:"2016-03-09"])):
        tables = study(prices, frequency, ["quarter", "winter"], {"thresholds": {"quarter": [40]}})
        tables["evaluation"] = {}
        backtest.outlook(tables, as_of="2016-03-09", out=tmp_path / str(number))
        files.append(
            [(tmp_path / str(number) / name).read_text("utf-8") for name in ("outlook.html", "outlook.csv")]
        )
    assert files[0] == files[1] == files[2] and "Prices of 9 March 2016" in files[0][0]


def test_the_origin_is_the_newest_bar_whatever_the_studys_origins():
    for origins in ({"last_origin": "2015-01-01"}, {"step": 7}, {"first_origin": "2030-01-01"}):
        tables = study()
        tables["backtest"] |= origins
        rows = backtest.outlook(tables).forecasts.query("forecaster == 'futures'")
        assert (rows["origin"] == "2016-12-30").all()
        assert rows["period"].tolist() == ["2016Q4", "2017Q1", "2017Q3"]
        quarter = bundled("wti").loc["2016-10":"2016-12", "F1"]
        assert rows["forecast"].iloc[0] == pytest.approx(quarter.mean())


def test_each_target_starts_from_its_own_latest_price():
    tables = study(targets=["spot", "F1"])
    tables["data"]["spot"] = bundled("wti").loc["2013":"2016-06-22", "spot"]
    outlook = backtest.outlook(tables, as_of="2016-12-31")
    assert outlook.forecasts.groupby("target")["origin"].max().astype(str).to_dict() == {
        "F1": "2016-12-30",
        "spot": "2016-06-22",
    }
    assert "The prices of spot are 6 months old" in repr(outlook)


@pytest.mark.parametrize(("step", "period"), [("month", "2017-01"), ("year", "2017")])
def test_periods_are_named(step, period):
    tables = study() | {"targets": {"quarter": {"of": "F1", "average": step, "horizons": [1]}}}
    tables["forecasters"] = {"random_walk": {}}
    assert backtest.outlook(tables).forecasts["period"].tolist() == [period]


def fails(history, request):
    raise ValueError("never")


@pytest.mark.parametrize(
    ("forecasters", "chosen", "computed"),
    [
        ({"a": "random_walk", "b": "futures", "c": "recommended", "d": fails}, "c", {"b", "c"}),
        ({"a": "random_walk", "recommended": fails, "b": "futures"}, "b", {"a", "b"}),
        ({"a": "last_return", "b": fails}, "a", {"a", "futures"}),
    ],
)
def test_the_default_forecaster_and_only_what_the_page_needs(forecasters, chosen, computed):
    outlook = backtest.outlook(study(forecasters=forecasters))
    assert outlook.forecaster == chosen and set(outlook.backtest.fits["forecaster"]) == computed
    assert set(outlook.forecasts["forecaster"]) == computed & set(forecasters)
    assert "curve" in set(outlook.paths["line"]) or outlook.description.curve == chosen


def test_fixed_weights():
    rows = backtest.outlook(study(outlook={"forecaster": "house"}, combinations=HOUSE)).forecasts
    wide = rows.pivot(index="horizon", columns="forecaster", values="forecast")
    np.testing.assert_allclose(wide["house"], 0.7 * wide["futures"] + 0.3 * wide["random_walk"], rtol=1e-14)
    assert rows["forecaster"].iloc[0] == "house" and abs(wide["futures"] - wide["random_walk"]).max() > 1


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"outlook": {"forecaster": "hous"}, "combinations": HOUSE}, "Did you mean 'house'"),
        ({"outlook": {"thresholds": {"quater": [60]}}}, "Did you mean 'quarter'"),
        ({"combinations": {"weighted": {"weights": {"futures": 70, "random_walk": 30}}}}, "add up to 100"),
        ({"combinations": {"weighted": {"weights": {"future": 1}}}}, "Did you mean 'futures'"),
        ({"combinations": {"house": HOUSE["house"] | {"of": ["futures"]}}}, "Remove `of`"),
    ],
)
def test_mistakes_are_refused(tables, message):
    with pytest.raises(backtest.InputError, match=message):
        backtest.outlook(study() | tables)


@pytest.mark.parametrize("as_of", ["2001-01-01", "03/04/2016", 2016])
def test_a_day_without_prices_or_without_meaning_is_refused(as_of):
    with pytest.raises(backtest.InputError, match=r"as.of"):
        backtest.outlook(study(), as_of=as_of)


def test_an_older_forecast_never_stands_in_for_a_failed_one(tmp_path):
    def fails_today(history, request):
        assert history.dates[-1] < np.datetime64("2016-12-20")
        return history.prices(request.targets)[-1][:, None]

    record = tmp_path / "published.csv"
    tables = study(forecasters={"mine": fails_today}, outlook={"published": str(record)})
    outlook = backtest.outlook(tables, publish=True)
    assert outlook.forecasts.empty and "no forecast of quarter" in outlook.failures[0]
    assert not record.exists() and "Not published" in outlook.publication


@pytest.mark.parametrize("target", ["quarter", "spread"])
def test_the_chances_are_those_of_the_bands(target):
    row = backtest.outlook(study(targets=[target])).forecasts.query("forecaster == 'futures'").iloc[-1]
    thresholds = row[QUANTILES].tolist()
    far = row["q50"] + (row["q90"] - row["q50"]) * t.ppf(0.999, 6) / t.ppf(0.9, 6)
    outlook = backtest.outlook(study(targets=[target], outlook={"thresholds": {target: [*thresholds, far]}}))
    above = outlook.probabilities.query("period == @row.period")["above"].tolist()
    assert above[:-1] == pytest.approx([0.95, 0.9, 0.75, 0.5, 0.25, 0.1, 0.05])
    assert above[-1] == pytest.approx(0.001) if target == "spread" else 0.001 < above[-1] < 0.05


def test_own_quantiles_say_nothing_beyond_the_outer_ones():
    def uniform(history, request):
        return backtest.Forecast([[50.0]], [[40 + 20 * np.array(request.quantiles)]])

    tables = study(
        targets=["F1"], forecasters={"mine": uniform}, outlook={"thresholds": {"F1": [40.5, 44, 70]}}
    )
    outlook = backtest.outlook(tables)
    np.testing.assert_allclose(outlook.probabilities["above"], [np.nan, 0.8, np.nan] * 2)
    assert outlook.summary[1].columns.iloc[0, -3:].tolist() == ["over 95%", "80%", "under 5%"]


def test_the_sentence_on_its_record_has_the_runs_figures():
    tables = study(outlook={"forecaster": "house"}, combinations=HOUSE)
    tables["backtest"].pop("origin_day")
    tables["data"]["frequency"] = "monthly"
    ran = backtest.run(tables)
    rows = ran.forecasts.dropna()
    losses = (
        ((rows["forecast"] - rows["actual"]) ** 2)
        .groupby([rows["horizon"], rows["forecaster"]])
        .sum()
        .unstack()
    )
    gain = 1 - (losses["house"] / losses["futures"]).mean()
    bands = ran.quantiles.query("forecaster == 'house'").pivot(
        index=["origin", "horizon"], columns="quantile"
    )["value"]
    both = rows.query("forecaster == 'house'").join(bands, on=["origin", "horizon"])
    both = both[both["date"] > both["origin"]]  # a quarter that is over is no trial of a band
    held = both["actual"].between(both[0.1] - 1e-9, both[0.9] + 1e-9).mean()

    sentence = backtest.outlook(tables).summary[1].note
    assert (
        f"were {abs(gain):.0%} {'smaller' if gain > 0 else 'larger'} than those of the futures curve"
        in sentence
    )
    assert f"held {held:.0%} of outcomes" in sentence


def test_one_more_day_computes_only_the_last_block(tmp_path):
    curve = bundled("wti").loc["2013":"2016", "F1":"F24"]
    backtest.outlook(study(curve.iloc[:-1]), out=tmp_path)
    outlook = backtest.outlook(study(curve), out=tmp_path)
    assert (outlook.description.origins_reused, outlook.description.origins_computed) == (2 * 32, 2 * 5)
    assert pickle.loads(pickle.dumps(outlook)).forecasts.equals(backtest.outlook(study(curve)).forecasts)


def test_without_a_study_it_says_how_old_the_bundled_prices_are(cli):
    done = cli("outlook")
    assert done.status == 0 and "October 2023. These prices are over" in done.out and "2025Q4" in done.out
    assert {"outlook.html", "outlook.csv", "probabilities.csv", "revisions.csv"} <= {
        file.name for file in Path("reports/outlook").iterdir()
    }
    strict = cli("outlook", "--strict", "--publish")
    assert strict.status == 1 and not Path("published.csv").exists()
    assert cli("outlook", "--strict", "--as-of", "2023-06-15").status == 0


def test_the_workbook_has_the_same_figures(tmp_path):
    tables = study(outlook={"thresholds": {"quarter": [55]}}, reports={"excel": {}})
    outlook = backtest.outlook(tables, out=tmp_path)
    sheets = pd.read_excel(tmp_path / "outlook.xlsx", sheet_name=None, engine="openpyxl")
    chosen = outlook.forecasts.query("forecaster == 'futures'")
    np.testing.assert_allclose(sheets["Outlook"][["forecast", *QUANTILES]], chosen[["forecast", *QUANTILES]])
    np.testing.assert_allclose(sheets["Probabilities"]["above"], outlook.probabilities["above"])
    assert sheets["Summary"]["text"][0].startswith("Prices of 30 December 2016")


def test_the_runs_own_report_follows_the_studys_choice(tmp_path):
    tables = study(outlook={"forecaster": "house"}, combinations=HOUSE)
    for results in (backtest.run(tables, out=tmp_path), backtest.report(tmp_path)):
        assert "house forecasts" in results.summary[0].note


@pytest.mark.parametrize(
    ("trained_until", "words"),
    [
        ("2016-01-01", "In 13 backtested rounds since its training"),
        ("2017-01-01", "no record of mine against the futures curve since its training; too few outcomes"),
    ],
)
def test_a_trained_models_record_starts_after_its_training(trained_until, words):
    mine = {"use": "recommended", "engine": {"trained_until": trained_until}}
    outlook = backtest.outlook(study(forecasters={"mine": mine}), as_of="2016-12-30")
    assert words in outlook.summary[1].note


def test_the_page_says_when_the_curve_is_too_short_for_some_periods():
    outlook = backtest.outlook(study(bundled("wti").loc["2013":"2016", "F1":"F7"]))
    assert "futures has no forecast for 1 of the 3 periods" in outlook.summary[1].note
