"""How wide the bands of F1 are on the first day of a study like `today`, beside those with every price.

Each first day is laid out with the bundled WTI prices: a history that ended three years earlier, spot, and
the contracts that were live on that day. Prints the table in docs/reference/sources.md.
"""

import numpy as np
import pandas as pd

import backtest
from backtest.market.reveal import window
from backtest.study.study import open_study

HORIZONS = [1, 13, 52]


def deviations(curve: pd.DataFrame, spot: pd.Series) -> np.ndarray:
    last = curve.index[-1]
    study = {
        "data": {
            "futures": {"path": curve, "calendar": "nymex-cl"},
            "spot": spot[:last],
            "frequency": "weekly",
        },
        "backtest": {"targets": ["F1"], "horizons": HORIZONS, "first_origin": last.date()},
        "forecasters": {"random_walk": {}},
    }
    volatility = backtest.run(study, jobs=1, forecasts_only=True).volatility
    return volatility.sort_values("horizon")["relative"].to_numpy()


def main() -> None:
    market = open_study({"data": {"dataset": "wti"}}).market()
    prices = window(market, 0, len(market) - 1).frame()
    curve = prices.filter(regex=r"^F\d+$")
    spot = prices["spot"].dropna()
    rolls = pd.Series(market.fronts, prices.index)
    ratios = []
    for day in pd.date_range("2012-01-06", "2018-12-28", freq="9W-FRI"):
        whole = curve[:day]
        is_live = np.arange(curve.shape[1]) >= (rolls[:day].iloc[-1] - rolls[:day]).to_numpy()[:, None]
        is_history = (whole.index < day - pd.DateOffset(years=3))[:, None]
        first_day = whole.where(is_live | is_history).dropna(how="all")
        ratios.append(deviations(first_day, spot) / deviations(whole, spot))
    table = pd.DataFrame(ratios, columns=pd.Index(HORIZONS, name="weeks ahead"))
    print(f"The ratio of widths on {len(table)} first days")
    print(table.agg(["min", "median", "max"]).round(2).to_string())


if __name__ == "__main__":
    main()
