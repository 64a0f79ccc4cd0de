import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import InputError
from backtest_plugins.datasets import Wti
from studies import INLINE, market, told

CODES = "FGHJKMNQUVXZ"


def expiries(dataset):
    table = pd.read_csv(dataset.load()["futures"]["expiries"])
    return table.iloc[:, 0].to_numpy("M8[M]"), table.iloc[:, 1].to_numpy("M8[D]")


@pytest.fixture(scope="module")
def quotes():
    """Six contracts across the turn of a decade, one quote missing."""
    (months, last_days), random = expiries(Wti()), np.random.default_rng(0)
    rows = [
        (
            day,
            rank + 1,
            pd.Timestamp(months[at + rank]),
            pd.Timestamp(last_days[at + rank]),
            random.integers(5000, 6000) / 100,
        )
        for day in pd.bdate_range("2019-10-01", "2020-01-31")
        for at in [np.searchsorted(last_days, day.to_datetime64())]
        for rank in range(6)
    ]
    table = pd.DataFrame(rows, columns=["date", "rank", "month", "expiry", "settle"]).drop(index=200)
    return table.assign(code=[CODES[month.month - 1] for month in table["month"]])


def forecasts(futures):
    plan = {"targets": ["F1", "F3"], "horizons": [1, 30], "size": 5, "engine": INLINE}
    study = {"data": {"futures": futures}, "backtest": plan, "forecasters": {"futures": {}}}
    return backtest.run(study, forecasts_only=True).forecasts


NAMES = {
    "CL1": "CL{rank}",
    "CL01": "CL{rank:02}",
    "CLc1": "CLc{rank}",
    "Comdty": "CL{rank} Comdty",
    "F1": "F{rank}",
    "Contract 1": "Contract {rank}",
    "CLZ24": "CL{code}{month:%y}",
    "CLZ2024": "CL{code}{month:%Y}",
    "CLZ4": "CL{code}{digit}",
    "Dec-24": "{month:%b-%y}",
}


@pytest.mark.parametrize(
    ("name", "shape"),
    [(name, "wide") for name in NAMES]
    + [(name, shape) for name in ("CL1", "CLZ24") for shape in ("long", "folder", "pattern")],
)
def test_any_shape_of_a_curve_gives_the_same_forecasts(quotes, tmp_path, name, shape):
    names = [NAMES[name].format(**row, digit=row["month"].year % 10) for row in quotes.to_dict("records")]
    long, path = quotes.assign(contract=names)[["date", "contract", "settle"]], tmp_path / "curve.csv"
    if shape == "wide":
        long.pivot(index="date", columns="contract", values="settle").assign(volume=7).to_csv(path)
    elif shape == "long":
        long[::-1].to_csv(path, index=False)
    else:
        for contract, rows in long.groupby("contract"):
            rows.drop(columns="contract").to_csv(tmp_path / f"{contract}.csv", index=False)
        path = tmp_path if shape == "folder" else tmp_path / "CL*.csv"
    plain = quotes.pivot(index="date", columns="rank", values="settle").add_prefix("F")
    pd.testing.assert_frame_equal(
        forecasts({"path": path, "calendar": "nymex-cl"}), forecasts({"path": plain, "calendar": "nymex-cl"})
    )


def test_ranks_and_maturities_follow_the_expiries(quotes):
    found = market(
        futures=quotes.assign(contract=quotes["month"].dt.strftime("%b-%y"))[
            ["date", "contract", "settle", "expiry"]
        ]
    )
    years = quotes.assign(years=(quotes["expiry"] - quotes["date"]).dt.days / 365.25)
    np.testing.assert_array_equal(
        found.curve[:, 1:], quotes.pivot(index="date", columns="rank", values="settle")
    )
    np.testing.assert_allclose(
        found.maturities[:, 1:], years.pivot(index="date", columns="rank", values="years")
    )
    assert np.isnan(found.curve[:, 1:]).sum() == 1 and np.nanmin(found.maturities) == 0


def test_the_futures_forecast_is_the_contract_that_will_then_be_the_target(quotes):
    made = forecasts(
        {
            "path": quotes.pivot(index="date", columns="rank", values="settle").add_prefix("F"),
            "calendar": "nymex-cl",
        }
    )
    made = made[(made["horizon"] == 1) & (made["target"] == "F1")].dropna()
    then = made.merge(quotes[quotes["rank"] == 1], on="date")
    today = then.merge(quotes, left_on=["origin", "month"], right_on=["date", "month"])
    assert (today["rank_y"] == 2).sum() == 4
    np.testing.assert_array_equal(today["forecast"], today["settle_y"])


def test_a_market_with_only_some_delivery_months(tmp_path):
    (tmp_path / "expiries.csv").write_text(
        "contract,expiry\nZCH20,2020-03-13\nZCK20,2020-05-14\nZCN20,2020-07-14\n"
    )
    (tmp_path / "corn.csv").write_text("date,ZCH20,ZCK20,ZCN20\n2020-03-13,1,2,3\n2020-03-16,1,4,5\n")
    found = market(futures={"path": tmp_path / "corn.csv", "expiries": tmp_path / "expiries.csv"})
    np.testing.assert_array_equal(found.curve[:, 1:], [[1, 2, 3], [4, 5, np.nan]])
    assert found.maturities[1, 1] == pytest.approx(59 / 365.25)
    assert "Dropped 1 quote" in told(found)


def test_two_curves_in_one_file_need_a_root():
    frame = pd.DataFrame(
        {"CL1": [1.0], "CL2": [2.0], "NG1": [3.0], "NG2": [4.0]}, pd.to_datetime(["2020-01-02"])
    )
    with pytest.raises(InputError, match=r"more than one curve.*root"):
        market(futures=frame)
    found = market(futures={"path": frame, "root": "NG"})
    assert found.curve[0, 1:].tolist() == [3, 4] and found.maturities[0, 2] == 2 / 12
    assert "nominal" in found.notices[0].cause


def test_the_real_contract_file_and_its_faults(reference, cli):
    shown = cli("data", reference / "data" / "wti_contracts.csv.gz").out
    assert "Dropped 46 quotes dated after their contract's expiry" in shown
    assert "2008-10-16" in next(line for line in shown.splitlines() if "repeat" in line)


def test_the_bundled_files_stay_small():
    assert sum(file.stat().st_size for file in Wti().load()["spot"]["path"].parent.iterdir()) < 2.5e6


def test_a_table_overrides_the_curves_own_expiries():
    rows = {"date": "2020-01-02", "contract": ["CLG20", "CLH20"], "expiry": ["2020-01-21", "2020-02-20"]}
    table = pd.DataFrame({"contract": ["CLG20"], "expiry": ["2020-01-12"]})
    found = market(futures={"path": pd.DataFrame(rows).assign(settle=[1, 2]), "expiries": table})
    np.testing.assert_allclose(found.maturities[0, 1:] * 365.25, [10, 49])


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (["2020-02-21", "2020-02-20"], "2020-03 contract expires on 2020-02-20, before the 2020-02"),
        (["2020-01-21", "2020-02-20"], "does not cover 2020-02-21"),
    ],
)
def test_a_table_of_expiries_that_cannot_be_right(days, message):
    curve = pd.DataFrame({"F1": 1.0, "F2": 2.0}, pd.bdate_range("2020-01-02", "2020-02-28"))
    with pytest.raises(InputError, match=message):
        market(
            futures={
                "path": curve,
                "expiries": pd.DataFrame({"contract": ["CLG20", "CLH20"], "expiry": days}),
            }
        )
