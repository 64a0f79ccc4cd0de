from collections import Counter

import pandas as pd
import pytest

import backtest
from backtest.engine.prepare import make_design, make_jobs
from backtest.market.market import Market
from backtest.study.study import open_study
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


@pytest.mark.parametrize(("source", "other"), [("versions", {"numpy": "99"}), ("machine", "riscv64")])
def test_other_libraries_or_another_processor_cost_everything(counts, monkeypatch, source, other):
    monkeypatch.setattr(f"backtest.engine.jobs.{source}", lambda: other)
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
    content[-5] ^= 1  # a bit of a price
    flipped.write_bytes(content)
    swapped.write_bytes(other.read_bytes())
    assert counts(study({"a": Average()})) == (24, 37)


def test_stale_blocks_go_and_other_files_stay(counts, tmp_path):
    (tmp_path / "blocks" / "notes.npz").touch()
    (tmp_path / "blocks" / f"{'0' * 32}.npz").touch()  # as release 0.1 left them
    counts(study({"a": Average(weight=0.1)}))
    assert (
        len(list((tmp_path / "blocks").iterdir())) == 8 + 1 and (tmp_path / "blocks" / "notes.npz").exists()
    )


def with_data(**data):
    return study({"a": Average()}, tables={"data": {"spot": walk()} | data})


def test_a_revised_or_renamed_series_costs_the_blocks_that_saw_it(counts):
    rate = walk(seed=1)
    assert counts(with_data(series={"rate": rate})) == (61, 0)
    rate.iloc[60] += 0.01
    assert counts(with_data(series={"rate": rate})) == (21, 40)
    assert counts(with_data(series={"yield": rate})) == (61, 0)


def test_another_target_or_time_limit_costs_everything(counts):
    data = {"data": {"futures": pd.DataFrame({"F1": walk(), "F2": walk(seed=1)})}}
    assert counts(study({"a": Average()}, None, data, targets=["F1"])) == (61, 0)
    assert counts(study({"a": Average()}, None, data, targets=["F2"])) == (61, 0)
    keys = []
    for limit in (5, 50):
        opened = open_study(study({"a": Average()}, time_limit=limit, engine={}))
        [job], _ = make_jobs(make_design(opened, 1), opened.forecasters())
        keys.append({key for key, _ in job.blocks})
    assert not keys[0] & keys[1]


def test_twins_are_computed_once_and_both_get_their_rows(tmp_path):
    results = backtest.run(study({"a": Average(), "b": Average()}), out=tmp_path, forecasts_only=True)
    assert results.forecasts["forecaster"].value_counts().tolist() == [122, 122]
    assert len(list((tmp_path / "blocks").iterdir())) == 8


def test_a_forecaster_is_fingerprinted_once_and_a_block_hashed_once_for_all(monkeypatch, tmp_path):
    calls = Counter()

    def counted(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *given: calls.update([name]) or original(*given))

    counted(backtest.study.study, "plugin_fingerprint")
    counted(Market, "digest")
    markets = {"data": {}, "markets": {f"m{seed}": {"spot": walk(seed=seed)} for seed in range(3)}}
    grid = {"a": {"use": Average, "engine": {"grid": {"weight": [0.1, 0.2, 0.3, 0.4]}}}}
    results = backtest.run(study(grid, tables=markets), out=tmp_path, forecasts_only=True)
    assert results.record["origins_computed"] == 12 * 61
    assert calls == {"plugin_fingerprint": 4, "digest": 3 * 8}
