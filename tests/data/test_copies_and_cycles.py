"""Prices that are copies of others, and curves under another market's calendar."""

import pytest

from studies import bundled, market, told
from worlds import by_rank, cautions_of, contracts, forecast


def test_a_contract_that_copies_its_neighbour_gets_a_caution():
    curve = bundled("wti").loc["2019", "F1":"F3"]
    assert "a copy" not in told(market(futures={"path": curve, "calendar": "nymex-cl"}))
    copied = curve.assign(F2=curve["F1"])
    assert "F2 equals F1 in 252 rows" in told(market(futures={"path": copied, "calendar": "nymex-cl"}))


def test_one_market_under_two_names_gets_a_caution():
    corn = {"futures": contracts(drift=0.5)}
    markets = {"corn": corn, "soy": {"futures": contracts(seed=1, drift=0.5)}, "wheat": corn}
    results = forecast({"F1": None, "F2": None}, {"markets": markets}, horizons=[1], origin_day=15)
    assert cautions_of(results).count("count twice") == 1
    assert "corn.F1 and wheat.F1 have the same" in cautions_of(results)


@pytest.mark.parametrize(("calendar", "is_doubted"), [("cbot-corn", True), ("nymex-ng", False)])
def test_monthly_positions_under_corns_calendar_get_a_caution(calendar, is_doubted):
    curve = bundled("natural_gas").loc["2018":"2020", "F1":"F6"]
    assert ("seems to roll" in told(market(futures={"path": curve, "calendar": calendar}))) == is_doubted


def test_positions_that_roll_by_corns_calendar_get_no_such_caution():
    quotes = contracts(drift=0.5, expiry_day=14)
    curve = by_rank(quotes[quotes["expiry"].dt.month.isin([3, 5, 7, 9, 12])])
    assert "seems to roll" not in told(market(futures={"path": curve, "calendar": "cbot-corn"}))


@pytest.mark.parametrize(
    ("name", "calendar", "is_doubted"),
    [("S {} Comdty", "cbot-corn", True), ("S {} Comdty", "cbot-soybeans", False), ("C{}", "nymex-cl", False)],
)
def test_bloombergs_grains_are_known_by_their_letter(name, calendar, is_doubted):
    curve = by_rank(contracts(live=2)).set_axis([name.format(1), name.format(2)], axis=1)
    assert ("belong to cbot-" in told(market(futures={"path": curve, "calendar": calendar}))) == is_doubted


def test_quotes_before_the_start_get_no_caution_on_their_expiries(tmp_path):
    rows = ["1999-03-01,ZCH99,1", "1999-03-30,ZCH99,1", "2001-03-01,ZCH01,2", "2001-03-02,ZCH01,2"]
    (tmp_path / "corn.csv").write_text("\n".join(["date,contract,settle", *rows]))
    data = {"futures": {"path": tmp_path / "corn.csv", "calendar": "cbot-corn"}}
    for words in ("good from 2000", "dated after their contract's expiry"):
        assert words in told(market(**data))
        assert words not in told(market(**data, start="2001-01-01"))
