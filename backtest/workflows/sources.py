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
from backtest.evaluation.forecast_set import ForecastSet
from backtest.evaluation.outside.align import align
from backtest.evaluation.outside.reading import ForecastFile, read_forecasts
from backtest.evaluation.outside.slots import Slots
from backtest.evaluation.outside.targets import markets_called
from backtest.notices import Notice, note
from backtest.reading.frames import as_pandas
from backtest.reading.idle import idle, idle_settings
from backtest.reading.settings import Reading
from backtest.reading.table import DataTable
from backtest.store.runs import open_run
from backtest.store.tables import BY_FORECASTER, KEYS, Tables, stack, typed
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
    given = as_pandas(given)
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


def _read_file(argument: _Argument, reading: Reading, slots: Slots | None) -> ForecastFile:
    assert not isinstance(argument.content, Results)

    def names_market(text: str) -> bool:
        return slots is not None and (
            text.lower() in slots.other_markets or bool(markets_called(text, slots))
        )

    content = argument.content
    label = Path(argument.name).stem
    with located(argument.name):
        # Only a record has the column `live`, so that condition leaves the files beside it whole.
        where = dict(reading.where or {})
        if where.pop("live", None) is not None:
            without_live = reading.model_copy(update={"where": where})
            file = read_forecasts(content, without_live, label, argument.name, names_market)
            if file.rows["live"].isna().all():
                return file
        return read_forecasts(content, reading, label, argument.name, names_market)


def _place_file(argument: _Argument, file: ForecastFile, slots: Slots | None) -> ForecastSet:
    with located(argument.name):
        aligned = align(file, slots)
    rows = aligned.rows
    forecasts = typed("forecasts", rows).reset_index(drop=True)
    values = aligned.quantiles.to_numpy(float)
    row, level = np.nonzero(~np.isnan(values))
    given = (
        forecasts[KEYS].take(row).assign(quantile=aligned.quantiles.columns[level], value=values[row, level])
    )
    quantiles = stack("quantiles", [given])
    unchecked = "were made elsewhere; nothing here shows that they did not look ahead."
    notices = [note(f"The forecasts in {argument.name} {unchecked}")]
    notices += [notice.at(f"Reading {argument.name}") for notice in aligned.notices]
    description = RunDescription(
        kind="outside",
        name=Path(argument.name).stem,
        targets={
            target: _outside_target(target, part) for target, part in rows.groupby("target", sort=False)
        },
        forecasters={
            label: ForecasterDescription(role="outside", own_intervals=label in file.with_bands)
            for label in forecasts["forecaster"].unique()
        },
        accounts=aligned.accounts,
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


def _names_of_markets(runs: Sequence[RunDescription]) -> dict[str, list[str]]:
    """What a file may call each market."""
    names: dict[str, list[str]] = {}
    for run in runs:
        for market, description in run.markets.items():
            dataset = run.study.get("markets", {}).get(market, {}).get("dataset", "")
            names.setdefault(market, []).extend([market, description.title, dataset])
        if not run.markets:
            data = run.study.get("data", {})
            # A dataset under the user's own curve may lend only its calendar or its series.
            is_dataset = "dataset" in data and "futures" not in data
            titles = [target.title for target in run.targets.values() if target.plain]
            names.setdefault("", []).extend([data["dataset"], *titles] if is_dataset else [])
            names[""].append(data.get("title", ""))
    return {market: [name for name in known if name] for market, known in names.items()}


def _keeps_month_ends(run: RunDescription) -> bool:
    settings = run.study.get("backtest", {})
    return run.frequency == "daily" and bool(settings.get("origins") or settings.get("origin_day") == "last")


def _slots(runs: Sequence[ForecastSet]) -> Slots | None:
    if not runs:
        return None
    parts = []
    targets: dict[str, TargetDescription] = {}
    for run in runs:
        rows = run.tables.forecasts[["target", "origin", "horizon", "date", "last", "actual"]]
        data_ends = {target: run.data_end(target) for target in rows["target"].unique()}
        parts.append(rows.assign(data_end=pd.to_datetime(rows["target"].map(data_ends))))
        targets |= {target: run.description.targets[target] for target in data_ends}
    # Where an older run only projected a date, the newer one decides.
    rows = pd.concat(parts).sort_values("data_end", ascending=False, kind="stable")
    descriptions = [run.description for run in runs]
    return Slots(
        rows.drop_duplicates(["target", "origin", "horizon"]).drop(columns="data_end"),
        targets=targets,
        market_names=_names_of_markets(descriptions),
        other_markets=list(Registry().offers["datasets"]),
        data_ends=rows.groupby("target")["data_end"].max().to_dict(),
        daily_bars=all(run.frequency == "daily" for run in descriptions),
        mean_bars=all(run.aggregate == "mean" for run in descriptions),
        real=any(run.real for run in descriptions),
        keeps_month_ends=all(map(_keeps_month_ends, descriptions)),
    )


def _idle_settings(reading: Reading, tables: Sequence[DataTable]) -> list[Notice]:
    given = reading.model_dump(exclude_none=True)
    if not tables:
        return [idle(name, "no source is a file of forecasts", "Remove it.") for name in given]
    for_prices = [name for name in ("column", "date_column") if name in given]
    mend = "Remove it, and call the columns 'origin' and 'forecast'."
    notices = [idle(name, "it is for files of prices", mend) for name in for_prices]
    others = reading.model_copy(update=dict.fromkeys(for_prices))
    return notices + idle_settings([replace(table, settings=others) for table in tables])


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
    files = {argument: _read_file(argument, reading, slots) for argument in arguments if argument not in runs}
    notices += _idle_settings(reading, [file.table for file in files.values()])
    opened = []
    for argument in arguments:
        source = runs.get(argument) or _place_file(argument, files[argument], slots)
        opened.append(source.with_prefix(argument.prefix) if argument.prefix else source)
    return opened
