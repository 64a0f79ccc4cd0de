"""Markets that differ from the usual or from each other: in their weeks, units and rows."""

import numpy as np
import pandas as pd
import pytest

from worlds import DAYS, cautions_of, contracts, forecast, rows_of

EVERY_DAY = pd.date_range(DAYS[0], DAYS[-1])
SPREAD = {"spread": {"of": {"a.spot": 1, "b.spot": -1}}}


def price_on(days):
    """It rises by a cent a day."""
    return 50 + (np.asarray(days, "M8[D]") - np.datetime64("2015-01-01")).astype(float) / 100


def rising(days):
    return pd.Series(price_on(days), days)


def exact(history, request):
    return price_on(request.dates)[None]


@pytest.mark.parametrize("curve", [{}, {"futures": contracts()}])
@pytest.mark.parametrize("days_a_week", [6, 7])
def test_an_average_counts_the_weekends_to_come(curve, days_a_week):
    spot = rising(EVERY_DAY[EVERY_DAY.day_of_week < days_a_week])
    month = {"month": {"of": "spot", "average": "month", "horizons": [0]}}
    rows = rows_of(forecast(month, {"spot": spot} | curve, ["random_walk"], origin_day=15), "random_walk")
    for row in rows.itertuples():
        days = spot[row.origin.replace(day=1) : row.date]
        assert row.forecast == pytest.approx(days.clip(upper=spot[row.origin]).mean())


@pytest.mark.parametrize(("first", "second"), [(EVERY_DAY, DAYS), (DAYS, EVERY_DAY)])
def test_a_forecaster_is_asked_for_the_days_that_are_judged(first, second):
    markets = {"a": {"spot": rising(first)}, "b": {"spot": rising(second)}}
    quarter = {"of": "spot", "average": "quarter", "horizons": [0, 2]}
    targets = {"spot": None, "quarter": quarter} | SPREAD
    results = forecast(targets, {"markets": markets}, {"exact": exact}, horizons=[3, 60], origin_day=15)
    rows = results.forecasts.dropna(subset="actual")
    assert rows["target"].nunique() == 5
    is_interpolated = rows["target"].str.endswith("quarter")
    assert ((rows["forecast"] - rows["actual"]).abs() < np.where(is_interpolated, 0.01, 1e-9)).all()


@pytest.mark.parametrize(
    ("first", "words"),
    [
        ({"unit": "dollars a gallon"}, "weighs a and b alike"),
        ({"series": {"cpi": rising(EVERY_DAY)}, "deflate": "cpi"}, "only one has real prices"),
        ({"spot": rising(DAYS).resample("ME").mean()}, "may be an average"),
        ({"spot": rising(DAYS[DAYS.day_of_week == 0])}, "a Monday's price"),
        ({"unit": "USD/bbl"}, ""),
    ],
)
def test_legs_that_do_not_add_up_get_a_caution(first, words):
    markets = {"a": {"spot": rising(DAYS)} | first, "b": {"spot": rising(DAYS), "unit": "dollars a barrel"}}
    results = forecast(SPREAD, {"markets": markets, "frequency": "monthly"}, ["random_walk"], horizons=[1])
    assert words in cautions_of(results)
    assert bool(cautions_of(results)) == bool(words)


def test_monthly_files_meet_by_month_however_they_date_it():
    first = rising(DAYS).resample("MS").mean()
    second = 2 * rising(DAYS).resample("ME").mean()
    mix = {"mix": {"of": {"a.spot": 0.5, "b.spot": 0.5}, "average": "quarter", "horizons": [1]}}
    markets = {"a": {"spot": first}, "b": {"spot": second}}
    results = forecast(mix, {"markets": markets}, ["random_walk"], evaluate=True)
    assert results.quantiles["value"].notna().any()
    rows = results.forecasts.dropna(subset="actual")
    assert len(rows) == 22
    np.testing.assert_allclose(rows["actual"], 1.5 * first.resample("QE").mean()[rows["date"]])


def test_a_spread_is_forecast_early_in_a_month_though_one_leg_is_a_day_behind():
    markets = {"a": {"spot": rising(DAYS)[:"2017-06-07"]}, "b": {"spot": 2 * rising(DAYS)[:"2017-06-06"]}}
    results = forecast(SPREAD, {"markets": markets, "frequency": "monthly"}, ["random_walk"], horizons=[1])
    assert results.forecasts["forecast"].iloc[-1] == pytest.approx(-price_on("2017-06-06"))
    assert not cautions_of(results)


def test_no_change_in_a_strip_needs_only_its_own_contracts():
    quotes = contracts(drift=0.5)
    with_holes = quotes[~quotes["contract"].str.endswith(("-09", "-10", "-11"))]
    data = {"futures": {"path": with_holes, "months": "F G H J K M N Q U V X Z"}, "frequency": "monthly"}
    results = forecast({"december": {"strip": ["Dec"]}}, data, horizons=[2])
    rows = rows_of(results, "random_walk").set_index("origin")
    price = quotes.set_index(["contract", "date"]).loc[("2016-12", "2016-03-31"), "settle"]
    assert rows.loc["2016-03-31", "forecast"] == pytest.approx(price)
