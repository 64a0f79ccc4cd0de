"""Where every contract keeps one price, `futures` must be exact."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Fit, InputError
from backtest_strategies.naive import Futures
from constant_curves import SHAPES, constant_quotes, questions, wrong_share
from studies import bundled, market, study

BARS = [
    ("daily", "last", (1, 21, 252)),
    ("weekly", "last", (1, 5, 26)),
    ("weekly", "mean", (1, 5, 26)),
    ("monthly", "last", (1, 2, 12)),
    ("monthly", "mean", (1, 2, 12)),
]
GRAIN = ["Mar", "May", "Jul", "Sep", "Dec"]


def urgent(found):
    return " ".join(str(notice) for notice in found.notices if notice.needs_action)


@pytest.mark.parametrize(("frequency", "aggregate", "horizons"), BARS)
@pytest.mark.parametrize("calendar", ["nymex-cl", "nymex-ho", "cbot-soybeans"])
def test_exact_on_every_kind_of_bar(calendar, frequency, aggregate, horizons):
    futures = {"path": SHAPES["positions"](constant_quotes(calendar)), "calendar": calendar}
    assert wrong_share(market(futures=futures, frequency=frequency, aggregate=aggregate), horizons) == 0


@pytest.mark.parametrize("shape", list(SHAPES)[1:])
@pytest.mark.parametrize("calendar", ["nymex-cl", "cbot-corn"])
def test_every_shape_with_a_calendar_is_the_same_market(calendar, shape):
    quotes = constant_quotes(calendar, end="2009-12-31", depth=4)
    one, other = (
        market(futures={"path": SHAPES[name](quotes), "calendar": calendar}) for name in ("positions", shape)
    )
    assert one.fingerprint == other.fingerprint and not urgent(other)
    for bar in (0, 100):
        asked = [found.request(bar, ("F1",), (1,), (1, 21, 252)) for found in (one, other)]
        np.testing.assert_array_equal(asked[0].dates, asked[1].dates)
        np.testing.assert_array_equal(asked[0].ranks, asked[1].ranks)
        months = [found.calendar.known_on(found.days[bar]).schedule for found in (one, other)]
        assert len({str(own.months[np.searchsorted(own.expiry, one.days[bar])]) for own in months}) == 1


@pytest.mark.parametrize("shape", list(SHAPES)[1:])
@pytest.mark.parametrize("calendar", ["nymex-cl", "nymex-ng", "cbot-corn", "cbot-soybeans"])
def test_month_ends_are_exact_without_a_calendar(calendar, shape):
    found = market(futures=SHAPES[shape](constant_quotes(calendar, depth=9)), frequency="monthly")
    # Without expiries, the first month shows when this market's contracts end.
    assert wrong_share(found, (1, 2, 6), skip=1 if shape == "names" else 0) == 0


def test_months_tell_the_cycle_of_positions():
    path = SHAPES["positions"](constant_quotes("cbot-corn"))
    nominal = market(futures=path, frequency="monthly")
    assert wrong_share(nominal, (1, 6)) > 0.5 and "set `months`" in urgent(nominal)
    for months in (GRAIN, "H K N U Z", [3, 5, 7, 9, 12]):
        found = market(futures={"path": path, "months": months}, frequency="monthly")
        assert wrong_share(found, (1, 6)) == 0 and "middle of each delivery month" in urgent(found)
    with pytest.raises(InputError, match="'Spring', which is no month"):
        market(futures={"path": path, "months": ["Spring"]})


def test_months_choose_among_named_contracts():
    quotes = constant_quotes(end="2009-03-31", depth=24)
    found = market(futures={"path": SHAPES["names"](quotes), "calendar": "nymex-cl", "months": ["Dec"]})
    prices = quotes.groupby("contract")["settle"].first()
    assert found.curve[-1, 1:].tolist() == prices[["2009-12", "2010-12"]].tolist() and not urgent(found)
    wrong = market(futures={"path": SHAPES["names"](quotes), "calendar": "cbot-corn"})
    assert "which the calendar does not list" in urgent(wrong)


def test_unknown_holidays_are_said():
    path = SHAPES["names with expiries"](constant_quotes())
    found = market(futures=path)
    assert wrong_share(found, (252,)) > 0.3 and "Holidays are unknown" in urgent(found)
    assert not urgent(market(futures=path, frequency="monthly"))
    heating_oil = SHAPES["names with expiries"](constant_quotes("nymex-ho", depth=4))
    monthly = market(futures=heating_oil, frequency="monthly")
    assert wrong_share(monthly, (1,)) == 1 / 35 and "on an expiry (2010-05-31)" in urgent(monthly)
    assert "disagree on whether" in urgent(market(futures={"path": path, "calendar": "ice-brent"}))


def test_a_rule_used_before_its_first_year_is_said():
    quotes = constant_quotes("nymex-ng", "2001-01-01", "2001-03-31", 3)
    for shape, said in (("positions", True), ("names with expiries", False)):
        found = market(futures={"path": SHAPES[shape](quotes), "calendar": "nymex-ng"})
        assert ("good from 2004" in urgent(found)) == said


@pytest.mark.parametrize(("frequency", "rule"), [("weekly", "W-WED"), ("monthly", "MS"), ("monthly", "BME")])
def test_exact_on_one_row_a_bar_wherever_it_lies(frequency, rule):
    wide = SHAPES["positions"](constant_quotes())
    rows = wide.reindex(pd.date_range("2009-01-02", "2011-12-01", freq=rule), method="bfill")
    if rule == "BME":
        rows = wide.groupby(wide.index.to_period("M")).tail(1)
    elif rule == "W-WED":
        rows = rows[rows.index.isin(wide.index)]
    found = market(futures={"path": rows, "calendar": "nymex-cl"})
    assert found.frequency == frequency and wrong_share(found, (1, 6)) == 0


@pytest.mark.parametrize("calendar", ["nymex-cl", "nymex-ho", "ice-brent", "cbot-corn"])
def test_contracts_without_expiries_rank_and_mature_as_with_them(calendar):
    quotes = constant_quotes(calendar, "2017-01-01", "2019-12-31", 6)
    lost = quotes.index[quotes["rank"] == 1][
        (quotes["expiry"] - quotes["date"])[quotes["rank"] == 1].dt.days == 15
    ]
    quotes = quotes.drop(index=lost[3:])  # a gap in the front contract is no expiry
    estimated, known = (market(futures=SHAPES[name](quotes)) for name in ("names", "names with expiries"))
    np.testing.assert_array_equal(estimated.curve, known.curve)
    np.testing.assert_array_equal(estimated.fronts, known.fronts)
    assert np.isnan(known.curve[:, 1]).sum() > 3 and "Expiries are estimated" in urgent(estimated)
    days_off = 365.25 * np.abs(estimated.maturities - known.maturities)[130:]
    assert np.nanmax(days_off) < 7.1 and np.nanmean(days_off) < 1.5


def test_a_first_contract_that_is_far_off_is_not_the_front():
    days = ["2017-01-03", "2017-01-03", "2018-11-29", "2018-11-29"]
    quotes = pd.DataFrame({"date": days, "contract": ["COF19", "COG19"] * 2, "settle": [57, 58, 59, 60]})
    found = market(futures=quotes)
    assert found.curve[0, 24:26].tolist() == [57, 58] and found.curve[-1, 1:3].tolist() == [59, 60]
    assert "Nearer contracts are absent on 2017-01-03" in urgent(found)


def test_rolls_follow_one_contract_through_time():
    futures = {"path": SHAPES["positions"](constant_quotes(end="2009-12-31")), "calendar": "nymex-cl"}
    found = market(futures=futures, frequency="weekly")
    *_, (history, _) = questions(found, (1,))
    ranks = (1 + history.rolls[-1] - history.rolls).astype(int)
    assert ranks[0] == 13 and (history.curve[np.arange(len(ranks)), ranks] == history.curve[-1, 1]).all()
    ranks = (1 + found.daily.fronts[-1] - found.daily.fronts).astype(int)
    assert (found.daily.prices[np.arange(len(ranks)), ranks] == history.curve[-1, 1]).all()


def test_the_averaged_curve_is_read_between_contracts():
    quotes = constant_quotes()
    quotes["settle"] = quotes["contract"].to_numpy("M8[M]").astype(float)  # so averaging loses nothing
    futures = {"path": SHAPES["positions"](quotes), "calendar": "nymex-cl"}
    found = market(futures=futures, frequency="monthly", aggregate="mean")
    assert wrong_share(found, (1, 6), anchor="last_bar") == 0


def test_spot_on_mean_bars_is_read_from_the_last_day():
    daily = market(dataset="wti", start="2012-01-01", end="2012-05-31")
    means = market(dataset="wti", start="2012-01-01", end="2012-05-31", frequency="monthly", aggregate="mean")
    *_, (history, request) = questions(means, (1,), ("spot",))
    june = pd.bdate_range("2012-06-01", "2012-06-30")
    years = np.mean((june - pd.Timestamp("2012-05-31")).days) / 365.25
    expected = np.interp(years, daily.maturities[-1], daily.curve[-1])
    assert Futures().forecast(history, request, Fit()).item() == pytest.approx(expected)


def test_futures_is_no_worse_than_the_last_close_on_monthly_means():
    data = {"futures": {"path": bundled("wti").loc[:"2018", "F1":"F4"], "calendar": "nymex-cl"}}
    data |= {"frequency": "monthly", "aggregate": "mean"}
    forecasters = {
        "close": {"use": "random_walk", "anchor": "last_close"},
        "futures": {},
        "averaged": {"use": "futures", "anchor": "last_bar"},
    }
    settings = study(
        forecasters, None, {"data": data}, targets=["F1"], horizons=[1], size=1, engine={"isolate": False}
    )
    made = backtest.run(settings, forecasts_only=True).forecasts
    mse = ((made["forecast"] - made["actual"]) ** 2).groupby(made["forecaster"]).mean()
    assert 0.9 < mse["futures"] / mse["close"] < 1.05 and mse["averaged"] / mse["close"] > 1.5


@pytest.mark.parametrize(
    ("frequency", "aggregate"), [("daily", "last"), ("weekly", "last"), ("monthly", "mean")]
)
def test_a_request_foretells_the_bar_that_comes(frequency, aggregate):
    futures = {
        "path": SHAPES["positions"](constant_quotes(end="2009-12-31", depth=2)),
        "calendar": "nymex-cl",
    }
    found = market(futures=futures, frequency=frequency, aggregate=aggregate)
    for bar in range(0, len(found) - 4, 2):
        request = found.request(bar, ("F1", "F2"), (1, 2), (3,))
        assert request.dates[0] == found.dates[bar + 3]
        np.testing.assert_allclose(request.maturities[:, 0], found.maturities[bar + 3, 1:], atol=1e-12)
        np.testing.assert_allclose(request.years * 365.25, found.times[bar + 3] - found.times[bar])


def test_with_nominal_maturities_the_next_mean_is_half_a_month_from_the_close():
    path = SHAPES["positions"](constant_quotes(end="2009-06-30", depth=2))
    request = market(futures=path, frequency="monthly", aggregate="mean").request(2, ("F1",), (1,), (1,))
    assert request.ranks.item() == 2 and request.from_close.ranks.item() == pytest.approx(1.5, abs=0.02)


def test_a_few_far_contracts_or_positions_do_not_make_the_cycle_sparse():
    quotes = constant_quotes(end="2009-02-27", depth=12)
    whole = market(futures=SHAPES["names with expiries"](quotes))
    for shape, ranks in (
        ("names with expiries", [1, 2, 3, 4, 5, 6, 12]),
        ("positions with expiries", [1, 6]),
    ):
        found = market(futures=SHAPES[shape](quotes[quotes["rank"].isin(ranks)]))
        np.testing.assert_array_equal(found.curve[:, ranks], whole.curve[:, ranks])
        np.testing.assert_array_equal(found.maturities[:, ranks], whole.maturities[:, ranks])


def test_a_contract_given_up_too_soon_returns():
    quotes = constant_quotes(end="2009-06-30", depth=3)
    lost = (quotes["date"] == "2009-04-16") & (quotes["rank"] == 1)  # three days before its expiry
    found, whole = (market(futures=SHAPES["names"](one)) for one in (quotes[~lost], quotes))
    assert found.dates[(found.curve[:, 1] != whole.curve[:, 1])].astype(str).tolist() == ["2009-04-16"]


def test_month_end_rows_of_named_contracts_are_exact():
    quotes = constant_quotes(depth=9)
    ends = quotes[quotes["date"] == quotes.groupby(quotes["date"].dt.to_period("M"))["date"].transform("max")]
    assert wrong_share(market(futures=SHAPES["names"](ends)), (1, 2, 6), skip=1) == 0


def test_a_week_that_ends_early_does_not_move_later_rows():
    wide = SHAPES["positions"](constant_quotes(end="2009-06-30", depth=2))
    rows = wide.groupby(wide.index.to_period("W")).tail(1)[:-1]
    table = constant_quotes(depth=2)[["contract", "expiry"]].drop_duplicates()
    found = market(futures={"path": rows, "expiries": table})
    bar = int(np.searchsorted(found.dates, np.datetime64("2009-04-10")))  # Good Friday
    assert found.request(bar, ("F1",), (1,), (1,)).years * 365.25 == pytest.approx(8)
