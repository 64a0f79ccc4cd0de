"""Markets in which the right forecast is known."""

import numpy as np
import pandas as pd

import backtest
from studies import INLINE, QUICK

DAYS = pd.bdate_range("2015-01-01", "2017-06-30", name="date")


def contracts(seed=0, drift=0.0, expiry_day=20, days=DAYS, live=20):
    """A long file of monthly contracts, each with a price of its own that moves only by `drift`."""
    random = np.random.default_rng(seed)
    months = pd.period_range(days[0], periods=len(days) // 20 + live + 2, freq="M") + 1
    expiries = pd.DatetimeIndex([(month - 1).start_time for month in months])
    expiries = expiries + pd.Timedelta(days=expiry_day) - pd.offsets.BDay(1)
    prices = 50 + 10 * random.random(len(months)).round(2)
    moves = (drift * random.normal(size=len(days))).cumsum()
    places = expiries.searchsorted(days)[:, None] + np.arange(live)
    return pd.DataFrame(
        {
            "date": days.repeat(live),
            "contract": months.strftime("%Y-%m")[places.ravel()],
            "expiry": expiries[places.ravel()],
            "settle": (prices[places] + moves[:, None]).ravel(),
        }
    )


def by_rank(quotes):
    """`F1`, `F2`, ... by day."""
    ranked = quotes.assign(rank="F" + (quotes.groupby("date").cumcount() + 1).astype(str))
    return ranked.pivot(index="date", columns="rank", values="settle")


def forecast(targets, data, forecasters=("random_walk", "futures"), tables=None, evaluate=False, **settings):
    """`targets` maps each name to its table, or to None for spot and `Fn`. `data` may hold `markets`."""
    data = dict(data)
    plan = {"targets": list(targets), "first_origin": "2015-06-01", "engine": INLINE}
    study = {
        "markets": data.pop("markets", {}),
        "data": data,
        "backtest": plan | settings,
        "targets": {name: table for name, table in targets.items() if table},
        "forecasters": forecasters if isinstance(forecasters, dict) else {key: {} for key in forecasters},
        "evaluation": QUICK,
    }
    return backtest.run(study | (tables or {}), forecasts_only=not evaluate, jobs=1)


def cautions_of(results):
    """Those that need action, as one text."""
    return " ".join(str(notice) for notice in results.description.data_notices if notice.needs_action)


def fates(results, source, what):
    """The accounts of one source, as counts by fate."""
    lines = [line for line in results.description.accounts if (line.source, line.what) == (source, what)]
    assert len({line.fate for line in lines}) == len(lines)
    return {line.fate: line.count for line in lines}


def rows_of(results, forecaster="futures", target=None):
    rows = results.forecasts[results.forecasts["forecaster"] == forecaster]
    return rows if target is None else rows[rows["target"] == target]
