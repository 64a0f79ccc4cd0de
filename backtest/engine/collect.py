"""From answered blocks to the tables of a run."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from backtest.api.history import QUANTILES, Floats, rank_of
from backtest.engine.execute import Job
from backtest.engine.plan import Plan
from backtest.store.blocks import BlockForecasts
from backtest.store.tables import Tables, stack, with_quantiles


def collect(plan: Plan, jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Tables:
    market, horizons = plan.market, np.array(plan.horizons)
    last = market.curve[:, [rank_of(target) for target in plan.targets]]
    # Bars beyond the data have projected dates and no actuals.
    ahead = np.arange(1, horizons[-1] + 1)
    dates = np.append(market.dates, market.calendar.dates_ahead(market.dates[-1:], ahead, market.frequency))
    dates = dates.astype("M8[s]")
    actuals = np.vstack([market.actuals(plan.targets), np.full((len(ahead), len(plan.targets)), np.nan)])
    forecasts, quantiles, fits, parameters = [], [], [], []
    for job in jobs:
        label, parts = job.entry.label, [done[key] for key, _ in job.blocks]
        bars = np.concatenate([block.origins for _, block in job.blocks])
        prices = np.concatenate([part.prices for part in parts])
        made = ~np.isnan(prices) & ~np.isnan(last[bars])[:, :, None]
        target, row, step = np.nonzero(made.transpose(1, 0, 2))
        origin, horizon = bars[row], horizons[step]
        table = pd.DataFrame(
            {
                "forecaster": label,
                "target": pd.Index(plan.targets).take(target),
                "origin": dates[origin],
                "horizon": horizon,
                "date": dates[origin + horizon],
                "forecast": prices[row, target, step],
                "actual": actuals[origin + horizon, target],
                "last": last[origin, target],
            }
        )
        forecasts.append(table)
        if any(part.quantiles.size for part in parts):
            own = np.concatenate([_quantiles(part) for part in parts])
            quantiles.append(with_quantiles(table, own[row, target, step]))
        status, message, loglik, seconds, named = zip(*(fit for part in parts for fit in part.fits))
        columns = {"status": status, "message": message, "loglik": loglik, "seconds": seconds}
        fits.append(pd.DataFrame({"forecaster": label, "origin": dates[bars]} | columns))
        estimates = {
            "origin": np.repeat(dates[bars], [len(values) for values in named]),
            "parameter": list(chain.from_iterable(named)),
            "estimate": np.fromiter(chain.from_iterable(values.values() for values in named), float),
        }
        parameters.append(pd.DataFrame({"forecaster": label} | estimates))
    return Tables(
        stack("forecasts", forecasts), stack("quantiles", quantiles), stack("fits", fits),
        stack("parameters", parameters),
    )  # fmt: skip


def _quantiles(part: BlockForecasts) -> Floats:
    return part.quantiles if part.quantiles.size else np.full((*part.prices.shape, len(QUANTILES)), np.nan)


def scales(plan: Plan) -> dict[str, Any]:
    """By target and scale: the mean absolute change of price and of return, up to the first origin."""

    def size(values: Floats) -> float:
        known = values[np.isfinite(values)]
        return float(np.abs(known).mean()) if len(known) else np.nan

    found = {}
    for target in plan.targets:
        prices = plan.market.curve[: plan.origins[0] + 1, rank_of(target)]
        logs = np.log(np.where(prices > 0, prices, np.nan))
        repeated = np.exp(2 * logs[1:-1] - logs[:-2])
        found[target] = {
            "level": {"change": size(np.diff(prices)), "return_change": size(prices[2:] - repeated)},
            "log": {"change": size(np.diff(logs)), "return_change": size(np.diff(logs, 2))},
        }
    return found
