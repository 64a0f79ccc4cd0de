"""One description for all the sources of a report."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from backtest.api.description import ForecasterDescription, PluginTable, RunDescription, SourceDescription
from backtest.errors import listing
from backtest.evaluation.forecast_set import ForecastSet
from backtest.notices import Notice, caution
from backtest.study.record import now, versions

Described = TypeVar("Described")


def _first_of_each(mappings: Iterable[Mapping[str, Described]]) -> dict[str, Described]:
    """Where two have a name, the first counts."""
    joined: dict[str, Described] = {}
    for mapping in mappings:
        for name, value in mapping.items():
            joined.setdefault(name, value)
    return joined


def _joint_forecaster(label: str, descriptions: Sequence[RunDescription]) -> ForecasterDescription:
    """A run knows better than a file what a label stands for."""
    copies = [source.forecasters[label] for source in descriptions if label in source.forecasters]
    best_known = min(copies, key=lambda copy: copy.role == "outside")
    own_intervals = [copy.own_intervals for copy in copies]
    return replace(
        best_known,
        added=any(copy.added for copy in copies),
        own_intervals=None if None in own_intervals else any(own_intervals),
        declines=any(copy.declines for copy in copies),
        trained_until=max((copy.trained_until for copy in copies if copy.trained_until), default=None),
        unserved=_first_of_each(copy.unserved for copy in copies),
    )


def _source_description(source: ForecastSet) -> SourceDescription:
    described = source.description
    return SourceDescription(
        source=source.name,
        name=described.name,
        created=described.created,
        fingerprint=described.fingerprint,
        versions=described.versions,
    )


def _mixed_labels(runs: Sequence[RunDescription]) -> Iterator[Notice]:
    """Between markets, one label is judged as one forecaster."""
    tables: dict[str, list[PluginTable]] = {}
    for run in runs:
        for label, forecaster in run.forecasters.items():
            if run.markets and forecaster.role not in ("combination", "outside"):
                options = {key: value for key, value in forecaster.table.items() if key != "engine"}
                tables.setdefault(label, []).append(options)
    mixed = [label for label, copies in tables.items() if any(copy != copies[0] for copy in copies)]
    if mixed:
        yield caution(
            f"The runs set up {listing(mixed)} differently, yet each label is judged as one forecaster.",
            "Give them the same settings, or different labels.",
        )


def joint_description(sources: Sequence[ForecastSet]) -> RunDescription:
    """The first run's settings stand for all. The newest run says what a target or market is."""
    descriptions = [source.description for source in sources]
    runs = [source.description for source in sources if source.is_run]
    first = runs[0] if runs else descriptions[0]
    newest_first = sorted(runs, key=lambda run: run.span.last if run.span else "", reverse=True)

    newest_targets = _first_of_each(source.targets for source in (*newest_first, *descriptions))
    first_targets = _first_of_each(source.targets for source in (*runs, *descriptions))
    targets = {}
    for name in _first_of_each(source.targets for source in descriptions):
        targets[name] = replace(newest_targets[name], scales=first_targets[name].scales)
    newest_markets = _first_of_each(run.markets for run in newest_first)
    labels = _first_of_each(source.forecasters for source in descriptions)
    notices = chain.from_iterable(source.data_notices for source in descriptions)
    return RunDescription(
        kind="report",
        name=" + ".join(dict.fromkeys(source.name for source in descriptions)),
        created=now(),
        versions=dict(versions()),
        study={key: table for key, table in first.study.items() if key != "markets"},
        frequency=first.frequency,
        aggregate=first.aggregate,
        real=any(run.real for run in runs),
        fingerprint=first.fingerprint,
        span=first.span,
        markets={name: newest_markets[name] for name in _first_of_each(run.markets for run in runs)},
        targets=targets,
        forecasters={label: _joint_forecaster(label, descriptions) for label in labels},
        sources=tuple(_source_description(source) for source in sources),
        tracebacks=tuple(chain.from_iterable(run.tracebacks for run in runs)),
        accounts=tuple(chain.from_iterable(source.accounts for source in descriptions)),
        data_notices=(*dict.fromkeys(notices), *_mixed_labels(runs)),
    )
