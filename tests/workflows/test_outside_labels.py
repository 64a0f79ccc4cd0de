"""What captions, titles and headers say of outside forecasts."""

import pandas as pd
import pytest

from backtest import InputError
from studies import judged
from worlds import contracts, forecast, rows_of

QUARTER = {"quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1, 2]}}


@pytest.fixture(scope="module")
def quarterly():
    return forecast(QUARTER, {"futures": contracts()}, origin_day=15)


@pytest.fixture(scope="module")
def monthly():
    data = {"dataset": "wti", "frequency": "monthly", "end": "2016-12-31"}
    return forecast({"F1": None}, data, horizons=[1, 2])


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "staff.csv"
        path.write_text(text)
        return path

    return save


def told(results):
    return " ".join(map(str, results.description.cautions))


@pytest.mark.parametrize(
    ("text", "is_merged"),
    [
        ("origin,2016Q1,2016Q2\nBaseline,,\n2016-01-15,60,61\nAdverse,,\n2016-02-15,70,71\n", True),
        (",Baseline,Adverse\norigin,2016Q1,2016Q2\n2016-01-15,60,71\n2016-02-15,60,71\n", True),
        ("origin,Baseline 2016Q1,Adverse 2016Q2\n2016-01-15,60,71\n2016-02-15,60,71\n", True),
        ("origin,2016Q1,2016Q2\n15 Jan 2016 round,60,61\nFutures of 15 Feb 2016,70,71\n", True),
        ("origin,2016Q1,2016Q2\n15 Jan 2016 round,60,61\n15 Feb 2016 Round,60,61\n", False),
        (",Estimate,Forecast\norigin,2016Q1,2016Q2\n2016-01-15,60,61\n2016-02-15,60,61\n", False),
        ("origin,2016Q1,2016Q2\n2016-01-15,60,61\nForecasts 2016,,\n2016-02-15,60,61\n", False),
        (",Baseline,\norigin,2016Q1,2016Q2\n2016-01-15,60,61\n\n2016-02-15,60,61\n", False),
    ],
)
def test_captions_that_divide_a_sheet_are_a_caution(quarterly, saved, text, is_merged):
    assert ("captions" in told(judged(quarterly, saved(text)))) == is_merged


def test_headers_that_count_quarters_are_quarters(quarterly, monthly, saved):
    path = saved("origin,Q+1,Q+2\n2016-01-15,41,42\n2016-02-15,41,42\n")
    rows = rows_of(judged(quarterly, path), "staff")
    assert set(zip(rows["date"].dt.month, rows["forecast"])) == {(6, 41), (9, 42)}
    with pytest.raises(InputError, match="by quarter"):
        judged(monthly, path)


def test_a_round_named_by_its_month_stays_in_it(saved):
    path = saved("round,period,forecast\n2016-12,2016Q4,50\n2017-09,2017Q3,50\n2018-03,2018Q1,60\n")
    run = forecast(QUARTER, {"dataset": "wti", "start": "2015-01-01", "end": "2019-01-31"}, origins=str(path))
    results = judged(run, path)
    rows = rows_of(results, "staff")
    # A Saturday, a Saturday, and a Saturday after Good Friday.
    assert rows["origin"].dt.strftime("%F").tolist() == ["2016-12-30", "2017-09-29", "2018-03-29"]
    assert rows["horizon"].tolist() == [0, 0, 0]
    assert not told(results)


@pytest.mark.parametrize(("day", "looks_ahead"), [(30, True), (31, False)])
def test_month_ends_a_day_after_the_runs_origins_are_a_caution(saved, day, looks_ahead):
    path = saved("origin,period,forecast\n2016-03-31,2016Q2,50\n2016-08-31,2016Q4,50\n")
    data = {"dataset": "wti", "start": "2015-01-01", "end": "2017-12-31"}
    run = forecast(QUARTER, data, origins=[f"2016-03-{day}", f"2016-08-{day}"])
    assert ("the file knew newer prices" in told(judged(run, path))) == looks_ahead


def test_a_model_called_median_keeps_its_name(monthly):
    rows = rows_of(monthly).dropna(subset="actual")
    frame = pd.DataFrame({"ds": rows["date"], "cutoff": rows["origin"], "A": 45.0, "median": rows["last"]})
    assert rows_of(judged(monthly, frame), "median")["forecast"].tolist() == rows["last"].tolist()


def test_a_column_of_ranks_names_the_target(monthly, saved):
    path = saved("origin,horizon,contract,forecast\n2016-03-31,1,F1,40\n2016-05-31,1,F6,55\n")
    results = judged(monthly, path)
    assert rows_of(results, "staff")["forecast"].tolist() == [40]
    assert "F6" in told(results)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Brent outlook\norigin,horizon,forecast\n2016-03-31,1,40\n2016-05-31,1,45\n", "names brent"),
        ("WTI, from Brent\norigin,horizon,forecast\n2016-03-31,1,40\n2016-05-31,1,45\n", ""),
        ("origin,horizon,forecast,frequency\n2016-03-31,1,40,Q\n2016-05-31,1,45,Q\n", "of quarters"),
        ("origin,horizon,forecast,frequency\n2016-03-31,1,40,M\n2016-05-31,1,45,M\n", ""),
        ("origin,horizon,forecast\n2016-03-31,1,40\n2016-05-31,1,45%\n", "in percent"),
        ("origin,h1,h2\n2016-03-31,40,41\n2016-05-31,45,50 %\n", "in percent"),
        ("origin,horizon,forecast\n2016Q1,1,40\n2016Q2,1,45\n", "of quarters"),
    ],
)
def test_a_file_that_speaks_of_another_market_step_or_unit_gets_a_caution(monthly, saved, text, words):
    cautions = told(judged(monthly, saved(text)))
    assert words in cautions
    assert bool(cautions) == bool(words)


def test_a_holiday_of_one_market_at_a_months_end_makes_one_round_of_a_spread():
    spot = pd.Series(50.0, pd.bdate_range("2016-01-01", "2016-12-30")).cumsum()
    markets = {"oil": {"spot": spot}, "gas": {"spot": spot.drop(pd.Timestamp("2016-05-31"))}}
    spread = {"spread": {"of": {"oil.spot": 2, "gas.spot": -1}}}
    run = forecast(spread, {"markets": markets}, ["random_walk"], horizons=[1], origins=["2016-05-31"])
    assert run.forecasts["last"].tolist() == [spot["2016-05-30"]]


@pytest.mark.parametrize(
    ("title", "words"),
    [
        ("Oil price in real terms", "against nominal prices"),
        ("Oil price (constant 2010 dollars)", "against nominal prices"),
        ("Oil price (end of period)", "against averages"),
        ("Oil price (2015 = 100)", "speaks of an index"),
        ("Real-time oil price assumptions", ""),
    ],
)
def test_a_title_that_speaks_of_other_prices_is_a_caution(quarterly, saved, title, words):
    cautions = told(judged(quarterly, saved(f"{title},,\norigin,2016Q1,2016Q2\n2016-01-15,60,61\n")))
    assert words in cautions
    assert ("Its title" in cautions) == bool(words)


@pytest.mark.parametrize(("label", "is_foreign"), [("brent_staff", True), ("wti_staff", False)])
def test_a_label_that_names_another_market_is_a_caution(monthly, saved, label, is_foreign):
    file = saved(f"forecaster,origin,horizon,forecast\n{label},2016-01-31,1,35\n")
    assert ("names brent" in told(judged(monthly, file))) == is_foreign


def test_a_round_counts_from_the_day_on_which_it_closed(quarterly, saved):
    rows = "quarter,value\n2016-02-05,2016-01-15,2016Q2,60\n2016-03-04,2016-02-15,2016Q2,61\n"
    results = judged(quarterly, saved(f"Release,Cut-off date,{rows}"))
    assert list(rows_of(results, "staff").dropna(subset="forecast")["origin"].dt.month) == [1, 2]
    assert "'Prices up to' is typically 20 days earlier" in told(
        judged(quarterly, saved(f"Release,Prices up to,{rows}"))
    )


@pytest.mark.parametrize(
    ("dates", "words"),
    [
        (("2016-01-01", "2017-01-01"), "all start or end years"),
        (("2016-02-29", "2016-11-30"), "all start or end months"),
        (("2016-04-01", "2017-01-01"), ""),
    ],
)
def test_dates_that_stand_for_other_periods_are_a_caution(quarterly, saved, dates, words):
    text = "origin,date,forecast\n2015-12-15,{},55\n2016-09-15,{},55\n".format(*dates)
    cautions = told(judged(quarterly, saved(text)))
    assert words in cautions
    assert ("Its dates" in cautions) == bool(words)


def test_a_horizon_that_was_overwritten_with_rounded_outcomes_is_a_caution():
    month = {"month": {"of": "F1", "average": "month", "horizons": [0, 1, 2]}}
    run = forecast(month, {"futures": contracts(drift=0.5)}, origin_day=15)
    rows = rows_of(run).dropna()
    honest = rows[["origin", "horizon", "forecast"]]
    overwritten = honest.assign(forecast=rows["forecast"].where(rows["horizon"] > 0, rows["actual"].round(1)))
    assert "equal the actual" in told(judged(run, overwritten))
    assert "equal the actual" not in told(judged(run, honest))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_spread_that_is_taken_the_other_way_round_is_a_caution(sign):
    data = {"dataset": "wti", "frequency": "monthly", "end": "2016-12-31"}
    run = forecast({"spread": {"of": {"F1": 1, "F6": -1}}}, data, horizons=[1])
    rows = rows_of(run)[["origin", "horizon", "forecast"]]
    cautions = told(judged(run, rows.assign(forecast=sign * rows["forecast"])))
    assert ("opposite sign" in cautions) == (sign < 0)


def test_a_years_figures_after_its_quarters_are_not_left_out_in_silence(quarterly, saved):
    file = saved(",2016,,,,\norigin,Q1,Q2,Q3,Q4,Year\n2016-01-15,60,61,62,63,61.5\n")
    assert "Left out the figures in the column 'Year'" in told(judged(quarterly, file))


def test_quarters_that_are_named_by_their_last_months_are_a_caution(saved):
    month = {"month": {"of": "F1", "average": "month", "horizons": [2, 5]}}
    run = forecast(month, {"futures": contracts()}, origin_day=15)
    file = saved("origin,Mar-16,Jun-16\n2016-01-15,60,61\n")
    assert "all start or end quarters" in told(judged(run, file))


def test_periods_that_run_down_are_not_taken_for_origins(saved):
    file = saved("Round,2016-01-15,2016-02-15\n2016Q1,60,61\n2016Q2,60,61\n")
    with pytest.raises(InputError, match="its rounds run across"):
        forecast(QUARTER, {"futures": contracts()}, origins=str(file))
