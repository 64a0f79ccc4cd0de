"""Slips of daily work that would give a plausible wrong price."""

import pandas as pd
import pytest

from backtest import InputError
from studies import bundled, market, told
from worlds import by_rank, contracts


def cautions(**data):
    return told(market(**data))


@pytest.mark.parametrize("corner", ["date", ""])
def test_a_pasted_day_under_another_header_is_refused(tmp_path, corner):
    first = f"{corner},NGV23,NGX23\n2023-09-25,1,2\n2023-09-26,1,2\n"
    (tmp_path / "same.csv").write_text(f"{first}{corner},NGV23,NGX23\n2023-09-27,1,2\n")
    assert len(market(futures={"path": tmp_path / "same.csv", "calendar": "nymex-ng"})) == 3
    (tmp_path / "other.csv").write_text(f"{first}{corner},NGX23,NGZ23\n2023-09-28,2,3\n")
    with pytest.raises(InputError, match="line 4 is a header that differs from the first"):
        market(futures={"path": tmp_path / "other.csv", "calendar": "nymex-ng"})


def test_another_markets_expiries_get_a_caution():
    curve = pd.DataFrame({"NGX23": 3.0, "NGZ23": 3.5}, pd.bdate_range("2023-09-01", periods=5))
    table = pd.DataFrame({"contract": ["CLX23", "CLZ23"], "expiry": ["2023-10-20", "2023-11-20"]})
    futures = {"path": curve, "expiries": table}
    assert "contracts are of CL, not NG" in cautions(futures=futures | {"root": "NG"})
    assert "differ from the calendar's" in cautions(futures=futures | {"calendar": "nymex-ng"})
    assert "differ from the calendar's" not in cautions(futures=futures | {"calendar": "nymex-cl"})


@pytest.mark.parametrize(("day", "unfinished"), [("2023-10-10", True), ("2023-10-13", False)])
def test_a_weekly_file_may_end_within_a_week(day, unfinished):
    daily = bundled("wti").loc["2023-08-01":day, "F1":"F3"]
    weekly = daily.groupby(daily.index.to_period("W")).tail(1)
    found = market(futures={"path": weekly, "calendar": "nymex-cl"})
    assert (found.unfinished[1] == len(found) - 1) == unfinished


def test_weeks_dated_on_sundays_get_a_caution():
    fridays = by_rank(contracts()).asfreq("W-FRI")
    assert "dated on weekends" not in cautions(futures={"path": fridays, "calendar": "nymex-cl"})
    sundays = fridays.shift(-5, freq="D")
    assert "dated on weekends" in cautions(futures={"path": sundays, "calendar": "nymex-cl"})


def test_a_day_in_cents_gets_a_caution():
    spot = by_rank(contracts())["F1"]
    assert "one unit" not in cautions(spot=spot)
    assert "on 2017-06-30. Check that all rows are in one unit" in cautions(
        spot=spot.mask(spot.index == "2017-06-30", 100 * spot)
    )


def test_a_hole_that_was_filled_with_the_last_price_gets_a_caution():
    spot = by_rank(contracts(drift=0.5))["F1"]
    over_christmas = spot.mask(spot.index.isin(pd.date_range("2015-12-24", "2016-01-01"))).ffill()
    assert "stays the same" not in cautions(spot=over_christmas)
    filled = spot.mask(spot.index.to_period("M") == "2016-03").ffill()
    assert "24 rows from 2016-02-29 to 2016-03-31" in cautions(spot=filled)


def test_expiries_of_two_products_are_not_taken_for_one_curve():
    curve = pd.DataFrame({"ESH24": 50.0, "ESM24": 51.0}, pd.bdate_range("2024-02-01", periods=5))
    days = ["2024-03-15", "2024-06-21", "2024-09-20", "2024-03-19", "2024-06-18", "2024-09-19"]
    names = [f"2024{root}{code}" for root in ("ES", "TY") for code in "HMU"]
    table = pd.DataFrame({"contract": names, "last_trade": days})
    assert len(market(futures={"path": curve, "expiries": table[:3]})) == 5
    with pytest.raises(InputError, match="several expiries a month, as in 2024-03"):
        market(futures={"path": curve, "expiries": table})


@pytest.mark.parametrize("first", [0, 1])
def test_the_rows_numbers_are_no_price(tmp_path, first):
    table = pd.DataFrame({"date": pd.bdate_range("2024-02-01", periods=5), "note": "final"})
    table.index += first
    table.to_csv(tmp_path / "text.csv")
    with pytest.raises(InputError, match="no column holds numbers"):
        market(spot=tmp_path / "text.csv")
    table.assign(wti=70.5).to_csv(tmp_path / "spot.csv")
    assert market(spot=tmp_path / "spot.csv").curve[:, 0].tolist() == [70.5] * 5


def test_a_table_of_expiries_that_lacks_the_front_gets_a_caution():
    curve = pd.DataFrame({"CLX23": 80.0, "CLZ23": 81.0}, pd.bdate_range("2023-10-02", periods=5))
    table = pd.DataFrame({"contract": ["CLX23", "CLZ23"], "expiry": ["2023-10-20", "2023-11-20"]})
    assert "No expiry is stated for F1 on 5 days" in cautions(futures={"path": curve, "expiries": table[1:]})
    assert "No expiry is stated" not in cautions(futures={"path": curve, "expiries": table[:1]})


def test_rows_that_change_their_spacing_get_a_caution():
    daily = bundled("wti").loc["2015":"2017", "F1"]
    early = daily[:"2015"]
    weeks_first = pd.concat([early.resample("W-FRI").last().iloc[:-1], daily["2016":]])
    months_first = pd.concat([early.resample("ME").mean(), daily["2016":]])
    assert "Horizons count rows" in cautions(spot=weeks_first)
    assert "one row a bar between 2015-01-31 and 2015-12-31" in cautions(
        spot=months_first, frequency="monthly"
    )
    for frequency in ("daily", "weekly", "monthly"):
        assert not cautions(spot=daily, frequency=frequency)


def test_rows_that_are_flagged_as_forecasts_get_a_caution():
    months = pd.date_range("2020-01-31", periods=4, freq="ME")
    outlook = pd.DataFrame({"price": [50, 51, 52, 53], "status": ["", "", "Forecast", "Forecast"]}, months)
    assert "say 'Forecast' in the column 'status'" in cautions(spot=outlook)
    coded = outlook[["price"]].assign(OBS_STATUS=["A", "A", "E", "F"])
    assert "say 'F' in the column 'OBS_STATUS'" in cautions(spot=coded)
    assert "Forecast" not in cautions(spot=outlook.iloc[:2])


def test_far_contracts_that_were_filled_with_their_last_price_get_one_caution():
    curve = bundled("wti").loc["2015", "F1":"F6"]
    filled = curve.copy()
    filled.loc["2015-12":, "F4":] = None
    told_of_it = cautions(futures={"path": filled.ffill(), "calendar": "nymex-cl"})
    assert told_of_it.count("stays the same") == told_of_it.count("F4 stays the same") == 1


def test_rows_that_only_fill_a_month_or_a_weekend_get_a_caution():
    daily = bundled("wti").loc["2015":"2016", "F1"]
    filled = daily.resample("MS").mean().reindex(daily.index, method="ffill")
    assert "Spot changes only at the start of a month" in cautions(spot=filled)
    assert "Spot repeats Friday's price" in cautions(spot=daily.resample("D").ffill())
    assert "Friday" not in cautions(spot=daily.resample("D").interpolate())
    assert "a row only every 3 months" in cautions(spot=daily.resample("QS").mean())
    assert "has no lag" in cautions(spot=daily, series={"output": filled})
    for series in (filled, filled.drop_duplicates()):
        assert "dated early" in cautions(spot=daily, series={"output": {"path": series, "lag": "14d"}})
        assert not cautions(spot=daily, series={"output": {"path": series, "lag": "45d"}})


@pytest.mark.parametrize(
    ("day", "months_ahead", "words"), [(1, -1, "dated the first"), (10, 6, "hold forecasts"), (10, -1, "")]
)
def test_vintages_that_may_mislead_get_a_caution(day, months_ahead, words):
    months = pd.period_range("2015-01", periods=6, freq="M")
    released = months.start_time + pd.Timedelta(days=day - 1)
    vintages = pd.DataFrame({"date": (months + months_ahead).start_time, "vintage": released, "value": 100.0})
    told_of_it = cautions(
        spot=bundled("wti").loc["2015", "F1"], series={"cpi": {"path": vintages, "vintages": True}}
    )
    assert words in told_of_it
    assert bool(told_of_it) == bool(words)


def test_a_smaller_leap_gets_a_caution_only_from_calm_prices():
    calm = bundled("wti").loc["2013", "F1"]
    slipped = calm.copy()
    slipped["2013-06-12"] *= 10
    per_tonne = pd.concat([calm[:"2013-06"], 7.33 * calm["2013-07":]])
    spike = calm.copy()
    spike["2013-06-11":"2013-06-13"] *= [1.5, 12, 2]
    assert "6 times over from one row to the next, on 2013-06-12" in cautions(spot=slipped)
    assert "6 times over from one row to the next, on 2013-07-01" in cautions(spot=per_tonne)
    assert not cautions(spot=spike)


def test_weeks_of_spot_that_are_dated_on_sundays_get_a_caution():
    daily = bundled("wti").loc["2013", "F1"]
    assert "dated on weekends" in cautions(spot=daily.resample("W").last())
    assert not cautions(spot=daily.resample("W-FRI").last())


def test_figures_in_two_currencies_get_a_caution():
    days = pd.bdate_range("2020-01-06", periods=3)
    assert "in $ and €" in cautions(spot=pd.Series(["$61.5", "$62.5", "€55.5"], days))
    assert not cautions(spot=pd.Series(["$61.5", "$62.5", "$55.5"], days))


def test_a_curve_whose_months_are_dated_by_their_first_days_gets_a_caution():
    daily = bundled("wti").loc["2015", "F1":"F3"]
    for label, is_doubtful in (("MS", True), ("ME", False)):
        futures = {"path": daily.resample(label).last(), "calendar": "nymex-cl"}
        assert ("dated by their first days" in cautions(futures=futures)) == is_doubtful


def test_interpolated_rows_get_a_caution():
    daily = bundled("wti").loc["2015":"2016", "F1"]
    by_day = daily.resample("ME").mean().resample("D").interpolate().reindex(daily.index).dropna()
    by_month = daily.resample("QE").mean().resample("ME").interpolate()
    assert "Spot seems to be interpolated" in cautions(spot=by_day)
    series = {"output": {"path": by_month, "lag": "30d"}}
    assert "output seems to be interpolated" in cautions(spot=daily, series=series)
