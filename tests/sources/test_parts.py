"""Parts that are joined: a history, and a live feed."""

import numpy as np
import pandas as pd
import pytest

from backtest import InputError
from desks import Desk, cautions, frame_of
from studies import bundled, market, told


def long(quotes):
    return quotes[["date", "contract", "settle"]]


def by_position(quotes):
    return quotes.pivot(index="date", columns="rank", values="settle").add_prefix("CL")


def by_expiry(quotes):
    return quotes[["date", "expiry", "settle"]]


def curve(*parts, **settings):
    return market(futures={"parts": list(parts), "calendar": "nymex-cl", **settings})


@pytest.mark.parametrize("first", [long, by_position, by_expiry])
@pytest.mark.parametrize("second", [long, by_position, by_expiry])
def test_parts_of_any_shapes_give_the_market_of_one_file(world, first, second):
    quotes = world.quotes
    joined = curve(
        first(quotes[quotes["date"] <= "2024-02-22"]), second(quotes[quotes["date"] >= "2024-02-20"])
    )
    assert np.array_equal(frame_of(joined), by_position(quotes))
    assert np.array_equal(joined.maturities, curve(long(quotes)).maturities, equal_nan=True)
    assert "agree on the 12 prices that both have" in told(joined) and not cautions(joined)


def test_positions_meet_contracts_only_by_a_calendar_or_expiries(world):
    quotes = world.quotes
    parts = [by_position(quotes[quotes["date"] < "2024-02-20"]), long(quotes[quotes["date"] >= "2024-02-20"])]
    with pytest.raises(InputError, match="name a `calendar` or supply `expiries`"):
        market(futures={"parts": parts})
    expiries = world.all_quotes[["contract", "expiry"]].drop_duplicates()
    assert np.array_equal(
        frame_of(market(futures={"parts": parts, "expiries": expiries})), by_position(quotes)
    )


def test_where_parts_disagree_the_later_counts_and_the_figures_are_told(world):
    history = world.quotes
    old = world.price("2024-03-08", "2024-05")
    world.misprints = {("2024-03-08", "2024-05"): old + 2}
    history.to_csv("history.csv", columns=["date", "contract", "settle"], index=False)
    feed = Desk(long(world.quotes[world.quotes["date"] >= "2024-03-07"])).source
    joined = curve("history.csv", {"source": feed})
    assert np.array_equal(frame_of(joined), by_position(world.quotes))
    assert "desks.Warehouse and history.csv disagree on 1 of the 16 prices" in cautions(joined)
    assert f"{old + 2:.10g} against {old:.10g}, for 2024-05 on 2024-03-08" in cautions(joined)
    assert np.array_equal(frame_of(curve({"source": feed}, "history.csv")), by_position(history))

    counts = {(line.source, line.fate): line.count for line in joined.accounts if line.what == "rows"}
    assert counts["futures: history.csv", "used"] == len(history)
    assert counts["futures: history.csv: prices that were joined", "a later part has it"] == 16
    assert counts["futures: desks.Warehouse: its reply", "used"] == 16
    assert counts["futures: the joined parts", "used"] == len(history)


def test_rounding_is_only_a_note(world):
    joined = market(spot={"parts": [world.spot + 0.004, world.spot["2024-03":]]})
    assert "disagree on 8 of the 8 prices" in told(joined) and not cautions(joined)


@pytest.mark.parametrize(
    ("until", "since", "gap"),
    [
        ("2024-02-16", "2024-02-20", ""),
        ("2024-02-15", "2024-02-20", "1 trading day"),
        ("2024-01-31", "2024-03-01", "20 trading days"),
    ],
)
def test_a_gap_is_counted_in_trading_days(world, until, since, gap):
    quotes = long(world.quotes)
    told_of = told(curve(quotes[quotes["date"] >= since], quotes[quotes["date"] <= until]))
    assert (
        (f"a gap of {gap}: part 2 ends on {until}, and part 1 goes on from {since}" in told_of)
        if gap
        else "gap" not in told_of
    )


def test_a_gap_in_a_monthly_series(world):
    index = pd.Series(np.arange(100.0, 124), pd.date_range("2022-01-01", periods=24, freq="MS"))

    def joined(*parts):
        return market(spot=world.spot, series={"cpi": {"parts": list(parts), "lag": "45d"}})

    assert not cautions(joined(index[:12], index[12:]))
    assert "ends on 2022-12-01, and part 2 goes on from 2023-02-01" in cautions(
        joined(index[:12], index[13:])
    )


def test_a_part_inherits_the_settings_that_it_does_not_have(world):
    two = pd.DataFrame({"bid": world.spot - 1, "ask": world.spot})
    joined = market(
        spot={
            "parts": [two[:20], {"path": two[20:].rename(columns={"ask": "offer"}), "column": "offer"}],
            "column": "ask",
        }
    )
    assert joined.fingerprint == market(spot=world.spot).fingerprint


def test_a_dataset_may_be_a_part(world):
    joined = market(spot={"parts": [{"dataset": "wti"}, world.spot]}, frequency="monthly")
    assert frame_of(joined).loc["2018-10-31", "spot"] == bundled("wti").loc["2018-10-31", "spot"]
    with pytest.raises(InputError, match="'brent' has no file of spot"):
        market(spot={"parts": [{"dataset": "brent"}]})


def test_a_feed_that_has_never_answered_leaves_the_history_and_says_how_old_it_is(world):
    joined = market(spot={"parts": [world.spot[:"2024-03-01"], {"source": Desk(OSError("down")).source}]})
    assert "is of 2024-03-01, 12 days old" in cautions(joined) and "OSError: down" in cautions(joined)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"path": "a.csv", "source": "fred"}, r"\[data.spot\] has both 'path' and 'source'"),
        ({"column": "a"}, "the key 'path' is missing. Add it, or 'source' or 'parts'"),
        ({"parts": []}, "at least 1"),
        ({"parts": [{"parts": ["a.csv"]}]}, "unknown key 'parts'"),
        ({"source": {"series": "X"}}, "needs the key `use`"),
        ({"source": {"use": "frde"}}, "Did you mean 'fred'"),
        ({"source": {"use": "fred"}}, r"\[data.spot.source\] the key 'series' is missing"),
        ({"source": {"use": "eia"}}, "either a series"),
        ({"source": {"use": "yahoo", "root": "XX"}}, "needs an exchange"),
        ({"source": {"use": "fred", "series": "X", "address": "localhost"}}, "a scheme and a host"),
    ],
)
def test_mistakes(table, message):
    with pytest.raises(InputError, match=message):
        market(spot=table)


def test_a_leap_between_parts_that_do_not_overlap_gets_a_caution():
    wti = bundled("wti").loc["2013", ["F1", "F2"]]
    brent = bundled("brent").loc["2013", ["F1", "F2"]]
    assert "leap from" in cautions(curve(wti[:"2013-02"], brent["2013-03":]))
    assert "leap from" in cautions(market(spot={"parts": [brent["F1"]["2013-03":], wti["F1"][:"2013-02"]]}))
    assert "leap from" not in cautions(curve(wti[:"2013-02"], wti["2013-03":]))


def test_parts_that_date_their_months_differently_get_a_caution():
    daily = bundled("wti").loc["2013", "F1"]
    by_start = daily.resample("MS").mean()
    by_end = daily.resample("ME").mean()
    assert "date their periods differently" in cautions(market(spot={"parts": [by_end[:8], by_start[4:]]}))
    assert not cautions(market(spot={"parts": [by_start[:8], by_start[4:]]}))
