"""`backtest report`."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.api.output import Results
from backtest.errors import InputError, Note, listing, located
from backtest.evaluation.merge import ForecastSet, merge
from backtest.evaluation.sharing import Scorers
from backtest.reading.settings import Reading
from backtest.store.folder import claim
from backtest.store.runs import format_version
from backtest.store.tables import Tables
from backtest.study.record import new_record
from backtest.study.study import Study, StudyLike, open_study
from backtest.study.validation import validate
from backtest.workers.pool import WorkerPool, count_jobs
from backtest.workflows.evaluating import evaluate_and_report, plan_evaluation
from backtest.workflows.progress import in_notebook
from backtest.workflows.sources import SourceLike, open_sources

Record = dict[str, Any]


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


def _by_name(records: Sequence[Record], key: str) -> Record:
    """The records' tables under this key as one. Where two have a name, the first counts."""
    joined: Record = {}
    for record in records:
        for name, value in record.get(key, {}).items():
            joined.setdefault(name, value)
    return joined


def _distinct(records: Sequence[Record], key: str) -> list[str]:
    return list(dict.fromkeys(value for record in records for value in record.get(key, [])))


def _joint_record(sources: Sequence[ForecastSet]) -> Record:
    records = [source.record for source in sources]
    runs = [source.record for source in sources if source.is_run]
    studies = [run["study"] for run in runs]
    study = {key: studies[0][key] for key in ("data", "backtest", "targets") if runs and key in studies[0]}
    study |= {kind: _by_name(studies, kind) for kind in ("forecasters", "combinations")}
    newest_first = sorted(runs, key=lambda run: run.get("data", {}).get("last", ""), reverse=True)
    described = _by_name([*newest_first, *records], "targets")
    notes, about = _distinct(records, "notes"), ("name", "created", "fingerprint", "versions")
    record = new_record("report", " + ".join(dict.fromkeys(record["name"] for record in records)))
    record |= {key: runs[0][key] for key in ("fingerprint", "data") if runs and key in runs[0]}
    record |= {
        "study": study,
        "sources": [
            {"source": source.name} | {key: source.record[key] for key in about if key in source.record}
            for source in sources
        ],
        "origins_computed": 0,
        "origins_reused": 0,
        "targets": {name: described[name] for name in _by_name(records, "targets")},
        "scales": _by_name(runs, "scales"),
        "added_benchmarks": _distinct(runs, "added_benchmarks"),
        "outside": _distinct(records, "outside"),
        "unserved": _by_name(runs, "unserved"),
        "tracebacks": [one for run in runs for one in run.get("tracebacks", [])],
        "cautions": [Note(one) if one in notes else one for one in _distinct(records, "data_cautions")],
    }
    if all("own_intervals" in one for one in records):  # release 0.1 did not record whose they were
        record["own_intervals"] = _distinct(records, "own_intervals")
    if markets := _by_name(newest_first, "markets"):
        record["markets"] = {name: markets[name] for name in _by_name(runs, "markets")}
    record["pooled"] = bool(markets) or any(one["kind"] != "price" for one in described.values())
    return record | {"format_version": format_version(record)}


def _mixed_labels(sources: Sequence[ForecastSet]) -> Iterator[str]:
    """Between markets, one label is judged as one forecaster."""
    tables: dict[str, list[Record]] = {}
    for source in (source for source in sources if "markets" in source.record):
        for label, table in source.record["study"]["forecasters"].items():
            tables.setdefault(label, []).append(
                {key: value for key, value in table.items() if key != "engine"}
            )
    if mixed := [label for label, own in tables.items() if any(table != own[0] for table in own)]:
        yield f"The runs set up {listing(mixed)} differently, yet each label is judged as one forecaster."


def _without_effect(study: Study, record: Record) -> Iterator[str]:
    """Settings of the study that only forecasting again could honour."""
    keys = []
    for part in ("data", "backtest"):
        table, recorded = getattr(study.settings, part), record["study"].get(part)
        if table and recorded:
            given = table.model_dump(mode="json", include=table.model_fields_set, exclude_none=True)
            keys += [
                f"[{part}] {key}"
                for key, value in given.items()
                if recorded.get(key) != value and key not in ("first_origin", "last_origin", "engine")
            ]
    if keys:
        yield f"The study differs from the run in {listing(keys)}. Only `backtest run` can honour that."


def _within_origins(tables: Tables, study: Study) -> Tables:
    """The rows from the study's `first_origin` to its `last_origin`."""
    settings = study.settings.backtest
    if settings is None:
        return tables
    first, last = (
        pd.Timestamp(settings.first_origin or "1800-01-01"),
        pd.Timestamp(settings.last_origin or "2200-01-01"),
    )
    kept = Tables(**{name: rows[rows["origin"].between(first, last)] for name, rows in vars(tables).items()})
    if kept.forecasts.empty:
        raise InputError(f"{study.place}: no forecast was made from first_origin to last_origin. Move them.")
    return kept


def report(
    *sources: SourceLike,
    out: str | os.PathLike[str] | None = None,
    benchmarks: str | Sequence[str] = (),
    study: StudyLike | None = None,
    reading: Mapping[str, str] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Evaluate and compare forecasts without making them again.

    Args:
        sources: Folders of runs, their `Results`, and files or frames of forecasts made elsewhere.
            `"old=PATH"` puts `old.` in front of that source's labels.
        out: The folder to write to. Without it, nothing is written.
        benchmarks: The forecasters to compare the others with; by default the study's, or the first.
        study: A study whose evaluation settings, tests, combinations and first and last origin apply; by
            default the first run's.
        reading: Settings for ambiguous files, such as `{"date_order": "dmy"}`.
        jobs: The most processes that a long evaluation may use; by default one for each core.
        progress: Show a progress bar; by default only in a notebook.
    """
    if not sources:
        raise InputError("name at least one run or file of forecasts.")
    if progress is None:
        progress = in_notebook()
    notes: list[str] = []
    read = open_sources(sources, validate(Reading, reading or {}), notes)
    records = [source.record for source in read]
    opened = _recorded_study(records, notes) if study is None else open_study(study)
    if benchmarks:
        names = (benchmarks,) if isinstance(benchmarks, str) else tuple(benchmarks)
        chosen = opened.settings.evaluation.model_copy(update={"benchmarks": names})
        opened = replace(opened, settings=opened.settings.model_copy(update={"evaluation": chosen}))

    # The study's combinations take the place of stored ones with their labels.
    record = _joint_record(read)
    redone = [label for label in opened.settings.combinations if label in record["study"]["combinations"]]
    whole = merge([source.without(redone) for source in read], record["targets"], notes)
    tables = _within_origins(whole, opened)
    cut = len(tables.forecasts) < len(whole.forecasts)
    if cut:
        first, last = tables.forecasts["origin"].agg(["min", "max"])
        notes.append(Note(f"Only the origins from {first:%F} to {last:%F} are judged, as the study asks."))
        record["targets"] = {
            name: one | {"as_of": None, "partial": False, "deliveries": {}}
            for name, one in record["targets"].items()
        }
    record["cautions"] += [
        *opened.registry.problems,
        *notes,
        *_mixed_labels(read),
        *_without_effect(opened, record),
    ]
    record["cautions"] = list(dict.fromkeys(record["cautions"]))
    labels = [label for label in _distinct(records, "labels") if label not in redone]
    with located(opened.place) if opened.place else nullcontext():
        evaluation = plan_evaluation(opened, labels, [] if benchmarks else record["added_benchmarks"])

    folder = Path(out) if out is not None else None
    if folder and any(Path(source.name).resolve() == folder.resolve() for source in read):
        if cut or len(read) > 1 or str(sources[0]) != read[0].name:
            raise InputError(f"{folder} is one of the sources, and would be changed. Choose another --out.")
        record = records[0] | {"cautions": record["cautions"]}
    with claim(folder, record["kind"]) if folder else nullcontext() as claimed, WorkerPool() as pool:
        scorers = Scorers(pool, count_jobs(jobs))
        return evaluate_and_report(tables, record, evaluation, claimed, scorers=scorers, progress=progress)
