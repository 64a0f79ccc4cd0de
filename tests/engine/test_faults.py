"""Faults, on real processes."""

import subprocess
import sys
from pathlib import Path

import pytest

import backtest
from faulty import Average, CallsAProgram, Faulty
from processes import is_running, own_terminal, press_ctrl_c
from studies import start, study, wait_for, write_study

FAULTS = {
    "raises": "ZeroDivisionError: division by zero (faulty.py, line",
    "quits": "SystemExit",
    "exits": "its worker died (exit status 3)",
    "is_killed": "its worker died (exit status 9)" if sys.platform == "win32" else "its worker died (Killed",
    "hangs": "time limit of 2 s",
    "infinite": "infinite",
    "shape": "shape (7, 3)",
    "text": "real numbers",
    "nothing": "real numbers",
    "writes": "read-only",
}


def test_a_fault_fails_its_own_origin_and_no_other(tmp_path):
    forecasters = {
        fault: {"use": Faulty(fault=fault), "time_limit": 2 if fault == "hangs" else None} for fault in FAULTS
    }
    settings = study(forecasters | {"sound": Average()}, engine={"block": 8})
    results = backtest.run(settings, jobs=2, out=tmp_path, forecasts_only=True)
    failed = results.fits[results.fits["status"] == "failed"].set_index("forecaster")
    assert failed.index.tolist() == list(FAULTS) and (failed["origin"] == "2015-11-06").all()
    for fault, message in FAULTS.items():
        assert message in failed.loc[fault, "message"]
    assert results.forecasts.groupby("forecaster").size().to_dict() == dict.fromkeys(FAULTS, 120) | {
        "sound": 122
    }
    # A lost worker may be bad luck, so those three blocks are tried again.
    assert (
        backtest.run(settings, jobs=2, out=tmp_path, forecasts_only=True).record["origins_computed"] == 3 * 8
    )


def test_a_forecaster_that_always_dies_gives_status_1_and_a_report(cli, tmp_path):
    more = '[forecasters.doomed]\nuse = "faulty:Faulty"\nfault = "exits"\non = "always"\nengine.block = 99'
    done = cli("run", write_study(tmp_path, more))
    assert done.status == 1 and "doomed produced no forecast" in done.err
    assert "doomed failed at 61 of 61 origins" in Path("reports/study/report.html").read_text("utf-8")


@pytest.mark.parametrize(("dies", "message"), [(False, "time limit of 2 s"), (True, "exit status 3")])
def test_a_program_that_a_forecaster_calls_ends_with_its_worker(tmp_path, dies, message):
    forecaster = CallsAProgram(folder=str(tmp_path), then_dies=dies)
    settings = study({"caller": {"use": forecaster, "time_limit": 60 if dies else 2}}, engine={"block": 99})
    fits = backtest.run(settings, jobs=1, forecasts_only=True).fits
    assert message in fits.set_index("origin").loc["2015-11-06", "message"]
    [program] = tmp_path.glob("*.program")
    wait_for(lambda: not is_running(program.stem))


def test_a_program_that_a_forecaster_calls_ends_with_a_killed_run(tmp_path):
    table = f"[forecasters.caller]\nuse = 'faulty:CallsAProgram'\nfolder = '{tmp_path}'"
    with start("run", write_study(tmp_path, table), "--jobs", 1, cwd=tmp_path) as process:
        try:
            wait_for(lambda: list(tmp_path.glob("*.program")))
            [program] = tmp_path.glob("*.program")
            assert is_running(program.stem)
        finally:
            process.kill()
    wait_for(lambda: not is_running(program.stem))


@pytest.mark.parametrize("stop", [press_ctrl_c, subprocess.Popen.kill])
def test_a_stopped_run_leaves_no_worker_and_resumes(cli, tmp_path, stop):
    file = write_study(tmp_path, f"[forecasters.gated]\nuse = 'faulty:Gated'\ngate = '{tmp_path}'")
    with start("run", file, "--jobs", 2, **own_terminal()) as process:
        try:
            wait_for(lambda: len(list(tmp_path.glob("*.waiting"))) == 2)
            wait_for(lambda: len(list(tmp_path.glob("reports/study/blocks/*.block"))) == 8 + 3)
            second = cli("run", file)
            assert second.status == 2 and "another run is using" in second.err
            stop(process)
            _, err = process.communicate(timeout=60)
        finally:
            process.kill()
    if stop is press_ctrl_c:
        assert process.returncode == 130 and "again to resume" in err and "Traceback" not in err
    wait_for(lambda: not any(is_running(file.stem) for file in tmp_path.glob("*.waiting")))
    (tmp_path / "open").touch()
    assert "37 computed, 85 reused" in cli("run", file, "--forecasts-only").out
    cli("run", file, "--out", "whole", "--forecasts-only")
    assert Path("reports/study/forecasts.csv").read_bytes() == Path("whole/forecasts.csv").read_bytes()


def test_a_full_disk_spoils_no_earlier_result(cli, tmp_path):
    resource = pytest.importorskip("resource", reason="only POSIX can limit the size of a process's files")
    cli("run", write_study(tmp_path), "--out", "run")
    before = {file: file.read_bytes() for file in Path("run").glob("*.*") if file.is_file()}
    for room in (500, 1_000_000):  # too little for a block; for the page
        process = start(
            "run", write_study(tmp_path, "[forecasters.last_return]"), "--out", "run",
            preexec_fn=lambda room=room: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
            env={"PYTHONDONTWRITEBYTECODE": "1"},
        )  # fmt: skip
        _, err = process.communicate()
        assert process.returncode == 2 and "cannot write to run" in err and "Traceback" not in err
        assert len(before) >= 9 and before == {file: file.read_bytes() for file in before}


def test_an_unwritable_folder_is_refused(cli, tmp_path):
    done = cli("run", write_study(tmp_path), "--out", "spot.csv/run")
    assert done.status == 2 and f"cannot write to {Path('spot.csv/run')}" in done.err
