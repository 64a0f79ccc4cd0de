"""The project and a generated plugin, built and installed by pip outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import loopback_only
from studies import ROOT, write_study

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
PACKAGES = {"backtest", "backtest_plugins", "backtest_strategies"}


def call(*command, cwd, **env):
    if "PYTHONPATH" in env:
        env["PYTHONPATH"] += os.pathsep + loopback_only.FOLDER
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def clone(tmp_path):
    """A repository of the working tree's files."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("needs a git checkout")
    folder = tmp_path / "clone"
    for name in call("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    for command in ("init", "add .", "-c user.name=test -c user.email=test@example.org commit -m copy"):
        call("git", *command.split(), cwd=folder)
    return folder


def test_the_demo_runs_from_a_wheel_that_equals_an_install_from_git(clone, tmp_path):
    call(*PIP, "wheel", *OFFLINE, clone, cwd=tmp_path)
    [wheel] = tmp_path.glob("*.whl")
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", "site", wheel, cwd=tmp_path)
    call(
        *PIP,
        "install",
        *OFFLINE,
        "--no-compile",
        "--target",
        "from_git",
        f"git+{clone.as_uri()}",
        cwd=tmp_path,
    )
    names = [name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name]
    assert {name.split("/")[0] for name in names} == PACKAGES and "backtest/py.typed" in names
    assert all(
        (tmp_path / "site" / n).read_bytes() == (tmp_path / "from_git" / n).read_bytes() for n in names
    )

    # As in a read-only install: nothing can be written beside the source.
    for package in [path for path in (tmp_path / "site").rglob("*") if path.is_dir()]:
        (package / "__pycache__").touch()
    (empty := tmp_path / "empty").mkdir()
    env = {
        "PYTHONPATH": str(tmp_path / "site"),
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
        "NUMBA_DEBUG_CACHE": "1",
    }
    [script] = (tmp_path / "site" / "bin").glob("backtest*")
    shown = call(sys.executable, script, "run", "--strict", cwd=empty, **env)  # Python can run pip's .exe too
    saved = [line for line in shown.splitlines() if "data saved" in line]
    cache = "AppData" if sys.platform == "win32" else str(tmp_path / "cache")
    assert saved and all(cache in line and "__pycache__" not in line for line in saved)
    assert "Is it real?" in shown and (empty / "reports/demo/report.html").stat().st_size < 1e7
    fits = pd.read_csv(empty / "reports/demo/fits.csv")
    assert len(fits) == 9 * 367 and not (fits["status"] == "failed").any()


def test_a_generated_plugin_installs_passes_its_test_and_runs_in_parallel(cli, tmp_path):
    assert cli("new-plugin", "my_model").status == 0
    call(*PIP, "install", *OFFLINE, "--target", "site", "./my_model", cwd=tmp_path)
    site, backtest = str(tmp_path / "site"), [sys.executable, "-m", "backtest"]
    assert "1 passed" in call(sys.executable, "-m", "pytest", cwd="my_model", PYTHONPATH=site)
    assert "my_model " in call(*backtest, "plugins", cwd=tmp_path, PYTHONPATH=site)
    call(
        *backtest,
        "run",
        write_study(tmp_path, "[forecasters.my_model]"),
        "--jobs",
        2,
        cwd=tmp_path,
        PYTHONPATH=site,
    )
    assert len(pd.read_csv(Path("reports/study/forecasts.csv")).query("forecaster == 'my_model'")) == 122
