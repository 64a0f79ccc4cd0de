"""The built-in calendars against the exchanges' published days, and a plugin's calendar."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from backtest import InputError
from backtest.data.exchanges import EXCHANGES, as_days
from backtest_plugins.datasets import backtest_datasets
from manuals import DOCS, named_block
from studies import market

DATASETS = {name: dataset().load() for name, dataset in backtest_datasets().items()}


def published(calendar):
    for data in DATASETS.values():
        if data["futures"]["calendar"] == calendar:
            return pd.read_csv(data["futures"]["expiries"])
    return pd.read_csv(Path(__file__).with_name("grain_expiries.csv")).query("calendar == @calendar")


def misses(calendar, table):
    months = table["contract"].to_numpy("M8[M]")
    wrong = EXCHANGES[calendar]().expiries(months) != table["expiry"].to_numpy("M8[D]")
    return sorted(months[wrong].astype(str))


@pytest.mark.parametrize("calendar", EXCHANGES)
def test_a_calendar_gives_the_published_expiries_from_its_first_year(calendar):
    table = published(calendar)
    table = table[table["contract"] >= str(EXCHANGES[calendar].first_year)]
    assert len(table) > 120 and misses(calendar, table) == []
    counts = table["contract"].str[5:].astype(int).value_counts()
    assert sorted(counts.index[counts > 3]) == list(EXCHANGES[calendar].months)


def test_the_crude_oil_rule_back_to_1983(reference):
    table = pd.read_csv(reference / "data" / "wti_contracts.csv.gz").drop_duplicates("contract")
    table["contract"] = [f"{name[3:]}-{'FGHJKMNQUVXZ'.index(name[2]) + 1:02}" for name in table["contract"]]
    assert len(table) == 451 and misses("nymex-cl", table) == ["1990-06", "2001-12"]


@pytest.mark.parametrize("name", DATASETS)
def test_a_dataset_has_prices_on_its_calendars_trading_days(name):
    found, exchange = market(dataset=name), EXCHANGES[DATASETS[name]["futures"]["calendar"]]()
    closed = as_days([*exchange.holidays(), *exchange.closures()])
    due = pd.bdate_range(str(found.dates[0]), str(found.dates[-1]), freq="C", holidays=list(closed))
    odd = np.setxor1d(found.dates, due.to_numpy("M8[D]")).astype(str).tolist()
    assert odd == (["2017-01-02"] if name == "brent" else [])
    assert found.title and found.unit and not np.isnan(found.curve[:, 1]).any()
    assert str(found.dates[0]) == ("2008-01-02" if name == "natural_gas" else "2007-01-02")


PLUGIN = """
from datetime import date

import numpy as np

from backtest import Exchange, hookimpl

class Quarterly(Exchange):
    months = (3, 6, 9, 12)

    def holidays(self):
        return [date(2021, 3, 12)]

    def expiries(self, months):
        return months.astype("M8[D]") + np.timedelta64(9, "D")

@hookimpl
def backtest_calendars():
    return {"quarterly": Quarterly}
"""


def test_a_plugin_adds_a_calendar(install):
    curve = pd.DataFrame({"F1": 1.0, "F2": 2.0}, pd.bdate_range("2021-03-10", "2021-03-11"))
    with pytest.raises(InputError, match=r"'quarterly' is not among the installed calendars.*nymex-cl"):
        market(futures={"path": curve, "calendar": "quarterly"})
    install("quarterly_calendar", PLUGIN)
    found = market(futures={"path": curve, "calendar": "quarterly"})
    np.testing.assert_allclose(found.maturities[:, 1:] * 365.25, [[0, 92], [91, 183]])
    assert str(found.request(1, ("F1",), (1,), (1,)).dates[0]) == "2021-03-15"


def test_the_manuals_calendar(install):
    install("cocoa", named_block(DOCS / "how-to" / "extend.md", "cocoa.py"))
    curve = pd.DataFrame({"F1": 1.0, "F2": 2.0}, pd.bdate_range("2021-03-01", "2021-03-02"))
    found = market(futures={"path": curve, "calendar": "cocoa"})
    np.testing.assert_allclose(found.maturities[0, 1:] * 365.25, [15, 73])  # 16 March and 13 May


def test_a_calendar_that_fails_is_named(install):
    install("broken_calendar", PLUGIN.replace("months.astype", "months[1:].astype"))
    with pytest.raises(InputError, match="calendar Quarterly failed: `expiries` should return one day"):
        market(
            futures={
                "path": pd.DataFrame({"F1": [1.0], "F2": [2.0]}, [pd.Timestamp("2021-03-10")]),
                "calendar": "quarterly",
            }
        )
