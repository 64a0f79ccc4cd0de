"""The record of published rounds."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.outlooks.published import publish_round
from manuals import follow_page, named_block
from studies import QUICK, ROOT, bundled

CURVE = bundled("wti").loc["2010":"2016", "F1":"F18"]
PAGE = ROOT / "docs" / "how-to" / "round.md"


def study(curve=CURVE, weight=0.7):
    return {
        "data": {"futures": {"path": curve.loc["2014":], "calendar": "nymex-cl"}},
        "backtest": {
            "targets": ["month", "F2"],
            "horizons": [21],
            "origin_day": 15,
            "first_origin": "2015-01-01",
        },
        "targets": {"month": {"of": "F1", "average": "month", "horizons": [0, 1, 2]}},
        "forecasters": {"futures": {}, "random_walk": {}},
        "combinations": {
            "house": {"use": "weighted", "weights": {"futures": weight, "random_walk": 1 - weight}}
        },
        "outlook": {"forecaster": "house"},
        "evaluation": QUICK,
    }


@pytest.fixture
def record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "published.csv"


def publish(day, **settings):
    return backtest.outlook(study(CURVE.loc[:day], **settings), publish=True)


def test_a_round_is_published_once_and_never_changed(record):
    first = publish("2016-01-15")
    content = record.read_bytes()
    rows = pd.read_csv(record)
    assert (rows["forecaster"] == "published").all() and rows["live"].all() and first.revisions.empty
    np.testing.assert_allclose(
        rows["forecast"], first.forecasts.query("forecaster == 'house'")["forecast"], rtol=1e-15
    )

    assert "already" in publish("2016-01-15").publication
    with pytest.raises(backtest.InputError, match=r"different round of .* 2016-01-15"):
        publish("2016-01-15", weight=0.5)
    assert record.read_bytes() == content

    second = publish("2016-02-16")
    assert record.read_bytes().startswith(content) and len(pd.read_csv(record)) == 8
    assert second.revisions["period"].tolist() == ["2016-02", "2016-03"]
    changes = pd.read_csv(record).query("target == 'month'").groupby("period")["forecast"].diff().dropna()
    np.testing.assert_allclose(second.revisions["change"], changes)
    assert backtest.outlook(study(), as_of="2016-02-16").revisions.equals(second.revisions)


def test_a_round_made_with_hindsight_is_marked(record):
    backtest.outlook(study(CURVE.loc[:"2016-01-15"]), as_of="2016-01-17", publish=True)
    backtest.outlook(study(), as_of="2016-02-16", publish=True)
    cut = study()
    cut["data"]["end"] = "2016-03-15"
    backtest.outlook(cut, publish=True)
    assert pd.read_csv(record).groupby("origin")["live"].all().tolist() == [True, False, False]
    cautions = backtest.report(backtest.run(study()), record).description.cautions
    assert any(
        "3 rounds, 0 were truly live, and 2 were published after" in str(caution) for caution in cautions
    )


def saved_by_a_spreadsheet(path, separator, decimal, days, months, encoding):
    rows = pd.read_csv(path, parse_dates=["origin", "date", "published"], dtype={"period": str})
    rows["period"] = [
        pd.Timestamp(text).strftime(months if len(text) == 7 else days) for text in rows["period"]
    ]
    rows["live"] = "TRUE"
    rows["remark"] = "séance"
    text = rows.to_csv(
        index=False,
        sep=separator,
        decimal=decimal,
        date_format=days,
        float_format="%.10g",
        lineterminator="\r\n",
    )
    path.write_bytes(text.rstrip().encode(encoding))


@pytest.mark.parametrize(
    "form",
    [
        (",", ".", "%m/%d/%Y", "%b-%y", "utf-8-sig"),
        (",", ".", "%d/%m/%Y", "%d/%m/%Y", "cp1252"),
        (";", ",", "%d.%m.%Y", "%b %y", "cp1252"),
        ("\t", ".", "%Y-%m-%d", "%Y-%m", "utf-16"),
    ],
)
def test_a_record_that_a_spreadsheet_saved_again_still_works(record, form):
    publish("2016-01-05")
    clean = backtest.outlook(study(), as_of="2016-02-03").revisions
    saved_by_a_spreadsheet(record, *form)
    content = record.read_bytes()
    assert "already" in publish("2016-01-05").publication

    pd.testing.assert_frame_equal(publish("2016-02-03").revisions, clean, rtol=1e-7)
    assert record.read_bytes().startswith(content) and "already" in publish("2016-02-03").publication
    tables = study()
    tables["backtest"] = {"targets": ["month", "F2"], "horizons": [21], "origins": str(record)}
    rows = backtest.report(backtest.run(tables), record).forecasts.set_index("forecaster")
    np.testing.assert_allclose(rows.loc["published", "forecast"], rows.loc["house", "forecast"], rtol=1e-8)


def test_another_file_of_that_name_is_left_alone(record):
    record.write_text("origin,period,forecast\n2015-01-15,2015-03,50\n")
    with pytest.raises(backtest.InputError, match="not a record of rounds"):
        publish("2016-01-15")
    assert record.read_text() == "origin,period,forecast\n2015-01-15,2015-03,50\n"


def test_a_failed_write_loses_nothing(record, monkeypatch):
    publish("2016-01-15")
    content = record.read_bytes()

    def locked(source, target):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(backtest.InputError, match="open in a spreadsheet"):
        publish("2016-02-16")
    assert record.read_bytes() == content


def test_rounds_that_are_published_at_once_are_all_kept(record):
    rows = backtest.outlook(study()).forecasts.query("forecaster == 'house' and horizon == 2")
    rounds = [rows.assign(origin=rows["origin"] - pd.Timedelta(days=days)) for days in range(4)]
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda rows: publish_round(record, rows, rows["horizon"] > 0), rounds))
    assert pd.read_csv(record)["origin"].nunique() == 4


def test_the_how_to_over_twelve_rounds_with_a_revised_price(cli):
    Path("house.toml").write_text(named_block(PAGE, "house.toml"))
    days = [CURVE.loc[f"2015-{month}-12" :].index[0] for month in range(1, 13)]
    curve = CURVE.copy()
    for day in days[:-1]:
        if day.month == 7:
            before = Path("published.csv").read_bytes()
            curve.loc["2015-02-02", "F1"] += 3.05
        curve.loc[:day].to_csv("curve.csv")
        assert cli("outlook", "house.toml", "--publish").status == 0
    curve.loc[: days[-1]].to_csv("curve.csv")
    staff = {"origin": days, "period": [str(day.to_period("Q") + 1) for day in days], "forecast": 55.0}
    pd.DataFrame(staff).to_csv("staff.csv", index=False)

    results = follow_page(PAGE, cli)["results"]
    assert Path("published.csv").read_bytes().startswith(before)
    assert {"published", "staff", "house"} <= set(results.league().index)
    rows = results.forecasts.set_index(["forecaster", "origin", "horizon"]).sort_index()
    assert rows.loc["published"].index.unique("origin").tolist() == days
    assert rows.loc[("published", days[0], 0), "actual"] == pytest.approx(
        curve.loc["2015-01":"2015-03", "F1"].mean()
    )
    # The revised day was known only to the rounds of February and March, as one of the quarter's 61.
    gaps = (rows.loc["house", "forecast"] - rows.loc["published", "forecast"]).round(9)
    assert gaps[gaps != 0].to_dict() == {(days[1], 0): 0.05, (days[2], 0): 0.05}
    # Each round had the file's newest prices, but those of 2015 are published only now.
    notes = " ".join(results.record["notes"])
    assert "0 were truly live" in notes and "12 rounds marked as live" in notes


def test_a_study_may_take_its_origins_from_a_record_that_is_not_there_yet(record):
    tables = study()
    tables["backtest"] = {"targets": ["month"], "origins": "published.csv"}
    for day in ("2016-01-12", "2016-02-09"):
        made = backtest.outlook(tables, as_of=day, publish=True)
    assert pd.read_csv(record)["origin"].unique().tolist() == ["2016-01-12", "2016-02-09"]
    assert len(made.revisions) == 2 and not made.description.cautions


def test_a_record_from_unfinished_bars_is_not_judged_in_silence(record):
    tables = study()
    tables["data"]["frequency"] = "monthly"
    tables["backtest"] = {"targets": ["F2"], "horizons": [1], "first_origin": "2015-01-01"}
    backtest.outlook(tables, as_of="2016-01-11", publish=True)
    assert "from the round of 11 January 2016" in backtest.outlook(tables, as_of="2016-02-10")._repr_html_()
    cautions = backtest.report(backtest.run(tables), record).description.cautions
    assert any("up to 20 days older than the origin" in str(caution) for caution in cautions)


def test_a_record_under_another_label_is_still_the_record(record):
    publish("2016-01-15")
    pd.read_csv(record).assign(forecaster="Bank").to_csv(record, index=False)
    with pytest.raises(backtest.InputError, match="different round"):
        publish("2016-01-15", weight=0.5)


@pytest.mark.parametrize(("factor", "is_other"), [(1.05, True), (1.001, False)])
def test_a_record_of_other_prices_gets_a_caution(record, factor, is_other):
    publish("2016-01-15")
    outlook = backtest.outlook(study(factor * CURVE), as_of="2016-02-16")
    cautions = " ".join(map(str, outlook.description.cautions))
    assert (f"month started from {CURVE.loc['2016-01-15', 'F1']} on 2016-01-15" in cautions) == is_other
    assert bool(cautions) == is_other
    run = backtest.run(study(factor * CURVE), forecasts_only=True)
    cautions = " ".join(map(str, backtest.report(run, record).description.cautions))
    assert ("started from other prices than the run's" in cautions) == is_other


def test_a_round_from_a_partial_curve_gets_a_caution(record):
    curve = CURVE.copy()
    curve.loc["2016-02-16", "F3":"F9"] = np.nan
    [caution] = backtest.outlook(study(curve), as_of="2016-02-16").description.cautions
    assert "lacks 7 of the 18 contracts" in caution.cause
