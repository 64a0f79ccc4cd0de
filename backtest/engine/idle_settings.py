"""The settings of a study that had no effect."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from backtest.api.global_forecaster import AnyForecaster, has_fit
from backtest.data.settings import DataSettings
from backtest.errors import listing
from backtest.market.dating import DAY
from backtest.market.market import Market
from backtest.notices import Notice, no_effect
from backtest.reading.source import FileSettings
from backtest.study.schema import BacktestSettings, StudySettings
from backtest.study.study import Entry

_SLACK = 31 * DAY
"""A date so near the first or last price only rounds it off, as 1 January does."""


def _bare(reference: str) -> str:
    """Without its market."""
    return reference.rpartition(".")[2]


def _targets(study: StudySettings, backtest: BacktestSettings) -> Iterator[Notice]:
    named = [_bare(reference) for reference in backtest.targets]
    reached = list(named)
    for name in reached:  # it grows by the parts of each table
        parts = (study.targets[name].of or ()) if name in study.targets else ()
        reached += [part for part in map(_bare, parts) if part not in reached]
    for name, table in study.targets.items():
        if name not in reached:
            mend = "Add it to [backtest] targets, or remove it."
            yield no_effect(f"[targets.{name}]", "it is not among the targets, nor part of one", mend)
        elif name not in named and table.horizons:
            yield no_effect(f"[targets.{name}] horizons", f"{name} is only part of another target")
    if backtest.horizons and all(name in study.targets and study.targets[name].horizons for name in named):
        yield no_effect("[backtest] horizons", "every target has horizons of its own")


def _is_inherited(shared: object, in_market: object) -> bool:
    if isinstance(shared, FileSettings) and isinstance(in_market, FileSettings):
        return in_market.path is shared.path or (
            isinstance(shared.path, str) and shared.shown == in_market.shown
        )
    return shared == in_market


def _shared_data(shared: DataSettings, tables: Sequence[DataSettings]) -> Iterator[Notice]:
    reason = "every market has its own"
    for key, value in shared:
        if key == "series" or key not in shared.model_fields_set:
            continue
        if not any(_is_inherited(value, getattr(table, key)) for table in tables):
            yield no_effect(f"[data] {key}", reason)
    for name, source in shared.series.items():
        if not any(_is_inherited(source, table.series.get(name)) for table in tables):
            yield no_effect(f"[data.series.{name}]", reason)


def _data_dates(study: StudySettings, markets: Mapping[str, Market]) -> Iterator[Notice]:
    """A date that several markets share is idle only if it is so in all of them."""
    tables = {name: study.markets.get(name, study.data) for name in markets}
    for start in dict.fromkeys(table.start for table in tables.values() if table.start):
        first = min(markets[name].daily.days[0] for name in tables if tables[name].start == start)
        if first > np.datetime64(start) + _SLACK:
            yield no_effect(
                f"start = {start}", f"the prices begin on {first}", "Supply earlier ones, or remove it."
            )
    for end in dict.fromkeys(table.end for table in tables.values() if table.end):
        last = max(markets[name].daily.days[-1] for name in tables if tables[name].end == end)
        if last < np.datetime64(end) - _SLACK:
            yield no_effect(f"end = {end}", f"the prices end on {last}", "Supply later ones, or remove it.")


def _origins(backtest: BacktestSettings, markets: Sequence[Market]) -> Iterator[Notice]:
    first = min(market.dates[0] for market in markets)
    last = max(market.dates[-1] for market in markets)
    if backtest.first_origin and np.datetime64(backtest.first_origin) + _SLACK < first:
        mend = "Supply earlier ones, or move it."
        yield no_effect("[backtest] first_origin", f"the prices begin later, on {first}", mend)
    if backtest.last_origin and np.datetime64(backtest.last_origin) - _SLACK > last:
        mend = "Supply later ones, or remove it."
        yield no_effect("[backtest] last_origin", f"the prices end earlier, on {last}", mend)
    if backtest.origin_day and markets[0].frequency == "monthly":
        mend = 'Set frequency = "daily", or remove it.'
        yield no_effect("[backtest] origin_day", "on monthly bars every origin is a month's end", mend)


def _forecasting(backtest: BacktestSettings, entries: Sequence[Entry[AnyForecaster]]) -> Iterator[Notice]:
    for key in ("window", "refit_every", "time_limit"):
        value = getattr(backtest, key)
        heirs = [entry for entry in entries if getattr(entry.settings, key) == value]
        if key in backtest.model_fields_set and not heirs:
            yield no_effect(f"[backtest] {key}", "every forecaster has its own")
    refitting = [entry for entry in entries if entry.settings.refit_every == backtest.refit_every > 1]
    if refitting and not any(has_fit(entry.plugin) for entry in refitting):
        yield no_effect("[backtest] refit_every", "no forecaster that takes it has a `fit`")


def _size(
    backtest: BacktestSettings, markets: Sequence[Market], entries: Sequence[Entry[AnyForecaster]]
) -> Iterator[Notice]:
    size = backtest.size
    if not size or not backtest.first_origin:
        return
    rolls = any(entry.settings.window == "rolling" and entry.settings.size == size for entry in entries)
    full = max(market.dates[size - 1] for market in markets)
    if not rolls and full + _SLACK < np.datetime64(backtest.first_origin):
        reason = "the window is expanding, and first_origin decides the first origin"
        yield no_effect("[backtest] size", reason, 'Set window = "rolling", or remove it.')


def idle_settings(
    study: StudySettings, markets: Mapping[str, Market], entries: Sequence[Entry[AnyForecaster]]
) -> Iterator[Notice]:
    """Of `[data]`, `[markets]`, `[backtest]` and `[targets]`, given the markets that the targets need."""
    assert study.backtest
    unused = [name for name in study.markets if name not in markets]
    if unused:
        tables = listing(f"[markets.{name}]" for name in unused)
        yield no_effect(tables, "no target is in it", "Add one to [backtest] targets, or remove it.")
    if study.markets:
        yield from _shared_data(study.data, [study.markets[name] for name in markets])
    yield from _data_dates(study, markets)
    yield from _targets(study, study.backtest)
    yield from _origins(study.backtest, list(markets.values()))
    yield from _forecasting(study.backtest, entries)
    yield from _size(study.backtest, list(markets.values()), entries)
