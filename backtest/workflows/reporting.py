"""`backtest report`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from backtest.api.output import Results
from backtest.errors import InputError, located
from backtest.evaluation.merge import ForecastSet, merge
from backtest.evaluation.outside import read_forecasts
from backtest.reading.settings import Reading
from backtest.store.folder import claim
from backtest.store.runs import open_run
from backtest.store.tables import BY_FORECASTER, Tables, stack
from backtest.study.record import new_record
from backtest.study.study import Study, StudyLike, open_study
from backtest.study.validation import validate
from backtest.workflows.evaluating import evaluate_and_report, plan_evaluation

SourceLike: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Results
Record = dict[str, Any]


def _open(given: SourceLike, name: str, reading: Reading) -> tuple[Tables, Record]:
    if isinstance(given, Results):
        return Tables(given.forecasts, given.quantiles, given.fits, given.parameters, given.volatility), dict(
            given.record
        )
    if not isinstance(given, pd.DataFrame | str | os.PathLike):
        raise InputError(
            f"{name} is a {type(given).__name__}. Give each path, frame or result as an argument of its own."
        )
    if not isinstance(given, pd.DataFrame):
        given = Path(given)
        if given.is_dir():
            return open_run(given)
        if not given.exists():
            raise InputError(f"there is no run or file {given}.")
    with located(name):
        forecasts, notes = read_forecasts(given, reading)
    cautions = [
        f"The forecasts in {name} were made elsewhere; nothing here shows that they did not look ahead."
    ]
    record = {
        "name": Path(name).stem, "study": {}, "labels": list(forecasts["forecaster"].unique()),
        "data_cautions": cautions + [f"Reading {name}: {note}" for note in notes],
    }  # fmt: skip
    return Tables(forecasts, *(stack(table, []) for table in ("quantiles", "fits", "parameters"))), record


def _prefixed(prefix: str, tables: Tables, record: Record) -> tuple[Tables, Record]:
    def renamed(labels: Sequence[str]) -> list[str]:
        return [f"{prefix}.{label}" for label in labels]

    study = dict(record["study"])
    for kind in ("forecasters", "combinations"):
        study[kind] = dict(zip(renamed(study.get(kind, {})), study.get(kind, {}).values()))
    if evaluation := study.get("evaluation"):
        study["evaluation"] = evaluation | {"benchmarks": renamed(evaluation["benchmarks"])}
    lists = {key: renamed(record.get(key, [])) for key in ("labels", "added_benchmarks")}
    frames = {name: getattr(tables, name) for name in BY_FORECASTER}
    frames = {
        name: rows.assign(forecaster=f"{prefix}." + rows["forecaster"]) for name, rows in frames.items()
    }
    return replace(tables, **frames), record | lists | {"study": study}


def _read(given: SourceLike, number: int, reading: Reading) -> tuple[ForecastSet, Record]:
    prefix = ""
    if isinstance(given, str) and "=" in given and not Path(given).exists():
        prefix, _, given = given.partition("=")
    name = str(given) if isinstance(given, str | os.PathLike) else f"source {number}"
    tables, record = _open(given, name, reading)
    if prefix:
        tables, record = _prefixed(prefix, tables, record)
    return ForecastSet(name, tables), record


def _recorded_study(records: Sequence[Record], notes: list[str]) -> Study:
    """The first run's way of judging. A record cannot bring in code: only installed plugins are used."""
    recorded: Record = next((record["study"] for record in records if "evaluation" in record["study"]), {})
    offers, tables = open_study({}).registry.offers, {}
    for kind in ("metrics", "tests", "reports"):
        tables[kind] = {
            label: table for label, table in recorded.get(kind, {}).items() if table["use"] in offers[kind]
        }
        notes += [
            f"The run's [{kind}.{label}] is not installed, so it is left out. Name it with --study."
            for label in recorded.get(kind, {}).keys() - tables[kind]
        ]
    evaluation = dict(recorded.get("evaluation", {}))
    evaluation["skip"] = [
        name for name in evaluation.get("skip", []) if any(name in offers[kind] for kind in tables)
    ]
    return replace(open_study(tables | {"evaluation": evaluation}), place="")


def _joint_record(sources: Sequence[ForecastSet], records: Sequence[Record], notes: Sequence[str]) -> Record:
    runs = [record for record in records if "format_version" in record]
    study = {
        key: value for key, value in (runs[0]["study"] if runs else {}).items() if key in ("data", "backtest")
    }
    for kind in ("forecasters", "combinations"):
        study[kind] = {label: table for run in runs for label, table in run["study"].get(kind, {}).items()}
    about = ("name", "created", "fingerprint", "versions")
    return (
        new_record("report", " + ".join(dict.fromkeys(record["name"] for record in records)))
        | {key: runs[0][key] for key in ("fingerprint", "data") if runs and key in runs[0]}
        | {
            "study": study,
            "sources": [
                {"source": source.name} | {key: record[key] for key in about if key in record}
                for source, record in zip(sources, records)
            ],
            "origins_computed": 0,
            "origins_reused": 0,
            "scales": {target: scale for run in runs[::-1] for target, scale in run["scales"].items()},
            "added_benchmarks": [label for run in runs for label in run["added_benchmarks"]],
            "cautions": list(
                dict.fromkeys([*(c for record in records for c in record["data_cautions"]), *notes])
            ),
        }
    )


def report(
    *sources: SourceLike,
    out: str | os.PathLike[str] | None = None,
    benchmarks: str | Sequence[str] = (),
    study: StudyLike | None = None,
    reading: Mapping[str, str] | None = None,
    jobs: int | None = None,
    progress: bool = False,
) -> Results:
    """Evaluate and compare forecasts without making them again.

    Args:
        sources: Folders of runs, their `Results`, and files or frames with the columns of `forecasts.csv`.
            `"old=PATH"` puts `old.` in front of that source's labels.
        out: The folder to write to. Without it, nothing is written.
        benchmarks: The forecasters to compare the others with; by default the study's, or the first.
        study: A study whose evaluation settings, tests and combinations apply; by default the first run's.
        reading: Settings for ambiguous files, such as `{"date_order": "dmy"}`.
        jobs: The most processes that a long evaluation may use; by default one for each core.
        progress: Show a progress bar.
    """
    if not sources:
        raise InputError("name at least one run or file of forecasts.")
    how = validate(Reading, reading or {})
    read, records = map(list, zip(*(_read(given, n, how) for n, given in enumerate(sources, 1))))
    notes: list[str] = []
    opened = _recorded_study(records, notes) if study is None else open_study(study)
    if benchmarks:
        names = (benchmarks,) if isinstance(benchmarks, str) else tuple(benchmarks)
        chosen = opened.settings.evaluation.model_copy(update={"benchmarks": names})
        opened = replace(opened, settings=opened.settings.model_copy(update={"evaluation": chosen}))

    # The study's combinations take the place of stored ones with their labels.
    stored = {label for record in records for label in record["study"].get("combinations", {})}
    redone = [label for label in opened.settings.combinations if label in stored]
    tables = merge([source.without(redone) for source in read], notes)
    record = _joint_record(read, records, [*opened.registry.problems, *notes])
    labels = [
        label for label in dict.fromkeys(x for r in records for x in r["labels"]) if label not in redone
    ]
    added = [] if benchmarks else record["added_benchmarks"]
    with located(opened.place) if opened.place else nullcontext():
        evaluation = plan_evaluation(opened, labels, added)

    folder = Path(out) if out is not None else None
    if folder and any(Path(source.name).resolve() == folder.resolve() for source in read):
        if len(read) > 1 or str(sources[0]) != read[0].name:
            raise InputError(f"{folder} is one of the sources, and would be changed. Choose another --out.")
        record = records[0] | {"cautions": record["cautions"]}
    with claim(folder, record["kind"]) if folder else nullcontext() as claimed:
        return evaluate_and_report(tables, record, evaluation, claimed, jobs=jobs, progress=progress)
