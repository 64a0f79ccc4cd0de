"""Opens what `backtest report` is given: runs, and files of forecasts to place beside them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from backtest.api.output import Results
from backtest.errors import InputError, Note, listing, located
from backtest.evaluation.align import Slots, align
from backtest.evaluation.merge import ForecastSet
from backtest.evaluation.outside import QUANTILE_COLUMNS, read_forecasts
from backtest.reading.settings import Reading
from backtest.store.runs import open_run, plain_targets
from backtest.store.tables import BY_FORECASTER, Tables, stack, typed, with_quantiles

SourceLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Results


class _Given(NamedTuple):
    name: str
    """What messages call it."""
    prefix: str
    content: Path | pd.DataFrame | Results


def _parse(given: SourceLike, number: int) -> _Given:
    if isinstance(given, Results | pd.DataFrame):
        return _Given(f"source {number}", "", given)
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
    return _Given(str(given), prefix, Path(given))


def _open_run(given: _Given) -> ForecastSet | None:
    if isinstance(given.content, Results):
        names = (*BY_FORECASTER, "volatility")
        tables = Tables(**{name: typed(name, getattr(given.content, name)) for name in names})
        record = dict(given.content.record)
    elif isinstance(given.content, Path) and given.content.is_dir():
        tables, record = open_run(given.content)
    else:
        return None
    if "own_intervals" in record:  # the others are made again, as the present settings ask
        composed = [name for name, about in record["targets"].items() if about["kind"] != "price"]
        rows, outside = tables.quantiles, record.get("outside", [])
        own = rows["forecaster"].isin(record["own_intervals"])
        own &= ~rows["target"].isin(composed) | rows["forecaster"].isin(outside)
        tables = replace(tables, quantiles=rows[own])
    return ForecastSet(given.name, tables, record)


def _open_file(given: _Given, reading: Reading, slots: Slots | None) -> ForecastSet:
    assert not isinstance(given.content, Results)
    with located(given.name):
        rows, notes = read_forecasts(given.content, reading, default_label=Path(given.name).stem)
        rows, moves = align(rows, slots)
    forecasts = typed("forecasts", rows).reset_index(drop=True)
    quantiles = stack("quantiles", [with_quantiles(forecasts, rows[QUANTILE_COLUMNS].to_numpy(float))])
    targets = plain_targets(forecasts["target"].unique(), None)
    for (name, step), own in rows.groupby(["target", "step"]):
        targets[name]["signed"] = targets[name]["rank"] is None and bool(
            (own[["forecast", "actual"]] < 0).any(axis=None)
        )
        if step:
            targets[name] |= {"kind": "average", "step": step, "rank": None}
    cautions = [
        f"The forecasts in {given.name} were made elsewhere; nothing here shows that they did not look ahead."
    ]
    for notice in (*notes, *moves):
        text = str(notice.at(f"Reading {given.name}"))
        cautions.append(text if notice.needs_action else Note(text))
    labels = list(forecasts["forecaster"].unique())
    record = {
        "name": Path(given.name).stem,
        "study": {},
        "labels": labels,
        "outside": labels,
        "own_intervals": list(quantiles["forecaster"].unique()),
        "targets": targets,
        "data_cautions": cautions,
        "notes": [caution for caution in cautions if isinstance(caution, Note)],
    }
    return ForecastSet(
        given.name, Tables(forecasts, quantiles, stack("fits", []), stack("parameters", [])), record
    )


def _with_prefixed_labels(source: ForecastSet, prefix: str) -> ForecastSet:
    def renamed(by_label: dict[str, Any]) -> dict[str, Any]:
        return {f"{prefix}.{label}": value for label, value in by_label.items()}

    record, study = dict(source.record), dict(source.record["study"])
    for kind in ("forecasters", "combinations"):
        study[kind] = renamed(study.get(kind, {}))
    if evaluation := study.get("evaluation"):
        study["evaluation"] = evaluation | {
            "benchmarks": [f"{prefix}.{one}" for one in evaluation["benchmarks"]]
        }
    for key in {"labels", "added_benchmarks", "own_intervals", "outside"} & record.keys():
        record[key] = [f"{prefix}.{label}" for label in record[key]]
    record["unserved"] = renamed(record.get("unserved", {}))
    record["tracebacks"] = [
        one | {"forecaster": f"{prefix}.{one['forecaster']}"} for one in record.get("tracebacks", [])
    ]
    tables = {name: getattr(source.tables, name) for name in BY_FORECASTER}
    tables = {
        name: rows.assign(forecaster=f"{prefix}." + rows["forecaster"]) for name, rows in tables.items()
    }
    return ForecastSet(source.name, replace(source.tables, **tables), record | {"study": study})


def _as_market(run: ForecastSet, market: str) -> ForecastSet:
    """A run of a study without `[markets]`, as if it had named its market."""
    record, tables = dict(run.record), {}
    for name, rows in vars(run.tables).items():
        if "target" in rows:
            tables[name] = rows.assign(target=f"{market}." + rows["target"])
        else:
            tables[name] = rows.assign(market=market)
    about: dict[str, Any] = next(iter(record["targets"].values()), {})
    record["targets"] = {
        f"{market}.{name}": one | {"market": market} for name, one in record["targets"].items()
    }
    record["scales"] = {f"{market}.{name}": one for name, one in record["scales"].items()}
    record["tracebacks"] = [one | {"market": market} for one in record.get("tracebacks", [])]
    own = {"title": record["study"]["data"].get("title", market), "unit": about.get("unit", "")}
    record["markets"] = {market: own | {key: record[key] for key in ("fingerprint", "data")}}
    record["notes"] = [f"{market}: {note}" for note in record.get("notes", [])]
    record["data_cautions"] = [f"{market}: {caution}" for caution in record["data_cautions"]]
    return ForecastSet(run.name, Tables(**tables), record)


def _market_name(run: ForecastSet) -> str | None:
    """What a run of one unnamed market says that market is."""
    data = run.record["study"].get("data", {})
    if "title" in data:
        return "_".join(data["title"].replace(".", " ").split())
    return None if "futures" in data else data.get("dataset")


def _share_prices(one: ForecastSet, other: ForecastSet) -> bool:
    keys = ["target", "origin"]
    both = pd.merge(*(run.tables.forecasts.drop_duplicates(keys) for run in (one, other)), on=keys)
    return bool(len(both)) and np.isclose(both["last_x"], both["last_y"], rtol=1e-4).mean() > 0.5


def _markets_to_name(runs: Sequence[ForecastSet]) -> dict[ForecastSet, str]:
    """Where the runs are of different markets, a name for each market that has none."""
    unnamed = [run for run in runs if "markets" not in run.record]
    names = {run: name for run in unnamed if (name := _market_name(run))}
    if len(names) < len(unnamed) or (len(unnamed) == len(runs) and len(set(names.values())) < 2):
        return {}
    if any(names[one] != names[other] and _share_prices(one, other) for one in names for other in names):
        return {}  # one market under two titles
    return names


def _slots(runs: Sequence[ForecastSet]) -> Slots | None:
    if not runs:
        return None
    rows = pd.concat([run.tables.forecasts[["target", "origin", "horizon", "date", "last"]] for run in runs])
    rows = rows.drop_duplicates(["target", "origin", "horizon", "date"])
    targets = {name: about for run in runs for name, about in run.record["targets"].items()}
    mean_bars = all(run.record["study"].get("data", {}).get("aggregate") == "mean" for run in runs)
    studies = [run.record["study"] for run in runs]
    real = any(
        "deflate" in data
        for one in studies
        for data in (one.get("data", {}), *one.get("markets", {}).values())
    )
    return Slots(rows, {name: targets[name] for name in rows["target"].unique()}, mean_bars, real)


def open_sources(sources: Sequence[SourceLike], reading: Reading, notes: list[str]) -> list[ForecastSet]:
    """In the order given."""
    given = [_parse(source, number) for number, source in enumerate(sources, 1)]
    runs = {place: run for place, one in enumerate(given) if (run := _open_run(one))}
    markets = _markets_to_name(list(runs.values()))
    if markets:
        notes.append(
            Note(f"The runs are of different markets, and are judged together: {listing(markets.values())}.")
        )
        runs = {
            place: _as_market(run, markets[run]) if run in markets else run for place, run in runs.items()
        }
    slots, found = _slots(list(runs.values())), []
    for place, one in enumerate(given):
        source = runs.get(place) or _open_file(one, reading, slots)
        found.append(_with_prefixed_labels(source, one.prefix) if one.prefix else source)
    return found
