"""The tables of docs/reference/intervals.md: from volatility, without its seasons, and from past errors."""

from unittest import mock

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import backtest
from backtest.api.history import QUANTILES
from backtest.evaluation.cells import to_cells
from backtest.evaluation.intervals import Distribution
from markets import markets

CELL = ["forecaster", "target", "horizon"]
LATE = {"corn": {"start": "1972-01-01"}, "soybeans": {"start": "1972-01-01"}}
"""Their earlier curves do not reach a year ahead."""
GRAINS = ("corn", "soybeans", "wheat")
LEVELS = np.array(QUANTILES)


def study(targets, tables=None, frequency="monthly", **settings):
    plan = {"targets": targets, "horizons": [1, 3, 6, 12], "window": "expanding", "size": 24}
    return {
        "data": {"frequency": frequency},
        "markets": {name: market | LATE.get(name, {}) for name, market in markets().items()},
        "targets": tables or {},
        "backtest": plan | settings,
        "forecasters": {"futures": {}},
    }


def scored(run, method):
    """By forecast: its month, whether each central interval held the actual, and the mean pinball loss."""
    labels = list(run.forecasts["forecaster"].unique())
    tables = []
    for cell in to_cells(run.forecasts, run.quantiles, labels, run.volatility):
        for label in labels:
            miss = cell.actual[:, None] - Distribution(cell, cell.forecasts[label], method).quantiles()
            columns = {
                "forecaster": label,
                "target": cell.target,
                "horizon": cell.horizon,
                "origin": cell.origins,
                "month": pd.DatetimeIndex(cell.dates).month,
                "50%": (miss[:, 2] >= 0) & (miss[:, 4] <= 0),
                "80%": (miss[:, 1] >= 0) & (miss[:, 5] <= 0),
                "90%": (miss[:, 0] >= 0) & (miss[:, 6] <= 0),
                "pinball": np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=1),
            }
            tables.append(pd.DataFrame(columns).dropna(subset="pinball"))
    return pd.concat(tables).set_index([*CELL, "origin"])


def by_method(settings):
    """The scores by volatility, by volatility without seasons, and by past errors."""
    run = backtest.run(settings, forecasts_only=True, jobs=1)
    with mock.patch("backtest.targets.seasons.FEWEST_YEARS", np.inf):
        flat = scored(backtest.run(settings, forecasts_only=True, jobs=1), "volatility")
    return scored(run, "volatility"), flat, scored(run, "past_errors")


def loss_change(scores, rival):
    """By cell, where both have an interval."""
    shared = scores.index.intersection(rival.index)
    ours, theirs = (table.loc[shared, "pinball"].groupby(CELL).mean() for table in (scores, rival))
    return ours / theirs - 1


def compare(settings):
    scores, flat, past = by_method(settings)
    table = scores.groupby(CELL)[["50%", "80%", "90%"]].mean()
    return table.assign(
        past=past["80%"].groupby(CELL).mean(),
        against_past=loss_change(scores, past),
        against_flat=loss_change(scores, flat),
        origins=scores.groupby(CELL).size(),
    )


def line(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def percent(values, form=".0f"):
    return " ".join(f"{100 * value:{form}}" for value in values)


def figures(rows):
    coverage = percent(rows["80%"]), percent(rows["past"])
    return *coverage, percent(rows["against_past"], "+.0f"), percent(rows["against_flat"], "+.1f")


def front_month():
    table = compare(study(["F1"]) | {"forecasters": {"futures": {}, "random_walk": {}}})
    futures = table.loc["futures"]
    line("market", "origins", "80% covers", "with past errors", "loss against those", "against no seasons")
    for target, rows in futures.groupby("target"):
        line(target.removesuffix(".F1"), str(rows["origins"].max()), *figures(rows))
    pooled = futures.groupby("horizon").mean()
    line("pooled", "", *figures(pooled))
    print("The 50% intervals cover", percent(pooled["50%"]), "and the 90% ones", percent(pooled["90%"]))
    return table


def summary(name, table):
    """Each market counts once."""
    lowest = table["80%"].groupby("horizon").min()
    line(name, percent(lowest), *figures(table.groupby("horizon").mean()))


def other_targets(front):
    line("target", "lowest", "80% covers", "with past errors", "loss against those", "against no seasons")
    summary("F1 around random_walk", front.loc["random_walk"])
    summary(
        "F1 - F2", compare(study(["spread"], {"spread": {"of": {"F1": 1, "F2": -1}}}, horizons=[1, 3, 6]))
    )
    summary("gasoline crack", compare(study(["crack"], {"crack": {"of": {"gasoline.F1": 42, "wti.F1": -1}}})))
    strip = study(["winter"], {"winter": {"strip": ["Nov", "Dec", "Jan", "Feb", "Mar"]}}, horizons=[1, 3, 6])
    strip["markets"] = {name: market for name, market in strip["markets"].items() if name not in GRAINS}
    summary("winter strip", compare(strip))
    quarter = {"quarter": {"of": "F1", "average": "quarter", "horizons": [0, 1, 2]}}
    summary("quarterly average", compare(study(["quarter"], quarter, "weekly", size=104, origin_day=15)))


def crops_by_month():
    """From 1972, with the seasons of all earlier prices."""
    crops = {name: market for name, market in markets().items() if name in LATE}
    if not crops:
        return
    scores, flat, _ = by_method(study(["F1"], horizons=[1], first_origin="1971-12-01") | {"markets": crops})
    for name, table in (("with seasons", scores), ("without", flat)):
        for target, rows in table.groupby("target"):
            line(target.removesuffix(".F1"), name, percent(rows.groupby("month")["80%"].mean()))


def simulated(peaks, years, seed):
    """Daily prices with heavy tails and wandering volatility, which doubles at each of the `peaks`."""
    random = np.random.default_rng(seed)
    days = pd.bdate_range(f"{2020 - years}-01-01", "2019-12-31")
    log_volatility = np.zeros(len(days))
    for half_life in (25, 400):
        memory = 0.5 ** (1 / half_life)
        log_volatility += lfilter(
            [0.25 * np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=len(days))
        )
    season = np.ones(len(days))
    for peak, width in peaks:
        distance = (days.day_of_year.to_numpy() / 365.25 - peak + 0.5) % 1 - 0.5
        season += np.exp(-0.5 * (distance / width) ** 2)
    returns = 0.006 * season * np.exp(log_volatility) * random.standard_t(5, len(days))
    return pd.Series(50 * np.exp(returns.cumsum()), days)


def simulations(count=30, years=25):
    worlds = {
        "no season": [],
        "a broad winter": [(0.02, 0.12)],
        "a sharp summer": [(0.53, 0.06)],
        "spring and autumn": [(0.2, 0.05), (0.75, 0.05)],
    }
    line("seasons", "worst month", "without seasons", "loss against no seasons")
    for name, peaks in worlds.items():
        prices = {f"m{seed}": {"spot": simulated(peaks, years, seed)} for seed in range(count)}
        settings = study(["spot"]) | {"markets": prices, "forecasters": {"random_walk": {}}}
        scores, flat, _ = by_method(settings)
        worst = [
            table.xs(1, level="horizon").groupby("month")["80%"].mean().min() for table in (scores, flat)
        ]
        change = loss_change(scores, flat).groupby("horizon").mean()
        line(name, percent(worst[:1]), percent(worst[1:]), percent(change, "+.2f"))


if __name__ == "__main__":
    other_targets(front_month())
    crops_by_month()
    simulations()
