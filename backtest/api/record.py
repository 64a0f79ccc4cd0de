"""A run's description as the plain values of `run.json`, and back. No other module knows those keys."""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import date
from math import isfinite
from typing import Any

from backtest.accounts import AccountLine
from backtest.api.description import (
    STEPS,
    DataSpan,
    FailureDescription,
    ForecasterDescription,
    MarketDescription,
    RunDescription,
    SourceDescription,
    TargetDescription,
)
from backtest.api.judging import EvaluationSettings
from backtest.api.prices import parse_price
from backtest.api.roles import Role
from backtest.notices import Notice

Record = Mapping[str, Any]

FORMAT_VERSION = 2
"""The newest that is read. Version 2 has several markets, or targets that are more than one price."""
_PLUGIN_TABLES = ("forecasters", "combinations", "evaluation", "metrics", "tests", "reports")


def plain(value: Any) -> Any:
    """`value` in the types that JSON has; anything else as text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return str(value)


def _target_record(target: TargetDescription) -> dict[str, Any]:
    record = asdict(target)
    del record["scales"]
    return record | {"market": target.market or None, "as_of": target.as_of or None}


def _market_record(market: MarketDescription) -> dict[str, Any]:
    record = asdict(market)
    record["data"] = record.pop("span")
    return record


def _forecaster_keys(forecasters: Mapping[str, ForecasterDescription]) -> dict[str, Any]:
    described = forecasters.items()
    keys = {
        "labels": list(forecasters),
        "roles": {label: forecaster.role for label, forecaster in described},
        "incomplete": {
            label: forecaster.incomplete for label, forecaster in described if forecaster.incomplete
        },
        "grids": {label: forecaster.grid for label, forecaster in described if forecaster.grid},
        "unserved": {label: forecaster.unserved for label, forecaster in described if forecaster.unserved},
        "fit_notes": {label: forecaster.notes for label, forecaster in described if forecaster.notes},
        "declining": [label for label, forecaster in described if forecaster.declines],
        "global": [label for label, forecaster in described if forecaster.is_global],
        "added_benchmarks": [label for label, forecaster in described if forecaster.added],
        "outside": [label for label, forecaster in described if forecaster.role == "outside"],
    }
    trained = {label: forecaster.trained_until for label, forecaster in described if forecaster.trained_until}
    if trained:
        keys["trained_until"] = trained
    if all(forecaster.own_intervals is not None for forecaster in forecasters.values()):
        keys["own_intervals"] = [label for label, forecaster in described if forecaster.own_intervals]
    return keys


def to_record(run: RunDescription) -> dict[str, Any]:
    record: dict[str, Any] = {
        # The oldest format that can hold it, so that earlier releases open all that they understand.
        "format_version": 2 if run.weighted else 1,
        "kind": run.kind,
        "name": run.name,
        "created": run.created,
        "versions": run.versions,
        "study": run.whole_study,
        "real": run.real,
    }
    if run.span:
        record |= {"data": asdict(run.span), "fingerprint": run.fingerprint}
    if run.markets:
        record["markets"] = {name: _market_record(market) for name, market in run.markets.items()}
    if run.sources:
        record["sources"] = [
            {key: value for key, value in asdict(source).items() if value} for source in run.sources
        ]
    record |= _forecaster_keys(run.forecasters)
    record |= {
        "targets": {name: _target_record(target) for name, target in run.targets.items()},
        "pooled": run.weighted,
        "scales": {name: target.scales for name, target in run.targets.items()},
        "outlook_forecaster": run.outlook_forecaster,
        "origins_computed": run.origins_computed,
        "origins_reused": run.origins_reused,
        "tracebacks": [asdict(failure) | {"market": failure.market or None} for failure in run.tracebacks],
        "accounts": [asdict(line) for line in run.accounts],
        "cautions": [str(notice) for notice in run.notices],
        "data_cautions": [str(notice) for notice in run.data_notices],
        "notes": [str(notice) for notice in run.notes],
        "notices": [asdict(notice) for notice in run.notices],
    }
    plain_record: dict[str, Any] = plain(record)
    return plain_record


def _target(name: str, record: Record) -> TargetDescription:
    """Release 0.1 recorded nothing but a target's name, and 0.2 neither `plain` nor `rolls`."""
    study = record["study"]
    bare_name = name.rpartition(".")[2]
    given = record["targets"][name]
    kind = given.get("kind", "price")
    title = given.get("title", name)
    prices_in_title = [parse_price(word.rpartition(".")[2]) for word in title.split()]
    return TargetDescription(
        title=title,
        kind=kind,
        plain=given.get("plain", kind == "price" and bare_name not in study.get("targets", {})),
        market=given.get("market") or "",
        rank=given.get("rank", parse_price(name)),
        step=given.get("step") or STEPS.get(study.get("data", {}).get("frequency"), ""),
        horizons=tuple(given.get("horizons", ())),
        unit=given.get("unit", ""),
        signed=given.get("signed", False),
        rolls=given.get("rolls", any(prices_in_title)),
        as_of=given.get("as_of") or "",
        partial=given.get("partial", False),
        deliveries={int(horizon): months for horizon, months in given.get("deliveries", {}).items()},
        scales=record.get("scales", {}).get(name, {}),
    )


def _forecaster(label: str, record: Record) -> ForecasterDescription:
    study = record["study"]
    role: Role
    if label in study.get("forecasters", {}):
        role = record.get("roles", {}).get(label, "model")
        table = study["forecasters"][label]
    elif label in study.get("combinations", {}):
        role = "combination"
        table = study["combinations"][label]
    else:
        role = "outside"
        table = {}
    trained_until = record.get("trained_until", {}).get(label)
    return ForecasterDescription(
        trained_until=date.fromisoformat(trained_until) if trained_until else None,
        role=role,
        table=table,
        expanding=table.get("window") == "expanding",
        grid=record["grids"].get(label, "") if "grids" in record else str(table.get("grid", "")),
        notes=tuple(record.get("fit_notes", {}).get(label, ())),
        declines=label in record.get("declining", ()),
        is_global=label in record.get("global", ()),
        added=label in record.get("added_benchmarks", ()),
        own_intervals=label in record["own_intervals"] if "own_intervals" in record else None,
        unserved=record.get("unserved", {}).get(label, {}),
        incomplete=tuple(record.get("incomplete", {}).get(label, ())),
    )


def _market(given: Record) -> MarketDescription:
    span = DataSpan(**given["data"])
    return MarketDescription(
        title=given["title"], unit=given["unit"], fingerprint=given["fingerprint"], span=span
    )


def _notices(record: Record) -> tuple[Notice, ...]:
    """Releases 0.1 and 0.2 kept only their texts."""
    if "notices" in record:
        return tuple(Notice(**fields) for fields in record["notices"])
    notes = record.get("notes", ())
    return tuple(Notice("note" if text in notes else "caution", text) for text in record.get("cautions", ()))


def from_record(record: Record) -> RunDescription:
    """The description in the record of any release."""
    study = record.get("study", {})
    data = study.get("data", {})
    deflates = any("deflate" in table for table in (data, *study.get("markets", {}).values()))
    labels = record.get("labels", study.get("forecasters", ()))
    notices = _notices(record)
    about_data = len(record.get("data_cautions", notices))
    return RunDescription(
        kind=record.get("kind", "fit"),
        name=record.get("name", ""),
        created=record.get("created", ""),
        versions=record.get("versions", {}),
        study={key: table for key, table in study.items() if key not in _PLUGIN_TABLES},
        frequency=data.get("frequency"),
        aggregate=data.get("aggregate", "last"),
        real=record.get("real", deflates),
        fingerprint=record.get("fingerprint", ""),
        span=DataSpan(**record["data"]) if "data" in record else None,
        markets={name: _market(given) for name, given in record.get("markets", {}).items()},
        targets={name: _target(name, record) for name in record.get("targets", ())},
        forecasters={label: _forecaster(label, record) for label in labels},
        evaluation=EvaluationSettings(**study.get("evaluation", {})),
        metrics=study.get("metrics", {}),
        tests=study.get("tests", {}),
        reports=study.get("reports", {}),
        sources=tuple(SourceDescription(**source) for source in record.get("sources", ())),
        outlook_forecaster=record.get("outlook_forecaster", ""),
        origins_computed=record.get("origins_computed", 0),
        origins_reused=record.get("origins_reused", 0),
        tracebacks=tuple(
            FailureDescription(**(failure | {"market": failure["market"] or ""}))
            for failure in record.get("tracebacks", ())
        ),
        accounts=tuple(AccountLine(**line) for line in record.get("accounts", ())),
        data_notices=notices[:about_data],
        evaluation_notices=notices[about_data:],
    )
