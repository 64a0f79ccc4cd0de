"""The search behind `recommended`: every candidate, by market. Its table is in docs/reference/models.md.

Each candidate adjusts the latest curve. Figures are its MSE over that of `futures`, for F1 at month ends.
"""

import numpy as np
import pandas as pd

import backtest
from backtest_strategies.contracts import logs
from backtest_strategies.naive import Futures
from backtest_strategies.recommended import Recommended, latest_curve
from markets import markets

HORIZONS = [1, 3, 6, 12, 24]
FEWEST_ORIGINS = 24
CANDIDATES = {}


class Adjusted(backtest.Forecaster):
    """A candidate by its name, so that all share one class."""

    name: str

    def forecast(self, history, request, fit):
        adjust, settings = CANDIDATES[self.name]
        curve = latest_curve(history, request)
        adjusted = adjust(curve, history, request, **settings)
        return np.where(np.isfinite(adjusted), adjusted, curve)


def levels(history, years):
    """Of each bar in the last `years`: the mean price over the curve's first year, in which seasons cancel.

    Without a curve, spot.
    """
    bars = round(years * history.bars_per_year)
    prices, maturities = history.curve[-bars:, 1:14], history.maturities[-bars:, 1:14]
    counted = maturities < maturities[:, :1] + 11.5 / 12
    counts = counted.sum(axis=1)
    means = np.where(counted, prices, 0.0).sum(axis=1) / np.maximum(counts, 1)
    return np.where(counts > 0, means, history.curve[-bars:, 0])


def tried(*settings):
    def register(adjust):
        for one in settings:
            CANDIDATES[" ".join([adjust.__name__, *(f"{k}={v}" for k, v in one.items())])] = adjust, one
        return adjust

    return register


@tried(*({"years": years, "speed": speed} for years in (5, 10, 20) for speed in (0.05, 0.1, 0.2)))
def pull(curve, history, request, years, speed):
    """Shifts the curve towards the mean level of the last years."""
    past = levels(history, years)
    return curve - np.expm1(-speed * request.years) * (np.nanmean(past) - past[-1])


@tried(*({"years": years, "speed": speed} for years in (5, 10) for speed in (0.1, 0.2)))
def log_pull(curve, history, request, years, speed):
    """The same in logs."""
    past = logs(levels(history, years))
    return curve * np.exp(-np.expm1(-speed * request.years) * (np.nanmean(past) - past[-1]))


@tried(*({"years": years, "speed": speed} for years in (5, 10) for speed in (0.1, 0.2)))
def average(curve, history, request, years, speed):
    """An average with the target's own mean price, whose weight grows with the horizon."""
    means = np.nanmean(history.prices(request.columns)[-12 * years :], axis=0)
    return curve - np.expm1(-speed * request.years) * (means[:, None] - curve)


@tried({"weight": -0.1}, {"weight": 0.1}, {"weight": 0.25})
def no_change(curve, history, request, weight):
    """An average with the last price."""
    return curve + weight * (history.curve[-1, list(request.columns), None] - curve)


@tried({"weight": -0.2}, {"weight": 0.2})
def basis(curve, history, request, weight):
    """A risk premium that is high when the curve's first year slopes down."""
    maturities = history.maturities[-1]
    if np.isnan(maturities[1:2]).all():
        return curve
    far = np.nanargmin(np.abs(maturities - maturities[1] - 1))
    slope = np.log(history.curve[-1, far] / history.curve[-1, 1]) / (maturities[far] - maturities[1])
    return curve * np.exp(-weight * slope * request.years)


@tried({})
def flat_end(curve, history, request):
    """Beyond the curve, its last price in place of its last year repeated."""
    quoted = history.curve[-1][~np.isnan(history.curve[-1])]
    return np.where(np.isnan(Futures().forecast(history, request, backtest.Fit())), quoted[-1], curve)


@tried({})
def unadjusted(curve, history, request):
    return curve


@tried({"rate": -0.02}, {"rate": 0.02})
def premium(curve, history, request, rate):
    """A constant risk premium, a year."""
    return curve * np.exp(rate * request.years)


@tried(*({"months": months, "weight": weight} for months in (1, 12) for weight in (-0.1, 0.1)))
def momentum(curve, history, request, months, weight):
    """A share of the level's last change goes on, over as many months."""
    past = logs(levels(history, 2))
    return curve * np.exp(
        weight * (past[-1] - past[-1 - months]) * np.minimum(12 * request.years / months, 1)
    )


class WhereQuoted(Futures):
    """`futures`, also in a market whose first curves are too short for the longest horizon."""

    def check(self, history, request):
        pass


def forecasts(data, target, benchmark, window):
    """One row for each origin and horizon, and one column for each forecaster."""
    candidates = {name: Adjusted(name=name) for name in CANDIDATES}
    plan = {"targets": [target], "horizons": HORIZONS, "window": window, "size": 60}
    study = {
        "data": data | {"frequency": "monthly"},
        "backtest": plan | {"engine": {"isolate": False, "block": 1000}},
        "forecasters": {"benchmark": benchmark} | candidates | {"recommended": Recommended()},
    }
    rows = backtest.run(study, forecasts_only=True, jobs=1).forecasts
    table = rows.pivot(index=["horizon", "origin", "actual", "last"], columns="forecaster", values="forecast")
    return table[list(study["forecasters"])].reset_index(["actual", "last"])


def front_month(data):
    study = {"data": data | {"frequency": "monthly"}, "forecasters": {"random_walk": {}}}
    return backtest.fit(study).prices["F1"].dropna()


def losses(tables, scale=np.positive):
    """Squared errors, over the benchmark's mean for their market and horizon, as in the target `all`."""
    table = scale(pd.concat(tables, names=["market"]).dropna())
    table = table.groupby(["market", "horizon"]).filter(lambda rows: len(rows) >= FEWEST_ORIGINS)
    squares = table.drop(columns=["actual", "last"]).sub(table["actual"], axis=0) ** 2
    means = squares.pop("benchmark").groupby(["market", "horizon"]).transform("mean")
    return squares.div(means, axis=0)


def show(title, table):
    print(f"\n## {title}\n\n{table.to_string(float_format='{:.3f}'.format)}")


def pooled(loss):
    """Each market counts once."""
    return loss.groupby(["horizon", "market"]).mean().groupby("horizon").mean().T


def main():
    data = markets()
    expanding = {name: forecasts(one, "F1", WhereQuoted(), "expanding") for name, one in data.items()}
    rolling = {name: forecasts(one, "F1", WhereQuoted(), "rolling") for name, one in data.items()}
    alone = {
        name: forecasts({"spot": front_month(one)}, "spot", "random_walk", "expanding")
        for name, one in data.items()
    }
    loss = losses(expanding)
    for horizon in HORIZONS:
        by_market = loss.xs(horizon, level="horizon").groupby("market", sort=False).mean().T
        show(f"Horizon {horizon}, by market", by_market.assign(pooled=by_market.mean(axis=1)))
    designs = {
        "expanding": pooled(loss),
        "log scale": pooled(losses(expanding, np.log)),
        "rolling five years": pooled(losses(rolling)),
        "no curve, against no change": pooled(losses(alone)),
    }
    show("Pooled, by horizon", pd.concat(designs, axis=1))
    decades = {}
    for decade in range(1960, 2030, 10):
        inside = {
            name: table.query(f"horizon == 12 and '{decade}' <= origin < '{decade + 10}'").dropna()
            for name, table in expanding.items()
        }
        if enough := {name: table for name, table in inside.items() if len(table) >= FEWEST_ORIGINS}:
            decades[f"{decade}s"] = pooled(losses(enough))[12]
    show("Horizon 12, by decade of the origin", pd.DataFrame(decades))
    beyond = {
        name: table[table["benchmark"].isna()].assign(benchmark=table["last"])
        for name, table in expanding.items()
    }
    show("Beyond the curve's end, against no change", pooled(losses(beyond)))


if __name__ == "__main__":
    main()
