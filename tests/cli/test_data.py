"""`backtest data` on a study."""

import io

import pandas as pd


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
