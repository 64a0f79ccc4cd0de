import numpy as np
import pandas as pd
import pytest

from backtest import Fit, InputError
from backtest_strategies.naive import Futures
from constant_curves import SHAPES, constant_quotes, questions
from studies import market, told

DAYS = pd.date_range("2007-01-01", "2012-06-30")


def level(days):
    """Prices rise by 6% a year."""
    return 200 * 1.06 ** ((pd.DatetimeIndex(days) - DAYS[0]).days.to_numpy() / 365.25)


CPI = pd.Series(level(DAYS), DAYS)


def real(cpi=CPI, **data):
    """A barrel is always worth a quarter of the index, and each contract is priced at that on its expiry."""
    quotes = constant_quotes(depth=27)
    quotes["settle"] = level(quotes["expiry"]) / 4
    futures = {"path": SHAPES["positions"](quotes), "calendar": "nymex-cl"}
    days = quotes["date"].unique()
    data = {"frequency": "monthly", "deflate": "cpi", "unit": "dollars a barrel"} | data
    return market(futures=futures, spot=pd.Series(level(days) / 4, days), series={"cpi": cpi}, **data)


def two_years_on(found):
    *_, (history, request) = questions(found, (24,), ("spot", "F1"), last=5)
    return Futures().forecast(history, request, Fit()).ravel()


@pytest.mark.parametrize("expected", [6, "trailing"])
def test_with_the_inflation_that_comes_futures_is_exact(expected):
    found = real(expected_inflation=expected)
    np.testing.assert_allclose(found.curve, 25, rtol=2e-4)
    np.testing.assert_allclose(two_years_on(found), 25, rtol=2e-4)
    np.testing.assert_array_equal(found.curve[:, 0], real().curve[:, 0])
    assert "no inflation" not in told(found)


def test_assuming_no_inflation_gets_a_caution():
    found = real()
    assert two_years_on(found)[0] == pytest.approx(25 * 1.06**2, rel=1e-3) and found.real
    assert any("assumes no inflation" in notice.cause and notice.needs_action for notice in found.notices)
    assert found.unit == "dollars a barrel, in the money of cpi = 100"
    assert "no inflation" not in told(real(expected_inflation=0))


def test_on_the_base_date_real_prices_are_nominal():
    monthly = CPI.resample("MS").first()
    found = real({"path": monthly, "lag": "45d"}, base="2010-09-30")
    assert found.curve[found.dates == np.datetime64("2010-09-30"), 0] == pytest.approx(
        level(["2010-09-30"]) / 4
    )
    assert found.unit == "dollars a barrel, in September 2010 money"


def test_trailing_inflation_is_that_published_by_then():
    monthly = CPI.resample("MS").first()
    later = monthly.where(monthly.index < "2010-06-01", 2 * monthly)
    one, other = (
        real({"path": cpi, "lag": "45d"}, expected_inflation="trailing", base="2009-06-30")
        for cpi in (monthly, later)
    )
    same = (one.curve == other.curve).all(axis=1)
    assert str(one.dates[same][-1]) == "2010-06-30" and same[: same.sum()].all()
    np.testing.assert_allclose(one.curve[:, 27] / one.curve[:, 0], 1, atol=5e-4)
    short = real({"path": monthly["2008-10":], "lag": "45d"}, expected_inflation="trailing")
    assert np.isnan(short.curve[:4, 1]).all() and "needs half a year of cpi" in told(short)
    np.testing.assert_allclose(short.curve[4:, 27] / short.curve[4:, 0], 1, atol=5e-4)


def test_trailing_inflation_stays_within_a_vintage_and_a_new_base_year_is_said():
    monthly = CPI.resample("MS").first().rename("value").rename_axis("date").reset_index()
    rows = monthly.assign(vintage=monthly["date"] + pd.Timedelta(days=45))
    rebased = rows.assign(
        value=rows["value"] / 2, vintage=rows["vintage"].clip(lower=pd.Timestamp("2010-06-01"))
    )
    rows = pd.concat([rows[rows["vintage"] < "2010-06-01"], rebased])
    found = real({"path": rows, "vintages": True}, expected_inflation="trailing")
    np.testing.assert_allclose(found.curve[:, 27] / found.curve[:, 0], 1, atol=5e-4)
    assert "release of 2010-06-01. If its base year changed" in told(found)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"base": "2015-01-01"}, "cpi has no value on 2015-01-01"),
        ({"base": "2010-01-01", "deflate": None}, "base: it applies to real prices"),
        ({"expected_inflation": "high"}, 'should be "trailing", or percent a year'),
        ({"expected_inflation": 0.025}, "write 2.5 for 2.5%"),
    ],
)
def test_mistakes(data, message):
    with pytest.raises(InputError, match=message):
        real(**data)


def test_trailing_inflation_starts_with_180_days_of_the_index():
    daily = real(CPI["2008-10-01":], expected_inflation="trailing", frequency="daily")
    assert str(daily.dates[~np.isnan(daily.curve[:, 2])][0]) == "2009-03-30"


MONTHS = pd.date_range("2006-01-01", "2012-06-01", freq="MS")
RATES = pd.Series(np.random.default_rng(0).normal(0.25, 0.3, len(MONTHS)), MONTHS)
LEVELS = 100 * (1 + RATES / 100).cumprod()
YEARLY_RATES = 100 * LEVELS.pct_change(12).dropna()


@pytest.mark.parametrize("rate", [RATES, 100 + RATES, 1 + RATES / 100, YEARLY_RATES, 100 + YEARLY_RATES])
def test_a_rate_of_inflation_as_the_deflator_gets_a_caution(rate):
    notices = told(real(rate))
    assert "If it is a rate of inflation" in notices and "base year changed" not in notices


@pytest.mark.parametrize("index", [LEVELS, LEVELS / 100, 100 * LEVELS / LEVELS.median(), 250 + RATES])
def test_a_level_of_prices_is_not_taken_for_a_rate(index):
    assert "rate of inflation" not in told(real(index))
