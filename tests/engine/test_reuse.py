import pandas as pd
import pytest

import backtest
from faulty import Average
from studies import bundled, study, walk


@pytest.fixture
def counts(tmp_path):
    """Runs into one folder, checks against a run from nothing, and returns (computed, reused)."""

    def run(settings, fresh=False):
        results = backtest.run(settings, out=tmp_path, fresh=fresh, forecasts_only=True)
        scratch = backtest.run(settings, forecasts_only=True)
        for table in ("forecasts", "quantiles", "parameters"):
            pd.testing.assert_frame_equal(getattr(results, table), getattr(scratch, table), check_exact=True)
        return results.record["origins_computed"], results.record["origins_reused"]

    assert run(study({"a": Average()})) == (61, 0)
    return run


def test_running_again_costs_nothing_unless_fresh(counts):
    assert counts(study({"renamed": Average()})) == (0, 61)
    assert counts(study({"a": Average()}), fresh=True) == (61, 0)


def test_a_new_forecaster_or_option_costs_only_itself(counts):
    assert counts(study({"a": Average(), "b": Average(weight=0.2)})) == (61, 61)


def test_a_new_bar_costs_only_the_last_block(counts):
    assert counts(study({"a": Average()}, walk(81))) == (6, 56)


def test_a_revised_price_costs_the_blocks_that_saw_it(counts):
    prices = walk()
    prices.iloc[10] += 0.01  # in the windows of the origins up to bar 29
    assert counts(study({"a": Average()}, prices)) == (16, 45)


@pytest.mark.parametrize("change", [{"horizons": [1, 5]}, {"window": "expanding"}, {"refit_every": 2}])
def test_another_plan_costs_everything(counts, change):
    assert counts(study({"a": Average()}, **change)) == (61, 0)


def test_other_libraries_cost_everything(counts, monkeypatch):
    monkeypatch.setattr("backtest.engine.execute.versions", lambda: {"numpy": "99"})
    assert counts(study({"a": Average()})) == (61, 0)


def test_a_revised_expiry_costs_the_blocks_that_look_that_far(counts):
    curve = bundled("wti").loc["2010-01":"2010-06", ["F1", "F2"]]
    table = pd.DataFrame(
        {"expiry": pd.date_range("2009-12-01", "2011-12-01", freq="MS") + pd.Timedelta(days=19)}
    )

    def on(expiries):
        return study(
            {"futures": {}},
            None,
            {"data": {"futures": {"path": curve, "expiries": expiries}}},
            targets=["F1"],
        )

    total, _ = counts(on(table))
    table.loc[7, "expiry"] += pd.Timedelta(days=1)
    assert 0 < counts(on(table))[0] < total


def test_a_damaged_block_is_computed_again(counts, tmp_path):
    cut, flipped, swapped, other, *_ = sorted(
        (tmp_path / "blocks").iterdir(), key=lambda file: -file.stat().st_size
    )
    cut.write_bytes(cut.read_bytes()[:200])
    content = bytearray(flipped.read_bytes())
    content[230] ^= 1  # a bit of a price
    flipped.write_bytes(content)
    swapped.write_bytes(other.read_bytes())
    assert counts(study({"a": Average()})) == (24, 37)


def test_stale_blocks_go_and_other_files_stay(counts, tmp_path):
    (tmp_path / "blocks" / "notes.npz").touch()
    counts(study({"a": Average(weight=0.1)}))
    assert (
        len(list((tmp_path / "blocks").iterdir())) == 8 + 1 and (tmp_path / "blocks" / "notes.npz").exists()
    )
