"""Nothing that an origin sees, or is asked, depends on later rows."""

import gc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.market.schedule import Listing
from backtest.market.simulated import simulated_market
from constant_curves import SHAPES, constant_quotes, questions
from studies import market, study, told

CUT = pd.Timestamp("2010-04-30")


def seen(found):
    """All that is handed over at each bar up to the cut, and the key of a block that ends there."""
    last = int(np.searchsorted(found.dates, CUT.to_datetime64(), side="right")) - 1
    rows = []
    for history, request in questions(found, (1, 9, 30), last=last):
        arrays = [history.curve, history.maturities, history.closes, history.close_maturities, history.rolls]
        asked = [request.dates, request.years, request.ranks, request.maturities, request.from_close.ranks]
        rows.append([array[-1] for array in arrays] + asked)
    return rows, found.digest(0, 0, last, 30, 2)


def added(quotes):
    stray = {"date": pd.Timestamp("2010-09-01"), "rank": 12, "contract": "2011-02", "settle": 1.0}
    return pd.concat([quotes, pd.DataFrame([stray | {"expiry": pd.Timestamp("2011-02-14")}])])


def removed(quotes):
    return quotes[quotes["date"] <= CUT]


def thinned(quotes):
    return quotes[(quotes["date"] <= CUT) | (quotes["contract"].str[5:] != "05")]


def renamed(quotes):
    new = ~quotes["contract"].isin(removed(quotes)["contract"]) & (quotes["contract"].str[5:] == "07")
    quotes.loc[new, "contract"] = quotes["contract"].str[:5] + "08"
    quotes.loc[new, "expiry"] += pd.Timedelta(days=31)
    assert new.any()
    return quotes


def revived(quotes):
    """The contract that expired in March 2010 is quoted once more."""
    row = quotes[quotes["contract"] == "2010-03"].tail(1)
    return pd.concat([quotes, row.assign(date=pd.Timestamp("2010-06-01"), rank=10)])


@pytest.mark.parametrize(
    ("shape", "frequency", "aggregate"),
    [
        ("names", "daily", "last"),
        ("names", "monthly", "mean"),
        ("names with expiries", "weekly", "last"),
        ("positions with expiries", "weekly", "mean"),
    ],
)
def test_adding_removing_and_renaming_later_rows(shape, frequency, aggregate):
    def load(quotes):
        return seen(market(futures=SHAPES[shape](quotes), frequency=frequency, aggregate=aggregate))

    quotes = constant_quotes("cbot-corn", "2009-09-01", "2011-03-31", depth=4)
    rows, key = load(quotes)
    for change in (added, removed, thinned, renamed, revived):
        other_rows, other_key = load(change(quotes.copy()))
        assert other_key == key, change
        for one, other in zip(rows, other_rows, strict=True):
            assert [array.tobytes() for array in one] == [array.tobytes() for array in other], change


def test_nor_do_they_change_the_forecasts_of_a_whole_study():
    targets = {
        "quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1]},
        "summer": {"strip": ["Jul", "Sep"]},
    }

    def run(quotes):
        data = {"futures": SHAPES["names"](quotes), "frequency": "weekly"}
        tables = {"data": data, "targets": targets}
        settings = study({"futures": {}, "random_walk": {}}, None, tables, targets=["F2", *targets], size=10)
        made = backtest.run(settings, forecasts_only=True).forecasts
        return made[made["origin"] <= CUT].drop(columns="actual").reset_index(drop=True)

    quotes = constant_quotes("cbot-corn", "2009-09-01", "2011-03-31", depth=9)
    expected = run(quotes)
    assert expected.dropna().groupby("target").size().min() > 80
    for change in (added, removed, renamed):
        pd.testing.assert_frame_equal(run(change(quotes.copy())), expected, check_exact=True)


def test_a_stray_contract_holds_a_rank_only_while_it_lives():
    quotes = constant_quotes("cbot-corn", "2007-01-01", "2012-12-31", depth=4)
    plain, strayed = (market(futures=SHAPES["names with expiries"](one)) for one in (quotes, added(quotes)))
    differs = (plain.curve[:, 1:5] != strayed.curve[:, 1:5]).any(axis=1)
    assert plain.dates[differs][[0, -1]].astype(str).tolist() == ["2010-09-01", "2011-02-14"]
    assert "2011-02 lie outside this market's usual months" in told(strayed)
    chosen = market(futures={"path": SHAPES["names with expiries"](added(quotes)), "months": "H K N U Z"})
    np.testing.assert_array_equal(chosen.curve, plain.curve)


def test_an_unforeseen_closure_is_known_only_once_it_has_happened():
    path = SHAPES["positions"](constant_quotes(start="2001-08-01", end="2001-10-31", depth=3))
    found = market(futures={"path": path, "calendar": "nymex-cl"})

    def tomorrow(day):
        return str(
            found.request(int(np.searchsorted(found.dates, np.datetime64(day))), ("F1",), (1,), (1,)).dates[0]
        )

    assert tomorrow("2001-09-10") == "2001-09-11" and tomorrow("2001-08-31") == "2001-09-04"
    week = np.array(["2001-09-10"], "M8[D]"), np.array(["2001-09-17"], "M8[D]")
    counts = [found.calendar.known_on(day[0]).count_days(*week).item() for day in week]
    assert counts == [5, 2] and "2001-09-11" not in found.dates.astype(str)


def reachable(root):
    """The arrays and other objects that a forecaster could get at, short of modules and classes."""
    found, queue = {}, [root]
    while queue:
        one = queue.pop()
        if id(one) in found or isinstance(one, type) or hasattr(one, "__globals__"):
            continue
        found[id(one)] = one
        queue += gc.get_referents(one)
        if isinstance(one, np.ndarray) and one.base is not None:
            queue.append(one.base)
    return list(found.values())


def test_nothing_later_can_be_reached_from_a_history_or_a_request():
    quotes = constant_quotes("cbot-corn", "2009-09-01", "2011-03-31", depth=4)
    quotes.loc[quotes["date"] > CUT, "settle"] = 1e6
    months = pd.date_range("2009-01-01", "2011-03-01", freq="MS")
    lagged = pd.Series(np.where(months + pd.Timedelta(days=45) > CUT, 1e6, 5.0), months)
    revised = pd.DataFrame({"date": "2009-01-01", "vintage": ["2009-02-01", "2010-05-01"], "value": [7, 1e6]})
    series = {"lagged": {"path": lagged, "lag": "45d"}, "revised": {"path": revised, "vintages": True}}
    found = market(futures=SHAPES["names"](quotes), series=series, frequency="monthly", aggregate="mean")
    for history, request in questions(found, (1,)):
        objects = reachable((history, request))
        highest = max(
            np.nan_to_num(one).max(initial=0) for one in objects if getattr(one, "dtype", None) == "f8"
        )
        assert (highest == 1e6) == (history.dates[-1] > CUT)
        assert not any(isinstance(one, Listing) for one in objects)


def test_a_block_s_key_changes_with_all_that_its_origins_see():
    quotes = constant_quotes(end="2009-06-30", depth=4)
    table = quotes[["contract", "expiry"]].drop_duplicates()
    rate = pd.Series(np.arange(200.0), pd.date_range("2008-12-01", periods=200))

    def key(quotes=quotes, table=table, rate=rate, calendar="nymex-cl", **data):
        futures = {"path": SHAPES["positions"](quotes), "expiries": table, "calendar": calendar}
        found = market(futures=futures, series={"rate": rate}, **data)
        return found.digest(2, 5, 8, 40, 1)

    def changed(day):
        return quotes.assign(settle=quotes["settle"] + (quotes["date"] == day))

    def moved(contract):
        return table.assign(
            expiry=table["expiry"] - pd.to_timedelta((table["contract"] == contract) * 1, "D")
        )

    plain, means = key(), {"frequency": "weekly", "aggregate": "mean"}
    assert key(changed("2009-01-02")) == key(changed("2009-01-15")) == plain
    assert key(changed("2009-01-06")) != plain != key(changed("2009-01-14"))
    assert key(rate=rate + (rate.index == "2009-01-15")) == plain
    assert key(rate=rate + (rate.index == "2009-01-14")) != plain
    assert key(rate=rate + (rate.index == "2008-12-03")) != plain  # only `vintage` shows that one
    assert key(calendar="ice-brent") != plain  # only its holidays differ
    assert key(table=moved("2009-10")) == plain
    assert key(table=moved("2009-10"), **means) != key(**means)  # only the request reaches that one


def test_a_block_s_key_tells_apart_months_with_one_mean_and_different_closes():
    def key(*prices):
        spot = pd.Series(2.0, pd.bdate_range("2020-01-01", "2020-03-31"))
        spot["2020-01-30":"2020-01-31"] = prices
        return market(spot=spot, frequency="monthly", aggregate="mean").digest(0, 1, 1, 1, 0)

    assert key(1.0, 3.0) != key(3.0, 1.0)


def test_a_block_s_key_covers_how_series_and_rolls_lie_on_its_bars():
    found = simulated_market()
    stale = found.series | {"cpi": np.where(np.arange(len(found)) == 3, np.nan, found.series["cpi"])}
    rolled = found.fronts + (np.arange(len(found)) >= 3)
    others = [replace(found, series=stale), replace(found, fronts=rolled, close_fronts=rolled)]
    assert all(one.digest(0, 5, 8, 4, 1) != found.digest(0, 5, 8, 4, 1) for one in others)
    assert all(one.digest(4, 5, 8, 4, 1) == found.digest(4, 5, 8, 4, 1) for one in others)
