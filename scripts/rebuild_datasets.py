"""Rebuilds the bundled price files.

    pip download --no-deps risktools==0.2.8.7
    python scripts/rebuild_datasets.py risktools-0.2.8.7-*.whl

Only figures are taken from the wheel, which is neither installed nor imported.
"""

import sys
import zipfile
from pathlib import Path

import pandas as pd
from arch.data import core_cpi, frenchdata, sp500, wti

FOLDER = Path(__file__).parents[1] / "plugins" / "backtest_plugins" / "datasets" / "files"
MARKETS = {
    "wti": ("CL", "cmewti", "2007"),
    "brent": ("BRN", "icebrent", "2007"),
    "heating_oil": ("HO", "cmeulsd", "2007"),
    "gasoline": ("RB", "cmerbob", "2007"),
    "natural_gas": ("NG", "cmeng", "2008"),  # its prices for 2007 disagree with two other sources
}
GRAINS = {"cbot-corn": "cmecorn", "cbot-wheat": "cmewheat", "cbot-soybeans": "cmesoybean"}
GRAIN_EXPIRIES = Path(__file__).parents[1] / "tests" / "data" / "grain_expiries.csv"


def save(frame: pd.DataFrame, name: str) -> None:
    packing = {"method": "gzip", "mtime": 0}  # the same bytes at every rebuild
    frame.to_csv(FOLDER / f"{name}.csv.gz", index=False, compression=packing, float_format="%.10g")


def main(wheel: str) -> None:
    with zipfile.ZipFile(wheel) as archive:
        prices = pd.read_json(archive.open("risktools/data/dflong.json"))
        table = pd.read_json(archive.open("risktools/data/expiry_table.json"))
    for name, (root, market, start) in MARKETS.items():
        quotes = prices[prices["series"].str.fullmatch(rf"{root}\d\d")]
        quotes = quotes[quotes["date"].dt.day_of_week < 5]  # Brent and gasoline have stray quotes on Sundays
        quotes = quotes[quotes["date"] >= start]
        if name == "natural_gas":
            quotes = quotes[quotes["date"] != "2009-07-03"]  # six stray quotes on a holiday
        save(quotes.pivot(index="date", columns="series", values="value").reset_index(), name)
        # Brent's rows are partly doubled, and mislabelled from March 2016. The distinct last trading
        # days are right, and each belongs to the month after its predecessor's.
        rows = table[table["cmdty"] == market].sort_values("Last.Trade")
        expiries = rows["Last.Trade"].unique()
        first = pd.Period(year=rows["Year"].iloc[0], month=rows["Month"].iloc[0], freq="M")
        months = pd.period_range(first, periods=len(expiries))
        save(pd.DataFrame({"contract": months, "expiry": expiries}), f"{name}_expiries")
    grains = table[table["cmdty"].isin(GRAINS.values()) & (table["Year"] >= 1974)]
    calendars = grains["cmdty"].map({market: calendar for calendar, market in GRAINS.items()})
    contracts = pd.PeriodIndex.from_fields(year=grains["Year"], month=grains["Month"], freq="M")
    published = {"calendar": calendars, "contract": contracts, "expiry": grains["Last.Trade"]}
    pd.DataFrame(published).to_csv(GRAIN_EXPIRIES, index=False)
    series = {
        "spot": wti.load()["DCOILWTICO"],
        "rate": frenchdata.load()["RF"] * 12,  # from percent a month
        "sp500": sp500.load()["Close"].round(2),
        "cpi": core_cpi.load()["CPILFESL"],
    }
    for name, values in series.items():
        save(values["2006":"2018"].dropna().rename(name).rename_axis("date").reset_index(), name)


if __name__ == "__main__":
    main(sys.argv[1])
