"""Numba is imported late, and its cache is neither stale nor missing."""

import os
import shutil
import subprocess
import sys

import pytest

from backtest_strategies import compiled

KERNEL = """
from compiled import compiled
from statespace.lanes import FACTOR

@compiled
def scaled(x):
    return FACTOR * x

@compiled
def answer():
    return scaled(7)
"""


def python(code, folder, **variables):
    env = os.environ | {"NUMBA_CACHE_DIR": "", "NUMBA_DEBUG_CACHE": "1"} | variables
    done = subprocess.run([sys.executable, "-Bc", code], cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def package(tmp_path):
    shutil.copy(compiled.__file__, tmp_path)
    (tmp_path / "kernel.py").write_text(KERNEL)
    (tmp_path / "statespace").mkdir()
    (tmp_path / "statespace" / "lanes.py").write_text("FACTOR = 2")
    return tmp_path


def test_the_cache_is_used_until_a_shared_file_is_edited(package):
    code = "import kernel; print(kernel.answer())"
    assert python(code, package).endswith("14\n")
    assert "data loaded" in python(code, package)
    (package / "statespace" / "lanes.py").write_text("FACTOR = 3")
    assert python(code, package).endswith("21\n")


def test_with_nowhere_to_write_a_worker_still_finds_the_compiled_code(package):
    (package / "__pycache__").touch()
    worker = "subprocess.run([sys.executable, '-Bc', 'import kernel; kernel.answer()'], check=True)"
    code = f"import kernel, subprocess, sys; kernel.answer(); {worker}"
    no_folder = str(package / "__pycache__")
    assert "data loaded" in python(code, package, XDG_CACHE_HOME=no_folder, HOME=no_folder)


def test_a_study_without_a_compiled_model_does_not_import_numba(tmp_path):
    code = """
import sys, backtest, backtest.cli.app, backtest_strategies.hooks
study = {
    "data": {"dataset": "wti", "frequency": "monthly", "start": "2020-01-01"},
    "backtest": {"targets": ["F1"], "horizons": [1], "size": 24},
    "forecasters": {"futures": {}},
}
backtest.run(study, jobs=1, forecasts_only=True)
print({"numba", "llvmlite"} & set(sys.modules))
"""
    assert python(code, tmp_path) == "set()\n"
