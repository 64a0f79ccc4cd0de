"""Forecasts as other tools give them. Each file copies a run's forecasts, so the right answer is known."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import backtest
from backtest import InputError
from studies import QUICK, study
from worlds import contracts, forecast, rows_of

SLOT = ["target", "origin", "horizon"]
METRICS = ["coverage", "pinball", "interval_score"]


@pytest.fixture(scope="module")
def lean():
    """A way of judging with only the metrics of intervals."""
    whole = backtest.run(study({"random_walk": {}})).description
    return {"skip": [*QUICK["skip"], *whole.tests, *(set(whole.metrics) - set(METRICS))]}


@pytest.fixture(scope="module")
def judge(lean):
    def call(*sources, reading=None, out=None, **evaluation):
        return backtest.report(
            *sources, study={"evaluation": lean | evaluation}, reading=reading, out=out, jobs=1
        )

    return call


def on_bars(frequency, targets=("F1",), **data):
    data = {"futures": contracts(drift=0.5), "frequency": frequency} | data
    return forecast(dict.fromkeys(targets), data, horizons=[1, 2], size=4)


@pytest.fixture(scope="module")
def monthly():
    return on_bars("monthly", title="WTI crude oil")


@pytest.fixture(scope="module")
def weekly():
    return on_bars("weekly")


def copied(run, target=None):
    return rows_of(run, target=target).dropna(subset="actual").reset_index(drop=True)


def plain(run):
    return copied(run)[["origin", "date", "forecast"]].assign(forecaster="mine")


def nixtla(run, target=None, name="oil", label=lambda days: days):
    rows = copied(run, target)
    columns = {"ds": label(rows["date"]), "cutoff": label(rows["origin"]), "y": rows["actual"].astype("f4")}
    return pd.DataFrame({"unique_id": name} | columns | {"A": rows["forecast"], "B": rows["last"]})


def assert_copies(results, label, rows):
    columns = [*SLOT, "date", "forecast", "actual"]
    judged = rows_of(results, label)[columns].sort_values(SLOT, ignore_index=True)
    pd.testing.assert_frame_equal(judged, rows[columns].sort_values(SLOT, ignore_index=True))


def cautions(results):
    """Of the files and how they were read."""
    texts = [str(notice) for notice in results.description.cautions]
    return " ".join(text for text in texts if text.startswith(("Reading", "The setting")))


def notes(results):
    return " ".join(map(str, results.description.notes))


def fates(results, what, source="source 2"):
    lines = results.description.accounts
    return {line.fate: line.count for line in lines if (line.source, line.what) == (source, what)}


def month_starts(days):
    return days.dt.to_period("M").dt.start_time


def days_later(count):
    return lambda days: days + pd.Timedelta(days=count)


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame,
        lambda frame: frame.set_index("unique_id"),
        lambda frame: frame.assign(unique_id=0).reset_index(),
        lambda frame: frame.assign(
            unique_id="f1", ds=month_starts(frame["ds"]), cutoff=month_starts(frame["cutoff"])
        ),
        pa.Table.from_pandas,
    ],
    ids=["as it is", "id as index", "numbered", "month starts", "arrow"],
)
def test_a_cross_validation_frame_is_read_as_it_comes(judge, monthly, form):
    results = judge(monthly, form(nixtla(monthly)))
    assert_copies(results, "A", copied(monthly))
    assert_copies(results, "B", copied(monthly).assign(forecast=lambda rows: rows["last"]))
    assert not cautions(results)


@pytest.mark.parametrize("shift", [2, 1, -4, -5], ids=["Sunday after", "Saturday", "Monday", "Sunday before"])
def test_actuals_show_which_week_a_label_means(judge, weekly, shift):
    results = judge(weekly, nixtla(weekly, label=days_later(shift)))
    assert_copies(results, "A", copied(weekly))
    assert not cautions(results)


@pytest.mark.parametrize("aim", ["date", "horizon"])
def test_weeks_on_weekends_without_actuals_are_refused(judge, weekly, aim):
    rows = copied(weekly)
    rows[["origin", "date"]] += pd.Timedelta(days=2)
    with pytest.raises(InputError, match="weekend"):
        judge(weekly, rows[["origin", aim, "forecast"]])


def test_a_cutoff_at_a_months_start_never_meets_an_origin_within_that_month(judge):
    month = {"of": "F1", "average": "month", "horizons": [0, 1]}
    run = forecast({"month": month}, {"futures": contracts(drift=0.5)}, origin_day=15)
    rows = copied(run).query("horizon == 0")
    starts = month_starts(rows["date"])
    frame = pd.DataFrame(
        {"ds": starts, "cutoff": starts - pd.DateOffset(months=1), "y": rows["actual"], "A": 55.0}
    )
    results = judge(run, frame)
    assert_copies(results, "A", rows.assign(forecast=55.0))
    assert "[backtest] origins" in cautions(results)


def test_a_run_on_the_days_of_the_rounds_mends_the_wait(judge, tmp_path):
    path = tmp_path / "staff.csv"
    path.write_text("round,2016Q2,2016Q3\n2016-01-05,55,56\n2016-02-09,55,56\n2016-03-08,55,56\n")
    quarter = {"quarter": {"of": "F1", "average": "quarter", "horizons": [1, 2]}}
    data = {"futures": contracts(drift=0.5)}
    assert "[backtest] origins" in cautions(judge(forecast(quarter, data, origin_day=15), path))
    results = judge(forecast(quarter, data, origins=str(path)), path)
    assert rows_of(results, "staff")["origin"].dt.day.tolist() == [5, 5, 9, 9, 8, 8] and not cautions(results)


def test_ids_and_actuals_find_the_targets(judge):
    run = on_bars("monthly", targets=("F1", "F3"))
    both = pd.concat([nixtla(run, target, target) for target in ("F1", "F3")])
    assert_copies(judge(run, both), "A", copied(run))
    assert_copies(judge(run, nixtla(run, "F3")), "A", copied(run, "F3"))
    with pytest.raises(InputError, match="no target in common: F2"):
        judge(run, nixtla(run, "F3", "F2"))


def test_the_bands_of_a_model_that_failed_are_not_given_to_another(judge, monthly):
    results = judge(monthly, nixtla(monthly).assign(**{"B": np.nan, "B-lo-80": 1.0, "B-hi-80": 2.0}))
    assert results.quantiles["value"].min() > 2 and "without a point" in cautions(results)


def test_a_backtest_of_other_prices_is_refused(judge, monthly):
    with pytest.raises(InputError, match="'y' is not the run's actual"):
        judge(monthly, nixtla(monthly).assign(y=lambda frame: np.log(frame["y"])))


def test_a_backtest_stands_alone(judge, weekly):
    assert_copies(
        judge(nixtla(weekly, name="F1")), "A", copied(weekly).assign(actual=nixtla(weekly)["y"].astype(float))
    )


def test_days_are_not_judged_as_their_weeks(judge, weekly):
    rows = plain(weekly)
    early = rows.assign(date=rows["date"] - pd.Timedelta(days=3))
    assert "at the end of their week" in cautions(judge(weekly, early))
    with pytest.raises(InputError, match="does not tell apart"):
        judge(weekly, pd.concat([early, rows]))


@pytest.mark.parametrize("column", ["market", "Commodity", "region", "unique_id", "crude"])
def test_rows_of_another_market_are_left_out_and_named(judge, monthly, column):
    rows = plain(monthly).assign(**{column: "WTI"})
    rows.loc[20:, [column, "forecast"]] = "Brent", 500.0
    results = judge(monthly, rows)
    assert_copies(results, "mine", copied(monthly)[:20])
    assert f"{column!r} names Brent" in cautions(results)
    assert fates(results, "rows") == {"used": 20, "of another market or series": len(rows) - 20}


def test_a_market_that_cannot_be_told_is_refused(judge, monthly, weekly):
    for column, name in (("market", "Dubai"), ("series", "Brent")):
        with pytest.raises(InputError, match=f"{column!r} names {name}"):
            judge(monthly, plain(monthly).assign(**{column: name}))
    mixed = plain(weekly).assign(market=lambda rows: np.where(rows.index < 20, "a", "b"))
    with pytest.raises(InputError, match="--where market=a"):
        judge(weekly, mixed)
    chosen = judge(weekly, mixed, reading={"where": {"market": "a"}})
    assert_copies(chosen, "mine", copied(weekly)[:20])
    assert not cautions(chosen)


def test_markets_of_a_study_are_found_and_strangers_left_out(judge):
    markets = {name: {"futures": contracts(seed, drift=0.5)} for seed, name in enumerate(("wti", "gas"))}
    run = forecast({"F1": None}, {"markets": markets, "frequency": "monthly"}, horizons=[1], size=4)
    rows = copied(run)
    file = rows[["origin", "horizon", "forecast"]].assign(
        market=rows["target"].str[:3].str.upper(), target="F1"
    )
    results = judge(run, pd.concat([file, file[:5].assign(market="corn")]).assign(forecaster="mine"))
    assert_copies(results, "mine", rows)
    assert "names corn" in cautions(results)
    assert_copies(judge(run, pd.concat([nixtla(run, f"{name}.F1", name) for name in markets])), "A", rows)


@pytest.mark.parametrize("column", ["scenario", "unit", "Currency"])
def test_a_column_that_tells_rows_apart_is_refused(judge, monthly, column):
    rows = plain(monthly)
    with pytest.raises(InputError, match=f"{column!r} tells rows apart"):
        judge(monthly, rows.assign(**{column: np.where(rows.index < 20, "a", "b")}))


def test_columns_and_settings_without_a_use_are_cautions(judge, monthly):
    rows = plain(monthly)
    results = judge(
        monthly, rows.assign(second=1.5, desk=np.where(rows.index < 20, "a", "b"), comment="fine")
    )
    assert (
        "'second'" in cautions(results)
        and "'desk'" in cautions(results)
        and "comment" not in cautions(results)
    )
    assert fates(results, "columns") == {"used": 4, "figures of unknown meaning": 1, "remarks": 2}
    idle = cautions(judge(monthly, rows, reading={"sheet": "a", "column": "forecast"}))
    assert "`sheet` had no effect" in idle and "`column` had no effect" in idle
    assert "`decimal` had no effect" in cautions(judge(monthly, reading={"decimal": ","}))


def test_another_currency_is_a_caution(judge):
    run = on_bars("monthly", unit="dollars a barrel")
    assert not cautions(judge(run, plain(run).assign(unit="USD/bbl")))
    assert "judged as if in dollars" in cautions(judge(run, plain(run).assign(currency="EUR")))


def banded(run, **offsets):
    rows = plain(run)
    return rows.assign(**{name: rows["forecast"] + offset for name, offset in offsets.items()})


def scores(results, metric, label="mine"):
    rows = results.metrics.query("metric == @metric and forecaster == @label and horizon == 1")
    return rows.dropna(subset="value").set_index("level")["value"].to_dict()


@pytest.mark.parametrize(
    ("low", "high", "level"), [("mine-lo-80", "mine-hi-80", 0.8), ("2.5%", "97.5%", 0.95)]
)
def test_a_files_bands_are_judged_at_their_own_levels_also_when_opened_again(
    judge, weekly, tmp_path, low, high, level
):
    errors = copied(weekly).query("horizon == 1").eval("actual - forecast")
    tail = round((1 - level) / 2, 9)
    first = judge(weekly, banded(weekly, **{low: -1, high: 0.5}), out=tmp_path)
    for results in (first, judge(tmp_path)):
        assert scores(results, "coverage") == {level: pytest.approx(errors.between(-1, 0.5).mean())}
        pinball = np.maximum(tail * (errors + 1), (tail - 1) * (errors + 1)).mean()
        assert scores(results, "pinball")[tail] == pytest.approx(pinball)
        assert set(results.quantiles.query("forecaster == 'mine'")["quantile"]) == {tail, 1 - tail}
        assert f"coverage of the {level:.0%} band" in notes(results) and not cautions(results)


def test_gaps_in_a_files_bands_are_never_filled(judge, weekly, tmp_path):
    rows = banded(weekly, q10=-1, q90=1)
    rows.loc[50:, ["q10", "q90"]] = np.nan
    for results in (judge(weekly, rows, out=tmp_path), judge(tmp_path)):
        assert (results.quantiles["forecaster"] == "mine").sum() == 100
    unknown = judge(weekly, banded(weekly, lower=-1, upper=1))
    assert "mine" not in set(unknown.quantiles["forecaster"]) and "Nothing shows the coverage" in cautions(
        unknown
    )


def test_each_model_keeps_its_own_bands(judge, weekly):
    frame = nixtla(weekly).assign(
        **{"A-lo-80": lambda t: t["A"] - 1, "A-hi-80": lambda t: t["A"] + 1, "D-median": 50.0, "D-q-75": 60.0}
    )
    results = judge(weekly, frame)
    levels = results.quantiles.groupby("forecaster")["quantile"].agg(set)
    assert levels["A"] == {0.1, 0.9} and levels["D"] == {0.5, 0.75} and len(levels["B"]) == 7
    assert set(rows_of(results, "D")["forecast"]) == {50}
    with pytest.raises(InputError, match="whose quantile"):
        judge(weekly, nixtla(weekly).assign(q10=1.0))


@pytest.mark.parametrize("shape", ["point row", "point column", "coverage column"])
def test_a_column_of_levels_reads_as_columns_of_quantiles(judge, monthly, shape):
    wide = banded(monthly, q10=-1, q90=2)
    keys = ["forecaster", "origin", "date"]
    if shape == "point row":
        long = wide.rename(columns={"forecast": "mean", "q10": 0.1, "q90": 0.9}).melt(
            keys, var_name="quantile"
        )
    elif shape == "point column":
        long = wide.rename(columns={"q10": 10, "q90": 90}).melt([*keys, "forecast"], var_name="percentile")
    else:
        long = wide.rename(columns={"q10": "lower", "q90": "upper"}).assign(level=80)
    results = judge(monthly, long)
    pd.testing.assert_frame_equal(results.quantiles, judge(monthly, wide).quantiles)
    assert_copies(results, "mine", copied(monthly))
    assert not cautions(results) and fates(results, "rows") == {"used": len(long)}


def test_quantiles_that_cross_are_sorted_and_counted(judge, monthly):
    rows = banded(monthly, q10=-1, q50=0, q90=1)
    rows.loc[:2, "q50"] += 1.25
    results = judge(monthly, rows)
    assert_copies(results, "mine", copied(monthly))
    first = results.quantiles.query("forecaster == 'mine'")["value"][:3] - rows["forecast"][0]
    assert first.tolist() == pytest.approx([-1, 1, 1.25])
    assert "quantiles of 3 forecasts" in notes(results) and not cautions(results)
    assert "widely" in cautions(judge(monthly, banded(monthly, q10=9, q90=-9)))


def test_origins_that_a_spreadsheet_may_have_moved_get_a_caution(judge, weekly):
    origins = pd.date_range("2016-01-01", periods=3, freq="3MS")
    rows = pd.DataFrame({"origin": origins, "horizon": 1, "forecast": 55.0})
    assert "look ahead" in cautions(judge(weekly, rows))


TARGETS = {
    "F1": None,
    "month": {"of": "F1", "average": "month", "horizons": [0, 1]},
    "quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1]},
    "year": {"of": "F1", "average": "year", "horizons": [0]},
}


@pytest.fixture(scope="module")
def record():
    """What was published from an early run; and a later run, on revised prices and with a new holiday."""
    quotes = contracts(drift=0.5)
    early = forecast(
        TARGETS, {"futures": quotes[quotes["date"] <= "2016-03-15"]}, origin_day=15, horizons=[5]
    )
    revised = quotes[quotes["date"] != "2016-03-17"].assign(settle=lambda rows: rows["settle"] + 0.3)
    later = forecast(TARGETS, {"futures": revised}, origin_day=15, horizons=[5])
    rows = rows_of(early).drop(columns=["actual", "last"]).assign(forecaster="published")
    spellings = {"F1": "D", "month": "M", "quarter": "Q", "year": "Y"}
    rows.insert(
        4, "period", [str(day.to_period(spellings[name])) for name, day in zip(rows["target"], rows["date"])]
    )
    for level in (5, 10, 25, 50, 75, 90, 95):
        rows[f"q{level}"] = rows["forecast"] + (level - 50) / 10
    return later, rows.assign(published=rows["origin"].dt.strftime("%FT17:30:00+00:00"), live=True)


def as_excel_saves(rows):
    months = pd.to_datetime(rows["period"].where(rows["target"] == "month"), format="%Y-%m")
    return rows.assign(period=months.dt.strftime("%b-%y").fillna(rows["period"]), live="TRUE")


@pytest.mark.parametrize("saved", ["plain", "Excel's text", "workbook"])
def test_a_published_record_reads_without_a_caution(judge, record, tmp_path, saved):
    later, rows = record
    path = tmp_path / ("published.xlsx" if saved == "workbook" else "published.csv")
    if saved == "plain":
        rows.to_csv(path, index=False)
    elif saved == "workbook":
        periods = [
            text if "Q" in text else int(text) if text.isdigit() else pd.Timestamp(text)
            for text in rows["period"]
        ]
        rows.assign(period=periods).to_excel(path, index=False)
    else:
        as_excel_saves(rows).to_csv(path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    results = judge(later, path)
    assert_copies(
        results, "published", rows[[*SLOT, "forecast"]].merge(rows_of(later).drop(columns="forecast"))
    )
    assert not cautions(results) and "10 were truly live" in notes(results)
    assert fates(results, "columns", path.name) == {"used": 16}
    assert fates(results, "rows", path.name) == {"used": len(rows)}


def test_rounds_that_were_not_live_are_a_caution(judge, record):
    later, rows = record
    late = rows.assign(live=rows["origin"] >= "2015-08-01")
    assert "8 were truly live, and 2 were published after later prices" in cautions(judge(later, late))
    assert not cautions(judge(later, late, reading={"where": {"live": "true"}}))


def test_choosing_the_live_rounds_leaves_a_file_beside_the_record_whole(judge, record):
    later, rows = record
    late = rows.assign(live=rows["origin"] >= "2015-08-01")
    staff = rows[["target", "origin", "period", "forecast"]].assign(forecaster="staff")
    results = judge(later, late, staff, reading={"where": {"live": "true"}})
    rounds = results.forecasts.groupby("forecaster")["origin"].nunique()
    assert rounds[["published", "staff"]].tolist() == [8, 10]


@pytest.mark.parametrize(("days", "live"), [(45, 10), (46, 8)])
def test_a_round_that_is_published_long_after_its_prices_is_not_truly_live(judge, record, days, live):
    later, rows = record
    delays = pd.to_timedelta(np.where(rows["origin"] < "2015-08-01", days, 0), unit="D")
    results = judge(later, rows.assign(published=rows["origin"] + delays))
    assert f"Of its 10 rounds, {live} were truly live" in notes(results)
    assert ("2 rounds marked as live" in notes(results)) == (live == 8)
    assert ("The other 2 came out over 45 days late" in notes(results)) == (live == 8)


def spoilt(rows, random):
    """The file with some faults; the rows that should still be judged; and words that must be said."""
    file = rows[["origin", "date", "forecast"]].assign(forecaster="mine")
    kept = rows
    words = []
    extra = []
    if random.random() < 0.5:
        holes = random.random(len(file)) < 0.1
        file.loc[holes, "forecast"] = np.nan
        kept = kept[~holes]
    if random.random() < 0.5:
        file["market"] = "wti"
        extra.append(file.dropna().sample(5, random_state=random).assign(market="brent", forecast=500.0))
        words.append("brent")
    if random.random() < 0.5:
        extra.append(file.dropna().sample(3, random_state=random))
    if random.random() < 0.5:
        extra.append(
            file.dropna()[:1].assign(origin=pd.Timestamp("2014-01-31"), date=pd.Timestamp("2014-02-28"))
        )
        words.append("loses 1 round: 2014-01-31")
    file = pd.concat([file, *extra]).sample(frac=1, random_state=random)
    if random.random() < 0.5:
        file["stocks"] = random.random(len(file))
        words.append("'stocks'")
    relabel = random.integers(3)
    for column in ("origin", "date"):
        if relabel == 1:
            file[column] = file[column].map(pd.offsets.BMonthEnd().rollback)
        if relabel == 2:
            file[column] = file[column].dt.strftime("%d %B %Y")
    return file[random.permutation(file.columns)], kept, words


@pytest.mark.parametrize("seed", range(10))
def test_a_spoilt_file_gives_the_clean_answer_and_balanced_accounts(judge, monthly, tmp_path, seed):
    file, kept, words = spoilt(copied(monthly), np.random.default_rng(seed))
    file.to_csv(tmp_path / "file.csv", index=False)
    results = judge(monthly, tmp_path / "file.csv")
    assert_copies(results, "mine", kept)
    assert all(word in cautions(results) for word in words) and bool(cautions(results)) == bool(words)
    rows = fates(results, "rows", "file.csv")
    assert sum(rows.values()) == len(file) and rows["used"] == len(kept)
    assert sum(fates(results, "columns", "file.csv").values()) == file.shape[1]
    assert fates(results, "forecasts", "file.csv")["used"] == len(kept)


@pytest.mark.parametrize("features", [["month"], ["year"], ["year", "quarter"]])
def test_calendar_features_beside_ds_do_not_date_a_backtest(judge, weekly, features):
    frame = nixtla(weekly)
    frame = frame.assign(**{name: getattr(frame["ds"].dt, name) for name in features})
    assert_copies(judge(weekly, frame), "A", copied(weekly))


def test_a_currency_in_a_title_counts_too(judge, tmp_path):
    run = on_bars("monthly", unit="dollars a barrel")
    for title in ("USD per barrel", "EUR per barrel"):
        (tmp_path / "f.csv").write_text(f"Staff forecast in {title}\n{plain(run).to_csv(index=False)}")
        assert ("judged as if in dollars" in cautions(judge(run, tmp_path / "f.csv"))) == ("EUR" in title)
