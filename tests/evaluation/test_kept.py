"""A folder keeps the rows of metrics and tests, and never serves stale ones."""

from dataclasses import fields, replace
from importlib import import_module

import numpy as np
import pytest

import backtest
from backtest.evaluation import kept, rows
from faulty import Average
from studies import QUICK, study, walk

COUNTING = """
from backtest import Outcome, Test

class Mine(Test):
    shift: float = 0

    def compute(self, sample):
        yield Outcome(statistic=1 + self.shift, note="=2+2")
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs a study into one folder. Gives the results, and the tests and horizons that were computed."""
    computed, compute = [], rows._test
    (tmp_path / "mine.py").write_text(COUNTING)

    def counting(label, test, sample):
        computed.append((label, sample.horizon))
        return compute(label, test, sample)

    def call(spot=None, mine=None, evaluation=None, horizons=(1, 4), **options):
        computed.clear()
        tables = {
            "tests": {"mine": {"use": f"{tmp_path / 'mine.py'}:Mine"} | (mine or {})},
            "evaluation": {"skip": [*QUICK["skip"], "league"]} | (evaluation or {}),
        }
        settings = study({"random_walk": {}, "a": Average()}, spot, tables, horizons=list(horizons))
        return backtest.run(settings, out=tmp_path / "run", **options), set(computed)

    monkeypatch.setattr(rows, "_test", counting)
    return call


def files(folder):
    return [(folder / "run" / f"{name}.csv").read_bytes() for name in ("metrics", "tests")]


def test_an_unchanged_study_computes_nothing_and_fresh_gives_the_same_files(run, tmp_path):
    first, everything = run()
    written = files(tmp_path)
    again, computed = run()
    assert not computed and files(tmp_path) == written
    assert again.tests.equals(first.tests) and again.metrics.equals(first.metrics)
    assert run(fresh=True)[1] == everything and files(tmp_path) == written


def test_only_what_has_changed_is_computed(run, tmp_path):
    _, everything = run()
    results, computed = run(mine={"shift": 2})
    assert computed == {("mine", 1), ("mine", 4)}
    assert results.tests.query("test == 'mine'")["statistic"].tolist() == [3, 3]
    (tmp_path / "mine.py").write_text(COUNTING.replace("1 +", "5 +"))
    assert run(mine={"shift": 2})[0].tests.query("test == 'mine'")["statistic"].tolist() == [7, 7]
    run()
    assert {horizon for _, horizon in run(horizons=(1, 2, 4))[1]} == {2}
    assert run(evaluation={"seed": 1})[1] == everything
    run()
    revised = walk()
    revised.iloc[-1] += 1e-9
    assert run(revised)[1] == everything


def test_other_libraries_or_a_damaged_file_recompute_everything(run, tmp_path, monkeypatch):
    _, everything = run()
    file = tmp_path / "run" / ".backtest" / "evaluation.json"
    file.write_bytes(file.read_bytes().replace(b"0.", b"1."))
    assert run()[1] == everything
    monkeypatch.setattr(kept, "versions", lambda: {"arch": "99"})
    assert run()[1] == everything


def test_a_failure_is_not_kept(run, tmp_path):
    (tmp_path / "mine.py").write_text(COUNTING.replace("1 +", "1 / 0 +"))
    run()
    results, computed = run()
    assert computed == {("mine", 1), ("mine", 4)}
    assert "mine could not be computed" in " ".join(results.record["cautions"])


def test_one_test_under_two_labels_keeps_both(tmp_path):
    settings = study({"random_walk": {}, "a": Average()}, tables={"tests": {"twin": "dm"}})
    first, again = (backtest.run(settings, out=tmp_path).tests for _ in range(2))
    assert again.equals(first) and {"dm", "twin"} <= set(again["test"])


def test_every_field_of_a_sample_is_in_its_key():
    sample = backtest.run(study({"random_walk": {}, "a": Average()})).samples[0]
    changes = [{field.name: "other"} for field in fields(sample)]
    changes += [{"forecasts": dict(reversed([*sample.forecasts.items()]))}, {"last": np.flip(sample.last)}]
    changes += [{"quantiles": {name: 2 * bands for name, bands in sample.quantiles.items()}}, {}]
    assert len({kept.sample_key(replace(sample, **change)) for change in changes}) == len(changes)


def test_a_global_that_is_set_after_the_import_is_in_the_key(tmp_path, monkeypatch):
    (tmp_path / "kept_tuned.py").write_text("K = 1\n" + COUNTING.replace("1 +", "K +"))
    monkeypatch.syspath_prepend(tmp_path)
    module = import_module("kept_tuned")
    settings = study({"random_walk": {}}, tables={"tests": {"mine": module.Mine}})
    for value in (1, 2):
        module.K = value
        tests = backtest.run(settings, out=tmp_path / "run").tests
        assert tests.query("test == 'mine'")["statistic"].tolist() == [value, value]
