"""`backtest data`, and what a shell does to its arguments and its output."""

import io
import subprocess
import sys

import pandas as pd

from backtest.cli.arguments import expanded


def test_a_study_of_several_markets_shows_each_by_name(cli, tmp_path):
    (tmp_path / "oil.csv").write_text("date,p\n2024-01-02,70\n2024-01-03,71\n")
    (tmp_path / "gas.csv").write_text("date,p\n2024-01-03,2.5\n2024-01-04,2.6\n2024-01-05,\n")
    (tmp_path / "s.toml").write_text('[markets.oil]\nspot = "oil.csv"\n[markets.gas]\nspot = "gas.csv"\n')
    shown = cli("data", "s.toml").out
    assert shown.index("market oil") < shown.index("71.00") < shown.index("market gas") < shown.index("2.6")
    done = cli("data", "s.toml", "--csv")
    frame = pd.read_csv(io.StringIO(done.out), index_col="date")
    assert {name: column.dropna().to_dict() for name, column in frame.items()} == {
        "oil.spot": {"2024-01-02": 70, "2024-01-03": 71},
        "gas.spot": {"2024-01-03": 2.5, "2024-01-04": 2.6},
    }
    assert done.err.startswith("gas: ")


def test_easter_is_no_gap_but_a_day_more_is(cli, tmp_path):
    days = pd.bdate_range("2024-03-18", "2024-04-12").drop(pd.to_datetime(["2024-03-29", "2024-04-01"]))
    prices = pd.Series(range(70, 70 + len(days)), days.rename("date"), name="p")
    prices.to_csv(tmp_path / "f.csv")
    assert "No gaps" in cli("data", "f.csv").out
    prices.drop(pd.Timestamp("2024-04-02")).to_csv(tmp_path / "f.csv")
    assert "2024-03-28 to 2024-04-03" in cli("data", "f.csv").out


def test_a_folders_files_are_added_up_apart_from_spot(cli, tmp_path):
    (tmp_path / "curve").mkdir()
    for rank in range(1, 9):
        (tmp_path / "curve" / f"CL{rank}.csv").write_text("date,p\n2024-01-02,70\n2024-01-03,\n")
    (tmp_path / "spot.csv").write_text("date,p\n2024-01-02,70\n")
    (tmp_path / "s.toml").write_text('[data]\nspot = "spot.csv"\nfutures = "curve"\n')
    shown = cli("data", "s.toml").out
    assert "futures: its files: used 8 of 16 rows (8 missing value)" in shown
    assert "spot: spot.csv: used 1 of 1 rows" in shown


def test_a_pattern_of_files_is_read_as_one_curve(cli, tmp_path):
    (tmp_path / "curve").mkdir()
    for rank in (1, 2):
        (tmp_path / "curve" / f"CL{rank}.csv").write_text(f"date,p\n2024-01-02,7{rank}\n")
    arguments = ["data", "curve/CL*.csv", "--csv"]
    assert expanded(arguments) == arguments
    assert cli(*arguments).out == "date,F1,F2\n2024-01-02,71.0,72.0\n"


def test_other_commands_get_from_windows_what_a_shell_would_give(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, "home")
    for name in ("b1.csv", "a1.csv", "a[1].csv"):
        (tmp_path / name).touch()
    kept = ["a[1].csv", "none*.csv", "https://example.org/a%%20b?c=$HOME"]
    assert expanded(["report", "?1.csv", "~/out", *kept]) == ["report", "a1.csv", "b1.csv", "home/out", *kept]


def test_csv_is_utf8_and_a_summary_is_legible_in_a_western_code_page(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")  # what Windows gives a pipe or a file
    (tmp_path / "f.csv").write_text("date,Цена\n2024-01-02,70\n", encoding="utf-8")
    command = [sys.executable, "-m", "backtest", "data", tmp_path / "f.csv"]
    assert subprocess.check_output([*command, "--csv"]) == "date,Цена\n2024-01-02,70.0\n".encode()
    assert rb"\u0426\u0435\u043d\u0430" in subprocess.check_output(command)


def test_a_command_to_copy_has_its_path_as_one_argument(cli):
    assert cli("init", "my study.toml").out.endswith('backtest run "my study.toml"\n')
