"""From finished blocks to the tables of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, groupby

import numpy as np
import pandas as pd

from backtest.api.history import QUANTILES, Floats
from backtest.api.prices import rank_of
from backtest.api.roles import role_of
from backtest.engine.jobs import Job
from backtest.market.market import Market
from backtest.store.blocks import BlockForecasts
from backtest.store.tables import Tables, stack, with_quantiles
from backtest.targets.contracts import contract_prices
from backtest.targets.target import Paths, Target, compose, join_paths, plain_quantiles
from backtest.targets.volatility import volatility_of

_SEVERITY = {"ok": 0, "not_converged": 1, "failed": 2}


def _on_origins(job: Job, parts: Sequence[Floats]) -> Floats:
    """Rows by block as rows by origin of the plan. A forecaster with a longer window lacks the first."""
    rows = np.concatenate(parts)
    return np.concatenate([np.full((len(job.plan.origins) - len(rows), *rows.shape[1:]), np.nan), rows])


def _paths(job: Job, blocks: Sequence[BlockForecasts]) -> Paths:
    plan = job.plan
    ranks = np.array([rank_of(target) for target in plan.targets])
    start = plan.market.curve[plan.origins[:, None], ranks]
    prices = np.concatenate([start[:, :, None], _on_origins(job, [block.prices for block in blocks])], axis=2)
    return Paths(plan.origins, ranks, np.append(0, plan.horizons), prices)


def _quantile_paths(job: Job, blocks: Sequence[BlockForecasts], paths: Paths) -> Paths:
    parts = []
    for block in blocks:
        quantiles = np.full((len(block.prices), *paths.prices.shape[1:], len(QUANTILES)), np.nan)
        if block.quantiles.size:
            quantiles[:, :, 1:] = block.quantiles
        parts.append(quantiles)
    return replace(paths, prices=_on_origins(job, parts))


def _rows(targets: Sequence[Target]) -> pd.DataFrame:
    """The columns that all forecasters share, for every target, origin and horizon."""
    parts = [
        {
            "origin": np.repeat(target.origins.astype("M8[s]"), len(target.definition.horizons)),
            "horizon": np.tile(target.definition.horizons, len(target.origins)),
            "date": target.dates.ravel().astype("M8[s]"),
            "actual": target.actual.ravel(),
            "last": target.last.ravel(),
        }
        for target in targets
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    names = pd.Index([target.definition.name for target in targets])
    sizes = [target.actual.size for target in targets]
    return pd.DataFrame({"target": names.repeat(sizes), **columns}, copy=False)


def _volatility(target: Target, markets: Mapping[str, Market]) -> pd.DataFrame:
    """What evaluation needs from the prices, for each forecast that can be made."""
    contract, no_contract = contract_prices(target, markets)
    table = _rows([target]).assign(
        **volatility_of(target, markets), contract=contract.ravel(), no_contract=no_contract
    )
    return table.dropna(subset=["known", "last"])


def volatility_table(targets: Sequence[Target], markets: Mapping[str, Market]) -> pd.DataFrame:
    return stack("volatility", [_volatility(target, markets) for target in targets])


def target_forecasts(
    jobs: Sequence[Job], done: Mapping[str, BlockForecasts], targets: Sequence[Target]
) -> tuple[Floats, Floats]:
    """One forecaster's forecasts and own quantiles, on the rows of `_rows`. No levels if it gave none."""
    blocks = {job: [done[key] for key, _ in job.blocks] for job in jobs}
    paths = {job: _paths(job, blocks[job]) for job in jobs}
    bands = {}
    if any(block.quantiles.size for block in chain.from_iterable(blocks.values())):
        bands = {job: _quantile_paths(job, blocks[job], paths[job]) for job in jobs}
    forecasts = np.full(sum(target.actual.size for target in targets), np.nan)
    quantiles = np.full((len(forecasts), len(QUANTILES) if bands else 0), np.nan)
    role = role_of(jobs[0].entry.plugin)
    rows = slice(0, 0)
    for target in targets:
        rows = slice(rows.stop, rows.stop + target.actual.size)
        serving: dict[str, list[Job]] = {name: [] for name in target.definition.markets}
        for job in jobs:
            if target.definition.name in job.plan.serves:
                serving[job.plan.name].append(job)
        if not all(serving.values()):
            continue
        by_market = {name: join_paths([paths[job] for job in serving[name]]) for name in serving}
        forecasts[rows] = compose(target, by_market, role).ravel()
        # Quantiles do not add up, so other targets get theirs in evaluation.
        if target.definition.plain and bands:
            [in_market] = serving.values()
            quantiles[rows] = plain_quantiles(target, join_paths([bands[job] for job in in_market]))
    return forecasts, quantiles


def _fits(job: Job, done: Mapping[str, BlockForecasts]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The job's rows of the tables of fits and of parameters."""
    bars = np.concatenate([block.origins for _, block in job.blocks])
    origins = job.plan.market.dates[bars].astype("M8[s]")
    records = [fit for key, _ in job.blocks for fit in done[key].fits]
    fits = {"origin": origins}
    for column in ("status", "message", "loglik", "seconds"):
        fits[column] = [getattr(record, column) for record in records]
    named = [record.parameters for record in records]
    parameters = {
        "origin": np.repeat(origins, [len(values) for values in named]),
        "parameter": list(chain.from_iterable(named)),
        "estimate": np.fromiter(chain.from_iterable(values.values() for values in named), float),
    }
    whose = {"forecaster": job.entry.label}
    if job.plan.name:
        whose["market"] = job.plan.name
    return pd.DataFrame(fits | whose), pd.DataFrame(parameters | whose)


def _one_fit_an_origin(
    by_plan: Sequence[tuple[pd.DataFrame, pd.DataFrame]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Where a market has two plans, the worse outcome of the two stands for each origin."""
    if len(by_plan) == 1:
        return by_plan[0]
    fits, parameters = (pd.concat(parts, ignore_index=True) for parts in zip(*by_plan))
    fits["seconds"] = fits.groupby("origin")["seconds"].transform("sum")
    trouble = 2 * fits["status"].map(_SEVERITY) + (fits["message"] != "")
    worst = trouble.groupby(fits["origin"]).idxmax()
    return fits.loc[worst], parameters.drop_duplicates(["origin", "parameter"])


def collect(targets: Sequence[Target], jobs: Sequence[Job], done: Mapping[str, BlockForecasts]) -> Tables:
    """`jobs` run forecaster by forecaster, and market by market within each."""
    rows = _rows(targets)
    parts: dict[str, list[pd.DataFrame]] = {"forecasts": [], "quantiles": [], "fits": [], "parameters": []}
    for label, group in groupby(jobs, lambda job: job.entry.label):
        its_jobs = list(group)
        points, bands = target_forecasts(its_jobs, done, targets)
        made = ~np.isnan(points)
        served = rows if made.all() else rows[made]
        forecasts = served.assign(forecaster=label, forecast=points[made])
        parts["forecasts"].append(forecasts)
        if bands.size:
            parts["quantiles"].append(with_quantiles(forecasts, bands[made]))
        for _, in_market in groupby(its_jobs, lambda job: job.plan.name):
            outcomes, estimates = _one_fit_an_origin([_fits(job, done) for job in in_market])
            parts["fits"].append(outcomes)
            parts["parameters"].append(estimates)
    return Tables(**{name: stack(name, frames) for name, frames in parts.items()})
