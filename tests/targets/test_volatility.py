"""Volatility against closed forms, in worlds whose weekly moves all have one size."""

import numpy as np
import pandas as pd
import pytest

from worlds import DAYS, by_rank, contracts, forecast

FRIDAYS = pd.date_range("2013-01-04", "2017-06-30", freq="W-FRI", name="date")
WINTER = {"strip": ["Nov", "Dec", "Jan", "Feb", "Mar"]}
SPREAD = {"of": {"F1": 1, "F2": -1}}


def zigzag(days=FRIDAYS):
    """Up by 1, and down again. On weekdays too, a week's change is always 1."""
    return pd.Series(np.arange(len(days)) % 2.0, days, name="price")


def moving(shift, seed=0, **settings):
    """Contracts with very different prices, all moved by `shift`."""
    quotes = (
        contracts(seed, days=shift.index, **settings) if shift.index is DAYS else fridays(seed, **settings)
    )
    return quotes.assign(settle=quotes["settle"] + quotes["date"].map(shift))


def fridays(seed=0, **settings):
    quotes = contracts(seed, days=pd.bdate_range(FRIDAYS[0], FRIDAYS[-1]), **settings)
    return quotes[quotes["date"].isin(FRIDAYS)]


def volatility(targets, data, **settings):
    table = forecast(targets, data, ["random_walk"], **({"horizons": [1, 4, 26]} | settings)).volatility
    return table.set_index(["target", "horizon", "origin"]).sort_index()


def test_the_variance_grows_with_the_wait_and_a_roll_adds_nothing():
    table = volatility({"F1": None, "F3": None, "winter": WINTER}, {"futures": moving(zigzag(), live=30)})
    assert len(table) == 3 * 3 * 109
    weeks = table.index.get_level_values("horizon")
    np.testing.assert_allclose(table["deviation"], np.sqrt(weeks), rtol=0.002)
    assert (table["known"] == 0).all()


def test_a_price_is_measured_in_logs_too():
    table = volatility({"spot": None}, {"spot": 80 * np.exp(0.03 * zigzag())})
    weeks = table.index.get_level_values("horizon")
    np.testing.assert_allclose(table["relative"], 0.03 * np.sqrt(weeks), rtol=0.002)


def test_a_baskets_legs_count_by_their_value():
    markets = {"a": {"spot": 10 * np.exp(0.01 * zigzag())}, "b": {"spot": 0 * zigzag() + 15}}
    table = volatility({"both": {"of": {"a.spot": 1, "b.spot": 2}}}, {"markets": markets}, horizons=[1])
    np.testing.assert_allclose(table["relative"], 0.01 / 4, rtol=0.02)


def test_the_legs_of_a_spread_offset_each_other_also_across_markets():
    markets = {"a": {"futures": moving(zigzag())}, "b": {"futures": moving(zigzag(), 1, expiry_day=27)}}
    targets = {"a.spread": None, "crack": {"of": {"b.F1": 42, "a.F2": -2}}}
    table = volatility(
        targets, {"markets": markets}, tables={"targets": {"spread": SPREAD, "crack": targets["crack"]}}
    )
    assert table.loc["a.spread", "deviation"].max() < 1e-6 and table["relative"].isna().all()
    np.testing.assert_allclose(table.loc[("crack", 4), "deviation"], 40 * 2, rtol=0.002)


@pytest.mark.parametrize("months", [range(1, 13), [3, 6, 9, 12]])
def test_a_far_contract_is_calm_until_it_nears_the_front(months):
    quotes = fridays()
    quotes = quotes[quotes["contract"].str[-2:].astype(int).isin(months)]
    # Each moves by 1 in every week at whose end it is the front.
    front = quotes.groupby("date").cumcount() == 0
    quotes = quotes.assign(settle=quotes["settle"] + front.groupby(quotes["contract"]).cumsum() % 2)
    results = forecast({"F1": None, "spread": SPREAD}, {"futures": quotes}, ["random_walk"], horizons=[26])
    weeks_in_front = 52 / len(months) / 2  # on average, of the contract that is the front on some day
    np.testing.assert_allclose(results.volatility["deviation"] ** 2, weeks_in_front, rtol=0.02)


def test_a_storm_fades_towards_the_long_run():
    spot = 50 + zigzag() * np.where(FRIDAYS >= "2017-03-01", 4, 1)
    table = volatility({"spot": None}, {"spot": spot}, horizons=[1, 104]).loc["spot"]
    squares = spot.diff().dropna() ** 2
    recent, long_run = (squares.ewm(halflife=weeks).mean().iloc[-1] for weeks in (52.18 / 6, 52.18 * 5))
    for weeks in (1, 104):
        fresh = 0.5 ** (np.linspace(0, weeks, 999) / (52 / 6))
        wanted = weeks * np.mean(long_run + fresh * (recent - long_run))
        assert table.loc[weeks, "deviation"].iloc[-1] ** 2 == pytest.approx(wanted, rel=0.02)


def test_the_known_days_of_an_average_carry_no_risk():
    spot = 50 + zigzag(DAYS)
    month = {"of": "spot", "average": "month", "horizons": [0, 1]}
    table = volatility({"month": month}, {"spot": spot}, horizons=[1], last_origin="2016-03-31").loc["month"]
    for (horizon, origin), row in table.iterrows():
        period = origin.to_period("M") + horizon
        days = pd.bdate_range(period.start_time, period.end_time)
        ahead = np.maximum(DAYS.searchsorted(days) - DAYS.get_loc(origin), 0)
        wanted = np.minimum.outer(ahead, ahead).mean() * 365.25 / 7 / 252
        assert row["deviation"] ** 2 == pytest.approx(wanted, rel=0.1, abs=1e-12)
        assert row["known"] == pytest.approx(spot[days[ahead == 0]].sum() / len(days))
    assert table.loc[(0, "2015-06-30"), "deviation"] == 0


def test_a_mean_bar_is_fixed_through_its_month():
    data = {"spot": 50 + zigzag(DAYS), "frequency": "monthly", "aggregate": "mean"}
    table = volatility({"spot": None}, data, horizons=[1, 3])
    months = table.index.get_level_values("horizon") - 2 / 3
    np.testing.assert_allclose(table["deviation"] ** 2, months * 365.25 / 7 / 12, rtol=0.01)


@pytest.mark.parametrize(("aggregate", "months"), [("last", 1), ("mean", 1 / 3)])
def test_the_rest_of_an_unfinished_bar_is_ahead_too(aggregate, months):
    data = {"spot": 50 + zigzag(DAYS)[:"2017-06-02"], "frequency": "monthly", "aggregate": aggregate}
    table = volatility({"spot": None}, data, horizons=[1])
    assert table["deviation"].iloc[-1] ** 2 == pytest.approx(4 + months * 365.25 / 7 / 12, rel=0.01)


def test_the_last_days_of_an_average_in_an_unfinished_bar_are_near():
    data = {"spot": 50 + zigzag(DAYS)[:"2017-06-26"], "frequency": "weekly"}
    table = volatility({"month": {"of": "spot", "average": "month", "horizons": [0]}}, data)
    ahead = np.arange(1, 5)  # of June's 22 days
    assert table["deviation"].iloc[-1] ** 2 == pytest.approx(
        np.minimum.outer(ahead, ahead).sum() / 5 / 22**2, rel=0.25
    )


def test_a_curve_of_one_contract_a_month_still_has_a_volatility():
    quotes = by_rank(moving(zigzag()))[["F1"]].resample("ME").last()
    table = volatility({"F1": None}, {"futures": quotes.rename(columns={"F1": "CL1"})}, horizons=[1])
    assert table["deviation"].iloc[-1] == pytest.approx(quotes["F1"].diff().std(), rel=0.2)


def test_a_gap_in_the_curve_takes_the_nearer_contracts_change():
    quotes = moving(zigzag())
    gapped = quotes[~quotes.groupby("date").cumcount().isin([3, 4])]
    table = volatility({"F1": None}, {"futures": gapped}, horizons=[26])
    np.testing.assert_allclose(table["deviation"], np.sqrt(26), rtol=0.002)


def test_one_negative_day_neither_rules_for_years_nor_makes_a_spread():
    spot = 20 + zigzag(DAYS)
    spot["2016-04-20"] = -37.0
    table = volatility({"spot": None}, {"spot": spot}, horizons=[5], first_origin="2016-04-01").loc[
        ("spot", 5)
    ]
    assert table.index[table["relative"].isna()].tolist() == [pd.Timestamp("2016-04-20")]
    assert 1.3 < table.loc["2016-04-20", "deviation"] < 2 and table["deviation"].iloc[-1] < 1.15


def test_rare_changes_are_no_freaks():
    spot = 50 + pd.Series(np.arange(len(FRIDAYS)) // 20 % 2.0, FRIDAYS, name="price")
    table = volatility({"spot": None}, {"spot": spot}, horizons=[20])
    assert table["deviation"].mean() == pytest.approx(1, rel=0.1)


def test_a_series_is_a_spread_from_the_day_that_it_shows_it():
    spot = 0.5 + zigzag() - (FRIDAYS >= "2016-06-01") * (FRIDAYS < "2016-09-01")
    relative = volatility({"spot": None}, {"spot": spot}, horizons=[1]).loc[("spot", 1), "relative"]
    assert relative[:"2016-05-31"].notna().all() and relative["2016-07-01":].isna().all()


def test_too_short_a_past_gives_no_volatility():
    table = volatility({"spot": None}, {"spot": 50 + zigzag()}, horizons=[1], first_origin=FRIDAYS[0].date())
    assert table["deviation"].isna().tolist() == [True] * 3 + [False] * (len(FRIDAYS) - 3)


def test_spot_beside_a_curve_is_no_contract_and_never_rolls():
    data = {"futures": moving(zigzag()), "spot": 30 + zigzag()}
    table = volatility({"spot": None}, data, horizons=[1, 26])
    np.testing.assert_allclose(table["deviation"] ** 2, table.index.get_level_values("horizon"), rtol=0.004)


def test_strips_that_are_set_against_each_other_have_a_volatility():
    quotes = fridays(live=30)
    december = quotes["contract"].str.endswith("12")
    quotes = quotes.assign(settle=quotes["settle"] + quotes["date"].map(zigzag()) * (1 + december))
    strips = {"dec": {"strip": "Dec"}, "jan": {"strip": "Jan"}, "gap": {"of": {"dec": 1, "jan": -1}}}
    table = volatility({"gap": None}, {"futures": quotes}, horizons=[1], tables={"targets": strips})
    spiked = quotes.assign(
        settle=quotes["settle"].mask(
            (quotes["date"] == "2016-04-08") & (quotes["contract"] == "2016-05"), -300
        )
    )
    after = volatility({"gap": None}, {"futures": spiked}, horizons=[1], tables={"targets": strips})
    assert after["deviation"].max() < 5
    # The truth is 1. Two ranks in twelve differ in the long run, and the strips' own did so of late.
    assert 2 / 12 < (table["deviation"] ** 2).mean() < 1


def test_a_freak_in_a_spread_is_judged_by_the_spreads_own_changes():
    quotes = moving(10 * zigzag())
    front = quotes.groupby("date").cumcount() == 0
    extra = 0.1 * quotes["date"].map(zigzag()) + 30 * (quotes["date"] == "2016-04-08")
    quotes = quotes.assign(settle=quotes["settle"] + front * extra)
    assert volatility({"spread": SPREAD}, {"futures": quotes}, horizons=[1])["deviation"].max() < 1


def test_rows_that_are_means_already_are_not_averaged_again():
    spot = 50 + zigzag(pd.date_range("2013-01-31", periods=40, freq="ME", name="date"))
    table = volatility({"spot": None}, {"spot": spot, "aggregate": "mean"}, horizons=[1])
    np.testing.assert_allclose(table["deviation"], 1, rtol=0.02)


def test_a_thin_far_curve_has_no_say_in_how_often_the_front_rolls():
    quotes = fridays(live=60)
    rank = quotes.groupby("date").cumcount()
    quotes = quotes.assign(settle=quotes["settle"] + (rank == 0).groupby(quotes["contract"]).cumsum() % 2)
    thin = quotes[(rank < 15) | quotes["contract"].str.endswith("12")]
    table = volatility({"F1": None}, {"futures": thin}, horizons=[13])
    np.testing.assert_allclose(table["deviation"] ** 2, 52 / 24, rtol=0.02)
