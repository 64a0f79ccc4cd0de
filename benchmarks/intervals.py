"""The tables of docs/intervals.md: intervals from volatility against those from past errors."""

import numpy as np
import pandas as pd

import backtest
from markets import markets

KEYS = ["forecaster", "target", "origin", "horizon"]
LATE = {"corn": "1972-01-01", "soybeans": "1972-01-01"}
"""Their earlier curves do not reach a year ahead, so `futures` refuses them."""
GRAINS = ("corn", "soybeans", "wheat")


def study(targets, tables=None, frequency="monthly", **settings):
    chosen = {name: one | ({"start": LATE[name]} if name in LATE else {}) for name, one in markets().items()}
    plan = {"targets": targets, "horizons": [1, 3, 6, 12], "window": "expanding", "size": 24}
    return {
        "data": {"frequency": frequency},
        "markets": chosen,
        "targets": tables or {},
        "backtest": plan | settings,
        "forecasters": {"futures": {}, "random_walk": {}},
    }


def scored(run, method):
    """By forecast: whether each central interval held the actual, and the mean pinball loss."""
    skip = ["mcs", "mcs_max", "spa", "reality_check", "stepm", "html"]
    results = backtest.report(run, study={"evaluation": {"intervals": method, "skip": skip}}, jobs=1)
    bands = results.quantiles.pivot(index=KEYS, columns="quantile", values="value")
    actual = results.forecasts.set_index(KEYS)["actual"].reindex(bands.index).dropna()
    bands, levels = bands.loc[actual.index], bands.columns.to_numpy()
    miss = actual.to_numpy()[:, None] - bands.to_numpy()
    return pd.DataFrame(
        {
            "50%": actual.between(bands[0.25], bands[0.75]),
            "80%": actual.between(bands[0.1], bands[0.9]),
            "90%": actual.between(bands[0.05], bands[0.95]),
            "pinball": np.maximum(levels * miss, (levels - 1) * miss).mean(axis=1),
        }
    )


def compare(tables):
    """By forecaster, target and horizon. Losses are compared where both methods have an interval."""
    run = backtest.run(tables, forecasts_only=True, jobs=1)
    new, old = scored(run, "volatility"), scored(run, "past_errors")
    cell, both = ["forecaster", "target", "horizon"], new.index.intersection(old.index)
    found = new.groupby(cell).mean().drop(columns="pinball")
    found["past"] = old["80%"].groupby(cell).mean()
    losses = [one.loc[both, "pinball"].groupby(cell).mean() for one in (new, old)]
    return found.assign(ratio=losses[0] / losses[1], n=new.groupby(cell).size())


def line(name, *groups):
    print("|", " | ".join([name, *(" ".join(values) for values in groups)]), "|")


def percent(values, sign=""):
    return [f"{100 * value:{sign}.0f}" for value in values]


def summary(name, found):
    """Each market counts once."""
    mean, lowest = found.groupby("horizon").mean(), found["80%"].groupby("horizon").min()
    line(name, percent(mean["80%"]), percent(lowest), percent(mean["past"]), percent(mean["ratio"] - 1, "+"))


def front_month():
    found = compare(study(["F1"]))
    futures = found.loc["futures"]
    print("| market | origins | 80% covers | with past errors | pinball loss, % |\n|---|---|---|---|---|")
    for target, rows in futures.groupby("target"):
        figures = percent(rows["80%"]), percent(rows["past"]), percent(rows["ratio"] - 1, "+")
        line(target.removesuffix(".F1"), [str(rows["n"].max())], *figures)
    mean = futures.groupby("horizon").mean()
    change = [f"{100 * (ratio - 1):+.1f}" for ratio in mean["ratio"]]
    line("pooled", [], percent(mean["80%"]), percent(mean["past"]), change)
    for level in ("50%", "90%"):
        print(f"The {level} intervals cover", *percent(mean[level]))
    by_origin = (futures["ratio"] * futures["n"]).groupby("horizon").sum() / futures["n"].groupby(
        "horizon"
    ).sum()
    print("Pinball loss if each origin counts once:", *percent(by_origin - 1, "+"))
    return found


def other_targets(front):
    print("\n| target | 80% covers | lowest | with past errors | pinball loss, % |\n|---|---|---|---|---|")
    summary("F1 around random_walk", front.loc["random_walk"])
    spread = study(["spread"], {"spread": {"of": {"F1": 1, "F2": -1}}}, horizons=[1, 3, 6])
    summary("F1 - F2", compare(spread).loc["futures"])
    crack = study(["crack"], {"crack": {"of": {"gasoline.F1": 42, "wti.F1": -1}}})
    summary("gasoline crack", compare(crack).loc["futures"])
    strip = study(["winter"], {"winter": {"strip": ["Nov", "Dec", "Jan", "Feb", "Mar"]}}, horizons=[1, 3, 6])
    strip["markets"] = {name: one for name, one in strip["markets"].items() if name not in GRAINS}
    summary("winter strip", compare(strip).loc["futures"])
    quarter = {"quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1, 2]}}
    summary(
        "quarterly average",
        compare(study(["quarter"], quarter, "weekly", size=104, origin_day=15)).loc["futures"],
    )


if __name__ == "__main__":
    other_targets(front_month())
