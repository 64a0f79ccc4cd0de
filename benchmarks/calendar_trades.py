"""The table of docs/how-to/worth.md: what a forecaster that knows only the calendar earns in gasoline."""

import numpy as np

import backtest
from backtest import Forecaster


class Season(Forecaster):
    """Knows the calendar alone: today's price times the usual change between these two months."""

    def forecast(self, history, request, fit):
        months = history.dates.astype("M8[M]").astype(int) % 12
        logs, ahead = np.log(history.curve[:, 1]), request.dates.astype("M8[M]").astype(int) % 12
        changes = np.diff(logs) - np.diff(logs).mean()
        usual = np.cumsum([changes[months[1:] == month].mean() for month in range(12)])
        return np.exp(logs[-1] + usual[ahead] - usual[months[-1]])[None]


def main():
    plan = {"targets": ["F1"], "horizons": [1, 3, 6], "first_origin": "2010-01-01", "window": "expanding"}
    study = {
        "data": {"dataset": "gasoline", "frequency": "monthly"},
        "backtest": plan,
        "forecasters": {"futures": {}, "season": Season()},
        "metrics": {"trade": {}},
    }
    results = backtest.run(study, jobs=1)
    print("| months | change of `F1` | `trade_gain` | 90% interval | hit rate |\n|---|---|---|---|---|")
    for horizon, rows in results.forecasts.query("forecaster == 'season'").dropna().groupby("horizon"):
        as_if = np.sign(rows["forecast"] - rows["last"]) * (rows["actual"] / rows["last"] - 1)
        own = results.metrics[
            (results.metrics["forecaster"] == "season") & (results.metrics["horizon"] == horizon)
        ]
        gain, low, high, hits = (
            own.loc[own["metric"] == f"trade_{part}", "value"].item()
            for part in ("gain", "low", "high", "hit_rate")
        )
        print(f"| {horizon} | {as_if.mean():+.1%} | {gain:+.1%} | {low:+.1%} to {high:+.1%} | {hits:.0%} |")


if __name__ == "__main__":
    main()
