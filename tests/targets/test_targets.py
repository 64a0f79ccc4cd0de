"""Averages, spreads and strips, against pandas and against worlds in which the curve is exact."""

import numpy as np
import pandas as pd
import pytest

from backtest import InputError
from worlds import DAYS, by_rank, cautions_of, contracts, forecast, rows_of

WINTER = ["Nov", "Dec", "Jan", "Feb", "Mar"]
KINDS = {
    "month": {"of": "F1", "average": "month", "horizons": [0, 1, 5]},
    "quarter": {"of": "F2", "average": "quarter", "horizons": [0, 1, 3]},
    "year": {"of": "F1", "average": "year", "horizons": [0]},
    "spread": {"of": {"F1": 1, "F2": -1}},
    "mean_spread": {"of": {"F1": 1, "F3": -1}, "average": "quarter", "horizons": [0, 2]},
    "winter": {"strip": WINTER},
    "december": {"strip": "Dec"},
    "roll": {"of": {"december": 1, "F1": -1}},
}
BARS = {"daily": [1, 21, 63], "weekly": [1, 4, 13], "monthly": [1, 3]}


@pytest.mark.parametrize("frequency", BARS)
def test_the_curve_is_exact_for_every_kind_when_contracts_keep_their_prices(frequency):
    data = {"futures": contracts(), "frequency": frequency}
    rows = rows_of(forecast(KINDS, data, horizons=BARS[frequency], step=7 if frequency == "daily" else 1))
    judged = rows.dropna(subset="actual")
    assert set(judged["target"]) == set(KINDS) and judged.groupby("target")["actual"].nunique().min() > 1
    assert judged["forecast"].tolist() == pytest.approx(judged["actual"].tolist(), abs=1e-10)


@pytest.mark.parametrize("frequency", BARS)
def test_the_curves_are_exact_across_markets_with_different_expiries(frequency):
    crack = {"of": {"fuel.F1": 42, "crude.F2": -1}}
    targets = {"crack": crack, "mean": crack | {"average": "month", "horizons": [0, 4]}}
    markets = {"crude": {"futures": contracts()}, "fuel": {"futures": contracts(1, expiry_day=27)}}
    data = {"markets": markets, "frequency": frequency}
    rows = rows_of(forecast(targets, data, horizons=BARS[frequency], origin_day=15)).dropna(subset="actual")
    assert rows["forecast"].tolist() == pytest.approx(rows["actual"].tolist(), abs=1e-9)
    truth = 42 * by_rank(contracts(1, expiry_day=27))["F1"] - by_rank(contracts())["F2"]
    own = rows[rows["target"] == "crack"]
    assert len(own) > 30 and own["actual"].tolist() == pytest.approx(truth.asof(own["date"]).tolist())


@pytest.mark.parametrize(("period", "code"), [("month", "M"), ("quarter", "Q"), ("year", "Y")])
def test_an_average_is_that_of_the_days_and_no_change_keeps_the_known_ones(period, code):
    spot = by_rank(contracts(drift=0.5))["F1"]
    table = {"of": "spot", "average": period, "horizons": [0, 1]}
    rows = rows_of(forecast({"mean": table}, {"spot": spot}, ["random_walk"], origin_day=15), "random_walk")
    for row in rows.itertuples():
        wanted = row.origin.to_period(code) + row.horizon
        days = pd.bdate_range(wanted.start_time, wanted.end_time)
        assert row.date == wanted.end_time.normalize() and row.last == spot[row.origin]
        assert row.forecast == pytest.approx(spot[: row.origin].reindex(days).fillna(row.last).mean())
        assert row.actual == pytest.approx(spot.reindex(days).mean(skipna=False), nan_ok=True)
    assert len(rows) == 2 * 25 and rows["actual"].isna().any()


def test_a_period_with_a_long_hole_has_no_actual():
    spot = by_rank(contracts(drift=0.5))["F1"].drop(pd.bdate_range("2016-04-05", "2016-04-25"))
    table = {"of": "spot", "average": "month", "horizons": [1]}
    results = forecast(
        {"mean": table}, {"spot": spot}, ["random_walk"], origin_day=1, last_origin="2016-12-31"
    )
    assert results.forecasts.loc[results.forecasts["actual"].isna(), "date"].tolist() == [
        pd.Timestamp("2016-04-30")
    ]
    assert "cover only in part" in " ".join(results.record["cautions"])


def test_a_strip_is_the_next_run_that_is_wholly_live():
    quotes = contracts(drift=0.5)
    prices = quotes.pivot(index="date", columns="contract", values="settle")
    results = forecast({"winter": {"strip": WINTER}}, {"futures": quotes}, horizons=[21], step=5)
    november = quotes.groupby("contract")["expiry"].first()
    for row in rows_of(results, "random_walk").dropna(subset="actual").itertuples():
        year = row.date.year + (row.date > november[f"{row.date.year}-11"])
        months = pd.period_range(f"{year}-11", periods=5, freq="M").strftime("%Y-%m")
        assert row.actual == pytest.approx(prices.loc[row.date, months].mean())
        assert row.forecast == row.last == pytest.approx(prices.loc[row.origin, months].mean())


@pytest.mark.parametrize("frequency", ["daily", "weekly"])
def test_nothing_after_a_mid_month_origin_changes_its_forecasts(frequency):
    origin, quotes = pd.Timestamp("2016-07-15"), contracts(drift=0.5)
    later = quotes["date"] > origin
    scrambled = quotes.assign(settle=quotes["settle"].mask(later, quotes["settle"].to_numpy()[::-1]))
    scrambled = scrambled[~later | (quotes["date"].dt.day % 4 > 0)]
    found = []
    for futures in (quotes, scrambled, quotes[~later]):
        data = {"futures": futures, "frequency": frequency}
        tables = {"combinations": {"inverse_mse": {"min_errors": 2}}}
        results = forecast(KINDS, data, tables=tables, evaluate=True, horizons=[4], origin_day=15)
        made = results.forecasts.loc[results.forecasts["origin"] == origin, ["target", "forecast", "last"]]
        bands = results.quantiles.loc[results.quantiles["origin"] == origin, "value"]
        found.append((made.to_numpy().tolist(), bands.tolist()))
    assert found[0] == found[1] == found[2] and {row[0] for row in found[0][0]} == set(KINDS)


def test_the_overlap_of_averages_is_counted_in_origins():
    table = {"of": "F1", "average": "quarter", "horizons": [0, 1]}
    results = forecast({"mean": table}, {"futures": contracts(drift=0.5)}, evaluate=True, origin_day=15)
    assert {sample.horizon: sample.span for sample in results.samples} == {0: 3, 1: 6}


@pytest.mark.parametrize(
    ("day", "expected"), [(15, ["01-15", "02-15", "05-16"]), ("last", ["01-29", "02-29", "05-31"])]
)
def test_origin_day_gives_one_origin_a_month_at_the_cost_of_those_alone(day, expected):
    data = {"futures": contracts(days=DAYS[:-3])}
    results = forecast(
        {"F1": None}, data, ["futures"], horizons=[1], origin_day=day, first_origin="2016-01-01"
    )
    origins = results.fits["origin"]
    assert origins.iloc[[0, 1, 4]].dt.strftime("%m-%d").tolist() == expected
    assert results.record["origins_computed"] == len(origins) == (17 if day == "last" else 18)


def test_an_interpolated_path_is_named_and_follows_a_seasonal_curve():
    quotes = contracts()

    def season(days):
        return 3 + np.cos(2 * np.pi * days.day_of_year / 365.25)

    quotes["settle"] = season(pd.DatetimeIndex(quotes["expiry"]))
    spot = pd.Series(season(DAYS), DAYS)
    table = {"of": "spot", "average": "month", "horizons": [6, 12]}
    results = forecast({"mean": table}, {"futures": quotes, "spot": spot}, origin_day=15)
    rows = rows_of(results).dropna(subset="actual")
    assert rows["forecast"].tolist() == pytest.approx(rows["actual"].tolist(), abs=0.03)
    assert any("interpolated" in note for note in results.record["notes"])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"of": "F1", "strip": "Dec"}, "either `of` or `strip`"),
        ({"of": "F1", "average": "quarter"}, "needs `horizons` of its own"),
        ({"of": "F1", "horizons": [0]}, "only an `average` has a horizon 0"),
        ({"of": {"F1": 1, "F2": 0}}, "is no weight"),
        ({"of": "x"}, "made of itself"),
        ({"of": "corn.F1"}, "names no market"),
        ({"strip": ["Dez", "Foo"]}, "should be a month"),
        ({"of": "F40"}, "F40 has no price"),
        ({"strip": "Dec", "average": "month", "horizons": [1]}, "average of a strip"),
    ],
)
def test_a_target_that_makes_no_sense_is_refused(table, message):
    with pytest.raises(InputError, match=message):
        forecast({"x": table}, {"futures": contracts()}, horizons=[1])


@pytest.mark.parametrize(("other", "months"), [("crude.april", 1), ("fuel.march", 0), ("crude.january", 10)])
def test_the_strips_of_a_spread_roll_together(other, months):
    quotes = {"crude": contracts(drift=0.5, live=30), "fuel": contracts(1, 0.5, expiry_day=10, live=30)}
    tables = {"targets": {name: {"strip": name} for name in ("march", "april", "january")}}
    tables["targets"]["x"] = {"of": {"crude.march": 1, other: -1}}
    data = {"markets": {name: {"futures": one} for name, one in quotes.items()}}
    results = forecast({"x": None}, data, ["futures"], tables, horizons=[5], step=3)
    near, far = (
        quotes[name].pivot(index="date", columns="contract", values="settle")
        for name in ("crude", other.partition(".")[0])
    )
    rows = results.forecasts.dropna(subset="actual")
    for row in rows.itertuples():
        marches = [pd.Period(f"{year}-03") for year in range(2016, 2020)]
        spreads = [
            near.loc[row.date].get(str(m), np.nan) - far.loc[row.date].get(str(m + months), np.nan)
            for m in marches
        ]
        assert row.actual == pytest.approx(pd.Series(spreads).dropna().iloc[0])
    assert len(rows) == 180
    assert ("10 months later" in " ".join(results.record["cautions"])) == (months == 10)


@pytest.mark.parametrize("named", [True, False])
def test_a_strip_of_contracts_without_names_gets_a_caution(named):
    quotes = contracts()
    if not named:
        quotes["contract"] = "F" + (quotes.groupby("date").cumcount() + 1).astype(str)
    results = forecast({"winter": {"strip": WINTER}}, {"futures": quotes}, horizons=[1], origin_day=1)
    assert ("the month in which it expires" in " ".join(results.record["cautions"])) != named


def test_origin_day_on_monthly_bars_gets_a_caution():
    results = forecast(
        {"F1": None}, {"futures": contracts(), "frequency": "monthly"}, horizons=[1], origin_day=15
    )
    assert "every origin is a month's end" in " ".join(results.record["cautions"])


def test_december_against_december_is_a_year_apart_and_named():
    quotes = contracts(drift=0.5, live=30)
    tables = {
        "targets": {"dec": {"strip": "Dec"}, "red": {"strip": "Dec"}, "x": {"of": {"dec": 1, "red": -1}}}
    }
    results = forecast(
        {"x": None}, {"futures": quotes}, ["futures", "random_walk"], tables, True, horizons=[5]
    )
    latest = quotes[quotes["date"] == DAYS[-1]].set_index("contract")["settle"]
    assert rows_of(results)["forecast"].iloc[-1] == pytest.approx(latest["2017-12"] - latest["2018-12"])
    assert "The contracts are Dec 2017 against Dec 2018 (today " in results.summary[0].note


def test_a_spread_is_never_of_prices_of_different_days():
    quotes = {"a": contracts(drift=0.5), "b": contracts(1, drift=0.5)}
    quotes["b"] = quotes["b"][~quotes["b"]["date"].isin(pd.to_datetime(["2016-05-13", "2017-06-30"]))]
    data = {"markets": {name: {"futures": one} for name, one in quotes.items()}, "frequency": "weekly"}
    results = forecast({"x": {"of": {"a.F1": 1, "b.F1": -1}}}, data, ["futures"], horizons=[1])
    truth, rows = by_rank(quotes["a"])["F1"] - by_rank(quotes["b"])["F1"], results.forecasts
    assert rows["origin"].tolist() == pd.date_range("2015-06-05", "2017-06-30", freq="W-FRI").tolist()
    assert rows["last"].tolist() == pytest.approx(truth.asof(rows["origin"]).tolist())
    unchanged = forecast(
        {"x": {"of": {"a.F1": 1, "b.F1": -1}}}, data, ["random_walk"], horizons=[1]
    ).forecasts
    assert unchanged["forecast"].tolist() == pytest.approx(rows["last"].tolist())
    assert rows["actual"].tolist() == pytest.approx(truth.reindex(rows["date"]).tolist(), nan_ok=True)
    assert "different days in 2 bars (2017-06-30, 2016-05-13)" in " ".join(results.record["cautions"])


def test_one_markets_holiday_does_not_unhedge_a_spread():
    data = {"markets": {name: {"dataset": name, "start": "2022-01-01"} for name in ("brent", "wti")}}
    days = {"first_origin": "2023-08-25", "last_origin": "2023-09-05", "horizons": [5]}
    results = forecast({"x": {"of": {"brent.F2": 1, "wti.F3": -1}}}, data, ["futures"], **days)
    deviations = results.volatility["deviation"]
    assert len(deviations) == 7 and deviations.max() < 1.3 * deviations.min()


@pytest.mark.parametrize("frequency", ["weekly", "monthly"])
def test_a_bar_is_no_actual_of_the_prices_that_end_within_it(frequency):
    curve = by_rank(contracts(drift=0.5))[["F1", "F2"]]
    data = {"futures": curve, "spot": curve["F1"][:"2017-05-30"], "frequency": frequency}
    results = forecast({"spot": None, "F1": None}, data, ["random_walk"], horizons=[1])
    bar = {"weekly": "2017-06-02", "monthly": "2017-05-31"}[frequency]
    actuals = results.forecasts[results.forecasts["date"] == bar].set_index("target")["actual"]
    assert np.isnan(actuals["spot"]) and actuals["F1"] == curve.loc[bar, "F1"]


def test_a_strip_keeps_its_contract_through_the_day_of_its_expiry():
    quotes = contracts(drift=0.5)
    prices = quotes.pivot(index="date", columns="contract", values="settle")
    expiry = quotes.loc[quotes["contract"] == "2015-12", "expiry"].iloc[0]
    results = forecast({"december": {"strip": "Dec"}}, {"futures": quotes}, ["futures"], horizons=[1])
    rows = results.forecasts.set_index("origin")
    eve, morrow = expiry - pd.offsets.BDay(), expiry + pd.offsets.BDay()
    assert rows.loc[eve, ["last", "actual"]].tolist() == prices.loc[[eve, expiry], "2015-12"].tolist()
    assert rows.loc[expiry, ["last", "actual"]].tolist() == prices.loc[[expiry, morrow], "2016-12"].tolist()


@pytest.mark.parametrize(("far", "months"), [("Mar", 0), ("Apr", 1), ("Feb", 11)])
@pytest.mark.parametrize("far_expiry_day", [10, 27])
def test_a_spread_of_strips_rolls_on_the_day_after_its_first_leg_expires(far, months, far_expiry_day):
    days = pd.bdate_range("2016-01-01", "2016-03-31", name="date")
    quotes = {
        "a": contracts(days=days, live=30),
        "b": contracts(1, expiry_day=far_expiry_day, days=days, live=30),
    }
    tables = {"near": {"strip": "Mar"}, "far": {"strip": far}, "x": {"of": {"a.near": 1, "b.far": -1}}}
    data = {"markets": {name: {"futures": frame} for name, frame in quotes.items()}}
    results = forecast({"x": None}, data, ["futures"], {"targets": tables}, horizons=[1])
    near, later = (frame.groupby("contract").first() for frame in quotes.values())
    legs = [
        (near.loc[f"{year}-03"], later.loc[str(pd.Period(f"{year}-03") + months)]) for year in (2016, 2017)
    ]
    this_year, next_year = (first["settle"] - second["settle"] for first, second in legs)
    expected = np.where(days[1:] <= min(leg["expiry"] for leg in legs[0]), this_year, next_year)
    for column in ("actual", "last", "forecast"):
        assert results.forecasts[column].tolist()[:-1] == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("period", "missing", "named"),
    [
        ("quarter", pd.bdate_range("2016-07-01", "2016-07-21"), "2016Q3 (15 prices, from 2016-07-01)"),
        ("month", pd.bdate_range("2016-07-11", "2016-07-15"), "2016-07 (5 prices, from 2016-07-11)"),
        ("year", pd.bdate_range("2016-02-01", "2016-12-31")[::5], "2016 (48 prices"),
        ("quarter", pd.bdate_range("2016-07-01", "2016-08-31"), "only in part (2016Q3)"),
        ("year", pd.bdate_range("2017-03-01", "2017-03-10"), "2017 (8 prices"),
        ("month", pd.bdate_range("2016-07-11", "2016-07-14"), ""),
    ],
)
def test_a_hole_in_an_average_is_named_by_its_period(period, missing, named):
    spot = by_rank(contracts(drift=0.5))["F1"].drop(missing)
    table = {"of": "spot", "average": period, "horizons": [0]}
    cautions = cautions_of(forecast({"mean": table}, {"spot": spot}, ["random_walk"], origin_day=25))
    assert named in cautions and bool(cautions) == bool(named)


def test_an_average_asks_for_every_day_up_to_70_and_then_each_fifth():
    asked = set()

    def probe(history, request):
        asked.add(request.horizons)
        return [[50]]

    table = {"of": "F1", "average": "quarter", "horizons": [1]}
    forecast({"mean": table}, {"futures": contracts()}, {"probe": probe}, origins=["2016-01-04"])
    assert asked == {(*range(1, 71), *range(75, 140, 5))}


@pytest.mark.parametrize(("live", "rounds"), [(20, 12), (10, 5)])
def test_a_strip_is_forecast_from_every_round_at_which_the_curve_reaches_it(live, rounds):
    days = {"origin_day": 1, "first_origin": "2016-01-01", "last_origin": "2016-12-31"}
    results = forecast({"winter": {"strip": WINTER}}, {"futures": contracts(live=live)}, horizons=[1], **days)
    # Ten contracts, less one for the horizon's roll, reach next March from the rounds of June to October.
    assert len(rows_of(results)) == rounds
    assert ("too far out on the curve" in cautions_of(results)) == (rounds < 12)


def test_one_expiry_in_its_delivery_month_does_not_make_contracts_nameless():
    quotes = contracts(expiry_day=31)
    in_month = quotes["expiry"].dt.strftime("%Y-%m") == quotes["contract"]
    assert in_month.any() and not in_month.all()
    results = forecast({"winter": {"strip": WINTER}}, {"futures": quotes}, horizons=[1], origin_day=5)
    assert "the month in which it expires" not in cautions_of(results)
