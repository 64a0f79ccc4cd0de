"""What was known on a day, which bar a date means, and what became of each row."""

import numpy as np
import pandas as pd
import pytest

from backtest.market.dating import bar_meant, latest_known, origin_met
from backtest.market.reveal import window
from studies import market, told
from worlds import DAYS, by_rank, contracts

SPOT = by_rank(contracts(drift=0.5))["F1"]
CURVE = pd.DataFrame({"F1": SPOT, "F2": SPOT + 1})


def days(*texts):
    return np.array(texts, "M8[D]")


@pytest.mark.parametrize("max_age", [None, 0, 3])
def test_what_is_known_on_a_day_agrees_with_pandas(max_age):
    every_day = pd.date_range("2020-01-01", periods=60)
    published = every_day[3:][np.random.default_rng(0).random(57) < 0.3]
    tolerance = None if max_age is None else pd.Timedelta(days=max_age)
    expected = published.get_indexer(every_day, "ffill", tolerance=tolerance)
    known = latest_known(published.to_numpy("M8[D]"), every_day.to_numpy("M8[D]"), max_age)
    assert known.tolist() == expected.tolist()


def test_a_date_means_the_bar_that_holds_it_and_a_round_the_next_origin():
    fridays = days("2020-01-10", "2020-01-24")
    asked = days("2020-01-03", "2020-01-06", "2020-01-10", "2020-01-13", "2020-01-24", "2020-01-25")
    assert bar_meant(asked, fridays, "weekly").tolist() == [-1, 0, 0, -1, 1, -1]
    assert bar_meant(asked, fridays, "daily").tolist() == [-1, -1, 0, -1, 1, -1]
    assert origin_met(asked, fridays, longest_wait=4).tolist() == [-1, 0, 0, 1, 1, -1]


@pytest.mark.parametrize(("frequency", "rule"), [("monthly", "ME"), ("monthly", "BME"), ("weekly", "W-FRI")])
@pytest.mark.parametrize("vintages", [False, True])
def test_a_series_dated_by_its_bars_has_one_age(frequency, rule, vintages):
    labels = pd.date_range(DAYS[0], DAYS[-1], freq=rule)
    counter = pd.DataFrame({"date": labels, "value": np.arange(len(labels))})
    source = {"path": counter.assign(vintage=labels), "vintages": True} if vintages else counter
    spot = SPOT.drop(pd.to_datetime(["2016-03-25", "2016-05-31"]))
    made = market(spot=spot, frequency=frequency, series={"counter": source})
    seen = made.series["counter"].tolist()
    assert seen == [window(made, 0, bar).vintage("counter").iloc[-1] for bar in range(len(made))]
    # A release's own day is no label, so a holiday does put it after the bar's last price.
    assert (seen == list(range(len(made)))) == (not vintages or rule == "ME")


def test_a_label_shows_nothing_early_to_a_lag_to_prices_that_stop_short_or_to_end():
    ends = pd.date_range(DAYS[0], DAYS[-1], freq="ME")
    month = pd.Series(ends.month, ends, dtype=float)

    def in_july(spot=SPOT, source=month, **data):
        made = market(spot=spot, frequency="monthly", series={"month": source}, **data)
        return made.series["month"][made.dates == np.datetime64("2016-07-31")].item()

    assert in_july() == in_july(end="2016-07-31") == 7
    assert in_july(end="2016-07-29") == in_july(SPOT[:"2016-07-26"]) == 6
    assert in_july(source={"path": month.shift(-1, "D"), "lag": 1}) == 6


def test_rows_that_the_market_leaves_out_are_counted_under_their_reasons():
    curve = CURVE[:"2016-06-30"].drop(pd.Timestamp("2016-03-01"))
    rate = {"path": SPOT, "lag": 3}
    made = market(futures=curve, spot=SPOT, series={"rate": rate}, start="2015-02-01", end="2016-12-31")

    def fates(source):
        return {
            line.fate: line.count for line in made.accounts if (line.source, line.what) == (source, "rows")
        }

    used = len(curve["2015-02":])
    assert fates("futures: the frame") == {"used": used, "before `start`": 22}
    assert fates("futures: the frame: prices") == {"used": 2 * used, "before `start`": 44}
    assert fates("spot: the frame") == {
        "used": used,
        "before `start`": 22,
        "after `end`": len(SPOT["2017":]),
        "after the curve ends": len(SPOT["2016-07":"2016-12"]),
        "in no bar of the curve: only for averages and volatility": 1,
    }
    assert fates("rate: the frame") == {
        "used": len(SPOT[:"2016-06-27"]),
        "published after the last bar": len(SPOT["2016-06-28":]),
    }


def test_prices_without_an_index_are_counted():
    made = market(spot=SPOT, series={"cpi": SPOT["2015-02":]}, deflate="cpi")
    assert [line.count for line in made.accounts if line.fate == "no price index for the day"] == [22]


def test_prices_after_today_get_a_caution_unless_they_are_cut():
    today = pd.Timestamp.today().normalize()
    spot = pd.Series(60.0, pd.date_range(end=today + pd.Timedelta(days=30), periods=90))
    assert "dated after today" in told(market(spot=spot))
    assert "today" not in told(market(spot=spot, end=today.date()))


@pytest.mark.parametrize(
    ("change", "far"),
    [
        (lambda spot: spot * 1.1, False),
        (lambda spot: spot.mask(spot.index.month == 1, spot * 3), False),
        (lambda spot: spot * 1.3, True),
        (lambda spot: spot / 42, True),
        (lambda spot: spot.mask(spot.index.year == 2015, spot + 60), True),
        (lambda spot: spot - 100, True),
    ],
)
def test_spot_far_from_the_curve_gets_a_caution(change, far):
    assert ("far from the curve" in told(market(spot=change(SPOT), futures=CURVE))) == far


@pytest.mark.parametrize(("weeks", "kind"), [(2, "note"), (30, "caution")])
def test_bars_whose_spot_is_older_than_their_curve_are_named(weeks, kind):
    spot = SPOT.drop(pd.date_range("2016-01-08", periods=weeks, freq="W-FRI"))[
        :"2017-03-31"
    ]  # later bars have no spot
    notices = market(spot=spot, futures=CURVE, frequency="weekly").notices
    [notice] = [notice for notice in notices if "older than the curve's" in notice.cause]
    assert notice.kind == kind and f"{weeks} bars (2016-01-08, 2016-01-15" in notice.cause


@pytest.mark.parametrize("weekday", ["MON", "THU"])
def test_prices_of_an_earlier_weekday_see_no_series_of_the_friday_after(weekday):
    fridays = pd.date_range("2014-12-05", DAYS[-1], freq="W-FRI")
    day = pd.Series(fridays.to_numpy("M8[D]").astype(float), fridays)
    made = market(spot=SPOT.asfreq(f"W-{weekday}"), series={"day": day})
    assert (made.series["day"] == made.dates.astype(float) - 7).all()


def test_one_price_below_zero_is_named():
    spot = SPOT.mask(SPOT.index == "2016-04-20", -5)
    assert "1 non-positive price (2016-04-20)" in told(market(spot=spot))
