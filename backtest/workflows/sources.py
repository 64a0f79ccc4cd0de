"""Opens what `backtest report` is given: runs, and files of forecasts to place beside them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from backtest.api.description import ForecasterDescription, RunDescription, TargetDescription
from backtest.api.output import Results
from backtest.api.prices import parse_price
from backtest.errors import InputError, listing, located
from backtest.evaluation.align import Slots, align
from backtest.evaluation.forecast_set import ForecastSet
from backtest.evaluation.outside import QUANTILE_COLUMNS, read_forecasts
from backtest.notices import Notice, note
from backtest.reading.settings import Reading
from backtest.store.runs import open_run
from backtest.store.tables import BY_FORECASTER, Tables, stack, typed, with_quantiles
from backtest.study.registry import Registry
from backtest.study.stored_roles import stored_role

SourceLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Results


@dataclass(frozen=True, eq=False)
class _Argument:
    name: str
    """What messages call it."""
    prefix: str
    content: Path | pd.DataFrame | Results


def _parse(given: SourceLike, number: int) -> _Argument:
    if isinstance(given, Results | pd.DataFrame):
        return _Argument(f"source {number}", "", given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"source {number} is a {type(given).__name__}. "
            "Give each path, frame or result as an argument of its own."
        )
    prefix = ""
    if isinstance(given, str) and "=" in given and not Path(given).exists():
        prefix, _, given = given.partition("=")
    if not Path(given).exists():
        raise InputError(f"there is no run or file {given}.")
    return _Argument(str(given), prefix, Path(given))


def _own_quantiles(quantiles: pd.DataFrame, run: RunDescription) -> pd.DataFrame:
    """Those that the forecasters gave. The others are made again, as the present settings ask."""
    plain_targets = [name for name, target in run.targets.items() if target.plain]
    of_plain_target = quantiles["target"].isin(plain_targets)
    is_own = pd.Series(False, quantiles.index)
    for label, forecaster in run.forecasters.items():
        rows = quantiles["forecaster"] == label
        if forecaster.own_intervals is None:  # nothing says whose they are
            is_own |= rows
        elif forecaster.own_intervals:
            is_own |= rows if forecaster.role == "outside" else rows & of_plain_target
    return quantiles[is_own]


def _open_run(argument: _Argument) -> ForecastSet | None:
    content = argument.content
    if isinstance(content, Results):
        names = (*BY_FORECASTER, "volatility")
        tables = Tables(**{name: typed(name, getattr(content, name)) for name in names})
        run = content.description
    elif isinstance(content, Path) and content.is_dir():
        tables, run = open_run(content, partial(stored_role, registry=Registry()))
    else:
        return None
    return ForecastSet(argument.name, replace(tables, quantiles=_own_quantiles(tables.quantiles, run)), run)


def _outside_target(name: str, rows: pd.DataFrame) -> TargetDescription:
    """What a file's rows show of their target. A run beside them knows better."""
    rank = parse_price(name)
    is_signed = rank is None and bool((rows[["forecast", "actual"]] < 0).any(axis=None))
    step = rows["step"].max()
    if step:
        return TargetDescription(title=name, kind="average", plain=False, step=step, signed=is_signed)
    rolls = bool(parse_price(name.rpartition(".")[2]))
    return TargetDescription(title=name, rank=rank, signed=is_signed, rolls=rolls)


def _open_file(argument: _Argument, reading: Reading, slots: Slots | None) -> ForecastSet:
    assert not isinstance(argument.content, Results)
    name = Path(argument.name).stem
    with located(argument.name):
        rows, about_reading = read_forecasts(argument.content, reading, default_label=name)
        rows, about_placing = align(rows, slots)
    forecasts = typed("forecasts", rows).reset_index(drop=True)
    quantiles = stack("quantiles", [with_quantiles(forecasts, rows[QUANTILE_COLUMNS].to_numpy(float))])
    unchecked = "were made elsewhere; nothing here shows that they did not look ahead."
    notices = [note(f"The forecasts in {argument.name} {unchecked}")]
    notices += [notice.at(f"Reading {argument.name}") for notice in (*about_reading, *about_placing)]
    with_intervals = set(quantiles["forecaster"].unique())
    description = RunDescription(
        kind="outside",
        name=name,
        targets={
            target: _outside_target(target, part) for target, part in rows.groupby("target", sort=False)
        },
        forecasters={
            label: ForecasterDescription(role="outside", own_intervals=label in with_intervals)
            for label in forecasts["forecaster"].unique()
        },
        data_notices=tuple(notices),
    )
    tables = Tables(forecasts, quantiles, stack("fits", []), stack("parameters", []))
    return ForecastSet(argument.name, tables, description)


def _market_name(run: RunDescription) -> str | None:
    """What a run of one unnamed market says that market is."""
    data = run.study.get("data", {})
    if "title" in data:
        return "_".join(data["title"].replace(".", " ").split())
    return None if "futures" in data else data.get("dataset")


def _share_prices(first: ForecastSet, second: ForecastSet) -> bool:
    keys = ["target", "origin"]
    both = pd.merge(*(run.tables.forecasts.drop_duplicates(keys) for run in (first, second)), on=keys)
    return bool(len(both)) and np.isclose(both["last_x"], both["last_y"], rtol=1e-4).mean() > 0.5


def _markets_to_name(runs: Sequence[ForecastSet]) -> dict[ForecastSet, str]:
    """Where the runs are of different markets, a name for each market that has none."""
    names = {}
    for run in runs:
        if run.description.markets:
            continue
        name = _market_name(run.description)
        if not name:
            return {}
        names[run] = name
    if len(names) == len(runs) and len(set(names.values())) < 2:
        return {}
    for first, second in combinations(names, 2):
        if names[first] != names[second] and _share_prices(first, second):
            return {}  # one market under two titles
    return names


def _slots(runs: Sequence[ForecastSet]) -> Slots | None:
    if not runs:
        return None
    rows = pd.concat([run.tables.forecasts[["target", "origin", "horizon", "date", "last"]] for run in runs])
    rows = rows.drop_duplicates(["target", "origin", "horizon", "date"])
    targets = {name: target for run in runs for name, target in run.description.targets.items()}
    return Slots(
        rows,
        targets={name: targets[name] for name in rows["target"].unique()},
        mean_bars=all(run.description.aggregate == "mean" for run in runs),
        real=any(run.description.real for run in runs),
    )


def open_sources(sources: Sequence[SourceLike], reading: Reading, notices: list[Notice]) -> list[ForecastSet]:
    """In the order given. Runs are opened first, since files are placed beside them."""
    arguments = [_parse(source, number) for number, source in enumerate(sources, 1)]
    runs = {}
    for argument in arguments:
        run = _open_run(argument)
        if run:
            runs[argument] = run
    market_names = _markets_to_name(list(runs.values()))
    if market_names:
        markets = listing(market_names.values())
        notices.append(note(f"The runs are of different markets, and are judged together: {markets}."))
    for argument, run in runs.items():
        if run in market_names:
            runs[argument] = run.as_market(market_names[run])

    slots = _slots(list(runs.values()))
    opened = []
    for argument in arguments:
        source = runs.get(argument) or _open_file(argument, reading, slots)
        opened.append(source.with_prefix(argument.prefix) if argument.prefix else source)
    return opened
