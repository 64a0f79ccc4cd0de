"""Forecasts made elsewhere, placed beside a run."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError
from studies import judged, study, walk
from worlds import DAYS, contracts, forecast, rows_of

QUARTER = {"of": "F1", "average": "quarter", "horizons": [0, 1, 2]}


@pytest.fixture(scope="module")
def run():
    return forecast({"quarter": QUARTER}, {"futures": contracts(drift=0.5)}, evaluate=True, origin_day=15)


def staff(run, days_before=0):
    """The curve's forecasts plus one, as a staff would keep them."""
    rows = rows_of(run)
    return pd.DataFrame(
        {
            "forecaster": "staff",
            "origin": rows["origin"] - pd.Timedelta(days=days_before),
            "period": rows["date"].dt.to_period("Q").astype(str),
            "forecast": rows["forecast"] + 1,
        }
    )


def placed(results):
    return rows_of(results, "staff").drop(columns="forecaster").reset_index(drop=True)


def expected(run):
    return rows_of(run).drop(columns="forecaster").assign(forecast=lambda t: t["forecast"] + 1)


@pytest.mark.parametrize("days_before", [0, 1, 20])
def test_a_forecast_meets_the_next_origin_with_the_horizon_that_it_has_there(run, days_before):
    found = placed(judged(run, staff(run, days_before)))
    pd.testing.assert_frame_equal(found, expected(run).reset_index(drop=True))


def test_a_forecast_never_meets_an_earlier_origin(run):
    table = staff(run, days_before=-1)
    found = placed(judged(run, table)).merge(table, on="forecast", suffixes=("", "_made"))
    assert len(found) > 40 and ((found["origin"] - found["origin_made"]).dt.days > 20).all()
    assert (found["date"].dt.to_period("Q").astype(str) == found["period"]).all()


def test_a_wide_sheet_reads_as_the_long_one(run, tmp_path):
    staff(run).pivot(index="origin", columns="period", values="forecast").to_excel(tmp_path / "staff.xlsx")
    found = placed(judged(run, tmp_path / "staff.xlsx"))
    pd.testing.assert_frame_equal(found, expected(run).reset_index(drop=True))


def test_periods_that_the_run_lacks_are_counted_and_left_out(run):
    table = staff(run)
    results = judged(run, pd.concat([table, table.drop_duplicates("origin")[:7].assign(period="2030Q1")]))
    assert len(placed(results)) == len(table)
    assert f"Left out 7 of {len(table) + 7} forecasts" in " ".join(results.record["cautions"])


def test_an_irregular_series_is_judged_on_its_own_origins_beside_the_others(run):
    table = staff(run)
    rounds = table["origin"].unique()[[0, 3, 4, 9, 11, 16, 17]]
    results = judged(run, table[table["origin"].isin(rounds)])
    errors = results.forecasts.query("horizon == 1 and origin in @rounds").eval("error = actual - forecast")
    mse = errors.groupby("forecaster")["error"].agg(lambda error: np.mean(error**2))
    ratios = results.metrics.query("metric == 'mse_ratio' and horizon == 1").set_index("forecaster")
    assert ratios.loc["staff", ["value", "n"]].tolist() == pytest.approx(
        [mse["staff"] / mse["random_walk"], 7]
    )
    whole = run.metrics.query("metric == 'mse_ratio' and horizon == 1")
    assert ratios.loc["futures", "value"] == whole["value"].item()


def test_outside_quantiles_are_kept(run):
    table = staff(run).assign(q10=lambda t: t["forecast"] - 2, q90=lambda t: t["forecast"] + 3)
    bands = judged(run, table).quantiles.query("forecaster == 'staff'")
    assert bands.query("quantile == 0.9")["value"].tolist() == table["q90"].tolist()


def test_forecasts_by_a_period_that_no_target_has_are_refused(run):
    with pytest.raises(InputError, match='average = "year"'):
        judged(run, staff(run).drop_duplicates("origin").assign(period="2017"))


def test_a_holiday_that_moves_a_projected_date_does_not_part_two_runs():
    spot = walk(90).set_axis(pd.bdate_range("2019-03-11", periods=90)).drop(pd.Timestamp("2019-07-04"))
    older, newer = (
        backtest.run(study({"random_walk": {}}, prices)) for prices in (spot[:"2019-07-02"], spot)
    )
    assert (older.forecasts["date"] == "2019-07-04").any()
    pd.testing.assert_frame_equal(
        judged(older, newer).forecasts[["origin", "date", "actual"]],
        newer.forecasts[["origin", "date", "actual"]],
    )


def test_a_report_honours_the_studys_last_origin_and_names_what_it_cannot():
    run = backtest.run(study({"random_walk": {}}))
    results = backtest.report(run, study=study({}, last_origin="2016-01-01", size=30), jobs=1)
    assert results.forecasts["origin"].max() == pd.Timestamp("2016-01-01")
    assert "differs from the run in [backtest] size" in " ".join(results.record["cautions"])


def test_a_column_of_markets_finds_the_targets():
    markets = {name: {"futures": contracts(seed, drift=0.5)} for seed, name in enumerate("ab")}
    run = forecast({"quarter": QUARTER}, {"markets": markets}, origin_day=15)
    table = staff(run).assign(market=rows_of(run)["target"].str[0])
    pd.testing.assert_frame_equal(placed(judged(run, table)), expected(run).reset_index(drop=True))
    with pytest.raises(InputError, match=r"fit a\.quarter, b\.quarter"):
        judged(run, table.query("market == 'a'").drop(columns="market"))


@pytest.mark.parametrize(
    "change",
    [
        {"horizon": lambda t: 3 * t.groupby("origin").cumcount()},
        {"period": lambda t: t["period"].str.replace("Q", ":")},
    ],
    ids=["horizons in months", "2016:1"],
)
def test_quarters_stay_quarters(run, change):
    found = placed(judged(run, staff(run).assign(**change)))
    pd.testing.assert_frame_equal(found, expected(run).reset_index(drop=True))


@pytest.mark.parametrize(
    ("change", "caution"),
    [({"forecast": lambda t: t["forecast"] / 42}, "Check their unit"), ({"q10": -5, "q90": 5}, "as prices")],
)
def test_figures_in_another_unit_get_a_caution(run, change, caution):
    assert caution not in " ".join(judged(run, staff(run)).record["cautions"])
    assert caution in " ".join(judged(run, staff(run).assign(**change)).record["cautions"])


def test_outside_forecasts_beside_real_prices_get_a_caution():
    data = {"futures": contracts(), "series": {"cpi": pd.Series(105.0, DAYS)}, "deflate": "cpi"}
    real = forecast({"quarter": QUARTER}, data, origin_day=15)
    assert "must be in the same money" in " ".join(judged(real, staff(real)).record["cautions"])


def test_a_file_of_several_series_asks_which(run):
    table = staff(run)
    with pytest.raises(InputError, match="--where"):
        judged(run, table.assign(variable=np.where(table["origin"].dt.year == 2016, "GDP", "WTI")))


def test_a_winner_on_part_of_the_sample_is_not_denied():
    run = forecast({"F1": None}, {"futures": contracts(drift=0.5)}, horizons=[1], step=2)
    seer = rows_of(run)[:150].assign(forecaster="seer", forecast=lambda t: (t["actual"] + t["forecast"]) / 2)
    assert "Does anything beat futures? Only on part of the sample." in judged(run, seer).summary[0].note


def told(results):
    return " ".join(map(str, results.description.cautions))


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("spelling", ["{}", "Q{}"])
def test_a_quarter_without_its_year_shows_how_horizons_count(run, first, spelling):
    rows = rows_of(run)
    table = staff(run).drop(columns="period").assign(horizon=rows["horizon"] + first)
    results = judged(run, table.assign(quarter=rows["date"].dt.quarter.map(spelling.format)))
    pd.testing.assert_frame_equal(placed(results), expected(run).reset_index(drop=True))
    assert "start at 1" not in told(results)


def test_horizons_that_may_count_from_one_get_a_caution(run):
    table = staff(run).drop(columns="period").assign(horizon=rows_of(run)["horizon"] + 1)
    assert "judged one quarter late" in told(judged(run, table))
    of_origin = table.assign(quarter=table["origin"].dt.quarter)
    assert "judged one quarter late" in told(judged(run, of_origin))


@pytest.mark.parametrize("blank", [0, -999, 5500])
def test_a_figure_that_is_no_price_gets_a_caution(run, blank):
    table = staff(run)
    table.loc[table.index[4], "forecast"] = blank
    assert f"1 forecast of quarter far from any price, such as {blank} " in told(judged(run, table))


def test_outcomes_among_the_forecasts_get_a_caution(run):
    outcomes = staff(run).assign(forecaster="outturn", forecast=rows_of(run)["actual"])
    assert "Most forecasts of outturn equal" in told(judged(run, pd.concat([staff(run), outcomes])))


def test_a_market_that_the_run_cannot_confirm_gets_a_caution(run):
    table = staff(run).assign(market="Dubai")
    assert "--where market=Dubai" in told(judged(run, table))
