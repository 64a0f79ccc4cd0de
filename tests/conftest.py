import os
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import loopback_only
from backtest.cli import app

loopback_only.guard_everything()
BROWSER_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """A packed file holds the time at which it was made, and every process must give a test one name."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def reference():
    if not os.environ.get("BACKTEST_REFERENCE"):
        pytest.skip("BACKTEST_REFERENCE names no folder with the papers' and vendors' data")
    return Path(os.environ["BACKTEST_REFERENCE"]).absolute()


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def call(*arguments):
        monkeypatch.setattr("sys.argv", ["backtest", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            app.main()
        return Finished(stopped.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs a module as a plugin, by the metadata that pip would write."""

    def put(name, source):
        site = tmp_path / "site"
        (site / f"{name}-1.dist-info").mkdir(parents=True)
        (site / f"{name}.py").write_text(source, encoding="utf-8")
        (site / f"{name}-1.dist-info" / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
        (site / f"{name}-1.dist-info" / "entry_points.txt").write_text(f"[backtest]\nextra = {name}\n")
        monkeypatch.syspath_prepend(site)

    return put


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=BROWSER_FLAGS)
