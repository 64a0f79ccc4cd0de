"""How a forecaster's answer is read: by its labels, with what it declines, and with its quantiles."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import Forecast
from backtest.api.frequencies import date_index
from backtest.engine.answers import checked_answer
from backtest.market.reveal import window
from faulty import Average
from studies import bundled, market, study, walk

CURVE = pd.DataFrame({"F1": walk(), "F2": walk(seed=1)})
OFFSETS = np.arange(-3.0, 4.0)


def run(forecaster, **settings):
    return backtest.run(study({"f": forecaster}, **settings), jobs=1, forecasts_only=True)


def cautions(results):
    return [str(notice) for notice in results.description.cautions]


def monthly(forecaster, horizons=(3, 6), targets=("F1",), **settings):
    data = {"data": {"futures": CURVE, "frequency": "monthly"}}
    return run(forecaster, tables=data, targets=list(targets), horizons=list(horizons), size=16, **settings)


@cache
def monthly_market():
    return market(futures=CURVE, frequency="monthly")


def read(answer, targets=("F1",)):
    """The prices that the engine makes of an answer at one origin, for 3 and 6 months ahead."""
    history = window(monthly_market(), 0, 15)
    request = monthly_market().request(15, targets, tuple(int(name[1]) for name in targets), (3, 6))
    return checked_answer({"": answer(history)}, "", history, request).prices.tolist()


def path(history, steps=8, freq="ME"):
    """50 plus the number of months ahead."""
    dates = pd.date_range(history.dates[-1] + 1, periods=steps, freq=freq)
    return pd.Series(50.0 + np.arange(1, steps + 1), dates)


def by_step(history, first):
    return pd.Series(path(history).to_numpy(), range(first, first + 8))


def polars_frame(**columns):
    return pytest.importorskip("polars").DataFrame(columns)


SPELLINGS = {
    "month ends": path,
    "month starts": lambda history: path(history, freq="MS"),
    "newest first": lambda history: path(history).iloc[::-1],
    "periods": lambda history: path(history).to_period("M"),
    "text": lambda history: path(history).rename(lambda day: f"{day:%Y-%m}"),
    "dates": lambda history: path(history).rename(lambda day: day.date()),
    "time zone": lambda history: path(history).tz_localize("Asia/Tokyo"),
    "nullable": lambda history: path(history).astype("Float64"),
    "a column": lambda history: path(history).to_frame("mean"),
    "a row": lambda history: path(history).to_frame("F1").T,
    "a list": lambda history: [path(history)],
    "horizons": lambda history: by_step(history, 1),
    "named horizons": lambda history: by_step(history, 1).rename("h{}".format),
    "bars counted on": lambda history: by_step(history, len(history)),
    "bars without gaps": lambda history: by_step(history, len(history) - 2).iloc[[2, 5]],
    "places in a path": lambda history: by_step(history, 0).iloc[[2, 5]],
    "nixtla": lambda history: path(history).rename_axis("ds").reset_index(name="ETS").assign(unique_id="oil"),
    "polars dates": lambda history: polars_frame(date=path(history).index.date.tolist(), F1=range(51, 59)),
    "polars horizons": lambda history: polars_frame(horizon=[6, 3], price=[56, 53]),
    "polars column": lambda history: polars_frame(price=[53, 56]),
    "a row by origin": lambda history: pd.DataFrame([[56, 53]], history.dates[-1:], [6, 3]),
    "polars series": lambda history: polars_frame(price=[53, 56])["price"],
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_path_is_read_by_its_labels(spelling):
    assert read(SPELLINGS[spelling]) == [[53, 56]]


def long_table(history):
    return pd.concat({"F2": path(history) + 100, "F1": path(history)}, names=["target", "date"])


@pytest.mark.parametrize(
    "answer",
    [
        long_table,
        lambda history: long_table(history).unstack(),
        lambda history: long_table(history).unstack(0),
        lambda history: long_table(history).rename(str.lower, level=0),
        lambda history: pd.DataFrame({"f1": [53, 56], "f2": [153, 156]}),
        lambda history: pd.DataFrame({"F2_pred": [153, 156], "F1_pred": [53, 56]}),
        lambda history: pd.DataFrame([[153, 156], [53, 56]], ["wti.F2", "wti.F1"]),
        lambda history: long_table(history).reset_index(name="price").assign(origin=history.dates[-1]),
        lambda history: pd.DataFrame([[53, 56], [153, 156]], index=[1, 2]),
        lambda history: [path(history), path(history) + 100],
    ],
)
def test_a_table_of_two_targets_is_read_by_both_labels(answer):
    assert read(answer, ("F1", "F2")) == [[53, 56], [153, 156]]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda history: path(history, 2), "and none for"),
        (lambda history: by_step(history, 1)[:2], "figures for 1, 2, and none for the horizons 3, 6"),
        (lambda history: by_step(history, len(history))[:2], "and none for the horizons"),
        (lambda history: history.frame()["F1"].iloc[-2:], "and none for"),
        (lambda history: path(history, 200, "D"), "several figures for one monthly bar"),
        (lambda history: path(history, 2, "QE").to_period("Q"), "longer than monthly bars"),
    ],
)
def test_labels_that_say_otherwise_are_never_read_by_position(answer, cause):
    with pytest.raises(backtest.InputError, match=cause):
        read(answer)


def test_weeks_that_are_dated_on_sundays_are_refused_but_as_periods_they_are_clear():
    assert "weekend" in run(lambda history, request: path(history, freq="W-SUN")).fits["message"][0]
    made = run(lambda history, request: path(history, freq="W-MON").to_period("W-SUN")).forecasts
    assert made["forecast"].tolist() == [51, 54] * 61


def test_the_last_row_of_the_history_holds_for_every_horizon():
    made = monthly(lambda history, request: history.frame().iloc[-1:], targets=("F2", "F1")).forecasts
    assert len(made) and made["forecast"].equals(made["last"])


def test_a_path_that_ends_early_declines_the_later_horizon_with_one_caution():
    results = monthly(lambda history, request: path(history, 4))
    assert set(results.forecasts["forecast"]) == {53} and set(results.fits["status"]) == {"ok"}
    [caution] = set(cautions(results)) - set(cautions(monthly(lambda history, request: path(history))))
    assert "f declined" in caution and "F1 at horizon 6" in caution


class Patchy(backtest.Forecaster):
    __backtest_declines__ = ("it cannot see that far", "Ask for less.")

    def forecast(self, history, request, fit):
        month = history.dates[-1].item().month
        if str(history.dates[-1]) == "2016-01-08":
            raise ValueError("not today")
        return [np.nan if month == 3 else 50, np.nan if month > 6 or month == 3 else 51]


def test_every_forecast_is_accounted_for_and_declines_have_one_caution(tmp_path):
    forecasters = {"random_walk": {}, "f": {"use": Patchy, "size": 25}}
    results = backtest.run(study(forecasters), out=tmp_path)
    months = walk().index[24:].month
    declined = (months > 6).sum() + 2 * (months == 3).sum()
    counts = {line.fate: line.count for line in results.description.accounts if line.what == "forecasts"}
    lacking = {"f has no full window yet": 10, "f failed": 2, "f declined": declined}
    assert counts == {"used": 244 - sum(lacking.values())} | lacking
    for judged in (results, backtest.report(tmp_path)):
        declines, failure = cautions(judged)
        assert f"f declined {declined} of 122 forecasts (spot at horizon 4): it cannot see" in declines
        assert declines.endswith("Ask for less.") and "failed at 1 of 56 origins" in failure


def test_quantiles_in_a_table_are_read_by_date_and_level():
    def banded(history, request):
        columns = {f"q{100 * level:.0f}": path(history) + level for level in request.quantiles[::-1]}
        return Forecast(path(history), pd.DataFrame(columns))

    made = monthly(banded).quantiles
    assert len(made)
    np.testing.assert_allclose(made["value"], 50 + made["horizon"] + made["quantile"])


def banded(change):
    def forecast(history, request):
        prices = np.full((1, 2), history.curve[-1, 0])
        return Forecast(prices, change(prices[..., None] + OFFSETS))

    return forecast


def test_quantiles_that_cross_are_sorted_and_counted_also_when_they_are_reused(tmp_path):
    crossing = study({"f": banded(lambda quantiles: quantiles[..., [0, 2, 1, 3, 4, 5, 6]])})
    for _ in range(2):
        results = backtest.run(crossing, out=tmp_path, forecasts_only=True)
        pd.testing.assert_frame_equal(results.quantiles, run(banded(np.copy)).quantiles)
        assert not cautions(results) and "crossed in 122 forecasts" in results.record["notes"][-1]
    assert results.record["origins_reused"] == 61


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (np.flip, "fall as the level rises"),
        (lambda quantiles: quantiles * np.inf, "infinite"),
        (lambda quantiles: quantiles[..., :3], "of shape"),
        (lambda quantiles: pd.DataFrame(quantiles[0], columns=np.arange(2, 9) / 10), "at 0.2, 0.3"),
    ],
)
def test_bad_quantiles_cost_only_themselves(change, cause):
    results = run(banded(change))
    assert len(results.forecasts) == 122 and results.quantiles.empty
    [caution] = cautions(results)
    assert "its quantiles are left out" in caution and cause in caution


@pytest.mark.parametrize(
    "change", [np.log, np.sqrt, lambda q: 100 * q, lambda q: q / 42, lambda q: q - q.mean()]
)
def test_quantiles_that_are_not_prices_get_a_caution(change):
    [caution] = cautions(run(banded(change)))
    assert "do not look like prices in 122 forecasts" in caution


def mean(history, request, bars=4, unused=0):
    return history.prices(request.targets)[-bars:].mean(axis=0)[:, None]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"use": mean, "engine": {"grid": {"unused": [1, 2]}}}, "grid of f, every value of unused"),
        ({"use": mean, "engine": {"grid": {"bars": [2, 3], "unused": [1, 2]}}}, "every value of unused"),
        ({"use": mean, "engine": {"grid": {"refit_every": [2, 3]}}}, "every value of refit_every"),
        ({"use": mean, "refit_every": 4}, "refit_every has no effect on f"),
        ({"use": mean, "size": 10}, "size has no effect on f"),
        ({"use": mean, "engine": {"grid": {"bars": [2, 3], "unused": [1]}}}, None),
        ({"use": Average, "refit_every": 4, "size": 75}, None),
        ({"use": Average, "window": "rolling", "size": 10}, None),
    ],
)
def test_a_setting_without_effect_gets_one_caution(table, words):
    settings = study({"random_walk": {}, "f": table}, window="expanding", size=70)
    given = cautions(backtest.run(settings, forecasts_only=True))
    assert [words in caution for caution in given] == ([True] if words else [])


def test_a_shared_refit_every_may_pass_by_a_forecaster_without_a_fit():
    assert not cautions(backtest.run(study({"a": Average, "b": mean}, refit_every=2), forecasts_only=True))


@pytest.mark.parametrize(("frequency", "expected"), [("monthly", "ME"), ("weekly", "W-FRI"), ("daily", "C")])
def test_the_frame_has_a_frequency_by_which_statsmodels_finds_the_dates_asked_for(frequency, expected):
    from statsmodels.tsa.ar_model import AutoReg

    def forecast(history, request):
        prices = history.frame()["F1"]
        assert prices.index.freqstr == expected and (prices.index == history.dates).all()
        ahead = AutoReg(prices, 1).fit().forecast(5)
        assert (ahead.index[[0, 4]] == request.dates).all()
        return ahead

    futures = {"path": bundled("wti").loc["2012":"2014", ["F1", "F2"]], "calendar": "nymex-cl"}
    settings = {"targets": ["F1"], "horizons": [1, 5], "size": 30, "first_origin": "2014-11-15"}
    results = run(forecast, tables={"data": {"futures": futures, "frequency": frequency}}, **settings)
    assert set(results.fits["message"]) == {""} and len(results.forecasts) == 2 * len(results.fits)


@pytest.mark.parametrize(("frequency", "step"), [("daily", "B"), ("daily", "D"), ("weekly", "W-FRI")])
@pytest.mark.parametrize("holes", [[], [3, 40, 41]])
def test_the_frequency_steps_from_each_bar_to_the_next_and_then_goes_on(frequency, step, holes):
    days = pd.date_range("2014-12-01", periods=61, freq=step).delete(holes).to_numpy().astype("M8[D]")
    index = date_index(days[:-1], frequency, days[:0])
    assert (index == days[:-1]).all()
    assert [day + index.freq for day in index] == list(pd.DatetimeIndex(days[1:]))


@pytest.mark.parametrize("change", [np.log, lambda prices: prices * 0 + 0.01, lambda prices: prices * 100])
def test_forecasts_that_are_not_prices_get_a_caution(change):
    def mine(history, request):
        return change(history.prices(request.targets)[-1])[:, None]

    results = backtest.run(study({"same": {"use": "random_walk"}, "f": mine}), jobs=1)
    [caution] = [text for text in cautions(results) if "times the price" in text]
    assert "forecasts of f " in caution


@pytest.mark.parametrize("pattern", ["{}m", "{} months", "M+{}", "lead_{}"])
def test_horizons_among_words_are_read(pattern):
    answer = pd.Series({pattern.format(months): 50.0 + months for months in (6, 1, 3)})
    assert read(lambda history: answer) == [[53, 56]]


def test_other_spans_out_of_order_are_not_read_by_position():
    with pytest.raises(backtest.InputError, match="out of order"):
        read(lambda history: pd.Series({"2q": 56.0, "1q": 53.0}))


def test_logs_get_a_caution_without_an_evaluation():
    results = run(lambda history, request: np.log(history.prices(request.targets)[-1])[:, None])
    assert "not logs or changes" in " ".join(cautions(results))


def test_the_verdict_names_a_horizon_that_everyone_declines():
    def nearest(history, request, bars=1):
        return history.prices(request.targets)[-bars][:, None] * np.array([1, np.nan])

    results = backtest.run(study({"last": nearest, "older": {"use": nearest, "bars": 3}}), jobs=1)
    words = " ".join(exhibit.note for exhibit in results.summary)
    assert "4 weeks ahead (no forecast by anyone)" in words


def test_spans_of_time_are_horizons():
    answer = pd.Series([51.0, 53.0, 56.0], pd.to_timedelta([30, 90, 180], "D"))
    assert read(lambda history: answer) == [[53, 56]]


def test_a_list_of_series_is_read_by_their_names():
    answer = [pd.Series([63.0, 66.0], name="F2"), pd.Series([53.0, 56.0], name="F1")]
    assert read(lambda history: answer, ("F1", "F2")) == [[53, 56], [63, 66]]


def test_statistics_are_not_horizons():
    with pytest.raises(backtest.InputError, match="not horizons"):
        read(lambda history: pd.DataFrame({"mean": [53.0], "upper": [60.0]}))


@pytest.mark.parametrize("pattern", ["mine-q-{}", "quantile_0.{}"])
def test_quantiles_at_other_levels_are_not_taken_for_ours(pattern):
    bands = pd.DataFrame([60 + OFFSETS] * 2, columns=[pattern.format(level) for level in range(20, 90, 10)])
    results = run(lambda history, request: Forecast([[60.0, 60.0]], bands))
    assert results.quantiles.empty
    assert "quantiles at 0.2" in " ".join(cautions(results))


def test_months_by_name_are_periods():
    assert read(lambda history: path(history).rename(lambda date: f"{date:%b %Y}")) == [[53, 56]]


def test_bands_around_a_point_forecast_keep_their_levels():
    columns = ["A-lo-95", "A-lo-80", "A-lo-50", "A", "A-hi-50", "A-hi-80", "A-hi-95"]
    bands = pd.DataFrame([60 + OFFSETS] * 2, columns=columns)
    assert "quantiles at 0.025" in " ".join(
        cautions(run(lambda history, request: Forecast([[60, 60]], bands)))
    )


def test_dates_as_local_text_are_not_read_by_position():
    with pytest.raises(backtest.InputError, match="dates as text"):
        read(lambda history: path(history, 2).rename(lambda date: f"{date:%m/%d/%Y}"))
