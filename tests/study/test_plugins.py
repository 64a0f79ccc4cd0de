import importlib
import re
import subprocess
import sys
from time import sleep

import pandas as pd
import pytest

import backtest
from backtest.study.study import open_study
from studies import ROOT, STUDY, study, walk, whole, write_study

OFFERS = """
from backtest import Forecaster, hookimpl
class Flat(Forecaster):
    '''Always fifty.'''
    {field}: float = 50
    '''In dollars.'''
    def forecast(self, history, request, fit):
        return [[50.0]]
@hookimpl
def backtest_{hook}():
    return {{"{name}": Flat}}
"""


def offers(name="flat", hook="forecasters", field="level"):
    return OFFERS.format(name=name, hook=hook, field=field)


@pytest.mark.parametrize(
    ("module", "source", "used", "message"),
    [
        ("unimportable", "import no_such_library", "flat", "No module named 'no_such_library'"),
        ("exiting", "raise SystemExit(1)", "flat", "SystemExit"),
        ("misspelt", offers(hook="forecaster"), "flat", "unknown hook 'backtest_forecaster'"),
        ("reserving", offers(field="window"), "flat", "reserved"),
        ("clashing", offers(name="last_return"), "last_return", "'last_return' clashes"),
    ],
)
def test_a_bad_plugin_is_named_and_stops_only_its_users(
    cli, install, tmp_path, module, source, used, message
):
    install(module, source)
    install(f"{module}_neighbour", offers(name="sound"))
    listed = cli("plugins")
    assert listed.status == 0 and f"({module})" in listed.out and message in listed.out
    assert "Always fifty." in listed.out and re.search("level = 50 +In dollars", listed.out)
    assert cli("run", write_study(tmp_path), "--forecasts-only").status == 0
    stopped = cli("run", write_study(tmp_path, f"[forecasters.{used}]"))
    assert stopped.status == 2 and f"({module})" in stopped.err


def test_a_local_file_and_its_neighbour_reach_workers_and_the_block_key(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from backtest import Forecaster\nfrom my_constants import LEVEL\n"
        "class Mine(Forecaster):\n    def forecast(self, history, request, fit):\n        return [[LEVEL]]\n"
    )
    file = write_study(tmp_path, '[forecasters.mine]\nuse = "mine.py:Mine"')
    for level, counts in ((1, "122 computed"), (1, "122 reused"), (222, "61 computed, 61 reused")):
        (tmp_path / "my_constants.py").write_text(f"LEVEL = {level}")
        assert counts in cli("run", file, "--jobs", 2, "--forecasts-only").out
        assert pd.read_csv("reports/study/forecasts.csv")["forecast"].iloc[-1] == level


@pytest.mark.parametrize(
    ("line", "level"), [("from twin import LEVEL", "LEVEL"), ("import twin", "twin.LEVEL")]
)
def test_files_in_two_folders_each_get_their_own_neighbour(cli, tmp_path, line, level):
    for number in (1, 2):
        (folder := tmp_path / f"v{number}").mkdir()
        (folder / "twin.py").write_text(f"LEVEL = {number}")
        (folder / "mine.py").write_text(
            f"from backtest import Forecaster\n{line}\nclass Mine(Forecaster):\n"
            f"    def forecast(self, history, request, fit):\n        return [[{level}]]\n"
        )
    file = write_study(tmp_path, "".join(f'[forecasters.v{n}]\nuse = "v{n}/mine.py:Mine"\n' for n in (1, 2)))
    assert cli("run", file, "--forecasts-only").status == 0
    made = pd.read_csv("reports/study/forecasts.csv").groupby("forecaster")["forecast"].mean()
    assert made[["v1", "v2"]].tolist() == [1, 2]


def test_a_local_file_that_fails_says_where(cli, tmp_path):
    (tmp_path / "mine.py").write_text("\n\nundefined")
    write_study(tmp_path).write_text(STUDY + 'use = "mine.py:Mine"')
    assert "mine.py failed to import on line 3: NameError" in cli("run", "study.toml").err


def test_an_error_in_a_worker_names_the_local_file_and_line(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import backtest\nclass Mine(backtest.Forecaster):\n    def forecast(self, *_):\n        return {}[0]"
    )
    done = cli("run", write_study(tmp_path, '[forecasters.mine]\nuse = "mine.py:Mine"'))
    assert done.status == 1 and "KeyError: 0 (mine.py, line 4)" in done.err


@pytest.mark.parametrize("ending", ["", "/./"])  # on Windows, a forward slash is already another spelling
def test_work_by_code_that_was_edited_but_not_reloaded_is_not_reused_after_the_reload(
    tmp_path, monkeypatch, ending
):
    def write(level):
        sleep(0.05)  # files are dated by a coarse clock
        (tmp_path / "edited.py").write_text(
            "import backtest\nclass Mine(backtest.Forecaster):\n"
            f"    def forecast(self, *_):\n        return [[{level}]]"
        )

    def made():
        results = backtest.run(study({"mine": module.Mine}), out=tmp_path / "run", forecasts_only=True)
        return results.forecasts["forecast"].mean(), results.record["origins_reused"]

    monkeypatch.syspath_prepend(tmp_path.as_posix() + ending)
    monkeypatch.delitem(sys.modules, "edited", raising=False)
    write(1)
    module = importlib.import_module("edited")
    write(22)
    assert made() == (1, 0)
    importlib.reload(module)
    assert [made(), made()] == [(22, 0), (22, 61)]


NOTEBOOK = """
import backtest, studies
for LEVEL in (1, 1, 2):
    class Mine(backtest.Forecaster):
        shift: float = 0
        '''An option.'''
        def forecast(self, history, request, fit):
            return [[LEVEL + self.shift]]
    study = studies.study({"mine": Mine(shift=0.5)}, engine={"block": 8})
    results = backtest.run(study, jobs=2, out="run", forecasts_only=True)
    print(*set(results.forecasts["forecast"]), results.record["origins_reused"])
"""


def test_a_forecaster_defined_in_a_notebook_runs_in_parallel(tmp_path):
    code = f"import sys; sys.path.append({str(ROOT / 'tests')!r})\n{NOTEBOOK}"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["1.5 0", "1.5 61", "2.5 0"], done.stderr


WRAPPER = """
from backtest import hookimpl

@hookimpl(wrapper=True)
def backtest_metrics():
    found = yield
    {}
"""


def test_a_hook_wrapper_can_change_what_others_offer(install):
    install("hides", WRAPPER.format("return [{k: v for k, v in one.items() if k != 'mae'} for one in found]"))
    offers = open_study({}).registry.offers["metrics"]
    assert "mse" in offers and "mae" not in offers


def test_a_hook_wrapper_that_fails_costs_only_itself(install):
    install("breaks", WRAPPER.format("raise KeyError('oops')"))
    registry = open_study({}).registry
    assert "mae" in registry.offers["metrics"]
    assert "(breaks): KeyError: 'oops'" in registry.problems[0].cause


RAISING = """
from backtest import hookimpl

class Hooks:
    @hookimpl(specname="backtest_metrics")
    def backtest_more_metrics(self):
        raise KeyError("oops")

    @hookimpl
    def backtest_benchmarks(self, history):
        yield len(history)

hooks = Hooks()
"""


def test_a_hook_that_raises_costs_only_its_own_answer_also_under_a_wrapper(install, tmp_path):
    install("raises", RAISING)
    (tmp_path / "site/raises-1.dist-info/entry_points.txt").write_text("[backtest]\nextra = raises:hooks\n")
    install("keeps_mse", WRAPPER.format("return [{'mse': o['mse']} for o in found if 'mse' in o]"))
    registry = open_study({}).registry
    assert list(registry.offers["metrics"]) == ["mse"]
    assert registry.benchmarks(whole(spot=walk())) == []
    metrics, benchmarks = map(str, registry.problems)
    assert "(raises) failed to list its metrics: KeyError: 'oops'" in metrics
    assert "(raises) failed to add benchmarks: AttributeError" in benchmarks


FACTORY = """
import backtest
def make(level):
    class Flat(backtest.Forecaster):
        def forecast(self, *_):
            return level
    return Flat
Low, High = make(1), make(2)
"""


def test_two_classes_from_one_factory_do_not_share_their_blocks(tmp_path):
    (tmp_path / "made.py").write_text(FACTORY)
    forecasters = {name: {"use": f"{tmp_path / 'made.py'}:{name}"} for name in ("Low", "High")}
    made = backtest.run(study(forecasters), forecasts_only=True).forecasts
    assert made.groupby("forecaster")["forecast"].mean().to_dict() == {"Low": 1, "High": 2}
