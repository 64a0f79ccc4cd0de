"""Intervals for forecasters that give none, and the metrics that judge them."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import backtest
from backtest.api.history import QUANTILES
from backtest.evaluation.cells import to_cells
from backtest.evaluation.intervals import Distribution, add_intervals
from backtest.store.tables import stack, typed
from backtest.study.study import open_study
from studies import forecast_table, study, walk
from worlds import contracts, forecast

KEYS = ["forecaster", "target", "origin", "horizon"]
OURS = {"pinball", "coverage", "interval_score"}


@cache
def others():
    """What these tests need not wait for."""
    offers = open_study({}).registry.offers
    return [name for kind in ("metrics", "tests", "reports") for name in offers[kind] if name not in OURS]


def settings(**more):
    return {"evaluation": {"skip": others()} | more}


def run(spot, forecasters=None, method="volatility", **plan):
    tables = study(forecasters or {"random_walk": {}}, spot, settings(intervals=method), **plan)
    tables["backtest"]["engine"] = {"isolate": False}
    return backtest.run(tables, jobs=1)


def judged(*sources, **more):
    return backtest.report(*sources, study=settings(**more), jobs=1)


def bands(results, forecaster=None):
    wide = results.quantiles.pivot(index=KEYS, columns="quantile", values="value")
    wide = wide.join(results.forecasts.set_index(KEYS)[["forecast", "actual"]])
    return wide.loc[forecaster] if forecaster else wide


def covered(rows):
    rows = rows.dropna(subset="actual")
    return rows["actual"].between(rows[0.1], rows[0.9]).mean()


def scores(results, metric, forecaster, target="spot"):
    rows = results.metrics.query("metric == @metric and forecaster == @forecaster and target == @target")
    return rows.set_index("level")["value"]


def spread(bars=1200, memory=0.95):
    """Around 0.5, with a deviation of 1."""
    shocks = np.random.default_rng(1).normal(size=bars) * np.sqrt(1 - memory**2)
    return 0 * walk(bars) + 0.5 + lfilter([1], [1, -memory], shocks)


def test_the_first_band_is_students_t_on_the_volatility():
    spot = 80 * np.exp(0.03 * (0 * walk() + np.arange(80) % 2))
    first = bands(run(spot, horizons=[26])).iloc[0]
    levels, deviation = first.index[:7].astype(float), 0.03 * np.sqrt(26)
    logs = stats.t.ppf(levels, 6) / stats.t.std(6) * deviation * (1.1 + 0.2 / 2) - deviation**2 / 2
    np.testing.assert_allclose(np.log(first.iloc[:7] / first["forecast"]), logs, atol=0.001)

    first = bands(run(0 * spot + np.arange(80) % 2 - 0.5, horizons=[26])).iloc[0]
    moves = stats.t.ppf(levels, 6) / stats.t.std(6) * np.sqrt(26) * 1.1
    np.testing.assert_allclose(first.iloc[:7] - first["forecast"], moves, rtol=0.002, atol=1e-12)


@pytest.mark.parametrize("spot", [walk(1200), spread()], ids=["price", "spread"])
def test_every_forecast_has_a_band_that_covers_as_stated(spot):
    results = run(spot)
    rows = bands(results)
    assert len(rows) == len(results.forecasts) and (np.diff(rows.iloc[:, :7], axis=1) > 0).all()
    assert rows.groupby("horizon").apply(covered).tolist() == pytest.approx([0.8, 0.8], abs=0.03)


@pytest.mark.parametrize("method", ["volatility", "past_errors"])
def test_a_spread_just_above_zero_is_covered(method):
    results = run(spread(4000), method=method, horizons=[4])
    alone = judged(results.forecasts, intervals=method)
    for rows in (bands(results), bands(alone)):
        assert covered(rows[rows["forecast"].between(0, 0.3)]) == pytest.approx(0.8, abs=0.08)


def test_past_errors_know_a_spread_by_the_prices_before_the_first_origin():
    spot = spread(200)
    spot.iloc[20:] = spot.iloc[20:].abs() + 0.01
    spot.iloc[:10] = -1.0
    last = bands(run(spot, method="past_errors", horizons=[1])).iloc[-1]
    assert last[0.9] - last["forecast"] == pytest.approx(spot.iloc[19:].diff().quantile(0.9))


def test_a_series_that_reverts_fast_earns_a_narrow_band():
    rows = bands(run(spread(500, memory=0.3), horizons=[52]))
    assert (rows[0.9] - rows[0.1]).iloc[-1] == pytest.approx(2 * 1.28 * np.sqrt(2), rel=0.3)


def test_a_poor_record_widens_the_band_as_its_errors_come_in():
    own = run(walk(600), horizons=[4])
    noise = np.exp(np.random.default_rng(3).normal(0, 0.3, len(own.forecasts)))
    poor = own.forecasts.assign(forecaster="poor", forecast=own.forecasts["forecast"] * noise)
    rows = bands(judged(own, poor))
    widths = np.log(rows[0.9] / rows[0.1]).unstack("forecaster")
    ratio = (widths["poor"] / widths["random_walk"]).to_numpy()
    assert ratio[:4] == pytest.approx(1) and 1.2 < ratio[4] < 2 and ratio[-1] > 4
    assert 2 < ratio[40] < 0.75 * ratio[-1]  # forty errors that overlap count as ten
    assert covered(rows.loc["poor"].iloc[300:]) == pytest.approx(0.8, abs=0.06)


def test_an_absurd_forecaster_has_a_finite_band():
    own = run(walk(200), horizons=[1])
    absurd = own.forecasts.assign(forecaster="absurd", forecast=np.resize([1e-300, -5.0, 70.0], 181))
    assert np.isfinite(judged(own, absurd).quantiles["value"]).all()


TARGETS = {
    "F1": None,
    "spread": {"of": {"F1": 1, "F2": -1}},
    "december": {"strip": "Dec"},
    "quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1]},
}


def noisy_contracts():
    quotes = contracts(drift=0.5)
    return quotes.assign(settle=quotes["settle"] + np.random.default_rng(2).normal(0, 0.1, len(quotes)))


def on_curve(quotes, frequency="weekly", targets=TARGETS, **plan):
    tables = settings() | {"combinations": {"mean": {}}}
    data = {"futures": quotes, "frequency": frequency}
    return bands(forecast(targets, data, tables=tables, evaluate=True, **({"horizons": [1, 9]} | plan)))


@pytest.mark.parametrize(("frequency", "step"), [("weekly", 1), ("daily", 7)])
def test_no_band_depends_on_a_later_price_or_closure(frequency, step):
    quotes, cut = noisy_contracts(), pd.Timestamp("2016-07-08")
    later = quotes["date"] > cut
    changed = quotes.assign(settle=quotes["settle"].mask(later, 3 * quotes["settle"] - 170))
    changed = changed[~changed["date"].between("2016-07-11", "2016-07-13")]
    found = [
        on_curve(one, frequency, step=step).drop(columns="actual").loc[:, :, :cut]
        for one in (quotes, changed, quotes[~later])
    ]
    assert found[0].groupby(["forecaster", "target"]).ngroups == 3 * 4
    pd.testing.assert_frame_equal(found[0], found[1], check_exact=True)
    pd.testing.assert_frame_equal(found[0], found[2], check_exact=True)


def test_bands_keep_to_the_unit_of_the_prices():
    quotes = noisy_contracts()
    in_cents = on_curve(quotes.assign(settle=100 * quotes["settle"]), "monthly", horizons=[1, 3])
    pd.testing.assert_frame_equal(in_cents, 100 * on_curve(quotes, "monthly", horizons=[1, 3]), atol=1e-6)


def test_the_band_of_an_average_closes_as_its_days_pass():
    month = {"month": {"of": "F1", "average": "month", "horizons": [0]}}
    rows = on_curve(contracts(drift=0.5), "daily", month).loc[("futures", "month")].droplevel("horizon")
    widths = (rows[0.9] - rows[0.1])["2016-06"]
    assert widths.is_monotonic_decreasing and widths.iloc[-1] == 0 and widths.iloc[-2] < widths.iloc[0] / 30
    assert covered(rows[rows[0.9] > rows[0.1]]) == pytest.approx(0.8, abs=0.08)


def test_a_stored_run_can_be_judged_by_either_method(tmp_path):
    stored = backtest.run(study({"random_walk": {}}, tables=settings()), out=tmp_path, jobs=1)
    pd.testing.assert_frame_equal(judged(tmp_path).quantiles, stored.quantiles)
    by_errors = judged(tmp_path, intervals="past_errors")
    pd.testing.assert_frame_equal(by_errors.quantiles, run(walk(), method="past_errors").quantiles)
    assert len(by_errors.quantiles) == 7 * (41 + 38)
    assert "volatility" not in " ".join([*stored.record["cautions"], *by_errors.record["cautions"]])


def test_an_outside_forecast_takes_the_runs_volatility_and_alone_says_that_it_has_none():
    own = run(walk())
    outside = own.forecasts.assign(forecaster="survey")
    beside, alone = judged(own, outside), judged(outside)
    pd.testing.assert_frame_equal(bands(beside, "survey"), bands(own, "random_walk"))
    pd.testing.assert_frame_equal(bands(alone), bands(judged(outside, intervals="past_errors")))
    assert "past errors" in " ".join(alone.record["notes"])
    assert "past errors" not in " ".join(beside.record["cautions"])


def test_a_run_of_the_first_release_keeps_its_quantiles():
    folder = Path(__file__).parents[1] / "store" / "format_1"
    found, stored = judged(folder).quantiles, pd.read_parquet(folder / "quantiles.parquet")
    assert found["value"].tolist() == stored["value"].tolist()


def test_a_file_with_some_quantiles_is_judged_on_those():
    actual = np.tile([1.0, 5.0, 5.0, 6.0, 11.0], 8)
    rows = forecast_table({"some": 5.0, "all": 5.0}, actual).assign(q10=3.0, q90=8.0)
    for name, value in {"q5": 0.0, "q25": 4.0, "q50": 5.0, "q75": 5.5, "q95": 9.0}.items():
        rows[name] = np.where(rows["forecaster"] == "all", value, np.nan)
    results = judged(rows)
    assert scores(results, "coverage", "some").dropna().to_dict() == {0.8: 0.6}
    assert scores(results, "coverage", "all").to_dict() == {0.5: 0.4, 0.8: 0.6, 0.9: 0.8}
    assert scores(results, "interval_score", "some").dropna().to_dict() == pytest.approx(
        {0.8: 5 + 10 * 5 / 5}
    )
    pinball = scores(results, "pinball", "all")
    assert scores(results, "pinball", "some").dropna().to_dict() == pinball[[0.1, 0.9]].to_dict()
    assert scores(results, "interval_score", "all")[0.9] == pytest.approx(
        20 * (pinball[0.05] + pinball[0.95])
    )


def test_intervals_are_compared_on_the_origins_that_all_have():
    rows = forecast_table({"early": 5.0, "late": 5.0}, np.repeat([20.0, 5.0], 5)).assign(q10=3.0, q90=8.0)
    rows.loc[10:14, ["q10", "q90"]] = np.nan
    assert scores(judged(rows), "coverage", "early")[0.8] == 1


def test_markets_in_different_units_count_alike_in_the_pooled_score():
    def pooled(unit):
        markets = {"a": {"spot": walk(seed=1)}, "b": {"spot": unit * walk(seed=2)[10:]}}
        tables = study(
            {"random_walk": {}}, tables=settings() | {"data": {}, "markets": markets}, horizons=[1]
        )
        return backtest.run(tables, jobs=1)

    results, in_cents = pooled(1), pooled(100)
    errors = (results.forecasts["actual"] - results.forecasts["forecast"]).abs()
    errors = errors.groupby(results.forecasts["target"]).mean()
    for metric in ("pinball", "interval_score"):
        wanted = sum(scores(results, metric, "random_walk", name) / errors[name] for name in errors.index) / 2
        pd.testing.assert_series_equal(scores(results, metric, "random_walk", "all"), wanted)
        pd.testing.assert_series_equal(scores(in_cents, metric, "random_walk", "all"), wanted)


def weekly_cell(actual, forecast, *, wait=1, **volatility):
    """Of forecasts whose volatility is given."""
    rows = typed("forecasts", forecast_table({"a": forecast}, np.asarray(actual, float), horizon=wait))
    given = {"years": 0.0, "known": 0.0, "deviation": 1.0, "relative": np.nan, "no_contract": ""} | volatility
    [cell] = to_cells(rows, stack("quantiles", []), ["a"], typed("volatility", rows.assign(**given)))
    return cell


def one_cell(actual, forecast, **settings):
    """The last quantiles of such a cell."""
    cell = weekly_cell(actual, forecast, **settings)
    add_intervals([cell], "volatility")
    return cell.quantiles["a"][-1]


@pytest.mark.parametrize("method", ["volatility", "past_errors"])
def test_the_chance_of_ending_above_a_quantile_is_the_rest_of_its_level(method):
    data = {"futures": noisy_contracts(), "frequency": "weekly"}
    made = forecast(TARGETS, data, ["futures"], horizons=[1, 9])
    cells = to_cells(made.forecasts, made.quantiles, ["futures"], made.volatility)
    add_intervals(cells, method)
    for cell in cells:
        distribution = Distribution(cell, cell.forecasts["futures"], method)
        quantiles = cell.quantiles["futures"]
        is_open = (np.diff(quantiles) > 1e-9).all(axis=1)
        assert is_open.sum() > 40
        for level, thresholds in zip(QUANTILES, quantiles.T):
            np.testing.assert_allclose(distribution.above(thresholds)[is_open], 1 - level, atol=1e-8)
        assert (np.isnan(distribution.above(55.0)) == np.isnan(quantiles[:, 0])).all()


def test_an_average_is_sure_to_end_above_its_known_part_and_a_finished_one_is_certain():
    def above(threshold, **volatility):
        cell = weekly_cell([np.nan], 50.0, **volatility)
        return Distribution(cell, cell.forecasts["a"], "volatility").above(threshold).item()

    assert above(40, known=40.0, relative=0.2) == above(-5, known=40.0, relative=0.2) == 1
    assert [above(threshold, known=50.0, deviation=0.0) for threshold in (49, 50, 51)] == [1, 0, 0]
    assert above(53, deviation=2.0) == pytest.approx(stats.t.sf(3 / 2.2 * stats.t.std(6), 6))


HALF_WIDTH = 1.1 * stats.t.ppf(0.9, 6) / stats.t.std(6)


def test_only_the_open_part_of_an_average_is_in_logs():
    found = one_cell([np.nan], 50.0, known=40.0, relative=0.2)
    assert found[5] == pytest.approx(40 + 10 * np.exp(0.2 * HALF_WIDTH - 0.02))


def test_the_margin_stops_rising_at_a_year_and_the_median_stays_near_the_forecast():
    found = one_cell([np.nan], 50.0, years=3.0, relative=2.0)
    assert found[3] == pytest.approx(50 * np.exp(-0.125))
    assert np.log(found[5] / found[3]) == pytest.approx(2 * HALF_WIDTH * 1.3 / 1.1)


def test_ten_errors_count_as_much_as_the_volatility():
    found = one_cell([50 * np.exp(3 * 0.2 * HALF_WIDTH - 0.02)] * 11, 50.0, relative=0.2)
    assert np.log(found[5] / found[3]) == pytest.approx(2 * 0.2 * HALF_WIDTH)


def test_a_negative_actual_counts_in_the_record_of_a_price():
    found = one_cell([-1.0] * 11, 50.0, relative=0.2, deviation=51 / 3 / HALF_WIDTH)
    assert np.log(found[5] / found[3]) == pytest.approx(2 * 0.2 * HALF_WIDTH)


def test_an_exact_forecaster_earns_a_narrow_band_one_error_at_a_time():
    assert one_cell([5.0] * 15, 5.0, wait=4)[5] - 5 == pytest.approx(HALF_WIDTH * 10 / (10 + 11))


def test_one_negative_actual_leaves_past_errors_as_ratios():
    actual = walk(302).to_numpy().copy()
    points, actual[50] = 1.01 * actual, -37.0
    last = bands(judged(forecast_table({"a": points}, actual), intervals="past_errors")).iloc[-1]
    assert last[0.1] == pytest.approx(last["forecast"] / 1.01)


def test_a_band_of_no_width_covers_an_actual_that_differs_by_rounding():
    rows = forecast_table({"a": 0.3}, np.full(5, 0.1 + 0.2)).assign(q10=0.3, q90=0.3)
    assert scores(judged(rows), "coverage", "a")[0.8] == 1


def test_unweighed_targets_are_pooled_on_the_origins_that_all_have():
    actual = np.repeat([20.0, 5.0], 5)
    rows = pd.concat(
        [forecast_table({"a": 5.0}, actual, target=name) for name in ("F1", "F2")], ignore_index=True
    )
    rows = rows.assign(q10=3.0, q90=8.0)
    rows.loc[:4, ["q10", "q90"]] = np.nan
    assert scores(judged(rows), "coverage", "a", "all")[0.8] == 1


@pytest.mark.parametrize("method", ["volatility", "past_errors"])
def test_coverage_leaves_out_a_quarter_that_was_over_at_the_origin(method):
    days = pd.bdate_range("2010-01-01", "2015-12-31")
    spot = pd.Series(50 * np.exp(np.random.default_rng(1).normal(0, 0.01, len(days)).cumsum()), days)
    tables = {
        "data": {"spot": spot},
        "backtest": {"targets": ["quarter"], "origin_day": "last", "size": 100, "engine": {"isolate": False}},
        "targets": {"quarter": {"of": "spot", "average": "quarter", "horizons": [0]}},
        "forecasters": {"random_walk": {}},
    }
    results = backtest.run(tables | settings(intervals=method), jobs=1)
    rows = bands(results).dropna().reset_index()
    trials = rows[rows["origin"].dt.month % 3 != 0]
    coverage = results.metrics.query("metric == 'coverage' and level == 0.8").iloc[0]
    assert coverage["n"] == len(trials) < len(rows)
    assert coverage["value"] == pytest.approx(trials["actual"].between(trials[0.1], trials[0.9]).mean())
