"""Models with weights: loaded once in each process, and keyed by their files and libraries."""

import ntpath
import os
import threading
from collections import Counter
from importlib import invalidate_caches
from types import SimpleNamespace

import pytest

import backtest
from backtest.study import imports
from studies import study, write_study

HEAVY = """
import functools, os
from pathlib import Path
import backtest

def log(what):
    with open({log!r}, "a") as file:
        print(what, os.getpid(), file=file)

@functools.cache
def weights():
    log("cached")
    return 1

class Heavy(backtest.Forecaster):
    _calls: list = []

    def prepare(self):
        log("prepared")
        self._level = 50

    def forecast(self, history, request, fit):
        self._calls.append(1)
        return self._level * weights() + len(self._calls)
"""


@pytest.mark.parametrize("isolate", [False, True])
def test_a_model_is_loaded_once_in_each_process_and_still_starts_each_block_cold(tmp_path, isolate):
    (tmp_path / "heavy.py").write_text(HEAVY.format(log=str(tmp_path / "log")))
    settings = study({"f": f"{tmp_path / 'heavy.py'}:Heavy"}, engine={"block": 8, "isolate": isolate})
    made = backtest.run(settings, jobs=2, forecasts_only=True).forecasts.query("horizon == 1")
    assert made["forecast"].tolist() == [51 + origin % 8 for origin in range(61)]
    assert set(Counter((tmp_path / "log").read_text().splitlines()).values()) == {1}


class HoldsASession(backtest.Forecaster):
    def prepare(self):
        self._session = threading.Lock()

    def forecast(self, history, request, fit):
        with self._session:
            return 50


def test_what_prepare_loads_need_not_be_copyable():
    assert len(backtest.run(study({"f": HoldsASession}), forecasts_only=True).forecasts) == 122


WEIGHED = """
from pathlib import Path
import backtest

def function(history, request):
    return float(Path("model/weights.txt").read_text())

class Declares(backtest.Forecaster):
    files: str = "model/weights.txt"

    @property
    def __backtest_files__(self):
        return [self.files]

    def forecast(self, history, request, fit):
        return function(history, request)
"""


@pytest.mark.parametrize(
    "table",
    [
        'use = "mine.py:function"\nengine.files = ["model/weights.txt"]',
        'use = "mine.py:function"\nengine.files = "model"',
        'use = "mine.py:Declares"',
    ],
)
def test_new_weights_bring_new_forecasts(tmp_path, monkeypatch, table):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(WEIGHED)
    file = write_study(tmp_path, f"[forecasters.mine]\nengine.isolate = false\n{table}")
    with pytest.raises(backtest.InputError, match=r"forecasters\.mine.*engine\.files: there is no file"):
        backtest.run(file)
    (tmp_path / "model").mkdir()
    for level, computed in ((1, 122), (1, 0), (2, 61)):
        (tmp_path / "model" / "weights.txt").write_text(str(level))
        results = backtest.run(file, out="run", forecasts_only=True)
        assert (results.forecasts["forecast"].iloc[-1], results.record["origins_computed"]) == (
            level,
            computed,
        )


def uses_a_library(history, request):
    import boosted

    return boosted.LEVEL


def test_another_version_of_a_library_that_it_imports_is_not_reused(tmp_path, monkeypatch):
    site = tmp_path / "site"
    (site / "boosted").mkdir(parents=True)
    (site / "boosted" / "__init__.py").write_text("LEVEL = 50")
    os.utime(site / "boosted" / "__init__.py", (0, 0))
    about = site / "boosted_trees-1.dist-info"
    about.mkdir()
    (about / "RECORD").write_text("boosted/__init__.py,,\n")
    monkeypatch.syspath_prepend(site)
    folders = (*imports._library_folders(), os.path.normcase(site))
    monkeypatch.setattr(imports, "_library_folders", lambda: folders)
    for version, reused in (("1.0", 0), ("1.0", 61), ("1.1", 0)):
        (about / "METADATA").write_text(f"Name: boosted-trees\nVersion: {version}\n")
        invalidate_caches()
        results = backtest.run(study({"f": uses_a_library}), out=tmp_path / "run", forecasts_only=True)
        assert results.record["origins_reused"] == reused and len(results.forecasts) == 122


@pytest.mark.parametrize("setting", [{"files": ["a"]}, {"trained_until": "2020-01-01"}])
def test_what_describes_one_model_is_refused_for_all(setting):
    with pytest.raises(backtest.InputError, match="belongs in a forecaster's table"):
        backtest.run(study({"random_walk": {}}, engine=setting))


@pytest.mark.parametrize(
    "folder", ["venv-project", "venv/src", "venv/Lib/site-packages-mine", "venv/Lib/site-packages/../../src"]
)
def test_a_project_beside_the_libraries_is_no_library(tmp_path, monkeypatch, folder):
    root = tmp_path / "venv"
    libraries = root / "Lib" / "site-packages"
    monkeypatch.setattr("site.PREFIXES", [str(root)])
    monkeypatch.setattr("site.getsitepackages", lambda: [str(root), str(libraries)])  # as on Windows
    monkeypatch.setattr(imports, "_library_folders", imports._library_folders.__wrapped__)
    assert imports.is_installed(libraries / "model.py")
    assert not imports.is_installed(tmp_path / folder / "model.py")


@pytest.mark.parametrize(
    ("file", "installed"),
    [
        (r"c:\users\ann\VENV\lib\site-packages\model.py", True),
        (r"C:/Users/Ann/venv/Lib/site-packages\model.py", True),
        (r"D:\Users\Ann\venv\Lib\site-packages\model.py", False),
        (r"\\desk\Users\Ann\venv\Lib\site-packages\model.py", False),
        (r"C:\Python311\scripts_of_mine\model.py", False),
    ],
)
def test_a_library_is_known_by_the_rules_of_windows_paths(monkeypatch, file, installed):
    roots = [r"C:\Users\Ann\venv", r"C:\Python311"]  # an environment that sees the system's libraries
    monkeypatch.setattr("site.PREFIXES", roots)
    monkeypatch.setattr("site.getsitepackages", lambda: [*roots, rf"{roots[0]}\Lib\site-packages"])
    monkeypatch.setattr(imports, "os", SimpleNamespace(path=ntpath, sep=ntpath.sep))
    monkeypatch.setattr(imports, "_library_folders", imports._library_folders.__wrapped__)
    assert imports.is_installed(file) == installed
